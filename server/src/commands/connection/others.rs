//! The subcommands of `CLIENT` that list, kill, unblock and pause other connections.

use std::time::Duration;

use super::subcommand;
use crate::acl::Users;
use crate::client::{Client, ClientId, ClientKey};
use crate::commands::prelude::*;
use crate::config::ClientClass;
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
            "[TYPE client-type | ID client-id [client-id ...]]",
            "Lists the client connections, one per line.",
        ),
    subcommand(session("client|kill", -3, kill))
        .flags(&[Admin])
        .about(
            "2.4.0",
            "[ip:port] [ID client-id] [TYPE client-type] [USER username] [ADDR ip:port] \
             [LADDR ip:port] [SKIPME yes/no] [MAXAGE seconds]",
            "Closes the client connections that match every filter.",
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

fn class(name: &[u8]) -> Result<ClientClass, Error> {
    ClientClass::from_name(name)
        .ok_or_else(|| Error::quoting("ERR Unknown client type '", name, "'"))
}

fn list(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let clients = &session.server.clients;
    let listed: Vec<ClientKey> = match (args.option().as_deref(), args.len()) {
        (None, _) => clients.iter().map(|(client, _)| client).collect(),
        (Some(b"TYPE"), 1) => {
            let class = class(args.bytes()?)?;
            clients
                .iter()
                .filter(|(_, state)| state.class() == class)
                .map(|(client, _)| client)
                .collect()
        }
        (Some(b"ID"), 1..) => {
            let ids: Result<Vec<_>, _> = args.rest().iter().map(integer).collect();
            let ids = ids.or(Err(Error::new("ERR Invalid client ID")))?;
            ids.into_iter().filter_map(|id| clients.by_id(ClientId(id as u64))).collect()
        }
        _ => return Err(Error::SYNTAX),
    };
    let now = session.server.clock.now();
    let lines: String = listed
        .into_iter()
        .map(|client| clients[client].describe(now, &session.server.commands) + "\n")
        .collect();
    session.reply().verbatim(b"txt", lines);
    Ok(())
}

/// The filters of `CLIENT KILL`.
#[derive(Default)]
struct Filter<'a> {
    id: Option<ClientId>,
    class: Option<ClientClass>,
    peer_address: Option<&'a [u8]>,
    local_address: Option<&'a [u8]>,
    user: Option<&'a [u8]>,
    min_age: Duration,
    spared: Option<ClientId>,
}

impl<'a> Filter<'a> {
    fn parse(mut args: Args<'a>, asker: ClientId, users: &Users) -> Result<Self, Error> {
        const BAD_ID: Error = Error::new("ERR client-id should be greater than 0");
        const BAD_AGE: Error = Error::new("ERR maxage is not an integer or out of range");
        let mut filter = Self { spared: Some(asker), ..Self::default() };
        while let Some(option) = args.option() {
            match &*option {
                b"ID" => filter.id = Some(ClientId(args.integer_or(1..=i64::MAX, BAD_ID)? as u64)),
                b"TYPE" => filter.class = Some(class(args.bytes()?)?),
                b"ADDR" => filter.peer_address = Some(args.bytes()?),
                b"LADDR" => filter.local_address = Some(args.bytes()?),
                b"USER" => match args.bytes()? {
                    user if users.contains_key(user) => filter.user = Some(user),
                    user => return Err(Error::quoting("ERR No such user '", user, "'")),
                },
                b"MAXAGE" => match args.integer_or(i64::MIN..=i64::MAX, BAD_AGE)? {
                    ..1 => return Err(Error::new("ERR maxage should be greater than 0")),
                    seconds => filter.min_age = Duration::from_secs(seconds as u64),
                },
                b"SKIPME" if args.eat("YES") => filter.spared = Some(asker),
                b"SKIPME" if args.eat("NO") => filter.spared = None,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(filter)
    }

    fn matches(&self, client: &Client, now: Duration) -> bool {
        let Some(connection) = &client.connection else { return false };
        self.id.is_none_or(|id| id == client.id)
            && self.class.is_none_or(|class| class == client.class())
            && self.peer_address.is_none_or(|address| address == connection.peer_address.as_bytes())
            && self
                .local_address
                .is_none_or(|address| address == connection.local_address.as_bytes())
            && self.user.is_none_or(|user| client.login.user_name() == Some(user))
            && now.saturating_sub(client.created) >= self.min_age
            && self.spared != Some(client.id)
    }
}

fn kill(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let is_old_form = args.len() == 1;
    let filter = if is_old_form {
        Filter { peer_address: args.optional(), ..Filter::default() }
    } else {
        Filter::parse(args, session.caller().id, session.server.acl.users())?
    };
    let clients = &mut session.server.clients;
    let now = session.server.clock.now();
    let doomed: Vec<_> = clients
        .iter()
        .filter(|(_, state)| filter.matches(state, now))
        .map(|(client, _)| client)
        .collect();
    for &client in &doomed {
        if client == session.client {
            clients.close_after_reply(client)
        } else {
            clients.close_now(client)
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
