//! Popping the lowest or the highest members, blocking or not.

use db::{Event, Guard, UnixMillis};
use object::sorted_set::Entry;
use object::{SortedSet, Type};
use resp::{Argv, Reply};

use super::Order::{self, Ascending, Descending};
use super::{Scores, event, reply_score};
use crate::data::Wait;
use crate::data::collection::multi_pop;
use crate::data::prelude::*;
use crate::spec::{KeyFlag, KeySpec};

const ZPOPMIN: Event = event("zpopmin");
const ZPOPMAX: Event = event("zpopmax");

const POPS: &[KeyFlag] = &[Rw, Access, Delete];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("zpopmin", -2, |ctx, args| zpop(ctx, args, Ascending))
        .flags(&[Write, Fast])
        .keys(&[key(1, POPS)])
        .about("5.0.0", "key [count]", "Pops the members with the lowest scores."),
    data("zpopmax", -2, |ctx, args| zpop(ctx, args, Descending))
        .flags(&[Write, Fast])
        .keys(&[key(1, POPS)])
        .about("5.0.0", "key [count]", "Pops the members with the highest scores."),
    data("bzpopmin", -3, |ctx, args| bzpop(ctx, args, Ascending))
        .flags(&[Write, Blocks, Fast])
        .keys(&[keys(1, -2, 1, POPS)])
        .about(
            "5.0.0",
            "key [key ...] timeout",
            "Pops the lowest-scored member of the first non-empty sorted set, or blocks.",
        ),
    data("bzpopmax", -3, |ctx, args| bzpop(ctx, args, Descending))
        .flags(&[Write, Blocks, Fast])
        .keys(&[keys(1, -2, 1, POPS)])
        .about(
            "5.0.0",
            "key [key ...] timeout",
            "Pops the highest-scored member of the first non-empty sorted set, or blocks.",
        ),
    data("zmpop", -4, zmpop)
        .flags(&[Write])
        .keys(&[KeySpec::counted(1, POPS)])
        .about(
            "7.0.0",
            "numkeys key [key ...] <MIN | MAX> [COUNT count]",
            "Pops the lowest- or highest-scored members of the first non-empty sorted set.",
        ),
    data("bzmpop", -5, bzmpop)
        .flags(&[Write, Blocks])
        .keys(&[KeySpec::counted(2, POPS)])
        .about(
            "7.0.0",
            "timeout numkeys key [key ...] <MIN | MAX> [COUNT count]",
            "Like ZMPOP, but blocks while all the sorted sets are empty.",
        ),
];

fn zpop(ctx: &mut Context<'_>, mut args: Args<'_>, order: Order) -> Outcome {
    let key = args.bytes()?;
    let count = match args.len() {
        0 => None,
        1 => Some(args.count()?),
        _ => return Err(Error::SYNTAX),
    };
    let mut set = ctx.db.write_or_create::<SortedSet>(key)?;
    let taken = count.unwrap_or(1).min(set.len());
    if count.is_some() {
        Scores::Shown.open(ctx.reply, taken);
        pop(&mut set, order, taken, |entry| {
            Scores::Shown.add(ctx.reply, entry.element(), || entry.score());
        });
    } else {
        ctx.reply.array(2 * taken);
        pop(&mut set, order, taken, |entry| reply_entry(ctx.reply, entry));
    }
    Ok(())
}

fn bzpop(ctx: &mut Context<'_>, mut args: Args<'_>, order: Order) -> Outcome {
    let keys = args.take(args.len() - 1)?;
    let deadline = args.timeout_in_seconds(ctx.db.now())?;
    for key in keys.iter() {
        if let Some(mut set) = ctx.db.write::<SortedSet>(key)? {
            ctx.reply.array(3);
            ctx.reply.bulk(key);
            pop(&mut set, order, 1, |entry| reply_entry(ctx.reply, entry));
            ctx.effects.rewrite(|argv| argv.push(plain_command(order)).push(key));
            return Ok(());
        }
    }
    wait(ctx, keys, deadline);
    Ok(())
}

fn zmpop(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    if !MultiPop::parse(args)?.serve(ctx)? {
        ctx.reply.null_array();
    }
    Ok(())
}

fn bzmpop(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    // The timeout comes first but is checked last.
    let mut timeout = args;
    args.bytes()?;
    let request = MultiPop::parse(args)?;
    let deadline = timeout.timeout_in_seconds(ctx.db.now())?;
    if !request.serve(ctx)? {
        wait(ctx, request.keys, deadline);
    }
    Ok(())
}

struct MultiPop<'a> {
    keys: Argv<'a>,
    order: Order,
    count: usize,
}

impl<'a> MultiPop<'a> {
    fn parse(args: Args<'a>) -> Result<Self, Error> {
        let (keys, order, count) = multi_pop(args, |args| match &*args.keyword()? {
            b"MIN" => Ok(Ascending),
            b"MAX" => Ok(Descending),
            _ => Err(Error::SYNTAX),
        })?;
        Ok(Self { keys, order, count })
    }

    /// Pops from the first key that exists and replies, or returns false.
    fn serve(&self, ctx: &mut Context<'_>) -> Result<bool, Error> {
        for key in self.keys.iter() {
            if let Some(mut set) = ctx.db.write::<SortedSet>(key)? {
                let taken = self.count.min(set.len());
                ctx.reply.array(2);
                ctx.reply.bulk(key);
                ctx.reply.array(taken);
                pop(&mut set, self.order, taken, |entry| {
                    ctx.reply.array(2);
                    reply_entry(ctx.reply, entry);
                });
                ctx.effects.rewrite(|argv| {
                    argv.push(plain_command(self.order)).push(key).push_integer(taken)
                });
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Calls `visit` with the first `count` members in `order`, all of which exist, and removes them.
fn pop(set: &mut Guard<'_, SortedSet>, order: Order, count: usize, visit: impl FnMut(Entry<'_>)) {
    let (ranks, event) = match order {
        Ascending => (0..count, ZPOPMIN),
        Descending => (set.len() - count..set.len(), ZPOPMAX),
    };
    order.walk(set.range(ranks.clone())).for_each(visit);
    set.remove_range(ranks);
    set.changed(event, count);
}

fn wait(ctx: &mut Context<'_>, keys: Argv<'_>, deadline: Option<UnixMillis>) {
    if !ctx.block(Wait::new(keys.iter(), Type::SortedSet, deadline)) {
        ctx.reply.null_array();
    }
}

/// The command that a pop is propagated as.
fn plain_command(order: Order) -> &'static str {
    if order == Ascending { "ZPOPMIN" } else { "ZPOPMAX" }
}

fn reply_entry(reply: &mut Reply, entry: Entry<'_>) {
    reply.bulk(entry.member());
    reply_score(reply, Some(entry.score()));
}
