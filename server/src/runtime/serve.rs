//! Running the requests of the clients that have input.
//!
//! A batch of requests, from one pipeline or from several clients, is parsed first. Then its data
//! is [prefetched](crate::state::prefetch), and only then does it run.

use std::fmt::Display;

use either::Either::{Left, Right};

use crate::client::{Client, ClientKey, Role};
use crate::dispatch;
use crate::net::{Connection, KEPT_WHILE_BUSY, REQUESTS_PER_TURN};
use crate::persistence::background;
use crate::replication::stream;
use crate::server::Server;
use crate::spec::Error;
use crate::state::prefetch::{self, BATCH};
use crate::state::sockets::{BATCH_CLIENTS, Network};

/// A batch ends once it has this many bytes of input, or enough clients.
const BATCH_BYTES: usize = 2048;

/// Which clients' requests have just been parsed.
#[derive(Clone, Copy)]
enum Staged {
    Batch,
    Client(ClientKey),
}

/// Runs the requests that the I/O threads have brought. Then reads once from each client that is
/// queued for it, and runs the requests that are complete.
pub fn requests(server: &mut Server) {
    run_staged(server);
    let mut queued = server.clients.queued().0;
    if server.network.threads.any() {
        server.sockets().collect_reports();
        in_batches(server, |server| server.sockets().next_arrival());
    }
    in_batches(server, |server| {
        queued = queued.checked_sub(1)?;
        server.clients.next_to_read().inspect(|&client| server.sockets().read(client))
    });
}

/// Runs the clients that `next` gives, a few at a time.
#[inline(always)]
fn in_batches(server: &mut Server, mut next: impl FnMut(&mut Server) -> Option<ClientKey>) {
    let mut has_more = true;
    while has_more {
        let mut gathered = 0;
        while gathered < BATCH_BYTES {
            let Some(client) = next(server) else {
                has_more = false;
                break;
            };
            let input = server.clients[client].connection.as_ref().and_then(|it| it.input.as_ref());
            gathered += input.map_or(0, |input| input.len()).max(BATCH_BYTES / BATCH_CLIENTS);
            server.network.batch.push_back(client);
        }
        if gathered > 0 {
            run_batch(server);
            background::between_requests(server);
        }
    }
}

/// No system call comes between the prefetches: it would wait for each one in turn.
fn run_batch(server: &mut Server) {
    for index in 0..server.network.batch.len() {
        stage(server, server.network.batch[index]);
    }
    fetch(server, Staged::Batch);
    run_staged(server);
}

#[inline]
fn run_staged(server: &mut Server) {
    while let Some(client) = server.network.batch.pop_front() {
        // A turn within an earlier client's command may have freed this one.
        if server.clients.exists(client) {
            run(server, client);
        }
    }
}

/// Parses a client's next few requests and hashes their keys. Returns their number.
fn stage(server: &mut Server, client: ClientKey) -> usize {
    let limits = server.sockets().limits(client);
    let state = &mut server.clients[client];
    let is_ready = state.is_ready();
    let Some(input) =
        state.connection.as_mut().and_then(|it| it.input.as_mut()).filter(|_| is_ready)
    else {
        return 0;
    };
    // An `AUTH` lifts the limits for the request after it, which must not be parsed ahead.
    let batch = if limits.authenticated { BATCH } else { 1 };
    let db = state.db;
    let prefetcher = &mut server.network.prefetcher;
    input.parse_each(limits, batch, |argv| prefetcher.add(&server.keyspace, db, argv))
}

/// Prefetches for the requests that are staged.
fn fetch(server: &mut Server, whose: Staged) {
    let Network { batch: clients, prefetcher, threads, .. } = &mut server.network;
    if threads.any() {
        server.stats.threaded.prefetches += u64::from(prefetcher.len() > 0);
        server.stats.threaded.prefetched_keys += prefetcher.len() as u64;
    }
    if prefetcher.entries(&server.keyspace) {
        let keys = match whose {
            Staged::Batch => Left(clients.iter().copied()),
            Staged::Client(client) => Right(std::iter::once(client)),
        };
        let inputs = keys.map(|client| &server.clients[client]).filter_map(|state| {
            let input = state.connection.as_ref()?.input.as_ref()?;
            Some(input.pending().map(|argv| (state.db, argv)))
        });
        prefetch::members(&server.keyspace, inputs.flatten());
    }
    // The time since the last reading must not count towards the next command's latency.
    server.clock.tick();
}

/// Runs a client's staged requests, and those that follow them in its buffer.
fn run(server: &mut Server, client: ClientKey) {
    let mut budget = REQUESTS_PER_TURN;
    // The arguments borrow the buffer, which therefore leaves the client while they run.
    while let Some(mut input) =
        server.clients[client].connection.as_mut().and_then(|it| it.take_input())
    {
        budget = budget.saturating_sub(match server.clients[client].role {
            Role::Primary => stream::apply(server, client, &mut input),
            _ => dispatch::run_parsed(server, client, &mut input, |_, _| ()),
        });
        if let Some(error) = input.error().filter(|_| server.clients[client].is_ready()) {
            refuse(server, client, &error);
        }
        if input.is_empty() {
            server
                .network
                .spare_buffers
                .take_back(input, server.clients[client].was_unauthenticated());
            break;
        }
        input.trim(KEPT_WHILE_BUSY);
        if let Some(connection) = &mut server.clients[client].connection {
            connection.input = Some(input);
        }
        if budget == 0 || server.shutdown.is_stopped() {
            server.clients.want_read(client);
            break;
        }
        background::between_requests(server);
        if stage(server, client) == 0 && !has_fault(&server.clients[client]) {
            server.clients.enforce_limits(client);
            break;
        }
        fetch(server, Staged::Client(client));
    }
    server.clients.check_unauthenticated(client, &server.acl);
    server.sockets().read_on(client);
    let state = &mut server.clients[client];
    let wire = state.connection.as_mut().and_then(Connection::wire);
    if !state.reply.is_empty() || wire.is_some_and(|wire| wire.socket.has_unsent()) {
        server.clients.want_write(client);
    }
}

/// Answers a protocol error, after which nothing more of the input can be trusted.
#[cold]
fn refuse(server: &mut Server, client: ClientKey, error: &dyn Display) {
    log!(
        Verbose,
        "Protocol error ({error}) from client: {}",
        server.clients[client].describe_for_log(server.clock.now(), &server.commands)
    );
    dispatch::reply_error(
        server,
        client,
        &Error::format(format_args!("ERR Protocol error: {error}")),
    );
    server.clients.close_after_reply(client);
}

/// Whether the client's next reply is a protocol error.
fn has_fault(client: &Client) -> bool {
    let input = client.connection.as_ref().and_then(|connection| connection.input.as_ref());
    client.is_ready() && input.is_some_and(|input| input.error().is_some())
}
