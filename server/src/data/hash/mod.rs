//! Hashes.

mod clause;
mod combined;
mod expire;
mod options;
mod read;
mod write;

use db::{Class, Event};
use object::Field;
use resp::Reply;

use super::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::Hash,
    category: Some(Category::Hash),
    commands: &[read::COMMANDS, write::COMMANDS, expire::COMMANDS, combined::COMMANDS],
};

const HSET: Event = Event::new(Class::Hash, "hset");
const HDEL: Event = Event::new(Class::Hash, "hdel");
const HEXPIRE: Event = Event::new(Class::Hash, "hexpire");
const HPERSIST: Event = Event::new(Class::Hash, "hpersist");

/// Replies with a field's value, or null.
#[inline]
fn reply_value(reply: &mut Reply, field: Option<Field<'_>>) {
    reply.optional_bulk(field.map(|field| field.value.text()));
}
