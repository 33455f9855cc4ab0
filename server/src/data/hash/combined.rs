//! `HGETDEL`, `HGETEX` and `HSETEX`: reading or setting fields, and deleting them or changing their
//! TTLs in the same step.

use object::Lifetime;
use resp::{Argv, OwnedArgv};

use super::clause::{self, BAD_COUNT, ExpiryTime, after_type};
use super::{HDEL, HPERSIST, HSET, reply_value};
use crate::data::expiry::TimeForm;
use crate::data::prelude::*;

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
            "key [FNX | FXX] [EX seconds | PX milliseconds | EXAT unix-time-seconds \
             | PXAT unix-time-milliseconds | KEEPTTL] FIELDS numfields field value \
             [field value ...]",
            "Sets hash fields and their TTL: always, or only if none or all of them exist.",
        ),
];

/// What happens to the TTLs of the fields.
#[derive(Clone, Copy)]
enum TtlAction {
    Keep,
    Persist,
    Expire(ExpiryTime),
}

fn hgetdel(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let names = after_type(&mut ctx.db, key, clause::fields(args, BAD_COUNT))?;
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

fn parse_hgetex<'a>(mut args: Args<'a>, ctx: &Context<'_>) -> Result<(TtlAction, Argv<'a>), Error> {
    let ttl_action = match TimeForm::from_option(&args.clone().keyword()?) {
        Some(form) => {
            args.bytes()?;
            TtlAction::Expire(ExpiryTime::parse(&mut args, form, ctx)?)
        }
        None if args.eat("PERSIST") => TtlAction::Persist,
        None => TtlAction::Keep,
    };
    if args.len() < 2 {
        return Err(args.wrong_number());
    }
    Ok((ttl_action, clause::fields(args, BAD_COUNT)?))
}

fn hgetex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let parsed = parse_hgetex(args, ctx);
    let (ttl_action, names) = after_type(&mut ctx.db, key, parsed)?;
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

/// Which of the fields must exist for `HSETEX` to go ahead.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Existing {
    None,
    All,
}

struct SetRequest<'a> {
    existing: Option<Existing>,
    ttl_action: TtlAction,
    pairs: Argv<'a>,
}

impl<'a> SetRequest<'a> {
    fn parse(mut args: Args<'a>, ctx: &Context<'_>) -> Result<Self, Error> {
        const TWO_TTL_OPTIONS: Error =
            Error::new("ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified");
        const TWO_CONDITIONS: Error =
            Error::new("ERR Only one of FXX or FNX arguments can be specified");
        const BAD_COUNT: Error = Error::new("ERR invalid number of fields");
        let mut existing = None;
        let mut ttl_action = None;
        loop {
            let option = args.option().ok_or_else(|| args.wrong_number())?;
            match (&*option, TimeForm::from_option(&option)) {
                (b"FIELDS", _) => break,
                (b"FNX" | b"FXX", _) if existing.is_some() => return Err(TWO_CONDITIONS),
                (b"FNX", _) => existing = Some(Existing::None),
                (b"FXX", _) => existing = Some(Existing::All),
                (b"KEEPTTL", _) | (_, Some(_)) if ttl_action.is_some() => {
                    return Err(TWO_TTL_OPTIONS);
                }
                (b"KEEPTTL", _) => ttl_action = Some(TtlAction::Keep),
                (_, Some(_)) if args.is_empty() => {
                    return Err(Error::new("ERR missing expire time"));
                }
                (_, Some(form)) => {
                    ttl_action = Some(TtlAction::Expire(ExpiryTime::parse(&mut args, form, ctx)?))
                }
                _ => return Err(Error::quoting("ERR unknown argument: ", option.arg, "")),
            }
        }
        if args.len() < 3
            || args.integer_or(1..=i32::MAX.into(), BAD_COUNT)? * 2 != args.len() as i64
        {
            return Err(args.wrong_number());
        }
        Ok(Self {
            existing,
            ttl_action: ttl_action.unwrap_or(TtlAction::Persist),
            pairs: args.rest(),
        })
    }
}

fn hsetex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let SetRequest { existing, ttl_action, pairs } = SetRequest::parse(args, ctx)?;
    let names = pairs.pairs().map(|(name, _)| name);
    let mut hash = ctx.db.write_hash(key, names.clone())?;
    let count = names.len();
    let allowed = existing.is_none_or(|existing| {
        names.clone().all(|name| hash.get(name).is_some() == (existing == Existing::All))
    });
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
        if expiry.has_passed {
            let names: Vec<_> = pairs.pairs().map(|(name, _)| name).collect();
            clause::propagate_removals(ctx.effects, key, &names);
        } else {
            ctx.effects.rewrite(|argv| {
                argv.push("HSETEX").push(key);
                argv.extend(existing.map(|it| if it == Existing::All { "FXX" } else { "FNX" }));
                push_fields(argv.push("PXAT").push_integer(expiry.millis), count, pairs)
            });
        }
    }
    Ok(())
}
