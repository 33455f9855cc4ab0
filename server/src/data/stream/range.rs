//! Reading a stream by ID.

use object::Stream;

use super::{id, reply_entries};
use crate::data::prelude::*;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("xlen", 2, xlen)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro])])
        .about("5.0.0", "key", "Returns the number of entries in a stream."),
    data("xrange", -4, |ctx, args| xrange(ctx, args, Order::OldestFirst))
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about(
            "5.0.0",
            "key start end [COUNT count]",
            "Returns a stream's entries in a range of IDs, oldest first.",
        ),
    data("xrevrange", -4, |ctx, args| xrange(ctx, args, Order::NewestFirst))
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about(
            "5.0.0",
            "key end start [COUNT count]",
            "Returns a stream's entries in a range of IDs, newest first.",
        ),
];

#[derive(Clone, Copy)]
enum Order {
    OldestFirst,
    NewestFirst,
}

fn xlen(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let stream = ctx.db.read::<Stream>(args.bytes()?)?;
    ctx.reply.integer(stream.map_or(0, |stream| stream.log().len()));
    Ok(())
}

fn xrange(ctx: &mut Context<'_>, mut args: Args<'_>, order: Order) -> Outcome {
    let key = args.bytes()?;
    let from = args.bytes()?;
    let to = args.bytes()?;
    let ids = match order {
        Order::OldestFirst => id::interval(from, to)?,
        Order::NewestFirst => id::interval(to, from)?,
    };
    let mut count = usize::MAX;
    while args.eat("COUNT") {
        count = args.integer()?.max(0) as usize;
    }
    args.end()?;
    match (ctx.db.read::<Stream>(key)?.as_deref().map(Stream::log), order) {
        (None, _) => ctx.reply.array(0),
        _ if count == 0 => ctx.reply.null_array(),
        (Some(log), Order::OldestFirst) => reply_entries(ctx.reply, log.range(ids).take(count)),
        (Some(log), Order::NewestFirst) => reply_entries(ctx.reply, log.range_rev(ids).take(count)),
    }
    Ok(())
}
