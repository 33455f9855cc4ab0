//! `ACL`: managing users, and asking what they may do.

mod inquire;
mod users;

use super::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::Server,
    category: None,
    commands: &[COMMANDS, users::COMMANDS, inquire::COMMANDS],
};

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    container("acl").about("6.0.0", "", "Manages ACL users and their permissions."),
    help("acl|help", "6.0.0"),
];

/// Adds the flags that every subcommand has.
const fn subcommand(command: Row) -> Row {
    command.flags(&[NoScript, Loading, Stale])
}
