//! Clients that wait for a key: `BLPOP` and its kin.
//!
//! A handler that finds nothing asks to wait. Its request is kept, and when one of its keys
//! changes the same handler runs again, for each waiting client in the order of arrival. That
//! happens after the command, transaction or script that made the change, and before any other.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use ae::TimerId;
use db::{Change, DbIndex, UnixMillis};
use object::Type;
use resp::{Argv, OwnedArgv};

use crate::client::{ClientKey, KeyMap, interest_memory};
use crate::dispatch::{self, CommandId, Error};
use crate::server::{Server, Timer};

/// About what the line for a key takes, with its first client.
const LINE_MEMORY: usize = 192;

/// What a handler asks to wait for. When the time is up, the client gets a null array.
pub struct Wait {
    pub keys: Vec<Vec<u8>>,
    /// Only a key of this type is worth another try.
    pub kind: Type,
    /// When to give up, if ever.
    pub deadline: Option<UnixMillis>,
    /// The request to try in place of the original one, as when `$` has become a stream ID.
    pub retry_as: Option<OwnedArgv>,
    /// Also try again when a key is removed or changes its type.
    pub wake_on_removal: bool,
    /// The time that its tries have taken. Waiting does not count.
    pub spent_nanos: u64,
}

impl Wait {
    pub fn new<'a>(
        keys: impl IntoIterator<Item = &'a [u8]>,
        kind: Type,
        deadline: Option<UnixMillis>,
    ) -> Self {
        let keys = keys.into_iter().map(<[u8]>::to_vec).collect();
        Self { keys, kind, deadline, retry_as: None, wake_on_removal: false, spent_nanos: 0 }
    }
}

/// The state of one waiting client.
pub struct Waiter {
    wait: Wait,
    db: DbIndex,
    command: CommandId,
    request: OwnedArgv,
    ticket: Ticket,
    timer: Option<TimerId>,
    /// About the bytes that its keys and its places in their lines take.
    pub key_memory: usize,
}

/// A place in line. Earlier clients have lower ones.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u64);

#[derive(Default)]
struct Line {
    clients: BTreeMap<Ticket, ClientKey>,
    /// Those of them with [`Wait::wake_on_removal`].
    awaiting_removal: BTreeSet<Ticket>,
    /// Whether the key is in [`Blocking::ready`].
    ready: bool,
}

#[derive(Default)]
pub struct Blocking {
    lines: KeyMap<Line>,
    /// Keys that have changed while clients wait for them.
    ready: VecDeque<(DbIndex, Vec<u8>)>,
    last_ticket: Ticket,
}

impl Blocking {
    /// The number of keys that clients wait for.
    pub fn key_count(&self) -> usize {
        self.lines.len()
    }

    /// The number of keys whose removal would wake a client.
    pub fn keys_awaiting_removal(&self) -> usize {
        self.lines.values().filter(|line| !line.awaiting_removal.is_empty()).count()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    /// Notes which awaited keys have changed.
    #[inline]
    pub fn observe(&mut self, change: Change<'_>) {
        let mut mark = |db, key: &[u8], line: &mut Line| {
            if !std::mem::replace(&mut line.ready, true) {
                self.ready.push_back((db, key.to_vec()));
            }
        };
        match change {
            Change::Key { event, .. } if !event.modifies => {}
            Change::Key { db, key, .. } | Change::Stirred { db, key } => {
                if let Some(line) = self.lines.get_mut(db, key) {
                    mark(db, key, line);
                }
            }
            Change::Flushed(db) | Change::Swapped(db) => {
                self.lines.iter_mut(db).for_each(|(key, line)| mark(db, key, line));
            }
            Change::FieldExpired { .. } => {}
        }
    }
}

impl Waiter {
    /// The bytes of the request that is kept for the next try.
    pub fn request_memory(&self) -> usize {
        self.request.memory()
    }

