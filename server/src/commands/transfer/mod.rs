//! `DUMP`, `RESTORE` and `MIGRATE`.

mod dump;
mod migrate;

use crate::commands::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::Generic,
    category: Some(Category::Keyspace),
    commands: &[dump::COMMANDS, migrate::COMMANDS],
};
