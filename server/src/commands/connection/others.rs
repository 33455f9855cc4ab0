//! The subcommands of `CLIENT` that list, kill, unblock and pause other connections.

use std::time::Duration;

use super::filter::{BAD_ID, Filter, SkipMe};
use super::subcommand;
use crate::client::{ClientId, ClientKey};
use crate::commands::prelude::*;
use crate::dispatch;
use crate::spec::tips;
use crate::state::pause::{Purpose, Scope};

const UNBLOCKED: Error = Error::new("UNBLOCKED client unblocked via CLIENT UNBLOCK");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    subcommand(session("client|list", -2, list))
        .flags(&[Admin])
        .tips(tips::VARIES)
        .about(
            "2.4.0",
            "[ID client-id [client-id ...]] [TYPE client-type] [USER username] [ADDR ip:port] \
             [LADDR ip:port] [SKIPME yes/no] [MAXAGE seconds] [IDLE seconds] [FLAGS flags] \
             [NAME name] [LIB-NAME lib-name] [LIB-VER lib-ver] [DB db] [CAPA capa] [IP ip]",
            "Lists the client connections that match every filter. NOT- before a filter inverts it.",
        ),
    subcommand(session("client|kill", -3, kill))
        .flags(&[Admin])
        .about(
            "2.4.0",
            "[ip:port] \
             [ID client-id [client-id ...]] [TYPE client-type] [USER username] [ADDR ip:port] \
             [LADDR ip:port] [SKIPME yes/no] [MAXAGE seconds] [IDLE seconds] [FLAGS flags] \
             [NAME name] [LIB-NAME lib-name] [LIB-VER lib-ver] [DB db] [CAPA capa] [IP ip]",
            "Closes the client connections that match every filter. NOT- before a filter inverts it.",
        ),
    subcommand(session("client|unblock", -3, unblock))
        .flags(&[Admin])
        .about(
            "5.0.0",
            "client-id [TIMEOUT | ERROR]",
            "Unblocks a client that is waiting in a blocking command.",
        ),
    subcommand(session("client|pause", -3, pause))
        .flags(&[Admin])
        .about(
            "3.0.0",
            "timeout [WRITE | ALL]",
            "Pauses all commands, or only writes, for a number of milliseconds.",
        ),
    subcommand(session("client|unpause", 2, unpause))
        .flags(&[Admin])
        .about("6.2.0", "", "Ends a CLIENT PAUSE early."),
];

fn list(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let server = &*session.server;
    let clients = &server.clients;
    let mut after_id = args;
    let starts_with_id = after_id.eat("ID") && !after_id.is_empty();
    let ids: Result<Vec<_>, _> = after_id.rest().iter().map(integer).collect();
    let listed: Vec<ClientKey> = match ids {
        // Redis's form, which lists them in the order given.
        Ok(ids) if starts_with_id => {
            ids.into_iter().filter_map(|id| clients.by_id(ClientId(id as u64))).collect()
        }
        _ => match Filter::parse(args, SkipMe::No, server) {
            Ok(filter) => filter.select(session.client, server),
            Err(error) if starts_with_id && [Error::SYNTAX, BAD_ID].contains(&error) => {
                return Err(Error::new("ERR Invalid client ID"));
            }
            Err(error) => return Err(error),
        },
    };
    let now = session.server.clock.now();
    let lines: String = listed
        .into_iter()
        .map(|client| clients[client].describe(now, &session.server.commands) + "\n")
        .collect();
    session.reply().verbatim(b"txt", lines);
    Ok(())
}

fn kill(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let is_old_form = args.len() == 1;
    let filter = if is_old_form {
        Filter::by_address(args.bytes()?)
    } else {
        Filter::parse(args, SkipMe::Yes, session.server)?
    };
    let doomed = filter.select(session.client, session.server);
    for &client in &doomed {
        if client == session.client {
            session.server.clients.close_after_reply(client)
        } else {
            session.server.sockets().close_now(client)
        }
    }
    match (is_old_form, doomed.len()) {
        (true, 0) => return Err(Error::new("ERR No such client")),
        (true, _) => session.reply().ok(),
        (false, count) => session.reply().integer(count),
    }
    Ok(())
}

fn unblock(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let id = args.bytes()?;
    let reason = args.option();
    args.end().map_err(|_| args.wrong_subcommand())?;
    let error = match reason.as_deref() {
        None | Some(b"TIMEOUT") => None,
        Some(b"ERROR") => Some(UNBLOCKED),
        Some(_) => return Err(Error::new("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")),
    };
    let server = &mut *session.server;
    let id = ClientId(integer(id)? as u64);
    let was_blocked =
        server.clients.by_id(id).is_some_and(|client| dispatch::unblock(server, client, error));
    session.reply().flag(was_blocked);
    Ok(())
}

fn pause(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let mut timeout = args;
    let _ = args.bytes()?;
    let mode = args.option();
    args.end().map_err(|_| args.wrong_subcommand())?;
    let scope = match mode.as_deref() {
        None | Some(b"ALL") => Scope::All,
        Some(b"WRITE") => Scope::Writes,
        Some(_) => return Err(Error::new("ERR CLIENT PAUSE mode must be WRITE or ALL")),
    };
    let now = session.server.keyspace.now();
    if let Some(end) = timeout.timeout_in_millis(now)? {
        let server = &mut *session.server;
        let end = server.clock.now() + Duration::from_millis(end.since(now) as u64);
        server.pause.begin(scope, end, &mut server.event_loop);
        server.choose_expiry();
    }
    session.ok()
}

fn unpause(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    session.server.end_pause(Purpose::Client);
    session.ok()
}
