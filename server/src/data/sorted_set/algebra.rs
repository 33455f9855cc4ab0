//! Unions, intersections and differences. A plain set counts as a sorted set whose scores are 1.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use db::{Db, Entry, WrongType};
use either::Either::{Left, Right};
use object::number::parse_double;
use object::{Element, Set, SortedSet};

use super::{Scores, event};
use crate::data::collection::count_limit;
use crate::data::prelude::*;
use crate::data::ties;
use crate::spec::KeySpec;
use Operation::{Difference, Intersection, Union};

const READS_MANY: &[KeySpec] = &[KeySpec::counted(1, &[Ro, Access])];
const STORES: &[KeySpec] = &[key(1, &[Ow, Update]), KeySpec::counted(2, &[Ro, Access])];

const LIST_SYNTAX: &str = "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX>] [WITHSCORES]";
const STORE_SYNTAX: &str =
    "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX>]";

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("zunion", -3, |ctx, args| list(ctx, args, Union))
        .flags(&[ReadOnly])
        .keys(READS_MANY)
        .about("6.2.0", LIST_SYNTAX, "Returns the union of sorted sets."),
    data("zinter", -3, |ctx, args| list(ctx, args, Intersection))
        .flags(&[ReadOnly])
        .keys(READS_MANY)
        .about("6.2.0", LIST_SYNTAX, "Returns the intersection of sorted sets."),
    data("zdiff", -3, |ctx, args| list(ctx, args, Difference))
        .flags(&[ReadOnly])
        .keys(READS_MANY)
        .about(
            "6.2.0",
            "numkeys key [key ...] [WITHSCORES]",
            "Returns the difference between the first sorted set and the others.",
        ),
    data("zunionstore", -4, |ctx, args| store(ctx, args, Union))
        .flags(&[Write, DenyOom])
        .keys(STORES)
        .about("2.0.0", STORE_SYNTAX, "Stores the union of sorted sets."),
    data("zinterstore", -4, |ctx, args| store(ctx, args, Intersection))
        .flags(&[Write, DenyOom])
        .keys(STORES)
        .about("2.0.0", STORE_SYNTAX, "Stores the intersection of sorted sets."),
    data("zdiffstore", -4, |ctx, args| store(ctx, args, Difference))
        .flags(&[Write, DenyOom])
        .keys(STORES)
        .about(
            "6.2.0",
            "destination numkeys key [key ...]",
            "Stores the difference between the first sorted set and the others.",
        ),
    data("zintercard", -3, zintercard)
        .flags(&[ReadOnly])
        .keys(READS_MANY)
        .about(
            "7.0.0",
            "numkeys key [key ...] [LIMIT limit]",
            "Returns the cardinality of the intersection of sorted sets.",
        ),
];

fn list(ctx: &mut Context<'_>, mut args: Args<'_>, operation: Operation) -> Outcome {
    let mut inputs = Inputs::read(&mut ctx.db, &mut args)?;
    let mut scores = Scores::Hidden;
    while !args.is_empty() {
        if args.eat("WITHSCORES") {
            scores = Scores::Shown;
        } else {
            inputs.parse_option(&mut args, operation)?;
        }
    }
    let result = inputs.combine(operation);
    scores.open(ctx.reply, result.len());
    result.into_iter().for_each(|(member, score)| scores.add(ctx.reply, member, || score));
    Ok(())
}

fn store(ctx: &mut Context<'_>, mut args: Args<'_>, operation: Operation) -> Outcome {
    let destination = args.bytes()?;
    let mut inputs = Inputs::read(&mut ctx.db, &mut args)?;
    while !args.is_empty() {
        inputs.parse_option(&mut args, operation)?;
    }
    let result = SortedSet::from_pairs(inputs.combine(operation).iter().copied(), ctx.thresholds);
    if ctx.effects.is_wanted() && inputs.rounding_depends_on_ties(operation, &result) {
        ties::propagate_sorted_set(ctx.effects, destination, &result);
    }
    ctx.reply.integer(result.len());
    ctx.db.store(destination, result, event(args.command()));
    Ok(())
}

fn zintercard(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut inputs = Inputs::read(&mut ctx.db, &mut args)?;
    let limit = count_limit(args)?;
    inputs.put_smallest_first();
    ctx.reply.integer(inputs.intersection().take(limit).count());
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Union,
    Intersection,
    Difference,
}

type Pair<'a> = (Element<'a>, f64);

struct Inputs<'a> {
    /// At least one.
    sources: Vec<Source<'a>>,
    /// Merges a member's score so far with its next weighted score, which may be NaN.
    aggregate: fn(f64, f64) -> f64,
}

impl<'a> Inputs<'a> {
    /// Reads the number of keys, and looks them up.
    fn read(db: &'a mut Db<'_>, args: &mut Args<'_>) -> Result<Self, Error> {
        let count @ 1.. = args.integer()? else {
            let command = args.command();
            return Err(Error::format(format_args!(
                "ERR at least 1 input key is needed for '{command}' command"
            )));
        };
        let entries = db.get_many(args.take(count as usize)?.iter());
        let mut sources = Vec::with_capacity(entries.len());
        let mut opened = BTreeMap::new();
        for entry in entries {
            let members = opened.entry(entry.map(std::ptr::from_ref));
            let members = members.or_insert_with(|| Members::of(entry).map(Rc::new)).clone()?;
            sources.push(Source { members, weight: 1.0 });
        }
        Ok(Self { sources, aggregate: sum })
    }

