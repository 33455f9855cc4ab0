//! The snapshot that is written in the background: a save, a rewrite of the AOF or a diskless sync.
//! There is at most one. It is taken [`in_process`], or by a forked child.

pub mod in_process;
pub mod report;

use std::time::Duration;

use ::persistence::aof::Rewrite;

use super::persistence::RdbFile;
use crate::support::fork::Process;
pub use in_process::InProcess;
pub use report::Report;

/// What a snapshot is for.
pub enum Job {
    /// `BGSAVE`, with the dirty count at its start.
    Save {
        file: RdbFile,
        changes: u64,
    },
    Rewrite(Rewrite),
    /// A diskless sync.
    Transfer,
}

impl Job {
    /// The name of its child in `ps`, as in Redis.
    pub fn title(&self) -> &'static str {
        match self {
            Self::Save { .. } => "redis-rdb-bgsave",
            Self::Rewrite(_) => "redis-aof-rewrite",
            Self::Transfer => "redis-rdb-to-slaves",
        }
    }
}

pub struct Running {
    pub job: Job,
    pub started: Duration,
    /// The number of keys at its start.
    pub keys: u64,
    /// How far it has come, and when that was learned.
    pub report: Report,
    pub reported: Duration,
    pub engine: Engine,
}

pub enum Engine {
    InProcess(Box<InProcess>),
    Child(Process, report::Receiver),
}

impl Engine {
    /// The process that writes the snapshot.
    pub fn pid(&self) -> u32 {
        if let Self::Child(process, _) = self { process.id() } else { std::process::id() }
    }
}

/// How a snapshot has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Success,
    Failure,
    /// Its child was killed by this signal.
    Signal(i32),
    /// It has passed `snapshot-memory-limit`.
    OverLimit,
    Cancelled,
}

#[derive(Default)]
pub struct Snapshotter {
    pub running: Option<Running>,
    pub forks: u64,
    /// How long the last fork blocked the server.
    pub last_fork: Duration,
    /// The most CPU time that the last snapshot without a fork has taken of one turn.
    pub longest_turn: Duration,
}

impl Snapshotter {
    pub fn job(&self) -> Option<&Job> {
        self.running.as_ref().map(|running| &running.job)
    }

    pub fn is_saving(&self) -> bool {
        matches!(self.job(), Some(Job::Save { .. } | Job::Transfer))
    }

    pub fn is_rewriting(&self) -> bool {
        matches!(self.job(), Some(Job::Rewrite(_)))
    }

    #[inline]
    pub fn has_child(&self) -> bool {
        matches!(self.running, Some(Running { engine: Engine::Child(..), .. }))
    }

    pub fn in_process(&self) -> Option<&InProcess> {
        match &self.running {
            Some(Running { engine: Engine::InProcess(engine), .. }) => Some(engine),
            _ => None,
        }
    }

    pub fn in_process_mut(&mut self) -> Option<&mut InProcess> {
        match &mut self.running {
            Some(Running { engine: Engine::InProcess(engine), .. }) => Some(engine),
            _ => None,
        }
    }

    /// The bytes that wait between the keyspace and the disk or the replicas.
    #[inline]
    pub fn memory(&self) -> usize {
        self.in_process().map_or(0, InProcess::memory)
    }
}
