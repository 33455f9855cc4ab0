//! The side of a link that sends. A replica plays it too, for replicas of its own.
//!
//! It decides between a partial and a full resync, when a snapshot starts and who shares it, when
//! to ping, whom to give up on, and when the backlog is freed.

mod freshness;
mod product;
mod replica;

use std::collections::VecDeque;
use std::time::Duration;

use ::persistence::rdb::Target;

use super::BEAT;
use super::framing::Framing;
use super::history::{History, Position};
use crate::client::ClientKey;
use crate::config::{Address, ReplicationSettings};
pub use product::Product;
pub use replica::{Contents, ReplConf, Replica, Route, Stage, SyncRequest, Traffic};

/// How many replicas are remembered for having given up on a snapshot.
const REFUSALS_KEPT: usize = 32;

pub enum Event<'a> {
    /// `REPLCONF ACK` has come when the stream had reached `offset`.
    Ack {
        client: ClientKey,
        applied: u64,
        durable: Option<u64>,
        offset: u64,
    },
    /// Once a turn, after the requests. Only one snapshot runs at a time.
    Turn {
        settings: &'a ReplicationSettings,
        /// `rdb-max-version`.
        configured: Target,
        can_start_snapshot: bool,
    },
    /// The answers to [`Action::StartSnapshot`]. A file's framing is not known until it is saved.
    SnapshotStarted(Position, Option<Framing>),
    SnapshotNotStarted,
    /// The RDB file that a replica has waited for is open.
    FileReady {
        client: ClientKey,
        size: u64,
    },
    /// The whole snapshot is in a replica's reply queue.
    SnapshotSent(ClientKey),
    SyncFailed(ClientKey, String),
    /// A client has been closed.
    Gone(ClientKey),
    /// The replication ID or the data set has been replaced, so every replica must ask again.
    HistoryChanged,
    /// The server has taken up a role or a history, so the backlog's TTL starts anew.
    BacklogUsed,
    Tick(Tick<'a>),
}

/// What the cron tells.
pub struct Tick<'a> {
    pub settings: &'a ReplicationSettings,
    pub is_replica: bool,
    pub is_paused: bool,
    pub has_backlog: bool,
    pub traffic: &'a dyn Fn(ClientKey) -> Traffic,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Send(ClientKey, Vec<u8>),
    Close(ClientKey),
    CloseAfterSending(ClientKey),
    StartSnapshot(Route),
    /// Put a `PING` into the stream.
    Ping,
    CreateBacklog,
    FreeBacklog,
}

/// How a replica gets the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resync {
    Partial,
    Full,
    /// It has asked for a partial one.
    FullInstead,
}

#[derive(Default)]
pub struct Primary {
    /// Oldest first.
    replicas: Vec<Replica>,
    /// Those for whom [`Action::StartSnapshot`] has been asked.
    starting: Vec<ClientKey>,
    /// The replicas that have left between a snapshot and their first ACK, and how often in a row.
    /// Oldest first.
    refusals: VecDeque<(Address, u32)>,
    last_ping: Duration,
    last_beat: Duration,
    /// When the server last had a replica, was one, or took up a history.
    last_needed: Duration,
    actions: VecDeque<Action>,
}

impl Primary {
    /// Oldest first.
    pub fn replicas(&self) -> &[Replica] {
        &self.replicas
    }

    /// For [`Replica::feed`].
    pub fn replicas_mut(&mut self) -> &mut [Replica] {
        &mut self.replicas
    }

