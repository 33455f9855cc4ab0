//! The gate of cluster mode: whether this node serves a request's keys, or answers `-MOVED`, `-ASK` or
//! the like. Redis's `getNodeByQuery`.

use db::{HashSlot, Keyspace};
use resp::{Argv, OwnedArgv};

use super::wake;
use crate::client::{Asking, Client, ClientKey, Redirects};
use crate::machine::cluster::names::Transport;
use crate::machine::cluster::route::{Detour, Presence, Query};
use crate::net::SocketKind;
use crate::server::Server;
use crate::spec::{Command, CommandId, Error, Flag, KeyFlag, Outcome};
use crate::state::scripts::Origin;

/// Commands that are served together: one, or those of a transaction.
pub(super) trait Requests<'a>: Iterator<Item = (&'a Command, Argv<'a>)> + Clone {}
impl<'a, T: Iterator<Item = (&'a Command, Argv<'a>)> + Clone> Requests<'a> for T {}

/// The ports that a client is told are those for its own kind of connection.
pub fn transport_of(server: &Server, client: ClientKey) -> Transport {
    let client = &server.clients[server.scripting.principal(client)];
    Transport::tls_if(client.connection.as_ref().is_some_and(|it| it.kind == SocketKind::Tls))
}

/// Checks a client's request. `EXEC` is checked by all that it would run.
#[inline(never)]
pub(super) fn check(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
) -> Outcome {
    let state = &mut server.clients[client];
    state.asking = match state.asking {
        Asking::Next => Asking::Now,
        Asking::Now if state.queue.is_some() => Asking::Now,
        _ => Asking::No,
    };
    check_again(server, client, id, argv)
}

/// The same for a blocked request that is retried.
#[inline]
pub(super) fn check_again(
    server: &Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
) -> Outcome {
    let (state, command) = (&server.clients[client], &server.commands[id]);
    let outcome = match &state.queue {
        _ if is_plainly_served(server, command, argv) => return Ok(()),
        // A client must be able to leave a channel whose slot has left.
        None if command.name == "sunsubscribe" => return Ok(()),
        Some(queue) if command.has(Flag::RunsQueue) && !queue.refused => {
            route(server, state, queued(server, &queue.commands), Keys::AreLookedUp)
        }
        _ => route(server, state, std::iter::once((command, argv)), Keys::AreLookedUp),
    };
    outcome.map(drop).map_err(|detour| explain(server, client, detour))
}

#[inline]
fn is_plainly_served(server: &Server, command: &Command, argv: Argv<'_>) -> bool {
    let serves =
        |key| server.cluster.as_ref().is_none_or(|node| node.machine.serves(HashSlot::of(key)));
    command.only_key(argv).is_some_and(serves)
}

pub(super) fn queued<'a>(
    server: &'a Server,
    commands: &'a [(CommandId, OwnedArgv)],
) -> impl Requests<'a> {
    commands.iter().map(|(id, argv)| (&server.commands[*id], argv.argv()))
}

/// Whether it matters which keys of a slot in transit are here.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Keys {
    AreLookedUp,
    /// A blocked client waits for keys that are missing.
    AreAwaited,
}

fn keys_of<'a>(
    requests: impl Requests<'a>,
) -> impl Iterator<Item = (&'a [u8], &'static [KeyFlag])> {
    requests.flat_map(|(command, argv)| {
        // A request that is too malformed to tell gets its error from its handler.
        let found = command.find_keys(argv).unwrap_or_default();
        found.into_iter().filter_map(move |(position, flags)| Some((argv.get(position)?, flags)))
    })
}

/// The one slot of all keys and shard channels, if there are any.
pub(super) fn slot_of<'a>(requests: impl Requests<'a>) -> Result<Option<HashSlot>, Detour> {
    let mut slots = keys_of(requests).map(|(key, _)| HashSlot::of(key));
    let first = slots.next();
    if slots.all(|slot| Some(slot) == first) { Ok(first) } else { Err(Detour::CrossSlot) }
}

/// The slot of one request, unless it has none or several.
pub fn slot_of_request(command: &Command, argv: Argv<'_>) -> Option<HashSlot> {
    let by_all = || slot_of(std::iter::once((command, argv))).ok().flatten();
    command.only_key(argv).map(HashSlot::of).or_else(by_all)
}

