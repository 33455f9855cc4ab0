//! Reading a hash.

use object::{Field, Hash};
use resp::{OwnedArgv, Reply};

use super::reply_value;
use crate::data::collection::random_count;
use crate::data::prelude::*;
use crate::data::scan::{self, ScanOptions, Scanned};
use crate::spec::{KeySpec, tips};

const READS: &[KeySpec] = &[key(1, &[Ro, Access])];
const MEASURES: &[KeySpec] = &[key(1, &[Ro])];

const fn lister(command: Row, summary: &'static str) -> Row {
    let command = command.flags(&[ReadOnly]).keys(READS).tips(tips::UNORDERED);
    command.about("2.0.0", "key", summary)
}

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("hget", 3, hget)
        .flags(&[ReadOnly, Fast])
        .keys(READS)
        .about("2.0.0", "key field", "Returns the value of a hash field."),
    data("hmget", -3, hmget)
        .flags(&[ReadOnly, Fast])
        .keys(READS)
        .about(
            "2.0.0",
            "key field [field ...]",
            "Returns the values of several hash fields, with null for a missing one.",
        ),
    data("hexists", 3, hexists)
        .flags(&[ReadOnly, Fast])
        .keys(MEASURES)
        .about("2.0.0", "key field", "Checks whether a hash has a field."),
    data("hstrlen", 3, hstrlen)
        .flags(&[ReadOnly, Fast])
        .keys(MEASURES)
        .about("3.2.0", "key field", "Returns the length of a hash field's value."),
    data("hlen", 2, hlen)
        .flags(&[ReadOnly, Fast])
        .keys(MEASURES)
        .about(
            "2.0.0",
            "key",
            "Returns the number of fields in a hash, including expired ones not yet deleted.",
        ),
    lister(
        data("hgetall", 2, |ctx, args| list(ctx, args, Part::Both)),
        "Returns every field and value of a hash.",
    ),
    lister(
        data("hkeys", 2, |ctx, args| list(ctx, args, Part::Name)),
        "Returns every field name of a hash.",
    ),
    lister(
        data("hvals", 2, |ctx, args| list(ctx, args, Part::Value)),
        "Returns every value of a hash.",
    ),
    data("hscan", -3, hscan)
        .flags(&[ReadOnly])
        .keys(READS)
        .tips(tips::VARIES)
        .about(
            "2.8.0",
            "key cursor [MATCH pattern] [COUNT count] [NOVALUES]",
            "Iterates over a hash's fields and values with a cursor.",
        ),
    data("hrandfield", -2, hrandfield)
        .flags(&[ReadOnly])
        .keys(READS)
        .tips(tips::VARIES)
        .about(
            "6.2.0",
            "key [count [WITHVALUES]]",
            "Returns random fields of a hash. A negative count allows repeats.",
        ),
];

/// What a reply shows of each field.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Name,
    Value,
    Both,
}

impl Part {
    #[inline]
    fn reply(self, reply: &mut Reply, field: Field<'_>) {
        if self != Self::Value {
            reply.bulk(field.name.text());
        }
        if self != Self::Name {
            reply.bulk(field.value.text());
        }
    }
}

/// Looks up the one field that a request names, and lets `answer` reply.
#[inline]
fn with_field(
    ctx: &mut Context<'_>,
    mut args: Args<'_>,
    answer: impl FnOnce(&mut Reply, Option<Field<'_>>),
) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let hash = ctx.db.read_hash(key, [name])?;
    answer(ctx.reply, hash.as_ref().and_then(|hash| hash.get(name)));
    Ok(())
}

fn hget(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    with_field(ctx, args, reply_value)
}

fn hexists(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    with_field(ctx, args, |reply, field| reply.flag(field.is_some()))
}

fn hstrlen(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    with_field(ctx, args, |reply, field| reply.integer(field.map_or(0, |it| it.value.text().len())))
}

fn hmget(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let names = args.rest();
    let hash = ctx.db.read_hash(key, names.iter())?;
    ctx.reply.array(names.len());
    for name in names.iter() {
        reply_value(ctx.reply, hash.as_ref().and_then(|hash| hash.get(name)));
    }
    Ok(())
}

fn hlen(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.integer(ctx.db.read::<Hash>(args.bytes()?)?.map_or(0, |hash| hash.len()));
    Ok(())
}

fn list(ctx: &mut Context<'_>, mut args: Args<'_>, part: Part) -> Outcome {
    let hash = ctx.db.read_hash(args.bytes()?, [])?.unwrap_or_default();
    let (count, fields) = hash.fields();
    if part == Part::Both {
        ctx.reply.map(count)
    } else {
        ctx.reply.array(count)
    }
    fields.for_each(|field| part.reply(ctx.reply, field));
    Ok(())
}

fn hscan(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let cursor = scan::cursor(&mut args)?;
    let mut found = OwnedArgv::default();
    let mut next = 0;
    if let Some(hash) = ctx.db.read_hash(key, [])? {
        let options = ScanOptions::parse(args, Scanned::Fields)?;
        next = hash.scan(cursor, options.count, |field| {
            if options.matches(&field.name.text()) {
                found.push(field.name.text());
                found.extend((!options.no_values).then(|| field.value.text()));
            }
        });
    }
    scan::reply_cursor(ctx.reply, next);
    ctx.reply.bulks(found.argv().iter());
    Ok(())
}

fn hrandfield(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    if args.is_empty() {
        let hash = ctx.db.read_whole_hash(key)?.unwrap_or_default();
        ctx.reply.optional_bulk(hash.sample(1, ctx.rng).first().map(|field| field.name.text()));
        return Ok(());
    }
    let (signed, with_values) = random_count(args, "WITHVALUES")?;
    let part = if with_values { Part::Both } else { Part::Name };
    let hash = ctx.db.read_whole_hash(key)?.unwrap_or_default();
    let wanted = signed.unsigned_abs() as usize;
    let repeats = signed < 0 && !hash.is_empty();
    let count = if repeats { wanted } else { wanted.min(hash.len()) };
    if part == Part::Both {
        ctx.reply.pairs(count)
    } else {
        ctx.reply.array(count)
    }
    let show = |reply: &mut Reply, field| {
        if part == Part::Both {
            reply.pair();
        }
        part.reply(reply, field);
    };
    if repeats {
        Error::check_reply_count(ctx.reply, count, ctx.max_string)?;
        for field in hash.draws(ctx.rng).take(count) {
            show(ctx.reply, field);
            Error::check_reply(ctx.reply, ctx.max_string)?;
        }
    } else {
        hash.sample(count, ctx.rng).into_iter().for_each(|field| show(ctx.reply, field));
    }
    Ok(())
}
