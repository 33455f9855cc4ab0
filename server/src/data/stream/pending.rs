//! The pending entries list (PEL) of a group: `XPENDING` and `XACK`.

use std::ops::RangeInclusive;

use db::UnixMillis;
use object::Stream;
use object::stream::{Group, Id};
use resp::Reply;

use super::{id, no_key_or_group, open_to_read, reply_each};
use crate::data::prelude::*;
use crate::spec::tips;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("xack", -4, xack)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Update])])
        .about(
            "5.0.0",
            "key group id [id ...]",
            "Acknowledges entries for a group, and returns how many were pending.",
        ),
    data("xpending", -3, xpending)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .tips(tips::VARIES)
        .about(
            "5.0.0",
            "key group [[IDLE min-idle-time] start end count [consumer]]",
            "Summarizes or lists a group's pending entries: delivered but not acknowledged.",
        ),
];

fn xack(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let mut done = 0;
    if let Some(mut stream) = open_to_read(&mut ctx.db, key)?
        && let Some(group) = stream.groups_mut().get_mut(name)
    {
        done = id::all(args.rest())?.into_iter().filter(|&id| group.acknowledge(id)).count();
        stream.count(done);
    }
    ctx.reply.integer(done);
    Ok(())
}

/// Which pending entries to list.
struct Filter<'a> {
    min_idle: i64,
    ids: RangeInclusive<Id>,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Filter<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        if !(3..=6).contains(&args.len()) {
            return Err(Error::SYNTAX);
        }
        let min_idle = if args.eat("IDLE") { args.integer()? } else { 0 };
        let first = args.bytes()?;
        let last = args.bytes()?;
        let count = args.integer()?.max(0) as usize;
        Ok(Self { min_idle, ids: id::interval(first, last)?, count, consumer: args.optional() })
    }
}

fn xpending(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let now = ctx.db.now();
    let filter = (!args.is_empty()).then(|| Filter::parse(args)).transpose()?;
    let stream = ctx.db.read::<Stream>(key)?;
    let group = stream.as_ref().and_then(|stream| stream.groups().get(name));
    let group = group.ok_or_else(|| no_key_or_group(key, name))?;
    match filter {
        Some(filter) => list(ctx.reply, group, filter, now),
        None => sum_up(ctx.reply, group),
    }
    Ok(())
}

fn sum_up(reply: &mut Reply, group: &Group) {
    let pending = group.pending();
    reply.array(4);
    reply.integer(pending.len());
    reply.optional_bulk(pending.keys().next().map(|id| id.text()));
    reply.optional_bulk(pending.keys().next_back().map(|id| id.text()));
    if pending.is_empty() {
        return reply.null_array();
    }
    let owners = group.consumers().filter(|consumer| !consumer.pending().is_empty());
    reply_each(reply, owners, |reply, owner| {
        reply.bulks([owner.name(), itoa::Buffer::new().format(owner.pending().len()).as_bytes()]);
    });
}

fn list(reply: &mut Reply, group: &Group, filter: Filter<'_>, now: UnixMillis) {
    let owner = match filter.consumer.map(|name| group.consumer(name)) {
        Some(None) => return reply.array(0),
        owner => owner.flatten(),
    };
    let rows = group
        .pending_in(filter.ids, owner)
        .map(|(id, pending)| (id, pending, now.since(UnixMillis(pending.delivery.time))))
        .filter(|&(.., idle)| idle >= filter.min_idle);
    reply_each(reply, rows.take(filter.count), |reply, (id, pending, idle)| {
        reply.array(4);
        reply.bulk(id.text());
        reply.bulk(pending.owner());
        reply.integer(idle);
        reply.integer(pending.delivery.count as i64);
    });
}
