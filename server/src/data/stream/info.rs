//! `XINFO`: descriptions of a stream, its groups and their consumers.

use db::UnixMillis;
use object::Stream;
use object::stream::{Consumer, Cursor, Entry, Group, Id, Idempotence, Log};
use resp::Reply;

use super::{no_group, reply_each, reply_entries, reply_entry};
use crate::data::prelude::*;
use crate::spec::tips;

/// How much of each list `XINFO STREAM FULL` shows unless it is told.
const DEFAULT_COUNT: usize = 10;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("xinfo").about("5.0.0", "", "Inspects streams and their consumer groups."),
    help("xinfo|help", "5.0.0"),
    data("xinfo|stream", -3, stream)
        .flags(&[ReadOnly])
        .keys(&[key(2, &[Ro, Access])])
        .about(
            "5.0.0",
            "key [FULL [COUNT count]]",
            "Describes a stream; with FULL, also its entries, groups and consumers.",
        ),
    data("xinfo|groups", 3, groups)
        .flags(&[ReadOnly])
        .keys(&[key(2, &[Ro, Access])])
        .about("5.0.0", "key", "Lists a stream's consumer groups, with their lag."),
    data("xinfo|consumers", 4, consumers)
        .flags(&[ReadOnly])
        .keys(&[key(2, &[Ro, Access])])
        .tips(tips::VARIES)
        .about("5.0.0", "key group", "Lists a group's consumers, with their idle times."),
];

fn stream(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let stream = ctx.db.read::<Stream>(args.bytes()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let reply = &mut *ctx.reply;
    let log = stream.log();
    let groups = stream.groups().iter();
    // Redis always has these fields, but clients that count the fields break on them.
    let idempotence = stream.idempotence();
    let idmp_fields = idempotence.map_or(0, |_| 6);
    if args.is_empty() {
        reply.map(10 + idmp_fields);
        describe_log(reply, log);
        idempotence.inspect(|it| describe_idempotence(reply, it));
        reply.field("groups").integer(groups.len());
        optional_entry(reply.field("first-entry"), log.first());
        optional_entry(reply.field("last-entry"), log.last());
        return Ok(());
    }
    let count = match (args.eat("FULL"), args.len()) {
        (true, 0) => DEFAULT_COUNT,
        (true, 2) if args.eat("COUNT") => match args.integer()? {
            0 => usize::MAX,
            count => count.try_into().unwrap_or(DEFAULT_COUNT),
        },
        _ => return Err(args.wrong_subcommand()),
    };
    reply.map(9 + idmp_fields);
    describe_log(reply, log);
    idempotence.inspect(|it| describe_idempotence(reply, it));
    reply_entries(reply.field("entries"), log.range(Id::MIN..=Id::MAX).take(count));
    reply.field("groups").array(groups.len());
    for (name, group) in groups {
        reply.map(7);
        reply.field("name").bulk(name);
        describe_cursor(reply, log, group.cursor);
        describe_pending(reply, group, None, count);
        reply_each(reply.field("consumers"), group.consumers(), |reply, consumer| {
            reply.map(5);
            reply.field("name").bulk(consumer.name());
            reply.field("seen-time").integer(consumer.activity.seen);
            reply.field("active-time").integer(consumer.activity.active.unwrap_or(-1));
            describe_pending(reply, group, Some(consumer), count);
        });
    }
    Ok(())
}

fn groups(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let stream = ctx.db.read::<Stream>(args.bytes()?)?.ok_or(Error::NO_SUCH_KEY)?;
    reply_each(ctx.reply, stream.groups().iter(), |reply, (name, group)| {
        reply.map(6);
        reply.field("name").bulk(name);
        reply.field("consumers").integer(group.consumers().len());
        reply.field("pending").integer(group.pending().len());
        describe_cursor(reply, stream.log(), group.cursor);
    });
    Ok(())
}

fn consumers(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let now = ctx.db.now();
    let stream = ctx.db.read::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let group = stream.groups().get(name).ok_or_else(|| no_group(key, name))?;
    let since = |time| now.since(UnixMillis(time));
    reply_each(ctx.reply, group.consumers(), |reply, consumer| {
        reply.map(4);
        reply.field("name").bulk(consumer.name());
        reply.field("pending").integer(consumer.pending().len());
        reply.field("idle").integer(since(consumer.activity.seen));
        reply.field("inactive").integer(consumer.activity.active.map_or(-1, since));
    });
    Ok(())
}

/// Seven fields.
fn describe_log(reply: &mut Reply, log: &Log) {
    let history = log.history();
    reply.field("length").integer(log.len());
    // The index is no radix tree, so both figures count the listpacks in it.
    reply.field("radix-tree-keys").integer(log.node_count());
    reply.field("radix-tree-nodes").integer(log.node_count());
    reply.field("last-generated-id").bulk(history.last_id.text());
    reply.field("max-deleted-entry-id").bulk(history.max_deleted_id.text());
    reply.field("entries-added").integer(history.entries_added as i64);
    reply.field("recorded-first-entry-id").bulk(log.first_id().text());
}

/// Six fields.
fn describe_idempotence(reply: &mut Reply, idempotence: &Idempotence) {
    reply.field("idmp-duration").integer(idempotence.window().seconds());
    reply.field("idmp-maxsize").integer(idempotence.window().size());
    reply.field("pids-tracked").integer(idempotence.producers().len());
    reply.field("iids-tracked").integer(idempotence.tracked());
    reply.field("iids-added").integer(idempotence.added as i64);
    reply.field("iids-duplicates").integer(idempotence.duplicates as i64);
}

/// Three fields.
fn describe_cursor(reply: &mut Reply, log: &Log, cursor: Cursor) {
    reply.field("last-delivered-id").bulk(cursor.last_id.text());
    let entries_read = cursor.entries_read.map(|read| read as i64);
    for (name, figure) in [("entries-read", entries_read), ("lag", log.lag(cursor))] {
        match figure {
            Some(figure) => reply.field(name).integer(figure),
            None => reply.field(name).null(),
        }
    }
}

/// Two fields, of one consumer or else of the whole group.
fn describe_pending(reply: &mut Reply, group: &Group, owner: Option<&Consumer>, count: usize) {
    let total = owner.map_or(group.pending().len(), |owner| owner.pending().len());
    reply.field("pel-count").integer(total);
    let rows = group.pending_in(Id::MIN..=Id::MAX, owner).take(count);
    reply_each(reply.field("pending"), rows, |reply, (id, pending)| {
        reply.array(if owner.is_none() { 4 } else { 3 });
        reply.bulk(id.text());
        if owner.is_none() {
            reply.bulk(pending.owner());
        }
        reply.integer(pending.delivery.time);
        reply.integer(pending.delivery.count as i64);
    });
}

fn optional_entry(reply: &mut Reply, entry: Option<Entry<'_>>) {
    match entry {
        Some(entry) => reply_entry(reply, &entry),
        None => reply.null(),
    }
}
