//! Seeing what clients send: `SLOWLOG`, `COMMANDLOG` and `MONITOR`.

use crate::commands::prelude::*;
use crate::server::Blocking;
use crate::spec::tips;
use crate::state::observe::command_log::Measure;

const BAD_COUNT: Error = Error::new("ERR count should be greater than or equal to -1");
const MONITOR_DENIED: Error = Error::new("ERR MONITOR isn't allowed for DENY BLOCKING client");
const GET_TIPS: &[&str] = &["request_policy:all_nodes", "nondeterministic_output"];
const LEN_TIPS: &[&str] =
    &["request_policy:all_nodes", "response_policy:agg_sum", "nondeterministic_output"];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("monitor", 1, monitor)
        .flags(&[Admin, NoScript, Loading, Stale])
        .about("1.0.0", "", "Streams every command that the server processes."),
    container("slowlog").about("2.2.12", "", "Reads and resets the slow log."),
    help("slowlog|help", "6.2.0"),
    session("slowlog|get", -2, get)
        .flags(&[Admin, Loading, Stale])
        .tips(GET_TIPS)
        .about(
            "2.2.12",
            "[count]",
            "Returns the latest slow log entries: 10 by default, all for -1.",
        ),
    session("slowlog|len", 2, len)
        .flags(&[Admin, Loading, Stale])
        .tips(LEN_TIPS)
        .about("2.2.12", "", "Returns the length of the slow log."),
    session("slowlog|reset", 2, reset)
        .flags(&[Admin, Loading, Stale])
        .tips(tips::ALL_NODES)
        .about("2.2.12", "", "Empties the slow log."),
    container("commandlog")
        .about("8.1.0", "", "Reads and resets the logs of slow commands, large requests and large replies."),
    help("commandlog|help", "8.1.0"),
    session("commandlog|get", 4, get)
        .flags(&[Admin, Loading, Stale])
        .tips(GET_TIPS)
        .about(
            "8.1.0",
            "count <SLOW | LARGE-REQUEST | LARGE-REPLY>",
            "Returns the latest entries of a command log, or all for -1.",
        ),
    session("commandlog|len", 3, len)
        .flags(&[Admin, Loading, Stale])
        .tips(LEN_TIPS)
        .about("8.1.0", "<SLOW | LARGE-REQUEST | LARGE-REPLY>", "Returns the length of a command log."),
    session("commandlog|reset", 3, reset)
        .flags(&[Admin, Loading, Stale])
        .tips(tips::ALL_NODES)
        .about("8.1.0", "<SLOW | LARGE-REQUEST | LARGE-REPLY>", "Empties a command log."),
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

/// Reads the type of log that `COMMANDLOG` ends with. `SLOWLOG` has none.
fn which_log(mut args: Args<'_>) -> Result<Measure, Error> {
    match args.option().as_deref() {
        Some(_) if args.command().starts_with("slowlog") => Err(args.wrong_subcommand()),
        None | Some(b"SLOW") => Ok(Measure::Micros),
        Some(b"LARGE-REQUEST") => Ok(Measure::RequestBytes),
        Some(b"LARGE-REPLY") => Ok(Measure::ReplyBytes),
        Some(_) => Err(Error::new(
            "ERR type should be one of the following: slow, large-request, large-reply",
        )),
    }
}

fn get(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let count = if args.is_empty() { Ok(10) } else { args.integer_or(-1..=i64::MAX, BAD_COUNT) };
    let measure = which_log(args)?;
    let count = count?.try_into().unwrap_or(usize::MAX);
    let entries = session.server.observers.logs.entries(measure).take(count);
    let reply = &mut session.server.clients[session.client].reply;
    reply.array(entries.len());
    for entry in entries {
        reply.array(6);
        reply.integer(entry.id);
        reply.integer(entry.unix_seconds);
        reply.integer(entry.amount);
        reply.bulks(entry.args.argv().iter());
        reply.bulk(&entry.address);
        reply.bulk(&entry.name);
    }
    Ok(())
}

fn len(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let len = session.server.observers.logs.entries(which_log(args)?).len();
    session.reply().integer(len);
    Ok(())
}

fn reset(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    session.server.observers.logs.truncate(which_log(args)?, 0);
    session.ok()
}
