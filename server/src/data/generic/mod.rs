//! Commands for keys of any type.

mod expire;
mod find;
mod inspect;

mod sort;
mod transfer;
mod weights;

use db::{DbIndex, Keyspace};

use super::prelude::*;
pub use expire::{EXPIRE, PERSIST};
pub use sort::leaves_slot as sort_leaves_slot;

pub const FAMILY: Family = Family {
    group: Group::Generic,
    category: Some(Category::Keyspace),
    commands: &[
        expire::COMMANDS,
        find::COMMANDS,
        inspect::COMMANDS,
        sort::COMMANDS,
        transfer::COMMANDS,
    ],
};

/// The ACL categories of a command that may delete many keys, or block the server for long.
pub const DANGEROUS: &[Category] = &[Category::Keyspace, Category::Dangerous];

/// Reads the number of a database.
pub fn db_index(args: &mut Args<'_>, keyspace: &Keyspace) -> Result<DbIndex, Error> {
    keyspace.index(args.integer_in(i32::MIN.into()..=i32::MAX.into())?).ok_or(Error::NO_SUCH_DB)
}
