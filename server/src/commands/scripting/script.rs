//! `SCRIPT`: the script cache, killing the running script, and the debugger.

use crate::client::DebugMode;
use crate::commands::prelude::*;
use crate::scripting::eval;
use crate::spec::tips;
use crate::state::scripts::Kind;
use crate::state::scripts::cache::Retention;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("script").about("2.6.0", "", "Manages Lua scripts."),
    help("script|help", "5.0.0"),
    session("script|load", 3, load)
        .flags(&[NoScript, Stale])
        .tips(tips::ALL_NODES)
        .about("2.6.0", "script", "Adds a script to the script cache, and returns its SHA1."),
    session("script|exists", -3, exists)
        .flags(&[NoScript])
        .tips(&["request_policy:all_shards", "response_policy:agg_logical_and"])
        .about("2.6.0", "sha1 [sha1 ...]", "Checks which SHA1s are in the script cache."),
    session("script|show", 3, show)
        .flags(&[NoScript, Stale])
        .about("8.0.0", "sha1", "Returns the source of a cached script. It is Valkey's."),
    session("script|flush", -2, flush)
        .flags(&[NoScript])
        .tips(tips::ALL_NODES)
        .about("2.6.0", "[ASYNC | SYNC]", "Empties the script cache."),
    session("script|kill", 2, kill)
        .flags(&[NoScript, AllowBusy])
        .tips(tips::ANY_SHARD)
        .about("2.6.0", "", "Kills the running script, unless it has written."),
    session("script|debug", 3, debug)
        .flags(&[NoScript])
        .about(
            "3.2.0",
            "<YES | SYNC | NO>",
            "Runs the next EVAL in the Lua debugger: forked, or with SYNC in the server itself.",
        ),
];

fn load(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let (sha, _) = eval::load(session, args.bytes()?, Retention::UntilFlush)?;
    session.reply().bulk(sha);
    Ok(())
}

fn exists(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    session.reply().array(args.len());
    for name in args.rest().iter() {
        let is_cached = session.server.scripting.cache.peek(name).is_some();
        session.reply().flag(is_cached);
    }
    Ok(())
}

fn show(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let script = session.server.scripting.cache.peek(args.bytes()?);
    let script = script.ok_or(Error::new("NOSCRIPT No matching script."))?;
    session.server.clients[session.client].reply.bulk(&script.source);
    Ok(())
}

fn flush(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let freeing = super::flush_mode(session, args)
        .ok_or(Error::new("ERR SCRIPT FLUSH only support SYNC|ASYNC option"))?;
    session.server.scripting.flush(Kind::Eval, freeing, &mut session.server.lazy_free);
    session.ok()
}

fn kill(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    session.server.scripting.kill(Kind::Eval)?;
    session.ok()
}

fn debug(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if !session.reply().is_empty() {
        return Err(Error::new("ERR SCRIPT DEBUG must be called outside a pipeline"));
    }
    session.caller().debugging = match &*args.keyword()? {
        b"NO" => None,
        b"YES" => Some(DebugMode::Forked),
        b"SYNC" => Some(DebugMode::Blocking),
        _ => return Err(Error::new("ERR Use SCRIPT DEBUG YES/SYNC/NO")),
    };
    session.ok()
}
