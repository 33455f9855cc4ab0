//! The data types that Redis gets from modules: JSON, and the probabilistic ones of RedisBloom.
//!
//! Each is a folder, with a value that implements [`object::extension::Body`] and commands like
//! those of [`crate::data`], and a row in [`TYPES`]. Elsewhere it has only its labels in `spec`
//! and its settings in `config`.

mod bloom;
mod cells;
mod chunks;
mod count_min;
mod cuckoo;
mod json;
mod sketch;
mod t_digest;
mod top_k;

use object::extension::{self, Kind};
use resp::Reply;

use crate::config::Module;
use crate::data::Handler;
use crate::spec::{Command, Family, Flag};

const TYPES: &[DataType] =
    &[json::TYPE, bloom::TYPE, cuckoo::TYPE, count_min::TYPE, top_k::TYPE, t_digest::TYPE];

/// All that the rest of the server needs to know of a type.
pub struct DataType {
    /// The module that has it in Redis.
    pub module: Module,
    kind: Kind,
    family: Family<Handler>,
    /// How those of its writes' errors start that stored data can cause. A replay goes on after them.
    pub errors_of_data: &'static [&'static str],
}

/// Lets files and payloads hold values of these types.
pub fn register_types() {
    extension::register(TYPES.iter().map(|it| it.kind.clone()));
}

/// The commands of all the types.
pub fn commands() -> impl Iterator<Item = (Command, Handler)> {
    let members = TYPES.iter().flat_map(|it| it.family.members());
    members.map(|(command, handler)| (command.with(Flag::InModule, true), handler))
}

/// The type that a command belongs to, if it is one of these.
pub fn type_of(command: &Command) -> Option<&'static DataType> {
    TYPES.iter().find(|it| it.family.group == command.group)
}

/// Writes the reply of `MODULE LIST`.
pub fn list(reply: &mut Reply) {
    reply.array(Module::ALL.len());
    for module in Module::ALL {
        reply.map(4);
        reply.field("name").bulk(module.name());
        reply.field("ver").integer(module.version());
        reply.field("path").bulk("");
        reply.field("args").array(0);
    }
}
