//! Removing members by name or by range.

use db::Event;
use object::SortedSet;

use super::bounds::{Bounds, By};
use super::{Order, event};
use crate::data::prelude::*;
use crate::data::ties::Ties;
use crate::spec::KeySpec;

const ZREM: Event = event("zrem");

const REMOVES: &[KeySpec] = &[key(1, &[Rw, Delete])];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("zrem", -3, zrem)
        .flags(&[Write, Fast])
        .keys(REMOVES)
        .about(
            "1.2.0",
            "key member [member ...]",
            "Removes members from a sorted set, and returns how many existed.",
        ),
    data("zremrangebyrank", 4, |ctx, args| remove_range(ctx, args, By::Rank))
        .flags(&[Write])
        .keys(REMOVES)
        .about("2.0.0", "key start stop", "Removes the members in a range of ranks."),
    data("zremrangebyscore", 4, |ctx, args| remove_range(ctx, args, By::Score))
        .flags(&[Write])
        .keys(REMOVES)
        .about("1.2.0", "key min max", "Removes the members in a score range."),
    data("zremrangebylex", 4, |ctx, args| remove_range(ctx, args, By::Member))
        .flags(&[Write])
        .keys(REMOVES)
        .about(
            "2.8.9",
            "key min max",
            "Removes the members in a lexicographic range. All scores must be equal.",
        ),
];

fn zrem(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut set = ctx.db.write_or_create::<SortedSet>(args.bytes()?)?;
    let removed = args.rest().iter().filter(|member| set.remove(member)).count();
    set.changed(ZREM, removed);
    ctx.reply.integer(removed);
    Ok(())
}

fn remove_range(ctx: &mut Context<'_>, mut args: Args<'_>, by: By) -> Outcome {
    let key = args.bytes()?;
    let bounds = Bounds::parse(by, Order::Ascending, args.bytes()?, args.bytes()?)?;
    let stored = if by == By::Member { ctx.db.inspect(key) } else { None };
    let ties =
        stored.and_then(|entry| entry.get().ok()).map_or(Ties::None, |set| bounds.ties(&set));
    ties.check_before_storing(ctx)?;
    let mut set = ctx.db.write_or_create::<SortedSet>(key)?;
    let ranks = bounds.ranks(&set);
    let removed = ranks.len();
    if ties != Ties::None && removed > 0 {
        ctx.effects.rewrite(|arguments| {
            arguments
                .push("ZREMRANGEBYRANK")
                .push(key)
                .push_integer(ranks.start)
                .push_integer(ranks.end - 1)
        });
    }
    set.remove_range(ranks);
    set.changed(event(args.command()), removed);
    ctx.reply.integer(removed);
    Ok(())
}
