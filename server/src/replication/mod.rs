//! Replication, in Redis's protocol.
//!
//! A data set has a [`history`]: an ID, and a stream of commands whose bytes are counted by the
//! offset. A primary writes that stream from its effects, and a [`replica`] copies it byte for byte
//! as it applies it. Either keeps the recent part in its [`backlog`], and serves replicas of its own
//! from there as their [`primary`]. A replica that the backlog cannot serve first gets a snapshot.

mod backlog;
pub mod failover;
mod framing;
pub mod gates;
pub mod history;
pub mod info;
pub mod primary;
pub mod replica;
pub mod wait;

use std::time::Duration;

use db::{Change, Keyspace};
use mio::Token;

use crate::client::{ClientKey, Role};
use crate::config::Address;
use crate::dispatch::{CommandId, Error};
use crate::server::Server;
use crate::support::log;
use crate::{blocking, effects};

/// The token of the sockets that are no clients. Their events only wake the loop, which then tries
/// each of them.
const WAKE_UP: Token = Token(usize::MAX / 4);
/// The time between acknowledgements, between signs of life, and between attempts to connect.
const BEAT: Duration = Duration::from_secs(1);

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

pub struct Replication {
    history: history::History,
    downstream: primary::Downstream,
    /// Present on a replica.
    upstream: Option<replica::Upstream>,
    waits: wait::Waits,
    failover: Option<failover::Failover>,
}

impl Replication {
    pub fn new(rng: &mut fastrand::Rng) -> Self {
        Self {
            history: history::History::new(rng),
            downstream: primary::Downstream::default(),
            upstream: None,
            waits: wait::Waits::default(),
            failover: None,
        }
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.upstream.is_some()
    }

    /// Whether the running command comes from the primary.
    #[inline]
    pub fn is_obeying(&self) -> bool {
        self.upstream.as_ref().is_some_and(replica::Upstream::is_applying)
    }

    /// Whether a change that is made now stays on this replica.
    #[inline]
    pub fn is_diverging(&self) -> bool {
        self.upstream.as_ref().is_some_and(|upstream| !upstream.is_applying())
    }

    #[inline]
    pub fn observe(&mut self, change: Change<'_>, keyspace: &Keyspace) {
        if let Some(upstream) = self.upstream.as_mut().filter(|upstream| !upstream.is_applying()) {
            upstream.own_keys.observe(change, keyspace);
        }
    }

    /// Whether a snapshot is loading while the old data is still served.
    pub fn serves_while_loading(&self) -> bool {
        self.upstream.as_ref().is_some_and(replica::Upstream::serves_while_loading)
    }
}

/// Forgets a client that is being freed or reset.
pub fn forget(server: &mut Server, client: ClientKey) {
    server.replication.downstream.forget(client);
    replica::forget(server, client);
    wait::release(server, client);
}

/// Makes the server a replica of `address`. It keeps its data and its history until it hears more.
pub fn follow(server: &mut Server, address: Address) {
    if server.replication.is_replica() {
        replica::disconnect(server);
    } else {
        // Even in the middle of a transaction, the offset must account for every change.
        server.effects.commit();
        effects::drain(server);
        server.replication.history.db = server.effects.selected();
        let waiting = server.clients.iter().filter(|(_, client)| client.waiter.is_some());
        for key in waiting.map(|(key, _)| key).collect::<Vec<_>>() {
            blocking::give_up(server, key, Some(DEMOTED));
            server.clients.close_after_reply(key);
        }
        for key in wait::waiting_clients(server) {
            wait::give_up(server, key, Some(DEMOTED));
            server.clients.close_after_reply(key);
        }
    }
    server.replication.upstream = Some(replica::Upstream::new(address.clone()));
    server.config.replication.primary = Some(address);
    settle_role(server);
}

/// Makes a replica a primary. The other replicas of its old primary can go on from its backlog.
pub fn promote(server: &mut Server) {
    replica::disconnect(server);
    server.effects.commit();
    effects::drain(server);
    (server.replication.upstream, server.config.replication.primary) = (None, None);
    server.replication.history.branch(history::Id::random(&mut server.rng));
    // They come back at once, and so learn the new ID.
    primary::disconnect_all(server);
    settle_role(server);
}

fn settle_role(server: &mut Server) {
    log::mark_as_replica(server.replication.is_replica());
    history::choose_source(server);
    server.choose_expiry();
}

/// Takes the role that the settings give, before any data is loaded.
pub fn start(server: &mut Server) {
    if let Some(address) = server.config.replication.primary.clone() {
        follow(server, address);
    }
}

/// The part of a turn that follows the requests: all that may add to the stream, fork or load.
pub fn advance(server: &mut Server) {
    if server.lifecycle.is_stopped() {
        return;
    }
    failover::advance(server);
    replica::advance(server);
    primary::start_full_sync(server);
    wait::ask_for_acknowledgements(server);
}

/// The part of a turn between logging the effects and writing to the sockets.
pub fn prepare_output(server: &mut Server) {
    wait::answer(server);
    replica::acknowledge(server);
    primary::supply(server);
}

/// The cron's part: signs of life, and timeouts.
pub fn tick(server: &mut Server) {
    replica::tick(server);
    primary::tick(server);
}

/// Whether the loop must turn again without waiting for an event.
pub fn has_work(server: &Server) -> bool {
    primary::has_work(server) || replica::has_work(server)
}

/// Whether the loop is turning in the middle of a load or a request, when the data is not whole.
fn is_interrupting(server: &Server) -> bool {
    server.persistence.is_loading() || server.clients.any_running()
}

/// Closes a forked child's copy of the link, without a word to the event loop, which it shares.
pub fn close_in_child(server: &mut Server) {
    if let Some(upstream) = &mut server.replication.upstream {
        upstream.close_in_child();
    }
}

/// Deals with an error in a request that came over a link, where nobody reads replies.
#[cold]
pub fn note_error(server: &mut Server, key: ClientKey, id: Option<CommandId>, error: &Error) {
    let client = &server.clients[key];
    let command = id.map_or("<unknown>", |id| server.commands[id].name);
    let (role, text) = (client.role, String::from_utf8_lossy(error.text()));
    let (this, peer) =
        if role == Role::Primary { ("replica", "master") } else { ("master", "replica") };
    log!(
        Warning,
        "== CRITICAL == This {this} is sending an error to its {peer}: '{text}' after processing the command '{command}'"
    );
    server.stats.replication.unexpected_errors += 1;
    if role == Role::Primary {
        return replica::note_failed_command(server, id, error);
    }
    let client = crate::client::describe(server, key);
    log!(Warning, "Replica generated a reply to command '{command}', disconnecting it: {client}");
    server.clients.close(key);
}