fn route<'a>(
    server: &Server,
    client: &Client,
    requests: impl Requests<'a>,
    keys: Keys,
) -> Result<Option<HashSlot>, Detour> {
    let (Some(node), Some(slot)) = (&server.cluster, slot_of(requests.clone())?) else {
        return Ok(None);
    };
    if node.machine.serves(slot) {
        return Ok(Some(slot));
    }
    let any = |holds: &dyn Fn(&Command, Argv<'_>) -> bool| {
        requests.clone().any(|(it, argv)| holds(it, argv))
    };
    let query = Query {
        slot,
        writes: any(&|command, argv| server.scripting.row_for(command, argv).has(Flag::Write)),
        is_about_channels: keys_of(requests.clone())
            .all(|(_, flags)| flags.contains(&KeyFlag::NotKey)),
        may_use_replica: client.redirects == Redirects::Writes,
        is_asking: client.asking != Asking::No || any(&|command, _| command.has(Flag::Asking)),
        moves_keys: !any(&|command, _| command.name != "migrate"),
    };
    let presence = || match keys {
        Keys::AreLookedUp => presence(&server.keyspace, requests.clone()),
        Keys::AreAwaited => Presence::All,
    };
    node.machine.route(query, &server.config.cluster, presence).map(|()| Some(slot))
}

fn presence<'a>(keyspace: &Keyspace, requests: impl Requests<'a>) -> Presence {
    let keys = keys_of(requests).filter(|(_, flags)| !flags.contains(&KeyFlag::NotKey));
    let keys = Vec::from_iter(keys.map(|(key, _)| key));
    match keys.iter().filter(|key| keyspace.inspect(db::DbIndex::FIRST, key).is_some()).count() {
        present if present == keys.len() => Presence::All,
        0 if keys.iter().all(|key| *key == keys[0]) => Presence::NotTheOne,
        0 => Presence::None,
        _ => Presence::Some,
    }
}

#[cold]
fn explain(server: &Server, client: ClientKey, detour: Detour) -> Error {
    let node = server.cluster.as_ref().expect("only a node finds a detour");
    node.machine.explain(detour, transport_of(server, client), &server.config.cluster)
}

/// Checks a command that the running script calls. A script cannot be redirected halfway.
#[inline(never)]
pub(super) fn check_script_call(server: &mut Server, id: CommandId, argv: Argv<'_>) -> Outcome {
    let Some(run) = server.scripting.running() else { return Ok(()) };
    let (caller, command) = (&server.clients[run.caller], &server.commands[id]);
    if Origin::of(caller) == Origin::Record {
        return Ok(());
    }
    let slot = match route(server, caller, std::iter::once((command, argv)), Keys::AreLookedUp) {
        Ok(slot) => slot,
        // The bus has gone on beside the script, whose writes must not stop halfway for that.
        Err(Detour::Down | Detour::DownForWrites) if run.wrote => slot_of_request(command, argv),
        Err(detour) => return Err(explain_to_script(detour, command)),
    };
    let Some((run, slot)) = server.scripting.run.as_mut().zip(slot) else { return Ok(()) };
    const LEAVES_SLOT: Error =
        Error::new("ERR Script attempted to access keys that do not hash to the same slot");
    run.slots.admits(slot).then_some(()).ok_or(LEAVES_SLOT)
}

#[cold]
fn explain_to_script(detour: Detour, Command { name, .. }: &Command) -> Error {
    let attempted = |what| Error::format(format_args!("ERR Script attempted to {what}"));
    match detour {
        Detour::Moved(..) | Detour::Ask(..) => {
            attempted("access a non local key in a cluster node")
        }
        Detour::Unassigned => attempted("access a slot not served"),
        Detour::Down => attempted("access a key while the cluster is down"),
        Detour::DownForWrites => {
            attempted("execute a write command while the cluster is down and readonly")
        }
        Detour::CrossSlot => Error::format(format_args!(
            "ERR Command '{name}' in script attempted to access keys that don't hash to the same slot"
        )),
        Detour::TryAgain => Error::format(format_args!(
            "ERR Unable to execute multiple keys command '{name}' in script because undeclared keys were \
             accessed during rehashing of the slot"
        )),
    }
}

/// Ends the wait of each client that is blocked on keys which this node no longer serves.
pub fn redirect_blocked(server: &mut Server) {
    if server.blocked_keys.is_empty() {
        return;
    }
    for client in server.clients.keys() {
        let state = &server.clients[client];
        let Some(waiter) = state.waiter() else { continue };
        let request = (&server.commands[waiter.command], waiter.request.argv());
        if let Err(detour) = route(server, state, std::iter::once(request), Keys::AreAwaited) {
            wake::unblock(server, client, Some(explain(server, client, detour)));
        }
    }
}
