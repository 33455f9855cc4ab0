//! A node's persistence: its three machines, and a disk that can be full, slow, or lose its files.

use std::time::Duration;

use crate::config::{Config, Fsync};
use crate::machine::aof::{self, Aof};
use crate::machine::history::Position;
use crate::machine::rewrites::{self, Rewrites};
use crate::machine::saves::{self, Moment, Saves};

/// The bytes that one write takes in the AOF.
const WRITE_SIZE: u64 = 1000;

/// What outlives a process.
#[derive(Clone, Default)]
pub struct Device {
    pub is_full: bool,
    pub fails_syncs: bool,
    pub has_lost_files: bool,
    /// How long a child takes, and a sync in the background.
    pub child_time: Duration,
    pub sync_time: Duration,
    /// The writes in the AOF, and how many of them a power cut would leave.
    pub aof: Vec<u64>,
    pub synced: usize,
    pub snapshot: (Vec<u64>, Option<Position>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Job {
    Save,
    Rewrite,
    Transfer,
}

pub struct Child {
    pub job: Job,
    pub data: Vec<u64>,
    pub position: Option<Position>,
    changes: u64,
    end: Duration,
}

pub struct Disk {
    pub device: Device,
    pub aof: Aof,
    pub saves: Saves,
    pub rewrites: Rewrites,
    pub child: Option<Child>,
    /// When each child has started, and each sync in the background.
    pub started: Vec<(Job, Duration)>,
    pub syncs: Vec<Duration>,
    /// The writes of clients that have been closed because the AOF lacks them: all beyond this
    /// offset.
    pub closed_beyond: Option<u64>,
    /// The running sync: its end, and the writes that it covers.
    sync: Option<(Duration, usize)>,
    has_unsynced: bool,
    /// The writes that the AOF's base holds, which take no room.
    base: usize,
}

/// The node's side of a step.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub now: Duration,
    pub config: &'a Config,
    pub data: &'a [u64],
    /// The writes since the process started.
    pub changes: u64,
    /// The end of the effects.
    pub offset: u64,
    pub position: Option<Position>,
}

impl Disk {
    pub fn open(device: Device, now: Duration, config: &Config) -> Self {
        let mut aof = Aof::default();
        let mut rewrites = Rewrites::default();
        if config.append_only.enabled {
            aof.handle(aof::Event::Resumed);
            rewrites.handle(now, rewrites::Event::Settled(WRITE_SIZE));
        }
        Self {
            base: device.aof.len(),
            device,
            aof,
            saves: Saves::new(now),
            rewrites,
            child: None,
            started: Vec::new(),
            syncs: Vec::new(),
            closed_beyond: None,
            sync: None,
            has_unsynced: false,
        }
    }

    pub fn durable(&self) -> Option<u64> {
        self.aof.durable(self.has_unsynced)
    }

    pub fn refuses_writes(&self, config: &Config) -> bool {
        self.aof.failure().is_some() || self.saves.stops_writes(&config.snapshots)
    }

    pub fn start_child(&mut self, job: Job, state: State<'_>) {
        assert!(self.child.is_none(), "there is one child at a time");
        let end = state.now + self.device.child_time;
        self.child = Some(Child {
            job,
            data: state.data.to_vec(),
            position: state.position,
            changes: state.changes,
            end,
        });
        self.started.push((job, state.now));
        match job {
            Job::Save => self.saves.handle(state.now, saves::Event::Started),
            Job::Rewrite => {
                self.rewrites.handle(state.now, rewrites::Event::Unschedule);
                self.aof.handle(aof::Event::SuccessorStarted);
            }
            Job::Transfer => {}
        }
    }

    /// Appends the effects that have been committed.
    pub fn append(&mut self, state: State<'_>) {
        if self.aof.failure().is_some() {
            self.aof.handle(aof::Event::Queued { pending: 1, is_replica: false });
        } else {
            self.write(state, state.config.append_only.fsync);
        }
        self.drive(state);
    }

    /// Makes the AOF that of a data set that has replaced the old one.
    pub fn replace(&mut self, state: State<'_>) {
        self.child = None;
        self.device.snapshot = (state.data.to_vec(), state.position);
        if self.aof.is_enabled() {
            self.aof.handle(aof::Event::Enabled);
            self.aof.handle(aof::Event::SuccessorStarted);
            self.install(state);
        }
    }

