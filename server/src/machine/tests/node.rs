//! One server: its machines, and drivers that do with them what the real ones do, in the same
//! order.

mod downstream;
mod upstream;

use std::collections::BTreeMap;
use std::time::Duration;

use db::DbIndex;
use fastrand::Rng;

use super::disk::{Device, Disk, State};
use super::wire::Wire;
use crate::client::ClientKey;
use crate::config::{Address, Config, ShutdownOptions};
use crate::effects::{Effects, Reader};
use crate::machine::failover::{self, Failover, Plan};
use crate::machine::history::{History, Id};
use crate::machine::primary::{self, Primary, Resync};
use crate::machine::replica::Follower;
use crate::machine::shutdown::{self, Shutdown};
use crate::machine::waits::{Goal, Reach, Wait};

const CRON_PERIOD: Duration = Duration::from_millis(100);

pub struct Node {
    number: usize,
    pub config: Config,
    /// The values of its writes, in their order.
    pub data: Vec<u64>,
    /// Those of which a client has been told that they have succeeded.
    pub acknowledged: Vec<u64>,
    pub history: History,
    pub primary: Primary,
    pub follower: Option<Follower>,
    pub failover: Failover,
    pub shutdown: Shutdown,
    pub disk: Disk,
    /// How each replica that has asked has been served.
    pub resyncs: Vec<Resync>,
    pub pings_received: usize,
    /// Whether it leaves its primary's stream unread, as in a long script.
    pub is_deferring: bool,
    /// The clients that wait for a shutdown, and those who have been told that it has failed.
    pub held: Vec<ClientKey>,
    pub refused: Vec<ClientKey>,
    /// For a failover and for a shutdown.
    pauses: [bool; 2],
    changes: u64,
    effects: Effects,
    /// The writes of this turn, each with the end of its effects.
    unanswered: Vec<(u64, u64)>,
    peers: BTreeMap<ClientKey, downstream::Peer>,
    channel: Option<upstream::Channel>,
    rng: Rng,
    now: Duration,
    next_cron: Duration,
}

/// What the disk is told of a node. A macro, so that the disk can be borrowed beside it.
macro_rules! state {
    ($node:ident) => {
        $crate::machine::tests::disk::State {
            now: $node.now,
            config: &$node.config,
            data: &$node.data,
            changes: $node.changes,
            offset: $node.effects.offset(),
            position: $node.history.is_kept.then(|| $node.history.position()),
        }
    };
}
use state;

impl Node {
    pub fn new(number: usize, config: Config, rng: Rng) -> Self {
        Self::start(number, config, rng, Device::default(), Wire::START)
    }

    fn start(number: usize, config: Config, mut rng: Rng, device: Device, now: Duration) -> Self {
        let (data, position) = match config.append_only.enabled {
            true => (device.aof.clone(), None),
            false => device.snapshot.clone(),
        };
        let disk = Disk::open(device, now, &config);
        let mut node = Self {
            number,
            data,
            acknowledged: Vec::new(),
            history: History::new(&mut rng),
            primary: Primary::default(),
            follower: config.replication.primary.clone().map(Follower::new),
            failover: Failover::default(),
            shutdown: Shutdown::default(),
            disk,
            resyncs: Vec::new(),
            pings_received: 0,
            is_deferring: false,
            held: Vec::new(),
            refused: Vec::new(),
            pauses: [false; 2],
            changes: 0,
            effects: Effects::default(),
            unanswered: Vec::new(),
            peers: BTreeMap::new(),
            channel: None,
            config,
            rng,
            now,
            next_cron: now,
        };
        node.effects.set_reader(Reader::AppendOnlyFile, true);
        if let Some(position) = position {
            node.history = History::of_snapshot(position, DbIndex::FIRST);
            if node.follower.is_none() {
                node.history.branch(Id::random(&mut node.rng));
            }
        }
        node.choose_source();
        node
    }

    pub fn restart(&mut self) {
        let acknowledged = std::mem::take(&mut self.acknowledged);
        let device = self.disk.device.clone();
        *self = Self::start(self.number, self.config.clone(), self.rng.fork(), device, self.now);
        self.acknowledged = acknowledged;
    }

    pub fn is_linked(&self) -> bool {
        self.follower.as_ref().is_some_and(Follower::is_up)
    }

    pub fn is_paused(&self) -> bool {
        self.pauses.contains(&true)
    }

    pub fn offset(&self) -> u64 {
        self.history.offset(&self.effects)
    }

    /// A client's write. Returns whether it has passed the gates.
    pub fn write(&mut self, value: u64) -> bool {
        let is_refused = self.follower.is_some() || self.disk.refuses_writes(&self.config);
        if is_refused || self.is_paused() || self.shutdown.is_stopped() {
            return false;
        }
        self.apply(value);
        self.unanswered.push((value, self.effects.offset()));
        true
    }

