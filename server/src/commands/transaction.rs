//! Transactions.

use super::prelude::*;
use crate::acl::Moment;
use crate::client::{Queue, Role};
use crate::dispatch::{self, access};
use crate::server::{Blocking, Server};

const REFUSED: Error = Error::new("EXECABORT Transaction discarded because of previous errors.");

pub const FAMILY: Family = Family {
    group: Group::Transactions,
    category: Some(Category::Transaction),
    commands: &[COMMANDS],
};

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    session("multi", 1, multi)
        .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, NeverQueued])
        .about("1.2.0", "", "Starts a transaction: commands are queued until EXEC."),
    session("exec", 1, exec)
        .flags(&[NoScript, Loading, Stale, SkipSlowlog, NeverQueued, RunsQueue])
        .about("1.2.0", "", "Executes the queued transaction, unless a watched key has changed."),
    session("discard", 1, discard)
        .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, NeverQueued])
        .about("2.0.0", "", "Discards the queued transaction and unwatches all keys."),
    session("watch", -2, watch)
        .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, NeverQueued])
        .keys(&[keys(1, -1, 1, &[Ro])])
        .about(
            "2.2.0",
            "key [key ...]",
            "Watches keys, so that the next EXEC aborts if one has changed.",
        ),
    session("unwatch", 1, unwatch)
        .flags(&[NoScript, Loading, Stale, Fast, AllowBusy])
        .about("2.2.0", "", "Stops watching all keys."),
];

fn multi(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    if session.caller().queue.is_some() {
        return Err(Error::new("ERR MULTI calls can not be nested"));
    }
    session.caller().queue = Some(Box::default());
    session.ok()
}

fn exec(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let queue = session.caller().queue.take().ok_or(Error::new("ERR EXEC without MULTI"))?;
    let Queue { commands, refused, .. } = *queue;
    let unchanged = unwatch_all(session);
    if refused {
        return Err(REFUSED);
    }
    if !unchanged {
        session.reply().null_array();
        return Ok(());
    }
    if session.server.config.cluster.sample_percent > 0
        && let Some(exec) = session.caller().last_command
    {
        dispatch::compatibility::sample(session.server, exec, args.argv(), &commands);
    }
    session.reply().array(commands.len());
    for (command, argv) in &commands {
        let server = &mut *session.server;
        let client = session.client;
        let argv = argv.argv();
        match access::authorize(server, client, *command, argv, Moment::Exec) {
            Ok(()) => drop(dispatch::call(server, client, *command, argv, Blocking::Denied)),
            Err(error) => dispatch::reply_error(server, client, &error),
        }
        // On a replica, the primary's transaction stops at the first command that cannot be
        // applied.
        if server.clients[client].role == Role::Primary && !server.clients[client].is_open() {
            break;
        }
    }
    Ok(())
}

fn discard(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    if session.caller().queue.is_none() {
        return Err(Error::new("ERR DISCARD without MULTI"));
    }
    session.caller().queue = None;
    unwatch_all(session);
    session.ok()
}

fn watch(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if session.caller().queue.is_some() {
        return Err(Error::new("ERR WATCH inside MULTI is not allowed"));
    }
    let Server { watches, clients, keyspace, .. } = session.server;
    args.rest().iter().for_each(|key| watches.watch(session.client, key, clients, keyspace));
    session.ok()
}

fn unwatch(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    unwatch_all(session);
    session.ok()
}

/// Returns whether the keys were all unchanged.
fn unwatch_all(session: &mut Session<'_>) -> bool {
    let Server { watches, clients, keyspace, .. } = session.server;
    watches.unwatch(session.client, clients, keyspace)
}
