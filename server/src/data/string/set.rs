//! Writing whole strings.

use db::{Class, Content, Event, Ttl};
use resp::Argv;

use super::options::{Condition, Lifetime, Options, Taker};
use super::reply_string;
use crate::data::expiry::TimeForm;
use crate::data::generic::EXPIRE;
use crate::data::prelude::*;
use crate::spec::KeyFlag;

const SET: Event = Event::new(Class::String, "set");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("set", -3, set)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Update, VariableFlags])])
        .find_keys_with(keys_of_set)
        .about(
            "1.0.0",
            "key value [NX | XX] [GET] [EX seconds | PX milliseconds | EXAT unix-time-seconds \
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
    data("mset", -3, mset)
        .flags(&[Write, DenyOom])
        .keys(&[keys(1, -1, 2, &[Ow, Update])])
        .tips(&["request_policy:multi_shard", "response_policy:all_succeeded"])
        .about("1.0.1", "key value [key value ...]", "Sets several keys to strings, atomically."),
    data("msetnx", -3, msetnx)
        .flags(&[Write, DenyOom])
        .keys(&[keys(1, -1, 2, &[Ow, Insert])])
        .about(
            "1.0.1",
            "key value [key value ...]",
            "Sets several keys to strings, unless any of them exists.",
        ),
];

/// `SET` reads its key only with the `GET` option.
fn keys_of_set(argv: Argv<'_>) -> Vec<(usize, &'static [KeyFlag])> {
    let reads = argv.iter().skip(3).any(|arg| arg.eq_ignore_ascii_case(b"GET"));
    vec![(1, if reads { &[Rw, Access, Update] } else { &[Ow, Update] })]
}

fn set(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let (key, value) = (args.bytes()?, args.bytes()?);
    if args.is_empty() {
        ctx.db.place(key).put(Content::String(value), Ttl::Forever, SET);
        ctx.reply.ok();
        return Ok(());
    }
    let options = Options::parse(args, Taker::Set)?;
    match (store(ctx, key, value, &options)?, options.get) {
        (_, true) => {}
        (true, false) => ctx.reply.ok(),
        (false, false) => ctx.reply.null(),
    }
    Ok(())
}

fn setnx(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut options = Options::new(&args, Lifetime::Forever);
    options.condition = Some(Condition::Missing);
    let stored = store(ctx, args.bytes()?, args.bytes()?, &options)?;
    ctx.reply.flag(stored);
    Ok(())
}

fn setex(ctx: &mut Context<'_>, mut args: Args<'_>, form: TimeForm) -> Outcome {
    let key = args.bytes()?;
    let amount = args.bytes()?;
    let value = args.bytes()?;
    store(ctx, key, value, &Options::new(&args, Lifetime::Given(form, amount)))?;
    ctx.reply.ok();
    Ok(())
}

fn getset(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut options = Options::new(&args, Lifetime::Forever);
    options.get = true;
    store(ctx, args.bytes()?, args.bytes()?, &options).map(drop)
}

/// Returns whether the condition held. Replies with the old string if the options ask for it.
fn store(
    ctx: &mut Context<'_>,
    key: &[u8],
    value: &[u8],
    options: &Options<'_>,
) -> Result<bool, Error> {
    let ttl = options.ttl(ctx.db.now())?;
    let mut place = ctx.db.place(key);
    if options.get {
        reply_string(ctx.reply, place.count_as_read().string()?);
    }
    if options.condition.is_some_and(|wanted| (wanted == Condition::Existing) != place.exists()) {
        return Ok(false);
    }
    place.put(Content::String(value), ttl, SET);
    match ttl {
        // With `PXAT` the request is propagated verbatim.
        Ttl::Until(_)
            if !options.get
                && matches!(options.lifetime, Lifetime::Given(TimeForm::UnixMillis, _)) =>
        {
            place.announce(EXPIRE);
        }
        Ttl::Until(expires_at) => {
            place.announce(EXPIRE);
            ctx.effects.rewrite(|argv| {
                argv.push("SET").push(key).push(value).push("PXAT").push_integer(expires_at.0)
            });
        }
        // `GET` is not propagated: a replay has no use for the old string.
        Ttl::Keep if options.get => {
            ctx.effects.rewrite(|argv| argv.push("SET").push(key).push(value).push("KEEPTTL"));
        }
        Ttl::Forever if options.get => {
            ctx.effects.rewrite(|argv| argv.push("SET").push(key).push(value))
        }
        Ttl::Keep | Ttl::Forever => {}
    }
    Ok(true)
}

fn mset(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    store_pairs(ctx, args)?;
    ctx.reply.ok();
    Ok(())
}

fn msetnx(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    let mut pairs = args.clone().rest_in_pairs()?.pairs();
    let all_missing = pairs.all(|(key, _)| !ctx.db.place(key).exists());
    if all_missing {
        store_pairs(ctx, args)?;
    }
    ctx.reply.flag(all_missing);
    Ok(())
}

fn store_pairs(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    args.clone().rest_in_pairs()?;
    for batch in args.batches(2) {
        ctx.db.prefetch(batch.pairs().map(|(key, _)| key));
        for (key, value) in batch.pairs() {
            ctx.db.place(key).put(Content::String(value), Ttl::Forever, SET);
        }
    }
    Ok(())
}
