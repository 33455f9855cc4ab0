//! Transactions.

use crate::acl::{self, Moment};
use crate::client::Role;
use crate::dispatch::prelude::*;
use crate::dispatch::{self, Blocking};
use crate::transaction::{self, Queue};

const REFUSED: Error = Error::new("EXECABORT Transaction discarded because of previous errors.");

pub const FAMILY: Family = Family {
    group: Group::Transactions,
    category: Some(Category::Transaction),
    commands: &[COMMANDS],
};

#[rustfmt::skip]
const COMMANDS: &[Command] = &[
    session("multi", 1, multi)
        .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, NeverQueued])
        .about("1.2.0", "", "Starts queueing commands for a transaction."),
    session("exec", 1, exec)
        .flags(&[NoScript, Loading, Stale, SkipSlowlog, NeverQueued, RunsQueue])
        .about("1.2.0", "", "Runs the queued commands as one, unless a watched key has changed."),
    session("discard", 1, discard)
        .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, NeverQueued])
        .about("2.0.0", "", "Drops the queued commands and the watches."),
    session("watch", -2, watch)
        .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, NeverQueued])
        .keys(&[keys(1, -1, 1, &[Ro])])
        .about(
            "2.2.0",
            "key [key ...]",
            "Makes the next transaction depend on keys staying as they are.",
        ),
    session("unwatch", 1, unwatch)
        .flags(&[NoScript, Loading, Stale, Fast, AllowBusy])
        .about("2.2.0", "", "Stops watching all keys."),
];

fn multi(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    if session.client().queue.is_some() {
        return Err(Error::new("ERR MULTI calls can not be nested"));
    }
    session.client().queue = Some(Box::default());
    session.ok()
}

fn exec(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let queue = session.client().queue.take().ok_or(Error::new("ERR EXEC without MULTI"))?;
    let Queue { commands, refused, .. } = *queue;
    let unchanged = transaction::unwatch(session.server, session.key);
    if refused {
        return Err(REFUSED);
    }
    if !unchanged {
        session.reply().null_array();
        return Ok(());
    }
    session.reply().array(commands.len());
    for (command, argv) in &commands {
        let (server, client, argv) = (&mut *session.server, session.key, argv.argv());
        match acl::authorize(server, client, *command, argv, Moment::Exec) {
            Ok(()) => drop(dispatch::call(server, client, *command, argv, Blocking::Denied)),
            Err(error) => dispatch::reply_error(server, client, &error),
        }
        // Nothing of a primary's is applied after a command that could not be.
        if server.clients[client].role == Role::Primary && !server.clients[client].is_open() {
            break;
        }
    }
    Ok(())
}

fn discard(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    if session.client().queue.is_none() {
        return Err(Error::new("ERR DISCARD without MULTI"));
    }
    transaction::discard(session.server, session.key);
    session.ok()
}

fn watch(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if session.client().queue.is_some() {
        return Err(Error::new("ERR WATCH inside MULTI is not allowed"));
    }
    args.rest().iter().for_each(|key| transaction::watch(session.server, session.key, key));
    session.ok()
}

fn unwatch(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    transaction::unwatch(session.server, session.key);
    session.ok()
}
