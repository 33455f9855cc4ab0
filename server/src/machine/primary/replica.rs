//! What a primary knows of one replica.

use std::time::Duration;

use ::persistence::rdb::Target;
use resp::Reply;

use super::Product;
use super::freshness::Freshness;
use crate::client::ClientKey;
use crate::config::{Address, ReplicationSettings};
use crate::machine::BEAT;
use crate::machine::backlog::Backlog;
use crate::machine::history::Position;

/// What a client says of itself with `REPLCONF`, before it asks for the data.
#[derive(Default)]
pub struct ReplConf {
    pub host: Option<Vec<u8>>,
    pub port: u16,
    /// Whether it can read a snapshot whose size is not announced.
    pub capa_eof: bool,
    /// Whether it can continue under a new replication ID.
    pub capa_psync2: bool,
    /// Whether it wants no stream after the snapshot.
    pub rdb_only: bool,
    /// Whether it would rather have a snapshot without compression.
    pub rdb_no_compress: bool,
    pub contents: Contents,
    pub product: Product,
}

/// What a snapshot is to hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Contents {
    #[default]
    Everything,
    Functions,
    Nothing,
}

/// How a client asks for the data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SyncRequest {
    /// Its sender knows no offsets, and acknowledges nothing.
    Sync,
    /// With the state that its sender has, if any.
    Psync(Option<Position>),
}

/// How a snapshot reaches a replica. Those that take the same route can share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// Through the RDB file.
    File,
    /// As it is written, without a file.
    Diskless(Order),
}

/// The snapshot that a replica is to get.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    pub contents: Contents,
    pub target: Target,
    pub may_compress: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// No snapshot has been started for it.
    Queued,
    /// A save is writing the RDB file, which holds this state.
    AwaitingFile(Position),
    SendingFile,
    /// It gets the snapshot as that is written.
    Relaying,
    /// It has been sent a snapshot that ends in a mark, after which nothing may come until its
    /// first ACK.
    Loading,
    Streaming,
}

/// What a replica's connection has carried.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub read: u64,
    pub written: u64,
    /// Whether its socket is full.
    pub is_stuck: bool,
}

pub struct Replica {
    pub client: ClientKey,
    /// Where it listens.
    pub address: Address,
    /// The offsets that it has said to have applied, and to have made durable.
    pub applied: Option<u64>,
    pub durable: Option<u64>,
    pub freshness: Freshness,
    pub(super) conf: ReplConf,
    pub(super) request: SyncRequest,
    pub(super) stage: Stage,
    /// The offset up to which the stream is in its reply queue or in its snapshot.
    pub(super) queued: u64,
    /// When it was last heard from.
    pub(super) heard: Duration,
    /// How many of its full syncs in a row have ended before its first ACK.
    pub(super) refusals: u32,
    /// The bytes that its connection had carried at the last beat.
    traffic: u64,
}

impl Replica {
    pub fn new(client: ClientKey, address: Address, conf: ReplConf, request: SyncRequest) -> Self {
        Self {
            client,
            address,
            applied: None,
            durable: None,
            freshness: Freshness::default(),
            conf,
            request,
            stage: Stage::Queued,
            queued: 0,
            heard: Duration::ZERO,
            refusals: 0,
            traffic: 0,
        }
    }

    pub fn stage(&self) -> Stage {
        self.stage
    }

    pub fn is_online(&self) -> bool {
        matches!(self.stage, Stage::Loading | Stage::Streaming)
    }

    /// Whether it will say how far it has come.
    pub fn acknowledges(&self) -> bool {
        self.is_online() && self.request != SyncRequest::Sync
    }

    /// The whole seconds since it was last heard from.
    pub fn lag(&self, now: Duration) -> u64 {
        now.saturating_sub(self.heard).as_secs()
    }

