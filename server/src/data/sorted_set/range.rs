//! Reading, counting and copying ranges.

use std::ops::Range;

use db::Event;
use object::SortedSet;
use object::sorted_set::Entry;

use super::Order::{self, Ascending, Descending};
use super::bounds::{Bounds, By};
use super::{COPIES, READS, Scores, event};
use crate::data::prelude::*;
use crate::data::ties::{self, Ties};

const ZRANGESTORE: Event = event("zrangestore");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("zrange", -4, |ctx, args| list(ctx, args, None))
        .flags(&[ReadOnly])
        .keys(READS)
        .about(
            "1.2.0",
            "key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
            "Returns a range of members by rank, by score or lexicographically.",
        ),
    data("zrangestore", -5, zrangestore)
        .flags(&[Write, DenyOom])
        .keys(COPIES)
        .about(
            "6.2.0",
            "dst src min max [BYSCORE | BYLEX] [REV] [LIMIT offset count]",
            "Stores a range of members, as ZRANGE selects it, at another key.",
        ),
    data("zrevrange", -4, |ctx, args| list(ctx, args, Some((By::Rank, Descending))))
        .flags(&[ReadOnly, Deprecated])
        .keys(READS)
        .about(
            "1.2.0",
            "key start stop [WITHSCORES]",
            "Returns a range of members by rank, highest score first.",
        ),
    data("zrangebyscore", -4, |ctx, args| list(ctx, args, Some((By::Score, Ascending))))
        .flags(&[ReadOnly, Deprecated])
        .keys(READS)
        .about(
            "1.0.5",
            "key min max [WITHSCORES] [LIMIT offset count]",
            "Returns the members in a score range, lowest first.",
        ),
    data("zrevrangebyscore", -4, |ctx, args| list(ctx, args, Some((By::Score, Descending))))
        .flags(&[ReadOnly, Deprecated])
        .keys(READS)
        .about(
            "2.2.0",
            "key max min [WITHSCORES] [LIMIT offset count]",
            "Returns the members in a score range, highest first.",
        ),
    data("zrangebylex", -4, |ctx, args| list(ctx, args, Some((By::Member, Ascending))))
        .flags(&[ReadOnly, Deprecated])
        .keys(READS)
        .about(
            "2.8.9",
            "key min max [LIMIT offset count]",
            "Returns the members in a lexicographic range. All scores must be equal.",
        ),
    data("zrevrangebylex", -4, |ctx, args| list(ctx, args, Some((By::Member, Descending))))
        .flags(&[ReadOnly, Deprecated])
        .keys(READS)
        .about(
            "2.8.9",
            "key max min [LIMIT offset count]",
            "Returns the members in a lexicographic range, in reverse. All scores must be equal.",
        ),
    data("zcount", 4, |ctx, args| count(ctx, args, By::Score))
        .flags(&[ReadOnly, Fast])
        .keys(READS)
        .about("2.0.0", "key min max", "Counts the members in a score range."),
    data("zlexcount", 4, |ctx, args| count(ctx, args, By::Member))
        .flags(&[ReadOnly, Fast])
        .keys(READS)
        .about(
            "2.8.9",
            "key min max",
            "Counts the members in a lexicographic range. All scores must be equal.",
        ),
];

fn list(ctx: &mut Context<'_>, mut args: Args<'_>, fixed: Option<(By, Order)>) -> Outcome {
    let key = args.bytes()?;
    let query = Query::parse(args, fixed, Output::Reply)?;
    match ctx.db.read::<SortedSet>(key)? {
        Some(set) => query.scores.list(ctx.reply, query.entries(&set)),
        None => ctx.reply.array(0),
    }
    Ok(())
}

fn zrangestore(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (destination, source) = (args.bytes()?, args.bytes()?);
    let query = Query::parse(args, None, Output::Key)?;
    let mut copy = SortedSet::default();
    let mut ties = Ties::None;
    if let Some(set) = ctx.db.read::<SortedSet>(source)? {
        ties = query.bounds.ties(&set);
        let entries = query.entries(&set);
        // Any other copy starts compact, as in Redis, where that turns a score of -0 into 0.
        if let Bounds::Ranks(..) = query.bounds {
            copy.expect(entries.len(), ctx.thresholds);
        }
        entries.for_each(|entry| copy.insert(&entry.member(), entry.score(), ctx.thresholds));
    }
    ties.check_before_storing(ctx)?;
    if ties != Ties::None {
        ties::propagate_sorted_set(ctx.effects, destination, &copy);
    }
    ctx.reply.integer(copy.len());
    ctx.db.store(destination, copy, ZRANGESTORE);
    Ok(())
}

fn count(ctx: &mut Context<'_>, mut args: Args<'_>, by: By) -> Outcome {
    let key = args.bytes()?;
    let bounds = Bounds::parse(by, Ascending, args.bytes()?, args.bytes()?)?;
    ctx.reply.integer(ctx.db.read::<SortedSet>(key)?.map_or(0, |set| bounds.ranks(&set).len()));
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Output {
    Reply,
    Key,
}

struct Query<'a> {
    bounds: Bounds<'a>,
    order: Order,
    skip: usize,
    take: usize,
    scores: Scores,
}

impl<'a> Query<'a> {
    /// Reads what follows the key. The older commands have their kind and order `fixed`.
    fn parse(
        mut args: Args<'a>,
        fixed: Option<(By, Order)>,
        output: Output,
    ) -> Result<Self, Error> {
        const NO_LIMIT: i64 = -1;
        let (start, stop) = (args.bytes()?, args.bytes()?);
        let (mut by, mut order) = fixed.unzip();
        let mut scores = Scores::Hidden;
        let mut offset = 0;
        let mut count = NO_LIMIT;
        while let Some(option) = args.option() {
            match &*option {
                b"WITHSCORES" if output == Output::Reply => scores = Scores::Shown,
                b"LIMIT" if args.len() >= 2 => (offset, count) = (args.integer()?, args.integer()?),
                b"REV" if order.is_none() => order = Some(Descending),
                b"BYSCORE" if by.is_none() => by = Some(By::Score),
                b"BYLEX" if by.is_none() => by = Some(By::Member),
                _ => return Err(Error::SYNTAX),
            }
        }
        let by = by.unwrap_or(By::Rank);
        let order = order.unwrap_or(Ascending);
        match by {
            By::Rank if count != NO_LIMIT => {
                return Err(Error::new(
                    "ERR syntax error, LIMIT is only supported in combination with either BYSCORE \
                     or BYLEX",
                ));
            }
            By::Rank => offset = 0,
            By::Member if scores == Scores::Shown => {
                return Err(Error::new(
                    "ERR syntax error, WITHSCORES not supported in combination with BYLEX",
                ));
            }
            _ => {}
        }
        // A negative offset skips everything, and a negative count takes everything.
        let [skip, take] = [offset, count].map(|number| number.try_into().unwrap_or(usize::MAX));
        Ok(Self { bounds: Bounds::parse(by, order, start, stop)?, order, skip, take, scores })
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let all = self.bounds.ranks(set);
        let skip = self.skip.min(all.len());
        let take = self.take.min(all.len() - skip);
        match self.order {
            Ascending => all.start + skip..all.start + skip + take,
            Descending => all.end - skip - take..all.end - skip,
        }
    }

    fn entries<'s>(&self, set: &'s SortedSet) -> impl ExactSizeIterator<Item = Entry<'s>> {
        self.order.walk(set.range(self.ranks(set)))
    }
}
