//! The side of a link that sends. A replica plays it too, for replicas of its own.
//!
//! A replica is a client whose reply queue carries the snapshot and the stream instead of replies.

mod freshness;
mod full_sync;

use std::collections::BTreeMap;
use std::time::Duration;

use super::history::{self, Position};
use super::{BEAT, replica};
use crate::client::{ClientKey, ReplyMode, Role};
use crate::config::Address;
use crate::dispatch::Error;
use crate::effects;
use crate::server::Server;
pub use full_sync::{conclude_save, conclude_transfer};
pub(super) use full_sync::{has_work, start as start_full_sync};

const NO_LINK: Error = Error::new("NOMASTERLINK Can't SYNC while not connected with my master");
const FILTER_NEEDS_MARK: Error = Error::new("ERR Filtered replica requires EOF capability");

/// What a client says of itself with `REPLCONF`, before it asks for the data.
#[derive(Default)]
pub struct Introduction {
    pub host: Option<Vec<u8>>,
    pub port: u16,
    /// Whether it can read a snapshot whose size is not announced.
    pub reads_marks: bool,
    /// Whether it can go on under a new ID.
    pub follows_branches: bool,
    /// Whether it wants no stream after the snapshot.
    pub snapshot_only: bool,
    pub contents: Contents,
}

/// What a snapshot is to hold.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Contents {
    #[default]
    Everything,
    Functions,
    Nothing,
}

/// How a client asks for the data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Request {
    /// Its sender knows no offsets, and acknowledges nothing.
    Sync,
    /// With the state that its sender has, if any.
    Psync(Option<Position>),
}

enum Stage {
    /// No snapshot has been begun for it.
    Queued,
    /// A child is saving the RDB file, which holds this state.
    AwaitingFile(Position),
    SendingFile(full_sync::Upload),
    /// It gets the snapshot as a child writes it.
    Relaying,
    /// It has been sent a snapshot that ends in a mark, after which nothing may come until it asks.
    Loading,
    Streaming,
}

pub struct Replica {
    /// Where it listens.
    pub address: Address,
    introduction: Introduction,
    request: Request,
    stage: Stage,
    /// The offset up to which the stream is in its reply queue or in its snapshot.
    queued: u64,
    /// The offsets that it has said to have applied, and to have made durable.
    pub applied: Option<u64>,
    pub durable: Option<u64>,
    pub freshness: freshness::Freshness,
    /// When it last showed life.
    heard: Duration,
    /// The bytes that its connection had carried at the last beat. More of them show life.
    traffic: u64,
}

impl Replica {
    pub fn is_online(&self) -> bool {
        matches!(self.stage, Stage::Loading | Stage::Streaming)
    }

    /// Whether it will say how far it has come.
    pub fn acknowledges(&self) -> bool {
        self.is_online() && self.request != Request::Sync
    }

    /// The whole seconds since it last showed life.
    pub fn lag(&self, now: Duration) -> u64 {
        now.saturating_sub(self.heard).as_secs()
    }

    pub fn state(&self) -> &'static str {
        match self.stage {
            Stage::Queued | Stage::AwaitingFile(_) | Stage::Relaying => "wait_bgsave",
            Stage::SendingFile(_) => "send_bulk",
            Stage::Loading | Stage::Streaming => "online",
        }
    }

    /// The offset from which the backlog is kept for it, given the length of its reply queue.
    fn needs_from(&self, unsent: usize) -> Option<u64> {
        match self.stage {
            _ if self.introduction.snapshot_only => None,
            Stage::Queued => None,
            Stage::Streaming => Some(self.queued.saturating_sub(unsent as u64)),
            _ => Some(self.queued),
        }
    }
}

#[derive(Default)]
pub(super) struct Downstream {
    introductions: BTreeMap<ClientKey, Introduction>,
    /// Oldest first.
    replicas: Vec<(ClientKey, Replica)>,
    relay: Option<full_sync::Relay>,
    last_ping: Duration,
    last_beat: Duration,
    /// When the server last had a replica, was one, or took up a history.
    pub last_needed: Duration,
}