    pub fn has_timeout(&self) -> bool {
        self.timer.is_some()
    }
}

/// Makes a client wait.
pub fn block(
    server: &mut Server,
    client: ClientKey,
    command: CommandId,
    argv: Argv<'_>,
    mut wait: Wait,
) {
    let db = server.clients[client].db;
    server.blocking.last_ticket.0 += 1;
    let ticket = server.blocking.last_ticket;
    for key in &wait.keys {
        let line = server.blocking.lines.get_or_default(db, key);
        line.clients.insert(ticket, client);
        line.awaiting_removal.extend(wait.wake_on_removal.then_some(ticket));
    }
    let timer = wait.deadline.map(|deadline| {
        let left = Duration::from_millis(deadline.since(server.keyspace.now()) as u64);
        server.event_loop.schedule(server.clock.now() + left, Timer::Timeout(client))
    });
    let request = wait.retry_as.take().unwrap_or_else(|| argv.into());
    let key_memory = wait.keys.iter().map(|key| interest_memory(key) + LINE_MEMORY).sum();
    server.clients[client].waiter =
        Some(Box::new(Waiter { wait, db, command, request, ticket, timer, key_memory }));
}

/// Ends a client's wait, if it is waiting, and lets it go on with its next request. The caller
/// gives the reply.
pub fn release(server: &mut Server, client: ClientKey) -> Option<Box<Waiter>> {
    let waiter = server.clients[client].waiter.take()?;
    for key in &waiter.wait.keys {
        server.blocking.lines.update(waiter.db, key, |line| {
            line.clients.remove(&waiter.ticket);
            line.awaiting_removal.remove(&waiter.ticket);
            !line.clients.is_empty()
        });
    }
    if let Some(timer) = waiter.timer {
        server.event_loop.cancel(timer);
    }
    server.clients.want_read(client);
    server.clients.want_write(client);
    Some(waiter)
}

/// Ends a client's wait with nothing to show for it: as a timeout, or with an error.
pub fn give_up(server: &mut Server, client: ClientKey, error: Option<Error>) {
    let Some(waiter) = release(server, client) else { return };
    let start = server.clients[client].reply.defer();
    match error {
        Some(error) => dispatch::fail(server, client, waiter.command, &error),
        None => server.clients[client].reply.null_array(),
    }
    server.clients[client].end_reply(start);
    dispatch::count_call(
        server,
        client,
        waiter.command,
        waiter.request.argv(),
        waiter.wait.spent_nanos,
    );
}

/// Gives the clients that wait for changed keys another try. Serving one may change further keys.
#[inline(always)]
pub fn serve_ready_keys(server: &mut Server) {
    if !server.blocking.ready.is_empty() {
        serve_lines(server);
    }
}

fn serve_lines(server: &mut Server) {
    if server.persistence.is_loading() || server.scripting.is_busy() {
        return;
    }
    while let Some((db, key)) = server.blocking.ready.pop_front() {
        // The key may have expired during the transaction or script that made it.
        server.freeze_time();
        serve_line(server, db, &key);
    }
    server.blocking.ready.shrink_to(1024);
}

fn serve_line(server: &mut Server, db: DbIndex, key: &[u8]) {
    let Some(line) = server.blocking.lines.get_mut(db, key) else { return };
    line.ready = false;
    let mut kind = server.keyspace.inspect(db, key).map(db::Entry::kind);
    let mut next = Ticket::default();
    // Once the key is gone the walk ends, so a push costs the same however long the line is.
    while let Some(line) = server.blocking.lines.get_mut(db, key)
        && (kind.is_some() || !line.awaiting_removal.is_empty())
        && let Some((ticket, &client)) = line.clients.range(next..).next()
    {
        next = Ticket(ticket.0 + 1);
        // A client that has gone must take nothing with it.
        let worth_a_try = |waiter: &mut Box<Waiter>| {
            kind == Some(waiter.wait.kind) || waiter.wait.wake_on_removal
        };
        let is_open = server.clients[client].is_open();
        let Some(mut waiter) =
            server.clients[client].waiter.take_if(|waiter| is_open && worth_a_try(waiter))
        else {
            continue;
        };
        let Waiter { command, request, wait, .. } = &mut *waiter;
        let served =
            dispatch::retry(server, client, *command, request.argv(), &mut wait.spent_nanos);
        // One that found nothing keeps its place in line and its deadline.
        server.clients[client].waiter = Some(waiter);
        if served {
            release(server, client);
            kind = server.keyspace.inspect(db, key).map(db::Entry::kind);
        }
    }
}
