//! `DEBUG`: tools for tests and for finding faults. `enable-debug-command` turns it on.
//!
//! Clients do not see its subcommands in `COMMAND`, so they have a table of their own.

mod cluster;
mod data;
mod digest;
mod persistence;
mod protocol;

use std::ops::RangeInclusive;
use std::time::Duration;

use object::number::parse_lax_double;

use crate::commands::prelude::*;
use crate::machine::history::Id;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("debug", -2, debug)
        .flags(&[Admin, NoScript, Loading, Stale, Protected])
        .about("1.0.0", "subcommand [arg [arg ...]]", "Tools for tests; DEBUG HELP lists them."),
];

/// Its name and arguments, how many arguments it takes, its handler, and what it does.
type Subcommand =
    (&'static str, RangeInclusive<usize>, fn(&mut Session<'_>, Args<'_>) -> Outcome, &'static str);

const SUBCOMMANDS: &[Subcommand] = &[
    (
        "AOF-FLUSH-SLEEP microseconds",
        1..=1,
        persistence::delay_writes,
        "Sleeps before each write to the AOF.",
    ),
    (
        "CONFIG-REWRITE-FORCE-ALL",
        0..=0,
        |session, _| super::config::rewrite(session, crate::config::Extent::All),
        "Writes every setting to the configuration file.",
    ),
    ("CHANGE-REPL-ID", 0..=0, change_id, "Changes the replication ID, and clears the second one."),
    (
        "CLUSTERLINK KILL <TO | FROM | ALL> <node-id | ALL>",
        3..=3,
        cluster::kill_links,
        "Closes links of the cluster bus.",
    ),
    ("DIGEST", 0..=0, persistence::digest, "Returns a digest of the whole data set."),
    (
        "DIGEST-VALUE [key ...]",
        0..=usize::MAX,
        persistence::digest_value,
        "Returns a digest of each key's value.",
    ),
    (
        "DROP-CLUSTER-PACKET-FILTER type",
        1..=1,
        cluster::drop_packets,
        "Ignores one type of packet on the cluster bus; -1 for none.",
    ),
    (
        "ERROR text",
        1..=1,
        |_, mut args| Err(Error::join(&[args.bytes()?])),
        "Replies with this error.",
    ),
    ("HELP", 0..=0, list, "Lists the subcommands."),
    ("LISTPACK key", 1..=1, data::listpack, "Prints a listpack to standard output."),
    ("LOADAOF", 0..=0, persistence::load_aof, "Reloads the data set from the AOF."),
    ("LOG message", 1..=1, write_log, "Writes a line to the server's log."),
    ("OBJECT key", 1..=2, data::object, "Returns low-level details of a key's encoding."),
    ("PAUSE-CRON <0 | 1>", 1..=1, pause_cron, "With 1, pauses the server's cron."),
    ("POPULATE count [prefix] [size]", 1..=3, data::populate, "Creates numbered string keys."),
    ("PROTOCOL type", 1..=1, protocol::sample, "Replies with a sample of a RESP type."),
    ("QUICKLIST key", 1..=1, data::quicklist, "Prints a quicklist's nodes to standard output."),
    (
        "QUICKLIST-PACKED-THRESHOLD size",
        1..=1,
        set_packed_threshold,
        "Stores list elements of this size or more in plain nodes; 0 resets it.",
    ),
    (
        "RELOAD [MERGE] [NOFLUSH] [NOSAVE]",
        0..=3,
        persistence::reload,
        "Saves the RDB file and loads it again.",
    ),
    ("REPLICATE arg [arg ...]", 1..=usize::MAX, replicate, "Propagates a command to replicas."),
    (
        "REPLYBUFFER RESIZING <0 | 1>",
        2..=2,
        resize_buffers,
        "With 0, idle clients keep their buffers.",
    ),
    (
        "SET-ACTIVE-EXPIRE <0 | 1>",
        1..=1,
        set_active_expire,
        "With 0, turns active expiry off: keys expire only when accessed.",
    ),
    (
        "SET-DISABLE-DENY-SCRIPTS <0 | 1>",
        1..=1,
        set_scripts_unrestricted,
        "With 1, scripts may call the administrative commands that a transaction may.",
    ),
    ("SLEEP seconds", 1..=1, sleep, "Blocks the whole server for this long."),
];

fn debug(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let name = args.bytes()?;
    let is_named = |usage: &str| {
        usage.split(' ').next().is_some_and(|it| name.eq_ignore_ascii_case(it.as_bytes()))
    };
    let found =
        SUBCOMMANDS.iter().find(|(usage, argv, ..)| is_named(usage) && argv.contains(&args.len()));
    let (_, _, handler, _) = found.ok_or_else(|| args.wrong_subcommand())?;
    handler(session, args)
}

fn list(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let entries = SUBCOMMANDS.iter().map(|&(usage, _, _, summary)| (usage.to_string(), summary));
    crate::data::help::reply_help(session.reply(), "DEBUG", entries.collect());
    Ok(())
}

fn write_log(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    log!(Warning, "DEBUG LOG: {}", args.bytes()?.escape_ascii());
    session.ok()
}

fn set_packed_threshold(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    const BAD_SIZE: Error =
        Error::new("ERR argument must be a memory value bigger than 1 and smaller than 4gb");
    let size = crate::config::parse_memory(args.bytes()?).and_then(|size| u32::try_from(size).ok());
    session.server.config.thresholds.list_packed_threshold = match size.ok_or(BAD_SIZE)? {
        0 => usize::MAX,
        size => size as usize,
    };
    session.ok()
}

fn change_id(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    session.server.replication.history.disown(Id::random(&mut session.server.rng));
    session.ok()
}

fn replicate(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let db = session.caller().db;
    session.server.effects.add_for_replicas(db, args.rest());
    session.ok()
}

fn pause_cron(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    session.server.cron.suspended = args.integer()? != 0;
    session.ok()
}

fn resize_buffers(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if !args.eat("RESIZING") {
        return Err(args.wrong_subcommand());
    }
    session.server.cron.shrinking_suspended = args.integer()? == 0;
    session.ok()
}

fn set_active_expire(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    // As in Redis, an argument that is no number counts as 0.
    session.server.cron.expiry_suspended = args.integer().unwrap_or(0) == 0;
    session.ok()
}

fn set_scripts_unrestricted(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    session.server.scripting.unrestricted = args.integer()? != 0;
    session.ok()
}

fn sleep(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let seconds = parse_lax_double(args.bytes()?).filter(|seconds| *seconds < f64::from(u32::MAX));
    let length = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    session.server.clock.advance(length.ok_or(Error::NOT_FLOAT)?);
    session.ok()
}
