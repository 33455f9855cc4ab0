//! Popping from the ends of a list, blocking or not.

use db::{Guard, UnixMillis};
use object::{End, List, Thresholds, Type};
use resp::{Argv, Reply};

use crate::data::Wait;
use crate::data::collection::multi_pop;
use crate::data::prelude::*;
use crate::spec::{KeyFlag, KeySpec};

const TAKES: &[KeyFlag] = &[Rw, Access, Delete];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("lpop", -2, |ctx, args| pop(ctx, args, End::Head))
        .flags(&[Write, Fast])
        .keys(&[key(1, TAKES)])
        .about("1.0.0", "key [count]", "Pops elements from the head of a list."),
    data("rpop", -2, |ctx, args| pop(ctx, args, End::Tail))
        .flags(&[Write, Fast])
        .keys(&[key(1, TAKES)])
        .about("1.0.0", "key [count]", "Pops elements from the tail of a list."),
    data("blpop", -3, |ctx, args| blocking_pop(ctx, args, End::Head))
        .flags(&[Write, Blocks])
        .keys(&[keys(1, -2, 1, TAKES)])
        .about(
            "2.0.0",
            "key [key ...] timeout",
            "Pops the head of the first non-empty list, blocking until there is one.",
        ),
    data("brpop", -3, |ctx, args| blocking_pop(ctx, args, End::Tail))
        .flags(&[Write, Blocks])
        .keys(&[keys(1, -2, 1, TAKES)])
        .about(
            "2.0.0",
            "key [key ...] timeout",
            "Pops the tail of the first non-empty list, blocking until there is one.",
        ),
    data("lmpop", -4, lmpop)
        .flags(&[Write])
        .keys(&[KeySpec::counted(1, TAKES)])
        .about(
            "7.0.0",
            "numkeys key [key ...] <LEFT | RIGHT> [COUNT count]",
            "Pops elements from the first non-empty list.",
        ),
    data("blmpop", -5, blmpop)
        .flags(&[Write, Blocks])
        .keys(&[KeySpec::counted(2, TAKES)])
        .about(
            "7.0.0",
            "timeout numkeys key [key ...] <LEFT | RIGHT> [COUNT count]",
            "Pops elements from the first non-empty list, blocking until there is one.",
        ),
];

fn pop(ctx: &mut Context<'_>, mut args: Args<'_>, end: End) -> Outcome {
    let key = args.bytes()?;
    let count = match args.len() {
        0 => None,
        1 => Some(args.count()?),
        _ => return Err(args.wrong_number()),
    };
    match ctx.db.write::<List>(key)? {
        Some(mut list) => _ = take(&mut list, end, count, ctx.reply, ctx.thresholds),
        None if count.is_some() => ctx.reply.null_array(),
        None => ctx.reply.null(),
    }
    Ok(())
}

fn blocking_pop(ctx: &mut Context<'_>, mut args: Args<'_>, end: End) -> Outcome {
    let request = Request { keys: args.take(args.len() - 1)?, end, count: None };
    let deadline = args.timeout_in_seconds(ctx.db.now())?;
    request.serve_or_wait(ctx, deadline)
}

fn lmpop(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    if !Request::parse(args)?.serve(ctx)? {
        ctx.reply.null_array();
    }
    Ok(())
}

fn blmpop(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    // The timeout is the first argument, but is checked last.
    let mut timeout = args;
    args.bytes()?;
    let request = Request::parse(args)?;
    request.serve_or_wait(ctx, timeout.timeout_in_seconds(ctx.db.now())?)
}

/// A pop from the first of several lists.
struct Request<'a> {
    keys: Argv<'a>,
    end: End,
    count: Option<usize>,
}

impl<'a> Request<'a> {
    fn parse(args: Args<'a>) -> Result<Self, Error> {
        let (keys, end, count) = multi_pop(args, super::end)?;
        Ok(Self { keys, end, count: Some(count) })
    }

    /// Replies with a key and its elements, unless none of the lists exists.
    fn serve(&self, ctx: &mut Context<'_>) -> Result<bool, Error> {
        for key in self.keys.iter() {
            let Some(mut list) = ctx.db.write::<List>(key)? else { continue };
            ctx.reply.array(2);
            ctx.reply.bulk(key);
            let taken = take(&mut list, self.end, self.count, ctx.reply, ctx.thresholds);
            ctx.effects.rewrite(|argv| {
                argv.push(if self.end == End::Head { "LPOP" } else { "RPOP" }).push(key);
                if self.count.is_some() { argv.push_integer(taken) } else { argv }
            });
            return Ok(true);
        }
        Ok(false)
    }

    fn serve_or_wait(&self, ctx: &mut Context<'_>, deadline: Option<UnixMillis>) -> Outcome {
        if !self.serve(ctx)? && !ctx.block(Wait::new(self.keys.iter(), Type::List, deadline)) {
            ctx.reply.null_array();
        }
        Ok(())
    }
}

/// Moves elements into the reply: an array of up to `count`, or else one. Returns how many.
fn take(
    list: &mut Guard<'_, List>,
    end: End,
    count: Option<usize>,
    reply: &mut Reply,
    thresholds: &Thresholds,
) -> usize {
    let taken = count.map_or(1, |count| count.min(list.len()));
    if count.is_some() {
        reply.array(taken);
    }
    if taken > 0 {
        list.for_each(end, 0..taken, |element| reply.bulk(element.text()));
        list.pop(end, taken, thresholds);
        list.changed(super::popped(end), taken);
    }
    taken
}