impl Downstream {
    pub fn clients(&self) -> impl Iterator<Item = ClientKey> {
        self.replicas.iter().map(|&(key, _)| key)
    }

    pub fn forget(&mut self, client: ClientKey) {
        self.introductions.remove(&client);
        if let Some(index) = self.replicas.iter().position(|&(key, _)| key == client) {
            log!(Notice, "Connection with replica {} lost.", self.replicas.remove(index).1.address);
        }
    }
}

/// The replicas that are connected, oldest first.
pub fn replicas(server: &Server) -> impl Iterator<Item = &Replica> {
    let all = server.replication.downstream.replicas.iter();
    all.filter(|&&(key, _)| server.clients[key].is_open()).map(|(_, replica)| replica)
}

pub fn introduction(server: &mut Server, client: ClientKey) -> &mut Introduction {
    server.replication.downstream.introductions.entry(client).or_default()
}

/// Makes a replica of a client.
pub fn admit(server: &mut Server, key: ClientKey, request: Request) -> Result<(), Error> {
    if server.replication.is_replica() && !replica::is_linked(server) {
        return Err(NO_LINK);
    }
    let introduction = std::mem::take(introduction(server, key));
    if introduction.contents != Contents::Everything && !introduction.reads_marks {
        return Err(FILTER_NEEDS_MARK);
    }
    let Some(connection) = &server.clients[key].connection else { return Err(NO_LINK) };
    if server.config.replication.delay_packets {
        connection.socket.allow_delay();
    }
    let peer = connection.peer_address.rsplit_once(':').map_or("", |(host, _)| host);
    let host = introduction.host.as_deref().unwrap_or(peer.trim_matches(['[', ']']).as_bytes());
    let mut replica = Replica {
        address: Address::new(host, introduction.port),
        introduction,
        request,
        stage: Stage::Queued,
        queued: 0,
        applied: None,
        durable: None,
        freshness: Default::default(),
        heard: server.clock.now(),
        traffic: 0,
    };
    let client = &mut server.clients[key];
    (client.role, client.reply_mode) = (Role::Replica, ReplyMode::Off);
    server.clients.reclassify(key);
    log!(Notice, "Replica {} asks for synchronization", replica.address);
    effects::drain(server);
    if !try_to_continue(server, key, &mut replica) {
        server.stats.replication.full_syncs += 1;
        if !server.replication.history.is_kept {
            history::set_kept(server, true);
        }
    }
    let downstream = &mut server.replication.downstream;
    if downstream.replicas.is_empty() {
        downstream.last_ping = server.clock.now();
    }
    downstream.replicas.push((key, replica));
    Ok(())
}

fn try_to_continue(server: &mut Server, key: ClientKey, replica: &mut Replica) -> bool {
    let Request::Psync(Some(position)) = replica.request else { return false };
    let (history, address) = (&server.replication.history, &replica.address);
    if !history.can_continue(position) {
        let Position { id, offset } = position;
        log!(
            Notice,
            "Partial resynchronization not accepted: the backlog does not go on from {id}:{offset}, where {address} is"
        );
        server.stats.replication.refused_partial_syncs += 1;
        return false;
    }
    let missing = history.backlog.end() - position.offset;
    log!(
        Notice,
        "Partial resynchronization request from {address} accepted. Sending {missing} bytes of backlog."
    );
    server.stats.replication.partial_syncs += 1;
    server.clients.push(key, |reply| match replica.introduction.follows_branches {
        true => reply.status(format!("CONTINUE {}", history.id)),
        false => reply.status("CONTINUE"),
    });
    (replica.stage, replica.queued) = (Stage::Streaming, position.offset);
    true
}

/// Takes a replica's word for how far it has come.
pub fn note_acknowledgement(
    server: &mut Server,
    client: ClientKey,
    applied: u64,
    durable: Option<u64>,
) {
    let offset = history::offset(server);
    let mut replicas = server.replication.downstream.replicas.iter_mut();
    let Some((_, replica)) = replicas.find(|(key, it)| *key == client && it.is_online()) else {
        return;
    };
    (replica.applied, replica.durable) = (replica.applied.max(Some(applied)), durable);
    replica.heard = server.clock.now();
    replica.freshness.note_ack(server.clock.now(), applied, offset);
    if matches!(replica.stage, Stage::Loading) {
        full_sync::start_streaming(replica);
    }
}

