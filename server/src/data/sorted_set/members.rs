//! Reading members by name, at random or by a scan.

use object::number::{format_double, format_double_in_full};
use object::{Collection, Encoding, SortedSet};

use super::{Order, READS, Scores, reply_score};
use crate::data::collection::random_count;
use crate::data::prelude::*;
use crate::data::scan::{self, ScanOptions, Scanned};
use crate::spec::tips;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("zcard", 2, zcard)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro])])
        .about("1.2.0", "key", "Returns a sorted set's cardinality."),
    data("zscore", 3, zscore)
        .flags(&[ReadOnly, Fast])
        .keys(READS)
        .about("1.2.0", "key member", "Returns a member's score."),
    data("zmscore", -3, zmscore)
        .flags(&[ReadOnly, Fast])
        .keys(READS)
        .about("6.2.0", "key member [member ...]", "Returns the scores of several members."),
    data("zrank", -3, |ctx, args| rank(ctx, args, Order::Ascending))
        .flags(&[ReadOnly, Fast])
        .keys(READS)
        .about(
            "2.0.0",
            "key member [WITHSCORE]",
            "Returns a member's rank, counting from the lowest score.",
        ),
    data("zrevrank", -3, |ctx, args| rank(ctx, args, Order::Descending))
        .flags(&[ReadOnly, Fast])
        .keys(READS)
        .about(
            "2.0.0",
            "key member [WITHSCORE]",
            "Returns a member's rank, counting from the highest score.",
        ),
    data("zrandmember", -2, zrandmember)
        .flags(&[ReadOnly])
        .keys(READS)
        .tips(tips::VARIES)
        .about(
            "6.2.0",
            "key [count [WITHSCORES]]",
            "Returns random members of a sorted set. A negative count allows repeats.",
        ),
    data("zscan", -3, zscan)
        .flags(&[ReadOnly])
        .keys(READS)
        .tips(tips::VARIES)
        .about(
            "2.8.0",
            "key cursor [MATCH pattern] [COUNT count] [NOSCORES]",
            "Iterates over a sorted set's members and scores with a cursor.",
        ),
];

fn zcard(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.integer(ctx.db.read::<SortedSet>(args.bytes()?)?.map_or(0, |set| set.len()));
    Ok(())
}

fn zscore(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let set = ctx.db.read::<SortedSet>(args.bytes()?)?;
    let member = args.bytes()?;
    reply_score(ctx.reply, set.and_then(|set| set.score(member)));
    Ok(())
}

fn zmscore(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let set = ctx.db.read::<SortedSet>(args.bytes()?)?;
    ctx.reply.array(args.len());
    for member in args.rest().iter() {
        reply_score(ctx.reply, set.as_ref().and_then(|set| set.score(member)));
    }
    Ok(())
}

fn rank(ctx: &mut Context<'_>, mut args: Args<'_>, order: Order) -> Outcome {
    let key = args.bytes()?;
    let member = args.bytes()?;
    if args.len() > 1 {
        return Err(args.wrong_number());
    }
    let with_score = args.eat("WITHSCORE");
    args.end()?;
    let found = ctx.db.read::<SortedSet>(key)?.and_then(|set| {
        let (below, score) = set.rank(member)?;
        Some((if order == Order::Ascending { below } else { set.len() - 1 - below }, score))
    });
    match found {
        Some((rank, score)) if with_score => {
            ctx.reply.array(2);
            ctx.reply.integer(rank);
            reply_score(ctx.reply, Some(score));
        }
        Some((rank, _)) => ctx.reply.integer(rank),
        None if with_score => ctx.reply.null_array(),
        None => ctx.reply.null(),
    }
    Ok(())
}

fn zrandmember(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    if args.is_empty() {
        let set = ctx.db.read::<SortedSet>(key)?;
        let entry = set.as_ref().and_then(|set| set.sample(1, ctx.rng).pop());
        ctx.reply.optional_bulk(entry.map(|entry| entry.member()));
        return Ok(());
    }
    let (count, with_scores) = random_count(args, "WITHSCORES")?;
    let scores = if with_scores { Scores::Shown } else { Scores::Hidden };
    let size = count.unsigned_abs() as usize;
    match ctx.db.read::<SortedSet>(key)? {
        None => ctx.reply.array(0),
        Some(set) if count >= 0 => scores.list(ctx.reply, set.sample(size, ctx.rng).into_iter()),
        Some(set) => {
            Error::check_reply_count(ctx.reply, size, ctx.max_string)?;
            scores.open(ctx.reply, size);
            for entry in set.draws(ctx.rng).take(size) {
                Error::check_reply(ctx.reply, ctx.max_string)?;
                scores.add(ctx.reply, entry.element(), || entry.score());
            }
        }
    }
    Ok(())
}

fn zscan(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let cursor = scan::cursor(&mut args)?;
    let Some(set) = ctx.db.read::<SortedSet>(key)? else {
        scan::reply_cursor(ctx.reply, 0);
        ctx.reply.array(0);
        return Ok(());
    };
    let options = ScanOptions::parse(args, Scanned::ScoredMembers)?;
    let mut found = Vec::new();
    let next = set.scan(cursor, options.count, |entry| {
        found.extend(options.matches(&entry.member()).then_some(entry));
    });
    // Redis prints the scores of a big set in another way here than anywhere else.
    let format =
        if set.encoding() == Encoding::Listpack { format_double } else { format_double_in_full };
    scan::reply_cursor(ctx.reply, next);
    if options.no_values {
        ctx.reply.bulks(found.iter().map(|entry| entry.member()));
        return Ok(());
    }
    ctx.reply.array(2 * found.len());
    for entry in found {
        ctx.reply.bulk(entry.member());
        ctx.reply.bulk(format(entry.score()));
    }
    Ok(())
}
