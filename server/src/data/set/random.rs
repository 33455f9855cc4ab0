//! Members chosen at random.

use db::{Class, Event};
use object::{Element, Set};
use resp::OwnedArgv;

use crate::data::prelude::*;
use crate::effects::{self, Removal};
use crate::spec::tips;

const SPOP: Event = Event::new(Class::Set, "spop");
/// The usual number of members in each `SREM` that `SPOP` is propagated as.
const MEMBERS_PER_EFFECT: usize = 1024;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("spop", -2, spop)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Access, Delete])])
        .tips(tips::VARIES)
        .about("1.0.0", "key [count]", "Pops random members from a set."),
    data("srandmember", -2, srandmember)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .tips(tips::VARIES)
        .about(
            "1.0.0",
            "key [count]",
            "Returns random members of a set. A negative count allows repeats.",
        ),
];

fn spop(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    match args.len() {
        0 => pop_one(ctx, key),
        1 => pop_several(ctx, key, args.count()?),
        _ => Err(Error::SYNTAX),
    }
}

fn pop_one(ctx: &mut Context<'_>, key: &[u8]) -> Outcome {
    let mut set = ctx.db.write_or_create::<Set>(key)?;
    let member = set.random(ctx.rng).map(|member| member.text().to_vec());
    if let Some(member) = &member {
        set.remove(member);
        set.changed(SPOP, 1);
        ctx.effects.rewrite(|argv| argv.push("SREM").push(key).push(member));
    }
    ctx.reply.optional_bulk(member);
    Ok(())
}

fn pop_several(ctx: &mut Context<'_>, key: &[u8], count: usize) -> Outcome {
    let mut set = ctx.db.write_or_create::<Set>(key)?;
    let count = count.min(set.len());
    if count > 0 && count == set.len() {
        super::reply_set(ctx.reply, &set);
        set.remove_all(SPOP);
        ctx.effects.rewrite_as_removal(key, Removal::Implied);
        return Ok(());
    }
    let members: OwnedArgv = set.sample(count, ctx.rng).into_iter().map(Element::text).collect();
    ctx.reply.set(count);
    for member in members.argv().iter() {
        ctx.reply.bulk(member);
        set.remove(member);
    }
    let mut unsent = members.argv().iter();
    let batch = effects::batch_size(key, MEMBERS_PER_EFFECT);
    for _ in 0..count.div_ceil(batch) {
        ctx.effects
            .rewrite(|argv| argv.push("SREM").push(key).push_all(unsent.by_ref().take(batch)));
    }
    set.changed(SPOP, count);
    Ok(())
}

fn srandmember(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let count = match args.len() {
        0 => None,
        1 => Some(args.integer_in(-i64::MAX..=i64::MAX)?),
        _ => return Err(Error::SYNTAX),
    };
    let set = ctx.db.read::<Set>(key)?.unwrap_or_default();
    match count {
        None => ctx.reply.optional_bulk(set.random(ctx.rng).map(Element::text)),
        Some(count @ 0..) => {
            ctx.reply.bulks(set.sample(count as usize, ctx.rng).into_iter().map(Element::text));
        }
        Some(count) => {
            let count = if set.is_empty() { 0 } else { count.unsigned_abs() as usize };
            Error::check_reply_count(ctx.reply, count, ctx.max_string)?;
            ctx.reply.array(count);
            for member in set.draws(ctx.rng).take(count) {
                ctx.reply.bulk(member.text());
                Error::check_reply(ctx.reply, ctx.max_string)?;
            }
        }
    }
    Ok(())
}
