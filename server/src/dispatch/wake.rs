//! Blocking a client, and unblocking it.
//!
//! A handler that finds nothing asks to block. Its request is kept, and when one of its keys is
//! ready the same handler runs again, for each blocked client in the order of arrival. That happens
//! after the command, transaction or script that made the change, and before any other.

use std::time::Duration;

use ae::TimerId;
use db::{Change, UnixMillis};
use resp::Argv;

use super::{access, aftermath, call, fail, reject, reply_error, route, wait};
use crate::acl::Moment;
use crate::client::{ClientKey, Hold, Place, Waiter, interest_memory};
use crate::data::Wait;
use crate::machine::waits;
use crate::server::{Blocking, Server};
use crate::spec::{CommandId, Error};
use crate::state::Timer;
use crate::state::blocking::QUEUE_MEMORY;
use crate::state::nesting::Work;

/// Blocks a client on keys.
pub(super) fn block(
    server: &mut Server,
    client: ClientKey,
    command: CommandId,
    argv: Argv<'_>,
    mut wait: Wait,
) {
    let db = server.clients[client].db;
    let place = server.blocked_keys.join(client, db, &wait);
    let timer = wait.deadline.map(|time| schedule(server, time, Timer::Timeout(client)));
    let retry_timer = wait.retry_at.map(|time| schedule(server, time, Timer::Retry(client)));
    let request = wait.retry_as.take().unwrap_or_else(|| argv.into());
    let key_memory = wait.keys.iter().map(|key| interest_memory(key) + QUEUE_MEMORY).sum();
    let waiter = Waiter { wait, db, command, request, place, timer, retry_timer, key_memory };
    server.clients.hold(client, Hold::Keys(Box::new(waiter)));
}

fn schedule(server: &mut Server, time: UnixMillis, timer: Timer) -> TimerId {
    let left = Duration::from_millis(time.since(server.keyspace.now()) as u64);
    server.event_loop.schedule(server.clock.now() + left, timer)
}

/// What a client has waited for.
pub enum Released {
    Keys(Box<Waiter>),
    Replicas(waits::Wait),
}

/// Unblocks a client that is blocked on keys or replicas, without a reply.
pub fn release(server: &mut Server, client: ClientKey) -> Option<Released> {
    if !matches!(server.clients[client].hold, Some(Hold::Keys(_) | Hold::Replicas(_))) {
        return None;
    }
    let (timer, released) = match server.clients.release(client)? {
        Hold::Keys(waiter) => {
            server.blocked_keys.leave(&waiter);
            if let Some(timer) = waiter.retry_timer {
                server.event_loop.cancel(timer);
            }
            (waiter.timer, Released::Keys(waiter))
        }
        Hold::Replicas(timer) => {
            (timer, Released::Replicas(server.replication.waits.remove(client)?))
        }
        _ => return None,
    };
    if let Some(timer) = timer {
        server.event_loop.cancel(timer);
    }
    Some(released)
}

/// Unblocks a client that is blocked on keys or replicas, with its timeout reply or with an error.
/// Returns whether it was blocked.
pub fn unblock(server: &mut Server, client: ClientKey, error: Option<Error>) -> bool {
    let Some(released) = release(server, client) else { return false };
    let start = server.clients[client].reply.defer();
    match (&released, error) {
        (Released::Keys(waiter), Some(error)) => fail(server, client, waiter.command, &error),
        (Released::Keys(_), None) => server.clients[client].reply.null_array(),
        (Released::Replicas(_), Some(error)) => reply_error(server, client, &error),
        (&Released::Replicas(waited), None) => {
            let reach =
                wait::reach(waited, &server.replication, &server.persistence, &server.clients);
            wait::reply(waited.goal, reach, &mut server.clients[client].reply);
        }
    }
    server.clients[client].end_reply(start);
    if let Released::Keys(waiter) = released {
        call::count(server, client, waiter.command, waiter.request.argv(), waiter.wait.spent_nanos);
    }
    true
}

/// Retries the clients that are blocked on ready keys. Serving one may make further keys ready.
#[inline(always)]
pub(super) fn serve_ready_keys(server: &mut Server) {
    if server.blocked_keys.has_ready() && Work::WakeBlockedClients.runs(server.nested) {
        serve_waiters(server);
    }
}

fn serve_waiters(server: &mut Server) {
    while let Some((db, key)) = server.blocked_keys.next_ready() {
        // The key may have expired during the transaction or script that made it.
        server.freeze_time();
        let mut kind = server.keyspace.inspect(db, &key).map(db::Entry::kind);
        let mut next = Place::default();
        while let Some((place, client)) = server.blocked_keys.next_waiter(db, &key, kind, next) {
            next = Place(place.0 + 1);
            let state = &mut server.clients[client];
            // A client that has disconnected must not pop an element.
            if state.is_open()
                && state.waiter().is_some()
                && let Some(Hold::Keys(waiter)) = state.hold.take()
            {
                retry(server, client, waiter);
                kind = server.keyspace.inspect(db, &key).map(db::Entry::kind);
            }
        }
    }
}

/// Retries a client whose [`Wait::retry_at`] has come. Returns false if that must wait, because the
/// retry may write.
pub fn retry_on_time(server: &mut Server, client: ClientKey) -> bool {
    if !Work::WakeBlockedClients.runs(server.nested) || server.pause.scope().is_some() {
        return false;
    }
    if let Some(Hold::Keys(waiter)) = &mut server.clients[client].hold {
        waiter.retry_timer = None;
        // Those that have waited longer come first.
        for key in &waiter.wait.keys {
            server.blocked_keys.observe(Change::Stirred { db: waiter.db, key });
        }
        serve_ready_keys(server);
    }
    true
}

/// Retries a blocked client's request. If it finds nothing, it keeps its position and its timeout.
fn retry(server: &mut Server, client: ClientKey, mut waiter: Box<Waiter>) {
    server.clients[client].running = true;
    let reply_start = server.clients[client].reply.defer();
    let Waiter { command, ref request, ref mut wait, ref mut retry_timer, .. } = *waiter;
    let argv = request.argv();
    // Its permissions may have changed while it was blocked, and its keys may have moved.
    let mut admission = access::authorize(server, client, command, argv, Moment::Request);
    if server.cluster.is_some() {
        admission = admission.and_then(|()| route::check_again(server, client, command, argv));
    }
    let is_answered = match admission {
        Err(error) => {
            reject(server, client, Some(command), error);
            true
        }
        Ok(()) => {
            let (new_wait, nanos) = call::attempt(server, client, command, argv, Blocking::Allowed);
            wait.spent_nanos += nanos;
            match &new_wait {
                None => call::count(server, client, command, argv, wait.spent_nanos),
                Some(new_wait) => {
                    let new =
                        new_wait.retry_at.map(|it| schedule(server, it, Timer::Retry(client)));
                    if let Some(old) = std::mem::replace(retry_timer, new) {
                        server.event_loop.cancel(old);
                    }
                }
            }
            new_wait.is_none()
        }
    };
    server.clients.hold(client, Hold::Keys(waiter));
    if is_answered {
        release(server, client);
    }
    aftermath::after_request(server, client, reply_start);
}
