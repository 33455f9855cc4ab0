//! Lua scripts and functions.

mod call;
mod function;
mod script;

use super::prelude::*;
use crate::state::scripts::Freeing;

pub const FAMILY: Family = Family {
    group: Group::Scripting,
    category: Some(Category::Scripting),
    commands: &[call::COMMANDS, script::COMMANDS, function::COMMANDS],
};

/// Parses the optional `ASYNC` or `SYNC` after `FLUSH`.
fn flush_mode(session: &Session<'_>, mut args: Args<'_>) -> Option<Freeing> {
    let freeing = match args.option().as_deref() {
        Some(b"ASYNC") => Freeing::InBackground,
        None if session.server.config.memory.lazy_flush => Freeing::InBackground,
        Some(b"SYNC") | None => Freeing::Now,
        Some(_) => return None,
    };
    args.is_empty().then_some(freeing)
}
