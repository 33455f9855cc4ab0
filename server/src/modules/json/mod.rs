//! `JSON.*`: documents that are read and changed by path, as in RedisJSON.
//!
//! | module | job |
//! | --- | --- |
//! | [`tree`] | a document in memory, and the changes to it |
//! | [`text`] | from JSON text and to it |
//! | [`path`] | both syntaxes of paths, and what a path selects |
//! | [`commands`] | the rows and the handlers |

mod commands;
mod path;
mod text;
mod tree;

use object::extension::Kind;

use super::DataType;
use crate::config::Module;
use crate::data::prelude::*;

pub const TYPE: DataType = DataType {
    module: Module::Json,
    kind: Kind::of::<tree::Document>(),
    family: Family { group: Group::Json, category: Some(Category::Json), commands: commands::ALL },
    errors_of_data: &[
        "Existing key has wrong",
        "ERR could not perform",
        "ERR new objects must be",
        "ERR Path '",
        "ERR index out of bounds",
        "ERR array index out of range",
        "ERR result is not a number",
        "Err wrong static path",
    ],
};
