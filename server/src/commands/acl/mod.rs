//! `ACL`: managing users, and asking what they may do.

mod inquire;
mod users;

use crate::dispatch::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::Server,
    category: None,
    commands: &[COMMANDS, users::COMMANDS, inquire::COMMANDS],
};

#[rustfmt::skip]
const COMMANDS: &[Command] = &[
    container("acl").about("6.0.0", "", "Manages the users and their permissions."),
    help("acl|help", "6.0.0"),
];

/// Adds the flags that every subcommand has.
const fn subcommand(command: Command) -> Command {
    command.flags(&[NoScript, Loading, Stale])
}
