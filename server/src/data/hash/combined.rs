//! `HGETDEL`, `HGETEX` and `HSETEX`: reading or setting fields, and deleting them or changing their
//! TTLs in the same step.

use object::Lifetime;
use resp::{Argv, OwnedArgv};

use super::clause::{self, ExpiryTime, after_type};
use super::options::{Options, Taker, TtlAction};
use super::{HDEL, HPERSIST, HSET, reply_value};
use crate::data::prelude::*;
use crate::data::presence::Presence;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("hgetdel", -5, hgetdel)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Access, Delete])])
        .about(
            "8.0.0",
            "key FIELDS numfields field [field ...]",
            "Returns the values of hash fields, and deletes the fields.",
        ),
    data("hgetex", -5, hgetex)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about(
            "8.0.0",
            "key [EX seconds | PX milliseconds | EXAT unix-time-seconds \
             | PXAT unix-time-milliseconds | PERSIST] FIELDS numfields field [field ...]",
            "Returns the values of hash fields, and can set or remove their TTLs.",
        ),
    data("hsetex", -6, hsetex)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Update])])
        .about(
            "8.0.0",
            "key [NX | XX] [FNX | FXX] [EX seconds | PX milliseconds | EXAT unix-time-seconds \
             | PXAT unix-time-milliseconds | KEEPTTL] FIELDS numfields field value \
             [field value ...]",
            "Sets hash fields and their TTL: always, or only if none or all of them exist.",
        ),
];

fn hgetdel(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let names = after_type(&mut ctx.db, key, clause::fields(args))?;
    let mut hash = ctx.db.write_hash(key, names.iter())?;
    let mut removed = 0;
    ctx.reply.array(names.len());
    for name in names.iter() {
        reply_value(ctx.reply, hash.get(name));
        removed += usize::from(hash.remove(name));
    }
    hash.changed(HDEL, removed);
    if removed > 0 {
        ctx.effects.rewrite(|argv| argv.push("HDEL").push(key).push_all(names.iter()));
    }
    Ok(())
}

fn hgetex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let parsed = Options::parse(args, Taker::GetEx, ctx);
    let Options { ttl_action, fields: names, .. } = after_type(&mut ctx.db, key, parsed)?;
    let mut hash = ctx.db.write_hash(key, names.iter())?;
    let mut changed = 0;
    if !matches!(ttl_action, TtlAction::Keep) {
        hash.allow_deadlines();
    }
    let mut removed = Vec::new();
    ctx.reply.array(names.len());
    for name in names.iter() {
        let field = hash.get(name);
        reply_value(ctx.reply, field);
        match (ttl_action, field.map(|field| field.deadline)) {
            (TtlAction::Expire(expiry), Some(_)) => {
                expiry.apply(&mut hash, name);
                removed.extend(expiry.has_passed.then_some(name));
            }
            (TtlAction::Persist, Some(Some(_))) => hash.set_deadline(name, None),
            _ => continue,
        }
        changed += 1;
    }
    match ttl_action {
        _ if changed == 0 => {}
        TtlAction::Expire(expiry) => {
            hash.changed(expiry.event(), changed);
            if expiry.has_passed {
                clause::propagate_removals(ctx.effects, key, &removed);
            } else {
                ctx.effects.rewrite(|argv| {
                    argv.push("HPEXPIREAT").push(key).push_integer(expiry.millis);
                    push_fields(argv, names.len(), names)
                });
            }
        }
        TtlAction::Persist | TtlAction::Keep => {
            hash.changed(HPERSIST, changed);
            ctx.effects
                .rewrite(|argv| push_fields(argv.push("HPERSIST").push(key), names.len(), names));
        }
    }
    Ok(())
}

fn push_fields<'w>(argv: &'w mut OwnedArgv, count: usize, rest: Argv<'_>) -> &'w mut OwnedArgv {
    argv.push("FIELDS").push_integer(count).push_all(rest.iter())
}

fn hsetex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let Options { of_fields, of_key, ttl_action, fields: pairs } =
        Options::parse(args, Taker::SetEx, ctx)?;
    let names = pairs.pairs().map(|(name, _)| name);
    let mut hash = ctx.db.write_hash(key, names.clone())?;
    let count = names.len();
    let allowed = of_key.is_none_or(|wanted| wanted.holds(!hash.is_new()))
        && of_fields
            .is_none_or(|wanted| names.clone().all(|name| wanted.holds(hash.get(name).is_some())));
    ctx.reply.flag(allowed);
    if !allowed {
        return Ok(());
    }
    let lifetime = match ttl_action {
        TtlAction::Keep => Lifetime::Unchanged,
        TtlAction::Persist => Lifetime::Endless,
        TtlAction::Expire(expiry) => Lifetime::Until(expiry.millis),
    };
    hash.reserve(count, ctx.thresholds);
    for (name, value) in pairs.pairs() {
        hash.set(name, value, lifetime, ctx.thresholds);
        if let TtlAction::Expire(expiry @ ExpiryTime { has_passed: true, .. }) = ttl_action {
            expiry.apply(&mut hash, name);
        }
    }
    hash.changed(HSET, count);
    if let TtlAction::Expire(expiry) = ttl_action {
        hash.announce(expiry.event());
    }
    match ttl_action {
        TtlAction::Expire(ExpiryTime { has_passed: true, .. }) => {
            clause::propagate_removals(ctx.effects, key, &names.collect::<Vec<_>>());
        }
        // This is the order that every replica knows, and Redis has no `NX` or `XX` here.
        _ => ctx.effects.rewrite(|argv| {
            argv.push("HSETEX").push(key);
            argv.extend(of_fields.map(|it| if it == Presence::Existing { "FXX" } else { "FNX" }));
            match ttl_action {
                TtlAction::Expire(expiry) => argv.push("PXAT").push_integer(expiry.millis),
                TtlAction::Keep => argv.push("KEEPTTL"),
                TtlAction::Persist => &mut *argv,
            };
            push_fields(argv, count, pairs)
        }),
    }
    Ok(())
}
