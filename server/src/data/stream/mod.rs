//! Streams and their consumer groups.

mod add;
mod claim;
mod consumer;
mod delete;
mod group;
mod id;
mod idempotence;
mod info;
mod pending;
mod range;
mod read;
mod trim;

use db::{Db, Event, Guard};
use object::Stream;
use object::stream::Entry;
use resp::{Aggregate, Reply};

use super::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::Stream,
    category: Some(Category::Stream),
    commands: &[
        add::COMMANDS,
        idempotence::COMMANDS,
        range::COMMANDS,
        read::COMMANDS,
        trim::COMMANDS,
        delete::COMMANDS,
        group::COMMANDS,
        pending::COMMANDS,
        claim::COMMANDS,
        info::COMMANDS,
    ],
};

/// The changes that leave a stream in place, and add no entry.
pub const EVENTS_WITHOUT_NEWS: [Event; 4] =
    [delete::DELETED, trim::TRIMMED, idempotence::CONFIGURED, idempotence::RECORDED];

/// Opens a stream for a command that counts as reading it, though it changes its groups.
fn open_to_read<'a>(db: &'a mut Db<'_>, key: &'a [u8]) -> Result<Option<Guard<'a, Stream>>, Error> {
    let mut place = db.place(key);
    place.count_as_read();
    Ok(place.exists().then(|| place.open()).transpose()?)
}

/// The error for a group that a stream does not have.
fn no_group(key: &[u8], group: &[u8]) -> Error {
    let [key, group] = [key, group].map(|name| excerpt(name, usize::MAX));
    Error::join(&[b"NOGROUP No such consumer group '", group, b"' for key name '", key, b"'"])
}

/// The error of the commands that do not tell a missing key from a missing group.
fn no_key_or_group(key: &[u8], group: &[u8]) -> Error {
    let [key, group] = [key, group].map(|name| excerpt(name, usize::MAX));
    Error::join(&[b"NOGROUP No such key '", key, b"' or consumer group '", group, b"'"])
}

/// The next argument as a count for which anything below 1 means no limit.
fn limit(args: &mut Args<'_>) -> Result<usize, Error> {
    Ok(usize::try_from(args.integer()?).ok().filter(|&count| count > 0).unwrap_or(usize::MAX))
}

fn reply_entry(reply: &mut Reply, entry: &Entry<'_>) {
    reply.array(2);
    reply_id_and_fields(reply, entry);
}

/// Two elements.
#[inline]
fn reply_id_and_fields(reply: &mut Reply, entry: &Entry<'_>) {
    let pairs = entry.pairs();
    reply.bulk(entry.id.text());
    reply.array(2 * pairs.len());
    for (field, value) in pairs {
        reply.bulk(field.text());
        reply.bulk(value.text());
    }
}

fn reply_entries<'a>(reply: &mut Reply, entries: impl Iterator<Item = Entry<'a>>) {
    reply_each(reply, entries, |reply, entry| reply_entry(reply, &entry));
}

/// Replies with an array of as many elements as `items` turns out to have.
fn reply_each<T>(
    reply: &mut Reply,
    items: impl Iterator<Item = T>,
    mut write: impl FnMut(&mut Reply, T),
) {
    let header = reply.defer();
    let mut count = 0;
    for item in items {
        write(reply, item);
        count += 1;
    }
    reply.finish(header, Aggregate::Array, count);
}