    /// The cron's part. Returns the child that has ended, and whether it has succeeded.
    pub fn tick(&mut self, state: State<'_>) -> Option<(Child, bool)> {
        let State { now, config, .. } = state;
        let ended = self.child.take_if(|child| now >= child.end);
        if let Some(child) = &ended {
            self.conclude(child, state);
        }
        self.aof.handle(aof::Event::Tick(now));
        self.drive(state);
        if let Some((_, count)) = self.sync.take_if(|(end, _)| now >= *end) {
            let result = if self.device.fails_syncs { Err("I/O error".into()) } else { Ok(()) };
            self.device.synced =
                if result.is_ok() { count.max(self.device.synced) } else { self.device.synced };
            self.aof.handle(aof::Event::SyncEnded(result));
        }
        self.aof.handle(aof::Event::SyncTick {
            now,
            fsync: config.append_only.fsync,
            has_unsynced: self.has_unsynced,
        });
        self.drive(state);
        if self.child.is_none() {
            let size = self.size();
            self.rewrites.handle(
                now,
                rewrites::Event::Tick { aof: &self.aof, size, settings: &config.append_only },
            );
            if self.rewrites.poll().is_some() {
                self.start_child(Job::Rewrite, state);
            }
        }
        if self.child.is_none() {
            let moment = Moment { unix_time: now, changes: state.changes };
            self.saves.handle(now, saves::Event::Tick(moment, &config.snapshots));
            if self.saves.poll().is_some() {
                self.start_child(Job::Save, state);
            }
        }
        ended.map(|child| (child, !self.device.is_full))
    }

    fn size(&self) -> u64 {
        (1 + self.device.aof.len().saturating_sub(self.base) as u64) * WRITE_SIZE
    }

    fn write(&mut self, state: State<'_>, fsync: Fsync) {
        if !self.aof.is_enabled() || self.aof.awaits_base() {
            return;
        }
        let is_new = self.device.aof != state.data;
        if (self.device.is_full && is_new) || (self.device.fails_syncs && fsync == Fsync::Always) {
            return self.aof.handle(aof::Event::WriteFailed("No space left on device".into()));
        }
        self.device.aof = state.data.to_vec();
        self.has_unsynced = fsync != Fsync::Always && (self.has_unsynced || is_new);
        if fsync == Fsync::Always {
            self.device.synced = state.data.len();
        }
        self.aof.handle(aof::Event::Written(state.offset));
    }

    fn drive(&mut self, state: State<'_>) {
        while let Some(action) = self.aof.poll() {
            match action {
                aof::Action::CloseUnwritten => self.closed_beyond = Some(self.aof.written()),
                aof::Action::WriteAgain => self.write(state, Fsync::Always),
                aof::Action::SyncInBackground => {
                    assert!(self.sync.is_none(), "there is one sync at a time");
                    self.sync = Some((state.now + self.device.sync_time, self.device.aof.len()));
                    self.syncs.push(state.now);
                    self.has_unsynced = false;
                }
                aof::Action::CheckFiles if self.device.has_lost_files => {
                    self.aof.handle(aof::Event::FilesLost)
                }
                aof::Action::CheckFiles | aof::Action::CountDelay => {}
                aof::Action::Abandon => self.aof.handle(aof::Event::Abandoned("too much".into())),
            }
        }
    }

    fn conclude(&mut self, child: &Child, state: State<'_>) {
        match (child.job, self.device.is_full) {
            (Job::Save, true) => self.saves.handle(state.now, saves::Event::Failed),
            (Job::Save, false) => {
                self.device.snapshot = (child.data.clone(), child.position);
                let moment = Moment { unix_time: state.now, changes: child.changes };
                self.saves.handle(state.now, saves::Event::Saved(moment));
            }
            (Job::Rewrite, true) => {
                self.aof.handle(aof::Event::SuccessorDropped);
                if self.device.has_lost_files {
                    self.aof.handle(aof::Event::Abandoned("its files are gone".into()));
                }
                self.rewrites.handle(state.now, rewrites::Event::Failed);
            }
            (Job::Rewrite, false) => self.install(state),
            (Job::Transfer, _) => {}
        }
    }

    fn install(&mut self, state: State<'_>) {
        self.device.aof = state.data.to_vec();
        self.device.synced = state.data.len();
        self.device.has_lost_files = false;
        self.base = state.data.len();
        self.has_unsynced = false;
        self.sync = self.sync.map(|(end, _)| (end, 0));
        self.aof.handle(aof::Event::SuccessorInstalled);
        self.aof.handle(aof::Event::Written(state.offset));
        self.rewrites.handle(state.now, rewrites::Event::Settled(self.size()));
    }
}