pub(super) fn disconnect_all(server: &mut Server) {
    for (key, replica) in server.replication.downstream.replicas.drain(..) {
        log!(Notice, "Disconnecting replica {}", replica.address);
        server.clients.close(key);
    }
}

/// Queues for each replica what comes next for it, and drops what nobody needs any more.
pub(super) fn supply(server: &mut Server) {
    full_sync::supply(server);
    let backlog = &mut server.replication.history.backlog;
    let size = server.config.replication.backlog_size;
    let mut needed = backlog.end().saturating_sub(size as u64);
    for (key, replica) in &mut server.replication.downstream.replicas {
        let client = &mut server.clients[*key];
        if matches!(replica.stage, Stage::Streaming) && replica.queued < backlog.end() {
            let before = replica.queued;
            // One that is behind gets no private copy of the block that is still filling.
            match client.connection.as_ref().is_some_and(|it| it.awaits_room) {
                true => backlog.share_blocks(&mut replica.queued, &mut client.reply),
                false => backlog.share_all(&mut replica.queued, &mut client.reply),
            }
            server.stats.replication.output_bytes += replica.queued - before;
            server.clients.want_write(*key);
        }
        let from = replica.needs_from(server.clients[*key].reply.len()).unwrap_or(backlog.end());
        server.clients.review_replica(*key, (backlog.end() - from) as usize, size);
        if server.clients[*key].is_open() {
            needed = needed.min(from);
        } else {
            // What it has missed is about to go.
            replica.stage = Stage::Queued;
        }
    }
    backlog.trim(needed);
}

pub(super) fn tick(server: &mut Server) {
    let (now, is_replica) = (server.clock.now(), server.replication.is_replica());
    let (settings, downstream) = (&server.config.replication, &mut server.replication.downstream);
    let has_replicas = !downstream.replicas.is_empty();
    if has_replicas || is_replica {
        downstream.last_needed = now;
    }
    // During a pause the offset stands still, so that replicas can reach it.
    let may_ping = has_replicas && server.pause.scope().is_none();
    if may_ping && now >= downstream.last_ping + settings.ping_period {
        downstream.last_ping = now;
        server.effects.signal_replicas(&["PING"]);
    }
    let ttl = settings.backlog_ttl;
    let is_unwanted = !ttl.is_zero() && now > downstream.last_needed + ttl;
    if is_unwanted && server.replication.history.is_kept && !super::is_interrupting(server) {
        log!(Notice, "Replication backlog freed after {} seconds without replicas", ttl.as_secs());
        history::set_kept(server, false);
    }
    watch_replicas(server);
}

/// Keeps the replicas that wait for a snapshot from giving up, and gives up on the silent ones.
fn watch_replicas(server: &mut Server) {
    let (now, downstream) = (server.clock.now(), &mut server.replication.downstream);
    if now < downstream.last_beat + BEAT {
        return;
    }
    downstream.last_beat = now;
    for (key, replica) in &mut downstream.replicas {
        let Some(connection) = &server.clients[*key].connection else { continue };
        let (traffic, is_excused, phase) = match replica.stage {
            Stage::Queued | Stage::AwaitingFile(_) => {
                server.clients.push(*key, |reply| reply.raw(b"\n"));
                continue;
            }
            Stage::SendingFile(_) | Stage::Relaying => {
                (connection.bytes_written, !connection.awaits_room, "full sync")
            }
            Stage::Loading | Stage::Streaming => {
                (connection.bytes_read, !replica.acknowledges(), "streaming sync")
            }
        };
        if std::mem::replace(&mut replica.traffic, traffic) != traffic || is_excused {
            replica.heard = replica.heard.max(now.saturating_sub(BEAT));
        } else if now > replica.heard + server.config.replication.timeout {
            log!(Warning, "Disconnecting timedout replica ({phase}): {}", replica.address);
            server.clients.close(*key);
        }
    }
}
