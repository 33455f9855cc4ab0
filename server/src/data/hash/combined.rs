//! `HGETDEL`, `HGETEX` and `HSETEX`: reading or setting fields, and deleting them or changing their
//! TTLs in the same step.

use object::Lifetime;
use resp::{Argv, OwnedArgv};

use super::clause::{self, BAD_COUNT, Deadline, after_type};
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
enum Fate {
    Keep,
    Persist,
    Expire(Deadline),
}

fn hgetdel(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.word()?;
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
        ctx.effects.rewrite(|words| words.push("HDEL").push(key).push_all(names.iter()));
    }
    Ok(())
}

fn parse_hgetex<'a>(mut args: Args<'a>, ctx: &Context<'_>) -> Result<(Fate, Argv<'a>), Error> {
    let fate = match TimeForm::from_option(&args.clone().keyword()?) {
        Some(form) => {
            args.word()?;
            Fate::Expire(Deadline::parse(&mut args, form, ctx)?)
        }
        None if args.eat("PERSIST") => Fate::Persist,
        None => Fate::Keep,
    };
    if args.len() < 2 {
        return Err(args.wrong_number());
    }
    Ok((fate, clause::fields(args, BAD_COUNT)?))
}

fn hgetex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.word()?;
    let parsed = parse_hgetex(args, ctx);
    let (fate, names) = after_type(&mut ctx.db, key, parsed)?;
    let mut hash = ctx.db.write_hash(key, names.iter())?;
    let mut changed = 0;
    if !matches!(fate, Fate::Keep) {
        hash.allow_deadlines();
    }
    let mut removed = Vec::new();
    ctx.reply.array(names.len());
    for name in names.iter() {
        let field = hash.get(name);
        reply_value(ctx.reply, field);
        match (fate, field.map(|field| field.deadline)) {
            (Fate::Expire(deadline), Some(_)) => {
                deadline.apply(&mut hash, name);
                removed.extend(deadline.has_passed.then_some(name));
            }
            (Fate::Persist, Some(Some(_))) => hash.set_deadline(name, None),
            _ => continue,
        }
        changed += 1;
    }
    match fate {
        _ if changed == 0 => {}
        Fate::Expire(deadline) => {
            hash.changed(deadline.event(), changed);
            if deadline.has_passed {
                clause::propagate_removals(ctx.effects, key, &removed);
            } else {
                ctx.effects.rewrite(|words| {
                    words.push("HPEXPIREAT").push(key).push_integer(deadline.millis);
                    push_fields(words, names.len(), names)
                });
            }
        }
        Fate::Persist | Fate::Keep => {
            hash.changed(HPERSIST, changed);
            ctx.effects
                .rewrite(|words| push_fields(words.push("HPERSIST").push(key), names.len(), names));
        }
    }
    Ok(())
}

fn push_fields<'w>(words: &'w mut OwnedArgv, count: usize, rest: Argv<'_>) -> &'w mut OwnedArgv {
    words.push("FIELDS").push_integer(count).push_all(rest.iter())
}

/// Which of the fields must exist for `HSETEX` to go ahead.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Existing {
    None,
    All,
}

struct SetRequest<'a> {
    existing: Option<Existing>,
    fate: Fate,
    pairs: Argv<'a>,
}

impl<'a> SetRequest<'a> {
    fn parse(mut args: Args<'a>, ctx: &Context<'_>) -> Result<Self, Error> {
        const TWO_FATES: Error =
            Error::new("ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified");
        const TWO_CONDITIONS: Error =
            Error::new("ERR Only one of FXX or FNX arguments can be specified");
        const BAD_COUNT: Error = Error::new("ERR invalid number of fields");
        let mut existing = None;
        let mut fate = None;
        loop {
            let option = args.option().ok_or_else(|| args.wrong_number())?;
            match (&*option, TimeForm::from_option(&option)) {
                (b"FIELDS", _) => break,
                (b"FNX" | b"FXX", _) if existing.is_some() => return Err(TWO_CONDITIONS),
                (b"FNX", _) => existing = Some(Existing::None),
                (b"FXX", _) => existing = Some(Existing::All),
                (b"KEEPTTL", _) | (_, Some(_)) if fate.is_some() => return Err(TWO_FATES),
                (b"KEEPTTL", _) => fate = Some(Fate::Keep),
                (_, Some(_)) if args.is_empty() => {
                    return Err(Error::new("ERR missing expire time"));
                }
                (_, Some(form)) => {
                    fate = Some(Fate::Expire(Deadline::parse(&mut args, form, ctx)?))
                }
                _ => return Err(Error::quoting("ERR unknown argument: ", option.word, "")),
            }
        }
        if args.len() < 3
            || args.integer_or(1..=i32::MAX.into(), BAD_COUNT)? * 2 != args.len() as i64
        {
            return Err(args.wrong_number());
        }
        Ok(Self { existing, fate: fate.unwrap_or(Fate::Persist), pairs: args.rest() })
    }
}

fn hsetex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.word()?;
    let SetRequest { existing, fate, pairs } = SetRequest::parse(args, ctx)?;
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
    let lifetime = match fate {
        Fate::Keep => Lifetime::Unchanged,
        Fate::Persist => Lifetime::Endless,
        Fate::Expire(deadline) => Lifetime::Until(deadline.millis),
    };
    hash.reserve(count, ctx.thresholds);
    for (name, value) in pairs.pairs() {
        hash.set(name, value, lifetime, ctx.thresholds);
        if let Fate::Expire(deadline @ Deadline { has_passed: true, .. }) = fate {
            deadline.apply(&mut hash, name);
        }
    }
    hash.changed(HSET, count);
    if let Fate::Expire(deadline) = fate {
        hash.announce(deadline.event());
        if deadline.has_passed {
            let names: Vec<_> = pairs.pairs().map(|(name, _)| name).collect();
            clause::propagate_removals(ctx.effects, key, &names);
        } else {
            ctx.effects.rewrite(|words| {
                words.push("HSETEX").push(key);
                words.extend(existing.map(|it| if it == Existing::All { "FXX" } else { "FNX" }));
                push_fields(words.push("PXAT").push_integer(deadline.millis), count, pairs)
            });
        }
    }
    Ok(())
}
