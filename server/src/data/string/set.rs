//! Writing a whole string.

use db::{Class, Event, Ttl};
use resp::{Argv, OwnedArgv};

use super::compare::Comparison;
use super::options::{Lifetime, Options, Taker};
use super::{reply_string, to_store};
use crate::data::expiry::TimeForm;
use crate::data::generic::EXPIRE;
use crate::data::prelude::*;
use crate::data::presence::Presence;
use crate::spec::KeyFlag;

pub const SET: Event = Event::new(Class::String, "set");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("set", -3, set)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Update, VariableFlags])])
        .find_keys_with(keys_of_set)
        .about(
            "1.0.0",
            "key value [NX | XX | IFEQ ifeq-value | IFNE ifne-value | IFDEQ ifdeq-digest \
             | IFDNE ifdne-digest] [GET] [EX seconds | PX milliseconds | EXAT unix-time-seconds \
             | PXAT unix-time-milliseconds | KEEPTTL]",
            "Sets a key to a string, overwriting a value of any type.",
        ),
    data("setnx", 3, setnx)
        .flags(&[Write, DenyOom, Fast, Deprecated])
        .keys(&[key(1, &[Ow, Insert])])
        .about("1.0.0", "key value", "Sets a key to a string, unless the key exists."),
    data("setex", 4, |ctx, args| setex(ctx, args, TimeForm::Seconds))
        .flags(&[Write, DenyOom, Deprecated])
        .keys(&[key(1, &[Ow, Update])])
        .about("2.0.0", "key seconds value", "Sets a key to a string, with a TTL in seconds."),
    data("psetex", 4, |ctx, args| setex(ctx, args, TimeForm::Millis))
        .flags(&[Write, DenyOom, Deprecated])
        .keys(&[key(1, &[Ow, Update])])
        .about(
            "2.6.0",
            "key milliseconds value",
            "Sets a key to a string, with a TTL in milliseconds.",
        ),
    data("getset", 3, getset)
        .flags(&[Write, DenyOom, Fast, Deprecated])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about("1.0.0", "key value", "Sets a key to a string, and returns the old one."),
];

/// `SET` returns its key's value only with `GET`, and also reads it for a comparison.
fn keys_of_set(argv: Argv<'_>) -> Vec<(usize, &'static [KeyFlag])> {
    let options = || argv.iter().skip(3);
    let flags: &[_] = if options().any(|arg| arg.eq_ignore_ascii_case(b"GET")) {
        &[Rw, Access, Update]
    } else if options().any(|arg| Comparison::from_option(arg).is_some()) {
        &[Rw, Update]
    } else {
        &[Ow, Update]
    };
    vec![(1, flags)]
}

fn set(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, value) = (args.bytes()?, args.bytes()?);
    if args.is_empty() {
        ctx.db.place(key).put(to_store(args.argv(), value), Ttl::Forever, SET);
        ctx.reply.ok();
        return Ok(());
    }
    let options = Options::parse(args, Taker::Set, ctx.source)?;
    match (store(ctx, args.argv(), key, value, &options)?, options.get) {
        (_, true) => {}
        (true, false) => ctx.reply.ok(),
        (false, false) => ctx.reply.null(),
    }
    Ok(())
}

fn setnx(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut options = Options::new(&args, Lifetime::Forever);
    options.condition = Some(Presence::Missing);
    let stored = store(ctx, args.argv(), args.bytes()?, args.bytes()?, &options)?;
    ctx.reply.flag(stored);
    Ok(())
}

fn setex(ctx: &mut Context<'_>, mut args: Args<'_>, form: TimeForm) -> Outcome {
    let key = args.bytes()?;
    let amount = args.bytes()?;
    let value = args.bytes()?;
    store(ctx, args.argv(), key, value, &Options::new(&args, Lifetime::Given(form, amount)))?;
    ctx.reply.ok();
    Ok(())
}

fn getset(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut options = Options::new(&args, Lifetime::Forever);
    options.get = true;
    store(ctx, args.argv(), args.bytes()?, args.bytes()?, &options).map(drop)
}

/// Returns whether the condition held. Replies with the old string if the options ask for it.
fn store(
    ctx: &mut Context<'_>,
    request: Argv<'_>,
    key: &[u8],
    value: &[u8],
    options: &Options<'_>,
) -> Result<bool, Error> {
    let ttl = options.ttl(ctx.db.now())?;
    let mut place = ctx.db.place(key);
    if options.get {
        reply_string(ctx.reply, place.count_as_read().string()?);
    }
    if options.condition.is_some_and(|condition| !condition.holds(place.exists())) {
        return Ok(false);
    }
    if let Some((comparison, operand)) = options.comparison
        && !comparison.holds(place.count_as_read().string()?.as_deref(), operand)?
    {
        return Ok(false);
    }
    place.put(to_store(request, value), ttl, SET);
    if let Ttl::Until(_) = ttl {
        place.announce(EXPIRE);
    }
    // A replay has no use for the old string, and an older replica knows no comparisons.
    let is_relative =
        matches!(options.lifetime, Lifetime::Given(form, _) if form != TimeForm::UnixMillis);
    if is_relative || options.get || options.comparison.is_some() {
        ctx.effects
            .rewrite(|argv| push_ttl(argv.push("SET").push(key).push_from(request, value), ttl));
    }
    Ok(true)
}

/// The option that gives `ttl` whenever it runs.
pub fn push_ttl(argv: &mut OwnedArgv, ttl: Ttl) -> &mut OwnedArgv {
    match ttl {
        Ttl::Forever => argv,
        Ttl::Keep => argv.push("KEEPTTL"),
        Ttl::Until(expires_at) => argv.push("PXAT").push_integer(expires_at.0),
    }
}