    /// Where all its writes so far are, as `WAIT` or `WAITAOF` would find after a `GETACK`.
    pub fn wait(&mut self, goal: Goal) -> Wait {
        self.effects.request_acks();
        Wait { goal, effects_end: self.effects.offset() }
    }

    pub fn reach(&self, wait: Wait) -> Reach {
        wait.reach(&self.history, self.primary.replicas().iter(), self.disk.durable())
    }

    /// `FAILOVER`. Its actions are carried out in the next turn.
    pub fn fail_over(&mut self, plan: Plan) -> Result<(), String> {
        let begun = self.failover.begin(plan, self.follower.is_some(), self.primary.replicas());
        begun.map_err(|error| error.text().escape_ascii().to_string())
    }

    /// `SHUTDOWN`. Its actions are carried out in the next turn.
    pub fn shut_down(&mut self, options: ShutdownOptions, client: ClientKey) {
        let request = shutdown::Request {
            options,
            client: Some(client),
            timeout: self.config.replication.shutdown_timeout,
            offset: self.offset(),
            replicas: self.primary.replicas(),
        };
        self.shutdown.handle(self.now, shutdown::Event::Requested(request));
    }

    pub fn follow(&mut self, address: Address, wire: &mut Wire) {
        self.disconnect(wire);
        self.drain();
        self.config.replication.primary = Some(address.clone());
        self.follower = Some(Follower::new(address));
        self.choose_source();
    }

    pub fn promote(&mut self, wire: &mut Wire) {
        self.disconnect(wire);
        self.drain();
        self.config.replication.primary = None;
        self.follower = None;
        self.history.branch(Id::random(&mut self.rng));
        self.primary.handle(self.now, primary::Event::HistoryChanged);
        self.choose_source();
    }

    pub fn turn(&mut self, wire: &mut Wire) {
        self.now = wire.now;
        if self.shutdown.is_stopped() {
            return;
        }
        self.drive_failover(wire);
        self.drive_shutdown(wire);
        self.serve_peers(wire);
        let turn =
            failover::Event::Turn { offset: self.offset(), replicas: self.primary.replicas() };
        self.failover.handle(self.now, turn);
        self.drive_failover(wire);
        self.advance_link(wire);
        self.start_full_sync(wire);
        self.shutdown.handle(self.now, shutdown::Event::Turn { replicas: self.primary.replicas() });
        self.drive_shutdown(wire);
        if self.now >= self.next_cron {
            self.next_cron = self.now + CRON_PERIOD;
            self.drain();
            let ended = self.disk.tick(state!(self));
            self.tick_link(wire);
            self.tick_peers(ended, wire);
        }
        self.drain();
        let written = self.disk.closed_beyond.take().unwrap_or(u64::MAX);
        let answered = self.unanswered.drain(..).filter(|&(_, end)| end <= written);
        self.acknowledged.extend(answered.map(|(value, _)| value));
        self.acknowledge(wire);
        self.supply(wire);
    }

    fn apply(&mut self, value: u64) {
        self.data.push(value);
        self.changes += 1;
        self.effects.add(DbIndex::FIRST, [b"ADD", value.to_string().as_bytes()].into_iter());
        self.effects.commit();
    }

    fn drain(&mut self) {
        if !self.effects.stream().is_empty() {
            self.disk.append(state!(self));
            self.history.feed(&self.effects);
            self.effects.mark_drained();
        }
    }

    fn choose_source(&mut self) {
        self.drain();
        self.history.choose_source(&mut self.effects, self.follower.is_none());
        self.primary.handle(self.now, primary::Event::BacklogUsed);
    }

    fn drive_failover(&mut self, wire: &mut Wire) {
        while let Some(action) = self.failover.poll() {
            match action {
                failover::Action::GetAck => self.effects.request_acks(),
                failover::Action::PauseWrites => self.pauses[0] = true,
                failover::Action::ResumeWrites => self.pauses[0] = false,
                failover::Action::Follow(target) => self.follow(target, wire),
                failover::Action::Promote => self.promote(wire),
            }
        }
    }

    fn drive_shutdown(&mut self, wire: &mut Wire) {
        while let Some(action) = self.shutdown.poll() {
            match action {
                shutdown::Action::GetAck => self.effects.request_acks(),
                shutdown::Action::PauseWrites => self.pauses[1] = true,
                shutdown::Action::Resume => self.pauses[1] = false,
                shutdown::Action::Hold(client) => self.held.push(client),
                shutdown::Action::Refuse(client) => self.refused.push(client),
                shutdown::Action::Finish(options) if self.disk.device.is_full && !options.force => {
                    self.shutdown.handle(self.now, shutdown::Event::Failed);
                }
                shutdown::Action::Finish(_) => {
                    self.drain();
                    let State { data, position, .. } = state!(self);
                    self.disk.device.snapshot = (data.to_vec(), position);
                    self.shutdown.handle(self.now, shutdown::Event::Finished);
                    wire.reset(self.number);
                }
            }
        }
    }
}
