//! Setting, reading and removing the TTLs of keys.

use db::{Class, Entry, Event, UnixMillis};

use crate::data::expiry::TimeForm;
use crate::data::prelude::*;
use crate::effects::Removal;
use crate::spec::tips;

pub const EXPIRE: Event = Event::new(Class::Generic, "expire");
pub const PERSIST: Event = Event::new(Class::Generic, "persist");

const NX_AND_OTHERS: Error =
    Error::new("ERR NX and XX, GT or LT options at the same time are not compatible");
const GT_AND_LT: Error = Error::new("ERR GT and LT options at the same time are not compatible");

const fn setter(command: Row) -> Row {
    command.flags(&[Write, Fast]).keys(const { &[key(1, &[Rw, Update])] })
}

const fn getter(command: Row) -> Row {
    command.flags(&[ReadOnly, Fast]).keys(const { &[key(1, &[Ro, Access])] })
}

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    setter(data("expire", -3, |ctx, args| expire(ctx, args, TimeForm::Seconds)))
        .about("1.0.0", "key seconds [NX | XX | GT | LT]", "Sets a key's TTL in seconds."),
    setter(data("pexpire", -3, |ctx, args| expire(ctx, args, TimeForm::Millis)))
        .about(
            "2.6.0",
            "key milliseconds [NX | XX | GT | LT]",
            "Sets a key's TTL in milliseconds.",
        ),
    setter(data("expireat", -3, |ctx, args| expire(ctx, args, TimeForm::UnixSeconds)))
        .about(
            "1.2.0",
            "key unix-time-seconds [NX | XX | GT | LT]",
            "Sets a key's expiry time as a Unix time in seconds.",
        ),
    setter(data("pexpireat", -3, |ctx, args| expire(ctx, args, TimeForm::UnixMillis)))
        .about(
            "2.6.0",
            "key unix-time-milliseconds [NX | XX | GT | LT]",
            "Sets a key's expiry time as a Unix time in milliseconds.",
        ),
    setter(data("persist", 2, persist)).about("2.2.0", "key", "Removes a key's TTL."),
    getter(data("ttl", 2, |ctx, args| ttl(ctx, args, TimeForm::Seconds)))
        .tips(tips::VARIES)
        .about("1.0.0", "key", "Returns a key's remaining TTL in seconds."),
    getter(data("pttl", 2, |ctx, args| ttl(ctx, args, TimeForm::Millis)))
        .tips(tips::VARIES)
        .about("2.6.0", "key", "Returns a key's remaining TTL in milliseconds."),
    getter(data("expiretime", 2, |ctx, args| ttl(ctx, args, TimeForm::UnixSeconds)))
        .about("7.0.0", "key", "Returns a key's expiry time as a Unix time in seconds."),
    getter(data("pexpiretime", 2, |ctx, args| ttl(ctx, args, TimeForm::UnixMillis)))
        .about("7.0.0", "key", "Returns a key's expiry time as a Unix time in milliseconds."),
];

/// The `NX`, `XX`, `GT` and `LT` conditions on a key's current expiry time.
#[derive(Default)]
struct Conditions {
    absent: bool,
    present: bool,
    later: bool,
    earlier: bool,
}

impl Conditions {
    fn parse(mut args: Args<'_>) -> Result<Self, Error> {
        let mut wanted = Self::default();
        while let Some(option) = args.option() {
            match &*option {
                b"NX" => wanted.absent = true,
                b"XX" => wanted.present = true,
                b"GT" => wanted.later = true,
                b"LT" => wanted.earlier = true,
                _ => return Err(Error::quoting("ERR Unsupported option ", option.arg, "")),
            }
        }
        match wanted {
            Self { absent: true, present, later, earlier } if present || later || earlier => {
                Err(NX_AND_OTHERS)
            }
            Self { later: true, earlier: true, .. } => Err(GT_AND_LT),
            _ => Ok(wanted),
        }
    }

    fn allow(&self, old: Option<UnixMillis>, new: UnixMillis) -> bool {
        match old {
            // No TTL counts as an infinite one.
            None => !self.present && !self.later,
            Some(old) => !self.absent && (!self.later || new > old) && (!self.earlier || new < old),
        }
    }
}

fn expire(ctx: &mut Context<'_>, mut args: Args<'_>, form: TimeForm) -> Outcome {
    let key = args.bytes()?;
    let amount = args.bytes()?;
    let conditions = Conditions::parse(args)?;
    let expires_at = form.expires_at(integer(amount)?, ctx.db.now());
    let expires_at = expires_at.ok_or_else(|| Error::invalid_expire_time(args.command()))?;
    let has_passed = ctx.db.has_passed(expires_at);
    let mut place = ctx.db.place(key);
    let allowed = place.entry().is_some_and(|entry| conditions.allow(entry.deadline(), expires_at));
    if allowed && has_passed {
        place.remove(Event::DEL);
        ctx.effects.rewrite_as_removal(key, Removal::Expired);
    } else if allowed {
        place.set_deadline(Some(expires_at.max(UnixMillis(0))), EXPIRE);
        ctx.effects.rewrite(|argv| argv.push("PEXPIREAT").push(key).push_integer(expires_at.0));
    }
    ctx.reply.flag(allowed);
    Ok(())
}

fn persist(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut place = ctx.db.place(args.bytes()?);
    let has_ttl = place.entry().and_then(Entry::deadline).is_some();
    if has_ttl {
        place.set_deadline(None, PERSIST);
    }
    ctx.reply.flag(has_ttl);
    Ok(())
}

fn ttl(ctx: &mut Context<'_>, mut args: Args<'_>, form: TimeForm) -> Outcome {
    const NO_KEY: i64 = -2;
    const NO_TTL: i64 = -1;
    let now = ctx.db.now();
    ctx.reply.integer(match ctx.db.peek(args.bytes()?) {
        Some(entry) => entry.deadline().map_or(NO_TTL, |expires_at| form.amount(expires_at, now)),
        None => NO_KEY,
    });
    Ok(())
}
