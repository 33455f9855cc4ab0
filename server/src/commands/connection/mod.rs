//! Commands about connections: the client's own, and the others.

mod basics;
mod caching;
mod filter;
mod handshake;
mod others;
mod own;

use super::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::Connection,
    category: Some(Category::Connection),
    commands: &[
        basics::COMMANDS,
        handshake::COMMANDS,
        own::COMMANDS,
        others::COMMANDS,
        caching::COMMANDS,
    ],
};

/// Adds the flags that every subcommand of `CLIENT` has.
const fn subcommand(command: Row) -> Row {
    command.flags(&[NoScript, Loading, Stale])
}

fn on_or_off(arg: &[u8]) -> Result<bool, Error> {
    match &arg.to_ascii_uppercase()[..] {
        b"ON" => Ok(true),
        b"OFF" => Ok(false),
        _ => Err(Error::SYNTAX),
    }
}
