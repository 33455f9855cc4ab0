//! Saving the data set, and rewriting the append-only file.

use crate::commands::tips;
use crate::dispatch::Blocking;
use crate::dispatch::prelude::*;
use crate::persistence::{rewrite, snapshot};

const SAVING: Error = Error::new("ERR Background save already in progress");

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    session("save", 1, save)
        .flags(&[Admin, NoScript, NoAsyncLoading, NoMulti])
        .about("1.0.0", "", "Writes the RDB file while all clients wait."),
    session("bgsave", -1, bgsave)
        .flags(&[Admin, NoScript, NoAsyncLoading])
        .about("1.0.0", "[SCHEDULE]", "Writes the RDB file in a child process."),
    session("bgrewriteaof", 1, bgrewriteaof)
        .flags(&[Admin, NoScript, NoAsyncLoading])
        .about(
            "1.0.0",
            "",
            "Replaces the append-only file with a shorter one, in a child process.",
        ),
    session("lastsave", 1, lastsave)
        .flags(&[Loading, Stale, Fast])
        .acl(&[Category::Admin, Category::Dangerous])
        .tips(tips::VARIES)
        .about("1.0.0", "", "Returns the Unix time at which the RDB file was last written."),
];

fn save(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    if session.server.children.is_saving() {
        return Err(SAVING);
    }
    snapshot::save(session.server).map_err(failed)?;
    session.ok()
}

fn failed(cause: std::io::Error) -> Error {
    Error::format(format_args!("ERR Failed saving the DB: {cause}"))
}

fn bgsave(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let may_wait = args.eat("SCHEDULE");
    args.end()?;
    let server = &mut *session.server;
    if server.children.is_saving() {
        return Err(SAVING);
    }
    // A snapshot must not hold half a transaction.
    let status = if session.blocking == Blocking::Denied
        || (may_wait && server.children.running.is_some())
    {
        server.persistence.snapshots.is_scheduled = true;
        "Background saving scheduled"
    } else if server.children.running.is_some() {
        return Err(Error::new(
            "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE \
             SCHEDULE in order to schedule a BGSAVE whenever possible.",
        ));
    } else {
        snapshot::save_in_background(server).map_err(failed)?;
        "Background saving started"
    };
    session.reply().status(status);
    Ok(())
}

fn bgrewriteaof(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    if server.children.is_rewriting() && !rewrite::is_repairing(server) {
        return Err(Error::new("ERR Background append only file rewriting already in progress"));
    }
    let status = if session.blocking == Blocking::Denied || server.children.running.is_some() {
        rewrite::schedule(server);
        "Background append only file rewriting scheduled"
    } else {
        rewrite::start(server).map_err(|cause| {
            Error::format(format_args!("ERR Can't execute an AOF background rewriting: {cause}"))
        })?;
        "Background append only file rewriting started"
    };
    session.reply().status(status);
    Ok(())
}

fn lastsave(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let seconds = session.server.persistence.snapshots.last_save.as_secs();
    session.reply().integer(seconds);
    Ok(())
}
