//! Strings as numbers.

use db::{Class, Content, Event};
use object::number::LongDouble;

use crate::data::prelude::*;
use crate::spec::KeySpec;

const INCRBY: Event = Event::new(Class::String, "incrby");
const INCRBYFLOAT: Event = Event::new(Class::String, "incrbyfloat");

const COUNTER: &[KeySpec] = &[key(1, &[Rw, Access, Update])];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("incr", 2, |ctx, mut args| add(ctx, args.bytes()?, 1))
        .flags(&[Write, DenyOom, Fast])
        .keys(COUNTER)
        .about("1.0.0", "key", "Increments a key's integer by one. A missing key counts as 0."),
    data("decr", 2, |ctx, mut args| add(ctx, args.bytes()?, -1))
        .flags(&[Write, DenyOom, Fast])
        .keys(COUNTER)
        .about("1.0.0", "key", "Decrements a key's integer by one. A missing key counts as 0."),
    data("incrby", 3, |ctx, mut args| add(ctx, args.bytes()?, args.integer()?))
        .flags(&[Write, DenyOom, Fast])
        .keys(COUNTER)
        .about(
            "1.0.0",
            "key increment",
            "Increments a key's integer by an amount. A missing key counts as 0.",
        ),
    data("decrby", 3, decrby)
        .flags(&[Write, DenyOom, Fast])
        .keys(COUNTER)
        .about(
            "1.0.0",
            "key decrement",
            "Decrements a key's integer by an amount. A missing key counts as 0.",
        ),
    data("incrbyfloat", 3, incrbyfloat)
        .flags(&[Write, DenyOom, Fast])
        .keys(COUNTER)
        .about(
            "2.6.0",
            "key increment",
            "Increments a key's number by a float. A missing key counts as 0.",
        ),
];

fn decrby(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let decrement = args.integer()?;
    add(ctx, key, decrement.checked_neg().ok_or(Error::new("ERR decrement would overflow"))?)
}

fn add(ctx: &mut Context<'_>, key: &[u8], increment: i64) -> Outcome {
    let mut place = ctx.db.place(key);
    let old = place.string()?.map_or(Ok(0), |string| integer(&string))?;
    let new = old.checked_add(increment).ok_or(Error::OVERFLOW)?;
    place.update(Content::String(itoa::Buffer::new().format(new).as_bytes()), INCRBY);
    ctx.reply.integer(new);
    Ok(())
}

fn incrbyfloat(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let mut place = ctx.db.place(key);
    let old = place.string()?.map_or(Some(0.into()), |string| LongDouble::parse(&string));
    let sum = old.ok_or(Error::NOT_FLOAT)?.checked_add(args.long_double()?);
    let text = sum.ok_or(Error::NOT_FINITE)?.to_text();
    place.update(Content::Text(&text), INCRBYFLOAT);
    ctx.reply.bulk(&text);
    // Propagates the result, because another machine might round differently.
    ctx.effects.rewrite(|argv| argv.push("SET").push(key).push(&text).push("KEEPTTL"));
    Ok(())
}
