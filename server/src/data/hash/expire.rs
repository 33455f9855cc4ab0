//! Setting, reading and removing the TTLs of hash fields. Each reply has a number for each field.

use db::UnixMillis;
use resp::Argv;

use super::HPERSIST;
use super::clause::{self, ExpiryTime, FIELDS_TWICE, after_type};
use crate::data::Source;
use crate::data::expiry::TimeForm;
use crate::data::prelude::*;
use crate::spec::tips;

const NO_FIELD: i64 = -2;
const NO_TTL: i64 = -1;
const REFUSED: i64 = 0;
const CHANGED: i64 = 1;
const REMOVED: i64 = 2;

const FIELDS: &str = "key FIELDS numfields field [field ...]";

const fn setter(command: Row, syntax: &'static str, summary: &'static str) -> Row {
    let command = command.flags(&[Write, Fast]).keys(const { &[key(1, &[Rw, Update])] });
    command.about("7.4.0", syntax, summary)
}

const fn getter(command: Row, summary: &'static str) -> Row {
    let command = command.flags(&[ReadOnly, Fast]).keys(const { &[key(1, &[Ro, Access])] });
    command.about("7.4.0", FIELDS, summary)
}

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    setter(
        data("hexpire", -6, |ctx, args| expire(ctx, args, TimeForm::Seconds)),
        "key seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
        "Sets the TTL of hash fields in seconds.",
    ),
    setter(
        data("hpexpire", -6, |ctx, args| expire(ctx, args, TimeForm::Millis)),
        "key milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
        "Sets the TTL of hash fields in milliseconds.",
    ),
    setter(
        data("hexpireat", -6, |ctx, args| expire(ctx, args, TimeForm::UnixSeconds)),
        "key unix-time-seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
        "Sets the expiry time of hash fields as a Unix time in seconds.",
    ),
    setter(
        data("hpexpireat", -6, |ctx, args| expire(ctx, args, TimeForm::UnixMillis)),
        "key unix-time-milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
        "Sets the expiry time of hash fields as a Unix time in milliseconds.",
    ),
    setter(data("hpersist", -5, persist), FIELDS, "Removes the TTLs of hash fields."),
    getter(
        data("httl", -5, |ctx, args| ttl(ctx, args, TimeForm::Seconds)),
        "Returns the remaining TTL of hash fields in seconds.",
    )
    .tips(tips::VARIES),
    getter(
        data("hpttl", -5, |ctx, args| ttl(ctx, args, TimeForm::Millis)),
        "Returns the remaining TTL of hash fields in milliseconds.",
    )
    .tips(tips::VARIES),
    getter(
        data("hexpiretime", -5, |ctx, args| ttl(ctx, args, TimeForm::UnixSeconds)),
        "Returns the expiry time of hash fields as a Unix time in seconds.",
    ),
    getter(
        data("hpexpiretime", -5, |ctx, args| ttl(ctx, args, TimeForm::UnixMillis)),
        "Returns the expiry time of hash fields as a Unix time in milliseconds.",
    ),
];

/// The `NX`, `XX`, `GT` or `LT` condition on a field's current expiry time.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Condition {
    Absent,
    Present,
    Later,
    Earlier,
}

impl Condition {
    const ALL: [Self; 4] = [Self::Absent, Self::Present, Self::Later, Self::Earlier];

    fn name(self) -> &'static str {
        match self {
            Self::Absent => "NX",
            Self::Present => "XX",
            Self::Later => "GT",
            Self::Earlier => "LT",
        }
    }

    /// No TTL counts as an infinite one.
    fn allows(self, old: Option<i64>, new: i64) -> bool {
        match self {
            Self::Absent => old.is_none(),
            Self::Present => old.is_some(),
            Self::Later => old.is_some_and(|old| new > old),
            Self::Earlier => old.is_none_or(|old| new < old),
        }
    }
}

struct Request<'a> {
    expiry: ExpiryTime,
    /// All must hold. A client may give one; Valkey propagates several.
    conditions: Vec<Condition>,
    names: Argv<'a>,
}

