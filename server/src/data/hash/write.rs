//! Setting, incrementing and deleting the fields of a hash.

use db::{Class, Event};
use object::number::LongDouble;
use object::{Hash, Lifetime, Text};

use super::{HDEL, HSET};
use crate::data::prelude::*;
use crate::spec::KeySpec;

const HINCRBY: Event = Event::new(Class::Hash, "hincrby");
const HINCRBYFLOAT: Event = Event::new(Class::Hash, "hincrbyfloat");

const SETS: &[KeySpec] = &[key(1, &[Rw, Update])];
const COUNTS: &[KeySpec] = &[key(1, &[Rw, Access, Update])];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("hset", -4, |ctx, args| set(ctx, args).map(|added| ctx.reply.integer(added)))
        .flags(&[Write, DenyOom, Fast])
        .keys(SETS)
        .about(
            "2.0.0",
            "key field value [field value ...]",
            "Sets hash fields, clearing their TTLs, and returns how many are new.",
        ),
    data("hmset", -4, |ctx, args| set(ctx, args).map(|_| ctx.reply.ok()))
        .flags(&[Write, DenyOom, Fast, Deprecated])
        .keys(SETS)
        .about(
            "2.0.0",
            "key field value [field value ...]",
            "Sets hash fields, clearing their TTLs.",
        ),
    data("hsetnx", 4, hsetnx)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about("2.0.0", "key field value", "Sets a hash field, unless it exists."),
    data("hincrby", 4, hincrby)
        .flags(&[Write, DenyOom, Fast])
        .keys(COUNTS)
        .about(
            "2.0.0",
            "key field increment",
            "Increments a hash field by an integer. A missing field counts as 0.",
        ),
    data("hincrbyfloat", 4, hincrbyfloat)
        .flags(&[Write, DenyOom, Fast])
        .keys(COUNTS)
        .about(
            "2.6.0",
            "key field increment",
            "Increments a hash field by a float. A missing field counts as 0.",
        ),
    data("hdel", -3, hdel)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Delete])])
        .about(
            "2.0.0",
            "key field [field ...]",
            "Deletes hash fields, and returns how many existed.",
        ),
];

/// Returns the number of new fields.
fn set(ctx: &mut Context<'_>, mut args: Args<'_>) -> Result<usize, Error> {
    let key = args.bytes()?;
    let pairs = args.rest_in_pairs()?.pairs();
    let mut guard = ctx.db.write_or_create::<Hash>(key)?;
    let hash = &mut *guard;
    let count = pairs.len();
    hash.reserve(count, ctx.thresholds);
    let stored =
        pairs.filter(|(name, value)| hash.set(name, value, Lifetime::Endless, ctx.thresholds));
    let added = stored.count();
    guard.changed(HSET, count);
    Ok(added)
}

fn hsetnx(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let value = args.bytes()?;
    let mut hash = ctx.db.write_hash(key, [name])?;
    let is_new = hash.get(name).is_none();
    if is_new {
        hash.set(name, value, Lifetime::Endless, ctx.thresholds);
        hash.changed(HSET, 1);
    }
    ctx.reply.flag(is_new);
    Ok(())
}

fn hincrby(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let increment = args.integer()?;
    let mut hash = ctx.db.write_hash(key, [name])?;
    let old = hash.get(name).map_or(Some(0), |field| field.value.integer());
    let old = old.ok_or(Error::new("ERR hash value is not an integer"))?;
    let new = old.checked_add(increment).ok_or(Error::OVERFLOW)?;
    hash.set(name, &Text::from(new), Lifetime::Unchanged, ctx.thresholds);
    hash.changed(HINCRBY, 1);
    ctx.reply.integer(new);
    Ok(())
}

fn hincrbyfloat(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let name = args.bytes()?;
    let increment = args.long_double()?;
    if !increment.is_finite() {
        return Err(Error::new("ERR value is NaN or Infinity"));
    }
    let mut hash = ctx.db.write_hash(key, [name])?;
    let old = hash.get(name).map_or(Some(0.into()), |field| LongDouble::parse(&field.value.text()));
    let old = old.ok_or(Error::new("ERR hash value is not a float"))?;
    let text = old.checked_add(increment).ok_or(Error::NOT_FINITE)?.to_text();
    hash.set(name, &text, Lifetime::Unchanged, ctx.thresholds);
    let has_ttl = hash.get(name).is_some_and(|field| field.deadline.is_some());
    hash.changed(HINCRBYFLOAT, 1);
    ctx.reply.bulk(&text);
    // Propagates the result, because another machine might round differently. Redis 7 knows only
    // `HSET`.
    ctx.effects.rewrite(|argv| {
        match has_ttl {
            true => argv.push("HSETEX").push(key).push("KEEPTTL").push("FIELDS").push("1"),
            false => argv.push("HSET").push(key),
        }
        .push(name)
        .push(&text)
    });
    Ok(())
}

fn hdel(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut hash = ctx.db.write_or_create::<Hash>(args.bytes()?)?;
    let removed = args.rest().iter().filter(|name| hash.remove(name)).count();
    hash.changed(HDEL, removed);
    ctx.reply.integer(removed);
    Ok(())
}
