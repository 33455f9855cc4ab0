//! Writing several strings at once.

use db::Ttl;

use super::options::{Options, Taker};
use super::set::{SET, push_ttl};
use super::to_store;
use crate::data::generic::EXPIRE;
use crate::data::prelude::*;
use crate::spec::{Begin, Find, KeySpec};

const SPLIT_BY_SHARD: &[&str] = &["request_policy:multi_shard", "response_policy:all_succeeded"];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("mset", -3, mset)
        .flags(&[Write, DenyOom])
        .keys(&[keys(1, -1, 2, &[Ow, Update])])
        .tips(SPLIT_BY_SHARD)
        .about("1.0.1", "key value [key value ...]", "Sets several keys to strings, atomically."),
    data("msetnx", -3, msetnx)
        .flags(&[Write, DenyOom])
        .keys(&[keys(1, -1, 2, &[Ow, Insert])])
        .about(
            "1.0.1",
            "key value [key value ...]",
            "Sets several keys to strings, unless any of them exists.",
        ),
    data("msetex", -4, msetex)
        .flags(&[Write, DenyOom])
        .keys(&[KeySpec {
            begin: Begin::Index(1),
            find: Find::Counted { step: 2 },
            flags: &[Ow, Update],
        }])
        .tips(SPLIT_BY_SHARD)
        .about(
            "8.4.0",
            "numkeys key value [key value ...] [NX | XX] [EX seconds | PX milliseconds \
             | EXAT unix-time-seconds | PXAT unix-time-milliseconds | KEEPTTL]",
            "Sets several keys to strings with one TTL: always, or only if none or all exist.",
        ),
];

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
            ctx.db.place(key).put(to_store(batch, value), Ttl::Forever, SET);
        }
    }
    Ok(())
}

fn msetex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let count = args.integer_or(1..=i32::MAX.into(), Error::new("ERR invalid numkeys value"))?;
    let pairs =
        args.take(2 * count as usize).or(Err(Error::new("ERR wrong number of key-value pairs")))?;
    let options = Options::parse(args, Taker::MSetEx, ctx.source)?;
    let ttl = options.ttl(ctx.db.now())?;
    let is_allowed = options.condition.is_none_or(|condition| {
        pairs.pairs().all(|(key, _)| condition.holds(ctx.db.place(key).exists()))
    });
    ctx.reply.flag(is_allowed);
    if !is_allowed {
        return Ok(());
    }
    for (key, value) in pairs.pairs() {
        let mut place = ctx.db.place(key);
        if let Ttl::Until(_) = ttl {
            // Unlike with `SET`, Redis announces the TTL first.
            place.put(to_store(pairs, value), ttl, EXPIRE);
            place.announce(SET);
        } else {
            place.put(to_store(pairs, value), ttl, SET);
        }
    }
    ctx.effects.rewrite(|argv| {
        argv.push("MSETEX").push_integer(count);
        push_ttl(pairs.iter().fold(argv, |argv, arg| argv.push_from(pairs, arg)), ttl)
    });
    Ok(())
}
