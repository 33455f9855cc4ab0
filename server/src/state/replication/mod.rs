//! The state of replication: its state machines, and the links that they use.

pub mod incoming;
pub mod own_keys;
pub mod snapshots;
pub mod upstream;

use std::collections::BTreeMap;
use std::time::Duration;

use ::persistence::rdb::Extras;
use db::{Change, Keyspace};
use fastrand::Rng;
use object::number::parse_integer;
use resp::Reply;

use crate::client::{ClientKey, Clients};
use crate::config::ReplicationSettings;
use crate::effects::Effects;
use crate::machine::failover::Failover;
use crate::machine::history::{History, Id, Position};
use crate::machine::primary::{self, Primary, ReplConf, Replica};
use crate::machine::replica;
use crate::machine::waits::Waits;
use crate::spec::Error;
use crate::support::clock::Clock;
use snapshots::Snapshots;
use upstream::Upstream;

const READ_ONLY: Error = Error::new("READONLY You can't write against a read only replica.");

const TOO_FEW: Error = Error::new("NOREPLICAS Not enough good replicas to write.");

const STALE: Error =
    Error::new("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.");

pub struct Replication {
    pub history: History,
    pub primary: Primary,
    /// The `REPLCONF` options of clients that have yet to send `SYNC` or `PSYNC`.
    pub candidates: BTreeMap<ClientKey, ReplConf>,
    pub snapshots: Snapshots,
    /// Present on a replica.
    pub upstream: Option<Upstream>,
    pub waits: Waits,
    pub failover: Failover,
    /// Whether a full sync has dropped the data set, and none has replaced it yet.
    pub has_dropped_data: bool,
}

/// The role.
impl Replication {
    pub fn new(rng: &mut Rng) -> Self {
        Self {
            history: History::new(rng),
            primary: Primary::default(),
            candidates: BTreeMap::new(),
            snapshots: Snapshots::default(),
            upstream: None,
            waits: Waits::default(),
            failover: Failover::default(),
            has_dropped_data: false,
        }
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.upstream.is_some()
    }

    /// Whether the running command comes from the primary.
    #[inline]
    pub fn is_applying(&self) -> bool {
        self.upstream.as_ref().is_some_and(Upstream::is_applying)
    }

    /// Whether a write made now is local to this replica.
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
        self.upstream.as_ref().is_some_and(Upstream::serves_while_loading)
    }

    /// Whether this is a replica whose link to its primary is up.
    pub fn is_linked(&self, clients: &Clients) -> bool {
        let stream = self.upstream.as_ref().and_then(Upstream::stream);
        stream.is_some_and(|stream| clients[stream.client].is_open())
    }

    /// Whether the loop must turn again without waiting for an event.
    pub fn has_work(&self, now: Duration, clients: &Clients) -> bool {
        self.can_send_snapshot(clients)
            || self.upstream.as_ref().is_some_and(|upstream| upstream.has_work(now))
    }

    /// The replicas that are connected, oldest first.
    pub fn replicas<'a>(&'a self, clients: &'a Clients) -> impl Iterator<Item = &'a Replica> {
        self.primary.replicas().iter().filter(|replica| clients[replica.client].is_open())
    }

    /// The memory of the shared replication buffer: the backlog's share, and what lagging replicas
    /// hold beyond that.
    pub fn buffer_memory(
        &self,
        settings: &ReplicationSettings,
        clients: &Clients,
    ) -> (usize, usize) {
        let queues = self.primary.replicas().iter().map(|replica| &clients[replica.client].reply);
        let total = self.history.backlog.memory() + queues.map(Reply::list_memory).sum::<usize>();
        let beyond = total.saturating_sub(settings.backlog_size);
        if self.replicas(clients).next().is_some() { (total - beyond, beyond) } else { (total, 0) }
    }
}

/// The errors that replication gives clients and their scripts. The primary is never rejected.
impl Replication {
    /// Why writes are refused, if they are.
    #[inline(always)]
    pub fn write_error(
        &self,
        settings: &ReplicationSettings,
        clients: &Clients,
        clock: &Clock,
    ) -> Option<Error> {
        if self.is_replica() {
            return (settings.read_only && !self.is_applying()).then_some(READ_ONLY);
        }
        let good = self.good_replicas(settings, clients, clock);
        good.is_some_and(|count| count < settings.min_replicas).then_some(TOO_FEW)
    }

    /// The error for stale data, under `replica-serve-stale-data no`.
    #[inline(always)]
    pub fn staleness_error(
        &self,
        settings: &ReplicationSettings,
        clients: &Clients,
    ) -> Option<Error> {
        (self.is_replica() && !settings.serve_stale && !self.is_linked(clients)).then_some(STALE)
    }

