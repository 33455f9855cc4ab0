//! Adding elements at the ends of a list.

use object::{End, List};

use crate::data::prelude::*;

const fn pusher(command: Row, since: &'static str, summary: &'static str) -> Row {
    let command = command.flags(&[Write, DenyOom, Fast]).keys(const { &[key(1, &[Rw, Insert])] });
    command.about(since, "key element [element ...]", summary)
}

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    pusher(
        data("lpush", -3, |ctx, args| push(ctx, args, End::Head, Missing::Create)),
        "1.0.0",
        "Pushes elements onto the head of a list, one after the other.",
    ),
    pusher(
        data("rpush", -3, |ctx, args| push(ctx, args, End::Tail, Missing::Create)),
        "1.0.0",
        "Pushes elements onto the tail of a list.",
    ),
    pusher(
        data("lpushx", -3, |ctx, args| push(ctx, args, End::Head, Missing::Skip)),
        "2.2.0",
        "Pushes elements onto the head of a list, only if the list exists.",
    ),
    pusher(
        data("rpushx", -3, |ctx, args| push(ctx, args, End::Tail, Missing::Skip)),
        "2.2.0",
        "Pushes elements onto the tail of a list, only if the list exists.",
    ),
];

/// What to do about a key that does not exist.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Missing {
    Create,
    Skip,
}

fn push(ctx: &mut Context<'_>, mut args: Args<'_>, end: End, missing: Missing) -> Outcome {
    let mut guard = ctx.db.write_or_create::<List>(args.bytes()?)?;
    if missing == Missing::Skip && guard.is_new() {
        ctx.reply.integer(0);
        return Ok(());
    }
    let list = &mut *guard;
    let elements = args.rest();
    list.push(end, elements.iter(), ctx.thresholds);
    ctx.reply.integer(list.len());
    guard.changed(super::pushed(end), elements.len());
    Ok(())
}