    fn parse_option(&mut self, args: &mut Args<'_>, operation: Operation) -> Outcome {
        const NOT_WEIGHT: Error = Error::new("ERR weight value is not a float");
        match &*args.keyword()? {
            _ if operation == Difference => return Err(Error::SYNTAX),
            b"WEIGHTS" => {
                let weights = args.take(self.sources.len())?;
                for (source, weight) in self.sources.iter_mut().zip(weights.iter()) {
                    source.weight = parse_double(weight).ok_or(NOT_WEIGHT)?;
                }
            }
            b"AGGREGATE" => {
                self.aggregate = match &*args.keyword()? {
                    b"SUM" => sum,
                    b"MIN" => |old, new| if new < old { new } else { old },
                    b"MAX" => |old, new| if new > old { new } else { old },
                    _ => return Err(Error::SYNTAX),
                }
            }
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    /// This makes an intersection quick. It also fixes the order of sums, and so their rounding.
    fn put_smallest_first(&mut self) {
        self.sources.sort_by_key(Source::len);
    }

    /// Whether sources of equal size could give other sums in another order. Two scores add up the
    /// same either way, and so do small whole ones. The sources must be sorted.
    fn rounding_depends_on_ties(&self, operation: Operation, result: &SortedSet) -> bool {
        let largest_exact = (1u64 << 53) as f64 / self.sources.len() as f64;
        let may_round = |score: f64| score.fract() != 0.0 || score.abs() > largest_exact;
        let is_tie = |pair: &[Source<'_>]| pair[0].len() > 0 && pair[0].len() == pair[1].len();
        self.sources[1..].windows(2).any(is_tie)
            && self.sources.iter().any(|source| match operation {
                Union => source.pairs().any(|(_, score)| may_round(score)),
                Intersection => {
                    result.iter().filter_map(|it| source.score(it.element())).any(may_round)
                }
                Difference => false,
            })
    }

    /// The result, in the order of a sorted set.
    fn combine(&mut self, operation: Operation) -> Vec<Pair<'_>> {
        if operation != Difference {
            self.put_smallest_first();
        }
        let mut result: Vec<Pair<'_>> = match operation {
            Union => self.union(),
            Intersection => self.intersection().collect(),
            Difference => self.difference(),
        };
        result.sort_unstable_by(|(left, left_score), (right, right_score)| {
            let by_score = left_score.partial_cmp(right_score).unwrap_or(Ordering::Equal);
            by_score.then_with(|| left.text().cmp(&right.text()))
        });
        result
    }

    fn union(&self) -> Vec<Pair<'_>> {
        let mut scores = HashMap::with_capacity(self.sources.last().map_or(0, Source::len));
        for (member, score) in self.sources.iter().flat_map(Source::pairs) {
            scores
                .entry(member)
                .and_modify(|old| *old = (self.aggregate)(*old, score))
                .or_insert(score);
        }
        scores.into_iter().collect()
    }

    fn intersection(&self) -> impl Iterator<Item = Pair<'_>> {
        self.sources[0].pairs().filter_map(|(member, first)| {
            let merge =
                |score, other: &Source<'_>| Some((self.aggregate)(score, other.score(member)?));
            Some((member, self.sources[1..].iter().try_fold(first, merge)?))
        })
    }

    fn difference(&self) -> Vec<Pair<'_>> {
        let first = &self.sources[0];
        let others = &self.sources[1..];
        if others.iter().any(|other| Rc::ptr_eq(&other.members, &first.members)) {
            return Vec::new();
        }
        // Either look each member up in every other key, or iterate over those once: whichever is
        // less work.
        if first.len().saturating_mul(others.len()) <= self.sources.iter().map(Source::len).sum() {
            let is_unique =
                |&(member, _): &Pair<'_>| others.iter().all(|other| other.score(member).is_none());
            return first.pairs().filter(is_unique).collect();
        }
        let mut left: HashMap<_, _> = first.pairs().collect();
        for (member, _) in others.iter().flat_map(Source::pairs) {
            left.remove(&member);
        }
        left.into_iter().collect()
    }
}

struct Source<'a> {
    /// Shared by all mentions of a key, because a small collection is a copy.
    members: Rc<Members<'a>>,
    weight: f64,
}

enum Members<'a> {
    Sorted(Cow<'a, SortedSet>),
    Plain(Cow<'a, Set>),
}

impl<'a> Members<'a> {
    fn of(entry: Option<&'a Entry>) -> Result<Self, WrongType> {
        let Some(entry) = entry else { return Ok(Self::Sorted(Cow::default())) };
        entry.get().map(Self::Sorted).or_else(|_| entry.get().map(Self::Plain))
    }
}

impl Source<'_> {
    fn len(&self) -> usize {
        match &*self.members {
            Members::Sorted(set) => set.len(),
            Members::Plain(set) => set.len(),
        }
    }

    /// Every member with its weighted score.
    fn pairs(&self) -> impl Iterator<Item = Pair<'_>> {
        match &*self.members {
            Members::Sorted(set) => Left(
                set.iter().map(|entry| (entry.element(), or_zero(entry.score() * self.weight))),
            ),
            Members::Plain(set) => Right(set.iter().map(|member| (member, self.weight))),
        }
    }

    /// The weighted score of a member, which is NaN for infinity times zero.
    fn score(&self, member: Element<'_>) -> Option<f64> {
        match &*self.members {
            Members::Sorted(set) => set.score(&member.text()).map(|score| score * self.weight),
            Members::Plain(set) => set.contains(member).then_some(self.weight),
        }
    }
}

fn sum(old: f64, new: f64) -> f64 {
    or_zero(old + new)
}

/// A sorted set holds no NaN.
fn or_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}
