//! Saving the data set, and rewriting the append-only file.

use crate::commands::prelude::*;
use crate::machine::{rewrites, saves};
use crate::persistence::{background, rewrite, save};
use crate::server::Blocking;
use crate::spec::tips;

const SAVING: Error = Error::new("ERR Background save already in progress");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("save", 1, save)
        .flags(&[Admin, NoScript, NoAsyncLoading, NoMulti])
        .about("1.0.0", "", "Saves an RDB snapshot, blocking all clients."),
    session("bgsave", -1, bgsave)
        .flags(&[Admin, NoScript, NoAsyncLoading])
        .about("1.0.0", "[SCHEDULE | CANCEL]", "Saves an RDB snapshot in the background, or cancels that."),
    session("bgrewriteaof", 1, bgrewriteaof)
        .flags(&[Admin, NoScript, NoAsyncLoading])
        .about(
            "1.0.0",
            "",
            "Rewrites the AOF in the background.",
        ),
    session("lastsave", 1, lastsave)
        .flags(&[Loading, Stale, Fast])
        .acl(&[Category::Admin, Category::Dangerous])
        .tips(tips::VARIES)
        .about("1.0.0", "", "Returns the Unix time of the last successful RDB save."),
];

fn save(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    if session.server.snapshotter.is_saving() {
        return Err(SAVING);
    }
    save::in_foreground(session.server).map_err(failed)?;
    session.ok()
}

fn failed(cause: std::io::Error) -> Error {
    Error::format(format_args!("ERR Failed saving the DB: {cause}"))
}

fn bgsave(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if args.eat("CANCEL") {
        args.end()?;
        return cancel_bgsave(session);
    }
    let may_wait = args.eat("SCHEDULE");
    args.end()?;
    let server = &mut *session.server;
    if server.snapshotter.is_saving() {
        return Err(SAVING);
    }
    // A snapshot must not hold half a transaction.
    let status = if session.blocking == Blocking::Denied
        || ((may_wait || server.snapshotter.running.is_none()) && !background::can_start(server))
    {
        server.persistence.saves.handle(server.clock.now(), saves::Event::Schedule);
        "Background saving scheduled"
    } else if server.snapshotter.running.is_some() {
        return Err(Error::new(
            "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE \
             SCHEDULE in order to schedule a BGSAVE whenever possible.",
        ));
    } else {
        save::in_background(server).map_err(failed)?;
        "Background saving started"
    };
    session.reply().status(status);
    Ok(())
}

fn cancel_bgsave(session: &mut Session<'_>) -> Outcome {
    let server = &mut *session.server;
    let status = if server.snapshotter.is_saving() {
        background::cancel(server);
        "Background saving cancelled"
    } else if server.persistence.saves.is_scheduled() {
        server.persistence.saves.handle(server.clock.now(), saves::Event::Unschedule);
        "Scheduled background saving cancelled"
    } else {
        return Err(Error::new("ERR Background saving is currently not in progress or scheduled"));
    };
    session.reply().status(status);
    Ok(())
}

fn bgrewriteaof(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    if server.snapshotter.is_rewriting() && !server.persistence.aof.machine.is_repairing() {
        return Err(Error::new("ERR Background append only file rewriting already in progress"));
    }
    let status = if session.blocking == Blocking::Denied || !background::can_start(server) {
        server.persistence.rewrites.handle(server.clock.now(), rewrites::Event::Schedule);
        "Background append only file rewriting scheduled"
    } else {
        rewrite::in_background(server).map_err(|cause| {
            Error::format(format_args!("ERR Can't execute an AOF background rewriting: {cause}"))
        })?;
        "Background append only file rewriting started"
    };
    session.reply().status(status);
    Ok(())
}

fn lastsave(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let seconds = session.server.persistence.saves.last().unix_time.as_secs();
    session.reply().integer(seconds);
    Ok(())
}