    /// As `INFO` names it.
    pub fn state(&self) -> &'static str {
        match self.stage {
            Stage::Queued | Stage::AwaitingFile(_) | Stage::Relaying => "wait_bgsave",
            Stage::SendingFile => "send_bulk",
            Stage::Loading | Stage::Streaming => "online",
        }
    }

    /// Queues the stream that it has yet to get, and returns how many bytes that is. One whose
    /// socket `is_stuck` gets no private copy of the block that is still filling.
    pub fn feed(&mut self, backlog: &Backlog, out: &mut Reply, is_stuck: bool) -> u64 {
        let before = self.queued;
        if self.stage == Stage::Streaming && before < backlog.end() {
            match is_stuck {
                true => backlog.share_blocks(&mut self.queued, out),
                false => backlog.share_all(&mut self.queued, out),
            }
        }
        self.queued - before
    }

    /// The offset from which the backlog is kept for it, given the length of its reply queue.
    pub fn needs_from(&self, unsent: usize) -> Option<u64> {
        match self.stage {
            _ if self.conf.rdb_only => None,
            Stage::Queued => None,
            Stage::Streaming => Some(self.queued.saturating_sub(unsent as u64)),
            _ => Some(self.queued),
        }
    }

    /// The RDB file is this server's own, in the `configured` version. A replica that needs another
    /// gets its snapshot diskless.
    pub(super) fn route(&self, settings: &ReplicationSettings, configured: Target) -> Route {
        let ReplConf { contents, product, rdb_only, rdb_no_compress, capa_eof, .. } = self.conf;
        // A tool that fetches a backup must get all that the file would hold.
        let is_tool = rdb_only || self.request == SyncRequest::Sync;
        let target = if is_tool { configured } else { product.target(configured, self.refusals) };
        let fits_file = contents == Contents::Everything && target == configured;
        if capa_eof && (settings.diskless_sync || !fits_file) {
            Route::Diskless(Order { contents, target, may_compress: !rdb_no_compress })
        } else {
            Route::File
        }
    }

    /// Whether it has been sent at least a part of a snapshot, and has acknowledged nothing.
    pub(super) fn may_have_refused(&self) -> bool {
        !matches!(self.stage, Stage::Queued | Stage::AwaitingFile(_)) && self.applied.is_none()
    }

    pub(super) fn start_streaming(&mut self) {
        log!(Notice, "Synchronization with replica {} succeeded", self.address);
        self.stage = Stage::Streaming;
    }

    /// Once a beat: whether it has been silent for longer than `timeout`. While it gets a snapshot,
    /// taking bytes counts as being heard.
    pub(super) fn has_timed_out(
        &mut self,
        now: Duration,
        traffic: Traffic,
        timeout: Duration,
    ) -> bool {
        let (bytes, is_excused) = match self.is_online() {
            true => (traffic.read, !self.acknowledges()),
            false => (traffic.written, !traffic.is_stuck),
        };
        if std::mem::replace(&mut self.traffic, bytes) != bytes || is_excused {
            self.heard = self.heard.max(now.saturating_sub(BEAT));
        }
        now > self.heard + timeout
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replica(conf: ReplConf, request: SyncRequest, stage: Stage) -> Replica {
        let mut replica =
            Replica::new(ClientKey::imagined(1), Address::new(b"host", 6379), conf, request);
        replica.stage = stage;
        replica.queued = 1000;
        replica
    }

    #[test]
    fn only_an_online_replica_that_has_sent_psync_acknowledges() {
        let acknowledges =
            |request, stage| replica(ReplConf::default(), request, stage).acknowledges();
        assert!(acknowledges(SyncRequest::Psync(None), Stage::Streaming));
        assert!(!acknowledges(SyncRequest::Psync(None), Stage::Relaying));
        assert!(!acknowledges(SyncRequest::Sync, Stage::Streaming));
    }

    #[test]
    fn the_backlog_is_kept_for_what_a_replica_has_yet_to_get() {
        let needs_from = |rdb_only, stage| {
            let conf = ReplConf { rdb_only, ..ReplConf::default() };
            replica(conf, SyncRequest::Psync(None), stage).needs_from(300)
        };
        assert_eq!(needs_from(false, Stage::Queued), None);
        assert_eq!(needs_from(false, Stage::Relaying), Some(1000), "its queue holds the snapshot");
        assert_eq!(needs_from(false, Stage::Streaming), Some(700));
        assert_eq!(needs_from(true, Stage::Relaying), None);
    }
}
