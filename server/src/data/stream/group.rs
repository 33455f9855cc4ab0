//! `XGROUP`: making and removing groups and their consumers.

use db::{Class, Db, Event, Guard};
use object::Stream;
use object::stream::{Activity, Cursor, Group, Id, Log};

use super::consumer::CONSUMER_CREATED;
use super::{id, no_group};
use crate::data::prelude::*;

const CREATED: Event = Event::remark(Class::Stream, "xgroup-create");
const MOVED: Event = Event::remark(Class::Stream, "xgroup-setid");
const DESTROYED: Event = Event::remark(Class::Stream, "xgroup-destroy");
const CONSUMER_DELETED: Event = Event::remark(Class::Stream, "xgroup-delconsumer");

const NO_KEY: Error = Error::new(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically.",
);

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("xgroup").about("5.0.0", "", "Manages the consumer groups of a stream."),
    help("xgroup|help", "5.0.0"),
    data("xgroup|create", -5, create)
        .flags(&[Write, DenyOom])
        .keys(&[key(2, &[Rw, Insert])])
        .about(
            "5.0.0",
            "key group <id | $> [MKSTREAM] [ENTRIESREAD entries-read]",
            "Creates a consumer group that starts reading after an ID.",
        ),
    data("xgroup|setid", -5, set_id)
        .flags(&[Write])
        .keys(&[key(2, &[Rw, Update])])
        .about(
            "5.0.0",
            "key group <id | $> [ENTRIESREAD entries-read]",
            "Sets a consumer group's last delivered ID.",
        ),
    data("xgroup|destroy", 4, destroy)
        .flags(&[Write])
        .keys(&[key(2, &[Rw, Delete])])
        .about(
            "5.0.0",
            "key group",
            "Deletes a consumer group with its consumers and pending entries.",
        ),
    data("xgroup|createconsumer", 5, create_consumer)
        .flags(&[Write, DenyOom])
        .keys(&[key(2, &[Rw, Insert])])
        .about("6.2.0", "key group consumer", "Adds a consumer to a group."),
    data("xgroup|delconsumer", 5, delete_consumer)
        .flags(&[Write])
        .keys(&[key(2, &[Rw, Delete])])
        .about(
            "5.0.0",
            "key group consumer",
            "Deletes a consumer, and returns how many pending entries it had.",
        ),
];

fn create(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let position = args.bytes()?;
    let too_many = args.len() > 3;
    let mut make_stream = false;
    let mut entries_read = None;
    while !args.is_empty() {
        if args.eat("MKSTREAM") {
            make_stream = true;
        } else {
            entries_read = read_count(&mut args)?;
        }
    }
    let mut stream = ctx.db.write_or_create::<Stream>(key)?;
    if stream.is_new() && !make_stream {
        return Err(NO_KEY);
    }
    if too_many {
        return Err(args.wrong_subcommand());
    }
    let cursor = cursor(stream.log(), position, id::exact, entries_read)?;
    if !stream.groups_mut().add(name, Group::new(cursor)) {
        return Err(Error::new("BUSYGROUP Consumer Group name already exists"));
    }
    let modifies = stream.is_new();
    stream.changed(Event { modifies, ..CREATED }, 1);
    ctx.reply.ok();
    Ok(())
}

fn set_id(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let position = args.bytes()?;
    let too_many = args.len() > 2;
    let mut entries_read = None;
    while !args.is_empty() {
        entries_read = read_count(&mut args)?;
    }
    let mut stream = open(&mut ctx.db, key)?;
    let (log, groups) = stream.parts_mut();
    let group = groups.get_mut(name).ok_or_else(|| no_group(key, name))?;
    if too_many {
        return Err(args.wrong_subcommand());
    }
    group.cursor = cursor(log, position, id::position, entries_read)?;
    stream.changed(MOVED, 1);
    ctx.reply.ok();
    Ok(())
}

fn destroy(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut stream = open(&mut ctx.db, args.bytes()?)?;
    let existed = stream.groups_mut().remove(args.bytes()?);
    if existed {
        stream.changed(DESTROYED, 1);
        // Wakes the group's blocked readers, so that they find it gone.
        stream.stir();
    }
    ctx.reply.flag(existed);
    Ok(())
}

fn create_consumer(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let now = ctx.db.now();
    let mut stream = open(&mut ctx.db, key)?;
    let group = stream.groups_mut().get_mut(name).ok_or_else(|| no_group(key, name))?;
    let created = group.add_consumer(args.bytes()?, Activity { seen: now.0, active: None });
    stream.changed(CONSUMER_CREATED, created.into());
    ctx.reply.flag(created);
    Ok(())
}

fn delete_consumer(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let mut stream = open(&mut ctx.db, key)?;
    let group = stream.groups_mut().get_mut(name).ok_or_else(|| no_group(key, name))?;
    let pending = group.remove_consumer(args.bytes()?);
    stream.changed(CONSUMER_DELETED, pending.is_some().into());
    ctx.reply.integer(pending.unwrap_or(0));
    Ok(())
}

fn open<'a>(db: &'a mut Db<'_>, key: &'a [u8]) -> Result<Guard<'a, Stream>, Error> {
    db.write(key)?.ok_or(NO_KEY)
}

/// Reads `ENTRIESREAD` and its count, which is unknown if it is -1.
fn read_count(args: &mut Args<'_>) -> Result<Option<u64>, Error> {
    if args.len() < 2 || !args.eat("ENTRIESREAD") {
        return Err(args.wrong_subcommand());
    }
    match args.integer()? {
        ..-1 => Err(Error::new("ERR value for ENTRIESREAD must be positive or -1")),
        count => Ok(count.try_into().ok()),
    }
}

/// A cursor at `position`: `$` for the end of the stream, or what `parse` accepts.
fn cursor(
    log: &Log,
    position: &[u8],
    parse: fn(&[u8]) -> Result<Id, Error>,
    entries_read: Option<u64>,
) -> Result<Cursor, Error> {
    let history = log.history();
    let last_id = if position == b"$" { history.last_id } else { parse(position)? };
    Ok(Cursor { last_id, entries_read: entries_read.map(|read| read.min(history.entries_added)) })
}
