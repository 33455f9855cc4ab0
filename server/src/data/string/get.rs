//! Reading whole strings.

use db::{Event, Ttl};

use super::options::{Options, Taker};
use super::reply_string;
use crate::data::generic::{EXPIRE, PERSIST};
use crate::data::prelude::*;
use crate::effects::Removal;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("get", 2, get)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("1.0.0", "key", "Returns the string at a key."),
    data("mget", -2, mget)
        .flags(&[ReadOnly, Fast])
        .keys(&[keys(1, -1, 1, &[Ro, Access])])
        .tips(&["request_policy:multi_shard"])
        .about(
            "1.0.0",
            "key [key ...]",
            "Returns the strings at several keys, with null where a key holds none.",
        ),
    data("getdel", 2, getdel)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Access, Delete])])
        .about("6.2.0", "key", "Returns the string at a key, and deletes the key."),
    data("getex", -2, getex)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about(
            "6.2.0",
            "key [EX seconds | PX milliseconds | EXAT unix-time-seconds \
             | PXAT unix-time-milliseconds | PERSIST]",
            "Returns the string at a key, and can set or remove its TTL.",
        ),
    data("strlen", 2, strlen)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro])])
        .about("2.2.0", "key", "Returns a string's length in bytes."),
];

fn get(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    reply_string(ctx.reply, ctx.db.string(args.bytes()?)?);
    Ok(())
}

fn mget(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.array(args.len());
    for keys in args.batches(1) {
        ctx.db.prefetch(keys.iter());
        for key in keys.iter() {
            reply_string(ctx.reply, ctx.db.string(key).unwrap_or(None));
        }
    }
    Ok(())
}

fn getdel(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let mut place = ctx.db.place(key);
    reply_string(ctx.reply, place.count_as_read().string()?);
    if place.remove(Event::DEL) {
        ctx.effects.rewrite(|argv| argv.push("DEL").push(key));
    }
    Ok(())
}

fn getex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let options = Options::parse(args, Taker::GetEx, ctx.source)?;
    let string = ctx.db.string(key)?;
    reply_string(ctx.reply, string);
    if string.is_none() {
        return Ok(());
    }
    match options.ttl(ctx.db.now())? {
        Ttl::Until(expires_at) if ctx.db.has_passed(expires_at) => {
            ctx.db.place(key).remove(Event::DEL);
            ctx.effects.rewrite_as_removal(key, Removal::Expired);
        }
        Ttl::Until(expires_at) => {
            ctx.db.place(key).set_deadline(Some(expires_at), EXPIRE);
            ctx.effects.rewrite(|argv| argv.push("PEXPIREAT").push(key).push_integer(expires_at.0));
        }
        Ttl::Forever if ctx.db.inspect(key).is_some_and(|entry| entry.deadline().is_some()) => {
            ctx.db.place(key).set_deadline(None, PERSIST);
            ctx.effects.rewrite(|argv| argv.push("PERSIST").push(key));
        }
        Ttl::Forever | Ttl::Keep => {}
    }
    Ok(())
}

fn strlen(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.integer(ctx.db.string(args.bytes()?)?.map_or(0, |string| string.len()));
    Ok(())
}