    /// The number of good replicas, if `min-replicas-to-write` is in force.
    #[inline(always)]
    pub fn good_replicas(
        &self,
        settings: &ReplicationSettings,
        clients: &Clients,
        clock: &Clock,
    ) -> Option<usize> {
        let max_lag = settings.max_lag.as_secs();
        (settings.min_replicas > 0 && max_lag > 0).then(|| {
            let lags =
                self.replicas(clients).filter_map(|replica| replica.freshness.lag(clock.now()));
            lags.filter(|&lag| lag <= max_lag).count()
        })
    }
}

/// Closing links.
impl Replication {
    /// Forgets a client that is being freed or reset.
    pub fn forget(&mut self, now: Duration, client: ClientKey, clients: &mut Clients) {
        self.candidates.remove(&client);
        self.snapshots.uploads.remove(&client);
        self.primary.handle(now, primary::Event::Gone(client));
        if self.upstream.as_ref().and_then(Upstream::stream).is_some_and(|it| it.client == client) {
            log!(Notice, "Connection with master lost.");
            self.disconnect(now, clients);
        }
    }

    /// Tells the primary's state machine of the replicas closed in this turn. Call it before any
    /// decision that depends on which replicas there are.
    pub fn forget_closed_replicas(&mut self, now: Duration, clients: &Clients) {
        while let Some(closed) =
            self.primary.replicas().iter().find(|it| !clients[it.client].is_open())
        {
            self.primary.handle(now, primary::Event::Gone(closed.client));
        }
    }

    /// Ends the link to the primary, at whatever stage it is.
    pub fn disconnect(&mut self, now: Duration, clients: &mut Clients) {
        if let Some(upstream) = &mut self.upstream {
            upstream.close(clients);
            upstream.machine.handle(now, replica::Event::Lost);
        }
    }

    /// Closes the link at a command that could not be applied, which is then neither acknowledged
    /// nor passed on. Part of its transaction may have been applied, so a partial resync is no
    /// longer possible.
    pub fn abort_link(
        &mut self,
        now: Duration,
        reason: String,
        clients: &mut Clients,
        rng: &mut Rng,
    ) {
        self.history.disown(Id::random(rng));
        if let Some(upstream) = &mut self.upstream {
            upstream.close(clients);
            upstream.machine.handle(now, replica::Event::Failed(replica::Failure::Command(reason)));
        }
    }
}

/// The replication ID and offset, and their place in snapshots.
impl Replication {
    /// Chooses what feeds the backlog, after a change of role or replication ID. The effects have
    /// been drained.
    pub fn choose_source(&mut self, now: Duration, effects: &mut Effects) {
        self.history.choose_source(effects, self.upstream.is_none());
        self.primary.handle(now, primary::Event::BacklogUsed);
    }

    /// Adopts the replication ID and offset of a snapshot that has just been loaded.
    pub fn adopt(
        &mut self,
        now: Duration,
        position: Position,
        extras: &Extras,
        keyspace: &Keyspace,
        effects: &mut Effects,
    ) {
        let number = extras.aux("repl-stream-db").and_then(parse_integer);
        let db = number.and_then(|number| keyspace.index(number)).unwrap_or_default();
        self.history = History::of_snapshot(position, db);
        self.has_dropped_data = false;
        self.choose_source(now, effects);
    }

    /// Resumes from the snapshot loaded at startup, so that no full sync is needed.
    pub fn resume(
        &mut self,
        now: Duration,
        extras: &Extras,
        keyspace: &Keyspace,
        effects: &mut Effects,
        rng: &mut Rng,
    ) {
        let fields = extras.aux("repl-id").zip(extras.aux("repl-offset"));
        let Some(position) = fields.and_then(|(id, offset)| Position::parse(id, offset)) else {
            return;
        };
        self.adopt(now, position, extras, keyspace, effects);
        if !self.is_replica() {
            // The last run may have written past its snapshot, so this one needs a new ID.
            self.history.branch(Id::random(rng));
        }
    }

    /// Adds the replication ID and offset to a snapshot. Returns whether replicas may continue from
    /// it, in which case it must keep its expired keys: their `DEL`s have yet to be propagated.
    pub fn stamp(&self, extras: &mut Extras, effects: &Effects) -> bool {
        // There is no valid offset in the middle of a transaction.
        let has_position = self.history.is_kept && !effects.is_mid_unit() && !self.is_applying();
        if has_position {
            let db = if self.is_replica() { self.history.db } else { effects.selected() };
            extras.add_aux("repl-stream-db", db.number());
            extras.add_aux("repl-id", self.history.id);
            extras.add_aux("repl-offset", self.history.offset(effects));
        }
        has_position
    }
}