impl<'a> Request<'a> {
    fn parse(mut args: Args<'a>, form: TimeForm, ctx: &Context<'_>) -> Result<Self, Error> {
        const BAD_COUNT: Error = Error::new("ERR Parameter `numFields` should be greater than 0");
        const NO_FIELD: Error =
            Error::new("ERR FIELDS requires at least numfields and one field argument");
        let expiry = ExpiryTime::parse(&mut args, form, ctx)?;
        let mut conditions = Vec::new();
        let mut names = None;
        while let Some(option) = args.option() {
            match Condition::ALL.into_iter().find(|it| it.name().as_bytes() == &*option) {
                Some(condition) if conditions.contains(&condition) => {}
                Some(condition) => conditions.push(condition),
                None if &*option != b"FIELDS" => return Err(clause::unknown_argument(option.arg)),
                None if names.is_some() => return Err(FIELDS_TWICE),
                None if args.len() < 2 => return Err(NO_FIELD),
                None => names = Some(clause::counted(&mut args, 1, BAD_COUNT)?),
            }
        }
        let names = names.ok_or(Error::new("ERR missing FIELDS argument"))?;
        if conditions.len() > 1 && ctx.source == Source::Client {
            return Err(Error::new("ERR Multiple condition flags specified"));
        }
        Ok(Self { expiry, conditions, names })
    }
}

fn expire(ctx: &mut Context<'_>, mut args: Args<'_>, form: TimeForm) -> Outcome {
    let key = args.bytes()?;
    let parsed = Request::parse(args, form, ctx);
    let Request { expiry, conditions, names } = after_type(&mut ctx.db, key, parsed)?;
    let mut hash = ctx.db.write_hash(key, names.iter())?;
    hash.allow_deadlines();
    let allows = |old| conditions.iter().all(|condition| condition.allows(old, expiry.millis));
    let mut changed = Vec::new();
    ctx.reply.array(names.len());
    for name in names.iter() {
        ctx.reply.integer(match hash.get(name).map(|field| allows(field.deadline)) {
            None => NO_FIELD,
            Some(false) => REFUSED,
            Some(true) => {
                expiry.apply(&mut hash, name);
                changed.push(name);
                if expiry.has_passed { REMOVED } else { CHANGED }
            }
        });
    }
    hash.changed(expiry.event(), changed.len());
    if expiry.has_passed {
        clause::propagate_removals(ctx.effects, key, &changed);
    } else if !changed.is_empty() {
        ctx.effects.rewrite(|argv| {
            argv.push("HPEXPIREAT").push(key).push_integer(expiry.millis);
            argv.extend(conditions.first().map(|condition| condition.name()));
            argv.push("FIELDS").push_integer(changed.len()).push_all(changed)
        });
    }
    Ok(())
}

fn persist(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let names = after_type(&mut ctx.db, key, clause::fields(args))?;
    let mut hash = ctx.db.write_hash(key, names.iter())?;
    let mut changed = false;
    ctx.reply.array(names.len());
    for name in names.iter() {
        ctx.reply.integer(match hash.get(name).map(|field| field.deadline) {
            None => NO_FIELD,
            Some(None) => NO_TTL,
            Some(Some(_)) => {
                hash.set_deadline(name, None);
                changed = true;
                CHANGED
            }
        });
    }
    hash.changed(HPERSIST, changed.into());
    Ok(())
}

fn ttl(ctx: &mut Context<'_>, mut args: Args<'_>, form: TimeForm) -> Outcome {
    let now = ctx.db.now();
    // Unlike those of keys, these seconds are rounded up.
    let amount = |expires_at: i64| match form {
        TimeForm::Seconds => (UnixMillis(expires_at).since(now) as u64).div_ceil(1000) as i64,
        TimeForm::UnixSeconds => (expires_at as u64).div_ceil(1000) as i64,
        TimeForm::Millis | TimeForm::UnixMillis => form.amount(UnixMillis(expires_at), now),
    };
    let hash = ctx.db.read_hash(args.bytes()?, [])?.unwrap_or_default();
    let names = clause::fields(args)?;
    ctx.reply.array(names.len());
    for field in names.iter().map(|name| hash.get(name)) {
        ctx.reply.integer(field.map_or(NO_FIELD, |it| it.deadline.map_or(NO_TTL, amount)));
    }
    Ok(())
}
