//! Intersections, unions and differences. A missing key counts as an empty set.

use std::borrow::Cow;
use std::collections::BTreeSet;

use db::{Class, Db, Event};
use object::{Element, Set, Thresholds};
use resp::{Aggregate, Argv};

use crate::data::collection::count_limit;
use crate::data::prelude::*;
use crate::spec::{KeySpec, tips};

const fn reader(command: Row, summary: &'static str) -> Row {
    let command = command.flags(&[ReadOnly]).keys(const { &[keys(1, -1, 1, &[Ro, Access])] });
    command.tips(tips::UNORDERED).about("1.0.0", "key [key ...]", summary)
}

const fn writer(command: Row, summary: &'static str) -> Row {
    let keys = const { &[key(1, &[Ow, Update]), keys(2, -1, 1, &[Ro, Access])] };
    command.flags(&[Write, DenyOom]).keys(keys).about("1.0.0", "destination key [key ...]", summary)
}

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    reader(data("sinter", -2, sinter), "Returns the intersection of sets."),
    reader(
        data("sunion", -2, |ctx, args| show(ctx, args, union)),
        "Returns the union of sets.",
    ),
    reader(
        data("sdiff", -2, |ctx, args| show(ctx, args, difference)),
        "Returns the difference between the first set and the others.",
    ),
    writer(
        data("sinterstore", -3, |ctx, args| store(ctx, args, intersection)),
        "Stores the intersection of sets.",
    ),
    writer(
        data("sunionstore", -3, |ctx, args| store(ctx, args, union)),
        "Stores the union of sets.",
    ),
    writer(
        data("sdiffstore", -3, |ctx, args| store(ctx, args, difference)),
        "Stores the difference between the first set and the others.",
    ),
    data("sintercard", -3, sintercard)
        .flags(&[ReadOnly])
        .keys(&[KeySpec::counted(1, &[Ro, Access])])
        .about(
            "7.0.0",
            "numkeys key [key ...] [LIMIT limit]",
            "Returns the cardinality of the intersection of sets.",
        ),
];

type Operation = fn(&mut [Cow<'_, Set>], &Thresholds) -> Set;

/// The first set, and each other set once: a repeat changes no result, and would copy a small set
/// again.
fn operands<'a>(db: &'a mut Db<'_>, keys: Argv<'_>) -> Result<Vec<Cow<'a, Set>>, Error> {
    let mut sets = db.get_many(keys.iter()).into_iter();
    let mut seen = BTreeSet::new();
    let first = sets.next();
    let sets = first.into_iter().chain(sets.filter(|set| seen.insert(set.map(std::ptr::from_ref))));
    sets.map(|entry| Ok(entry.map(|entry| entry.get()).transpose()?.unwrap_or_default())).collect()
}

fn show(ctx: &mut Context<'_>, mut args: Args<'_>, operation: Operation) -> Outcome {
    // A result that is not stored need not be compact, and filling a long listpack is quadratic.
    let result = operation(&mut operands(&mut ctx.db, args.rest())?, &Thresholds::default());
    super::reply_set(ctx.reply, &result);
    Ok(())
}

fn store(ctx: &mut Context<'_>, mut args: Args<'_>, operation: Operation) -> Outcome {
    let destination = args.bytes()?;
    let result = operation(&mut operands(&mut ctx.db, args.rest())?, ctx.thresholds);
    ctx.reply.integer(result.len());
    ctx.db.store(destination, result, Event::new(Class::Set, args.command()));
    Ok(())
}

fn sinter(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut sets = operands(&mut ctx.db, args.rest())?;
    let header = ctx.reply.defer();
    let count = common(&mut sets).inspect(|member| ctx.reply.bulk(member.text())).count();
    ctx.reply.finish(header, Aggregate::Set, count);
    Ok(())
}

fn sintercard(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const TOO_FEW: Error = Error::new("ERR Number of keys can't be greater than number of args");
    let count = args.integer_or(1..=i64::MAX, Error::NO_KEYS)?;
    let keys = args.take(count as usize).or(Err(TOO_FEW))?;
    let limit = count_limit(args)?;
    ctx.reply.integer(common(&mut operands(&mut ctx.db, keys)?).take(limit).count());
    Ok(())
}

/// The members of the smallest set that the others have too. Small sets rule out the most, so they
/// are checked first.
fn common<'a>(sets: &'a mut [Cow<'_, Set>]) -> impl Iterator<Item = Element<'a>> {
    sets.sort_by_key(|set| set.len());
    let smallest: &Set = &sets[0];
    let others = sets[1..].iter().map(|set| &**set);
    let others = Vec::from_iter(others.filter(|&set| !std::ptr::eq(set, smallest)));
    smallest.iter().filter(move |&member| others.iter().all(|set| set.contains(member)))
}

fn collect<'a>(members: impl Iterator<Item = Element<'a>>, thresholds: &Thresholds) -> Set {
    let mut set = Set::default();
    members.for_each(|member| _ = set.insert(&member.text(), thresholds));
    set
}

fn intersection(sets: &mut [Cow<'_, Set>], thresholds: &Thresholds) -> Set {
    collect(common(sets), thresholds)
}

fn union(sets: &mut [Cow<'_, Set>], thresholds: &Thresholds) -> Set {
    collect(sets.iter().flat_map(|set| set.iter()), thresholds)
}

/// Looks each member of the first set up in the others, or removes their members from a copy of the
/// first, whichever is less work.
fn difference(sets: &mut [Cow<'_, Set>], thresholds: &Thresholds) -> Set {
    let first = &sets[0];
    let others: Vec<_> = sets[1..].iter().filter(|set| !set.is_empty()).collect();
    if others.iter().any(|&set| std::ptr::eq::<Set>(&**set, &**first)) {
        return Set::default();
    }
    let asking = first.len().saturating_mul(others.len() + 1) / 2;
    if asking <= sets.iter().map(|set| set.len()).sum() {
        let is_alone = |&member: &Element<'_>| !others.iter().any(|set| set.contains(member));
        return collect(first.iter().filter(is_alone), thresholds);
    }
    let mut result = collect(first.iter(), thresholds);
    others.iter().flat_map(|set| set.iter()).for_each(|member| _ = result.remove(&member.text()));
    result
}
