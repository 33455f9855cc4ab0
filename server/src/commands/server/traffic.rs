//! Seeing what clients send: `SLOWLOG` and `MONITOR`.

use crate::commands::prelude::*;
use crate::server::Blocking;
use crate::spec::tips;

const BAD_COUNT: Error = Error::new("ERR count should be greater than or equal to -1");
const MONITOR_DENIED: Error = Error::new("ERR MONITOR isn't allowed for DENY BLOCKING client");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("monitor", 1, monitor)
        .flags(&[Admin, NoScript, Loading, Stale])
        .about("1.0.0", "", "Streams every command that the server processes."),
    container("slowlog").about("2.2.12", "", "Reads and resets the slow log."),
    help("slowlog|help", "6.2.0"),
    session("slowlog|get", -2, get)
        .flags(&[Admin, Loading, Stale])
        .tips(&["request_policy:all_nodes", "nondeterministic_output"])
        .about(
            "2.2.12",
            "[count]",
            "Returns the latest slow log entries: 10 by default, all for -1.",
        ),
    session("slowlog|len", 2, len)
        .flags(&[Admin, Loading, Stale])
        .tips(&["request_policy:all_nodes", "response_policy:agg_sum", "nondeterministic_output"])
        .about("2.2.12", "", "Returns the length of the slow log."),
    session("slowlog|reset", 2, reset)
        .flags(&[Admin, Loading, Stale])
        .tips(tips::ALL_NODES)
        .about("2.2.12", "", "Empties the slow log."),
];

fn monitor(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    if session.blocking == Blocking::Denied {
        return Err(MONITOR_DENIED);
    }
    // As in Redis, a second request gets no reply.
    if session.server.observers.monitors.add(&mut session.server.clients, session.client) {
        session.reply().ok();
    }
    Ok(())
}

fn get(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let count = match args.len() {
        0 => 10,
        1 => args.integer_or(-1..=i64::MAX, BAD_COUNT)?.try_into().unwrap_or(usize::MAX),
        _ => return Err(args.wrong_subcommand()),
    };
    let entries = session.server.observers.slow_log.entries().take(count);
    let reply = &mut session.server.clients[session.client].reply;
    reply.array(entries.len());
    for entry in entries {
        reply.array(6);
        reply.integer(entry.id);
        reply.integer(entry.unix_seconds);
        reply.integer(entry.took.as_micros());
        reply.bulks(entry.args.argv().iter());
        reply.bulk(&entry.address);
        reply.bulk(&entry.name);
    }
    Ok(())
}

fn len(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let len = session.server.observers.slow_log.entries().len();
    session.reply().integer(len);
    Ok(())
}

fn reset(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    session.server.observers.slow_log.truncate(0);
    session.ok()
}
