//! Lists.

mod edit;
mod pop;
mod push;
mod read;
mod transfer;

use db::{Class, Event};
use object::End;

use super::collection::{from_start, span};
use super::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::List,
    category: Some(Category::List),
    commands: &[push::COMMANDS, pop::COMMANDS, transfer::COMMANDS, read::COMMANDS, edit::COMMANDS],
};

fn pushed(end: End) -> Event {
    Event::new(Class::List, if end == End::Head { "lpush" } else { "rpush" })
}

fn popped(end: End) -> Event {
    Event::new(Class::List, if end == End::Head { "lpop" } else { "rpop" })
}

/// Reads `LEFT` or `RIGHT`.
fn end(args: &mut Args<'_>) -> Result<End, Error> {
    match &*args.keyword()? {
        b"LEFT" => Ok(End::Head),
        b"RIGHT" => Ok(End::Tail),
        _ => Err(Error::SYNTAX),
    }
}

/// The element that `index` stands for in a list of `len`, if there is one.
fn position(index: i64, len: usize) -> Option<usize> {
    usize::try_from(from_start(index, len)).ok().filter(|&index| index < len)
}