    pub fn poll(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// Takes a replica that has sent `SYNC` or `PSYNC`.
    pub fn admit(&mut self, now: Duration, mut replica: Replica, history: &History) -> Resync {
        log!(Notice, "Replica {} asks for synchronization", replica.address);
        replica.heard = now;
        let refusal = self.refusals.iter().position(|(address, _)| address.is(&replica.address));
        replica.refusals =
            refusal.and_then(|at| self.refusals.remove(at)).map_or(0, |(_, count)| count);
        let resync = match replica.request {
            SyncRequest::Psync(Some(position)) => {
                self.try_to_continue(&mut replica, position, history)
            }
            _ => Resync::Full,
        };
        if !history.is_kept {
            self.actions.push_back(Action::CreateBacklog);
        }
        if self.replicas.is_empty() {
            self.last_ping = now;
        }
        self.replicas.push(replica);
        resync
    }

    pub fn handle(&mut self, now: Duration, event: Event<'_>) {
        match event {
            Event::Ack { client, applied, durable, offset } => {
                let Some(replica) = self.find(client).filter(|it| it.is_online()) else { return };
                replica.applied = replica.applied.max(Some(applied));
                replica.durable = durable;
                replica.heard = now;
                replica.freshness.note_ack(now, applied, offset);
                if replica.stage == Stage::Loading {
                    replica.start_streaming();
                }
            }
            Event::Turn { settings, configured, can_start_snapshot } => {
                self.plan_full_sync(now, settings, configured, can_start_snapshot)
            }
            Event::SnapshotStarted(position, framing) => self.announce(now, position, framing),
            Event::SnapshotNotStarted => {
                for client in std::mem::take(&mut self.starting) {
                    self.send(client, "-ERR BGSAVE failed, replication can't continue\r\n");
                    self.let_go(client, Action::CloseAfterSending);
                }
            }
            Event::FileReady { client, size } => {
                let Some(replica) = self.find(client) else { return };
                replica.stage = Stage::SendingFile;
                replica.heard = now;
                self.send(client, Framing::Size(size).header());
            }
            Event::SnapshotSent(client) => self.finish_full_sync(now, client),
            Event::SyncFailed(client, cause) => {
                let Some(replica) = self.find(client) else { return };
                log!(Warning, "SYNC with replica {} failed: {cause}", replica.address);
                self.let_go(client, Action::Close);
            }
            Event::Gone(client) => self.remove(client),
            Event::HistoryChanged => {
                for replica in self.replicas.drain(..) {
                    log!(Notice, "Disconnecting replica {}", replica.address);
                    self.actions.push_back(Action::Close(replica.client));
                }
            }
            Event::BacklogUsed => self.last_needed = now,
            Event::Tick(tick) => self.tick(now, &tick),
        }
    }

    fn find(&mut self, client: ClientKey) -> Option<&mut Replica> {
        self.replicas.iter_mut().find(|replica| replica.client == client)
    }

    fn send(&mut self, client: ClientKey, bytes: impl Into<Vec<u8>>) {
        self.actions.push_back(Action::Send(client, bytes.into()));
    }

    fn let_go(&mut self, client: ClientKey, close: fn(ClientKey) -> Action) {
        self.remove(client);
        self.actions.push_back(close(client));
    }

    fn remove(&mut self, client: ClientKey) {
        let Some(index) = self.replicas.iter().position(|it| it.client == client) else { return };
        let replica = self.replicas.remove(index);
        log!(Notice, "Connection with replica {} lost.", replica.address);
        if replica.may_have_refused() {
            if self.refusals.len() == REFUSALS_KEPT {
                self.refusals.pop_front();
            }
            self.refusals.push_back((replica.address, replica.refusals.saturating_add(1)));
        }
    }

    fn try_to_continue(
        &mut self,
        replica: &mut Replica,
        position: Position,
        history: &History,
    ) -> Resync {
        let Position { id, offset } = position;
        let address = &replica.address;
        if !history.can_continue(position) {
            log!(
                Notice,
                "Partial resynchronization not accepted: the backlog does not go on from {id}:{offset}, where {address} is"
            );
            return Resync::FullInstead;
        }
        let missing = history.backlog.end() - offset;
        log!(
            Notice,
            "Partial resynchronization request from {address} accepted. Sending {missing} bytes of backlog."
        );
        match replica.conf.capa_psync2 {
            true => self.send(replica.client, format!("+CONTINUE {}\r\n", history.id)),
            false => self.send(replica.client, "+CONTINUE\r\n"),
        }
        replica.stage = Stage::Streaming;
        replica.queued = offset;
        Resync::Partial
    }

    /// Finds a snapshot for the replica that has waited longest, and for all that can share it.
    fn plan_full_sync(
        &mut self,
        now: Duration,
        settings: &ReplicationSettings,
        configured: Target,
        can_start: bool,
    ) {
        let queued = || self.replicas.iter().filter(|replica| replica.stage == Stage::Queued);
        let Some(first) = queued().next() else { return };
        let route = first.route(settings, configured);
        let alike = queued().filter(|replica| replica.route(settings, configured) == route);
        let group: Vec<_> = alike.map(|replica| replica.client).collect();
        let has_waited = now >= first.heard + settings.diskless_delay
            || (1..=group.len()).contains(&settings.diskless_quorum);
        // A file that is being saved serves latecomers too, while the backlog is kept from its
        // state on.
        let being_saved = self.replicas.iter().find_map(|replica| match replica.stage {
            Stage::AwaitingFile(position) if !replica.conf.rdb_only => Some(position),
            _ => None,
        });
        if let (Route::File, Some(position)) = (route, being_saved) {
            self.starting = group;
            self.announce(now, position, None);
        } else if can_start && (route == Route::File || has_waited) {
            self.starting = group;
            self.actions.push_back(Action::StartSnapshot(route));
        }
    }

    /// Tells the starting replicas which state their snapshot holds.
    fn announce(&mut self, now: Duration, position: Position, framing: Option<Framing>) {
        for client in std::mem::take(&mut self.starting) {
            let Some(replica) = self.find(client) else { continue };
            replica.stage = framing.map_or(Stage::AwaitingFile(position), |_| Stage::Relaying);
            replica.queued = position.offset;
            replica.heard = now;
            if replica.request != SyncRequest::Sync {
                self.send(client, format!("+FULLRESYNC {} {}\r\n", position.id, position.offset));
            }
            if let Some(framing) = framing {
                self.send(client, framing.header());
            }
        }
    }

    fn finish_full_sync(&mut self, now: Duration, client: ClientKey) {
        let Some(replica) = self.find(client) else { return };
        if replica.conf.rdb_only {
            log!(Notice, "The snapshot is sent, and {} wants no more", replica.address);
            self.let_go(client, Action::CloseAfterSending);
        } else if replica.stage == Stage::Relaying {
            replica.stage = Stage::Loading;
            replica.heard = now;
        } else {
            replica.start_streaming();
        }
    }

    fn tick(&mut self, now: Duration, tick: &Tick<'_>) {
        let has_replicas = !self.replicas.is_empty();
        if has_replicas || tick.is_replica {
            self.last_needed = now;
        }
        // During a pause the offset stands still, so that replicas can reach it.
        if has_replicas && !tick.is_paused && now >= self.last_ping + tick.settings.ping_period {
            self.last_ping = now;
            self.actions.push_back(Action::Ping);
        }
        let ttl = tick.settings.backlog_ttl;
        if tick.has_backlog && !ttl.is_zero() && now > self.last_needed + ttl {
            log!(
                Notice,
                "Replication backlog freed after {} seconds without replicas",
                ttl.as_secs()
            );
            self.actions.push_back(Action::FreeBacklog);
        }
        if now >= self.last_beat + BEAT {
            self.last_beat = now;
            self.beat(now, tick);
        }
    }

    /// Keeps the replicas that wait for a snapshot from timing out, and gives up on the silent
    /// ones.
    fn beat(&mut self, now: Duration, tick: &Tick<'_>) {
        let mut silent = Vec::new();
        for replica in &mut self.replicas {
            if matches!(replica.stage, Stage::Queued | Stage::AwaitingFile(_)) {
                self.actions.push_back(Action::Send(replica.client, b"\n".into()));
            } else if replica.has_timed_out(
                now,
                (tick.traffic)(replica.client),
                tick.settings.timeout,
            ) {
                let phase = if replica.is_online() { "streaming sync" } else { "full sync" };
                log!(Warning, "Disconnecting timedout replica ({phase}): {}", replica.address);
                silent.push(replica.client);
            }
        }
        silent.into_iter().for_each(|client| self.let_go(client, Action::Close));
    }
}
