//! The forked child that writes the data set out while the server goes on. There is at most one,
//! because each costs copy-on-write memory. Apart from it, the debugger may fork a child for each
//! of its sessions.

pub mod report;

use std::time::Duration;

use ::persistence::aof::Rewrite;

use super::persistence::RdbFile;
use crate::support::fork::{Exit, Process};
pub use report::Report;

/// What a child is for.
pub enum Job {
    /// `BGSAVE`, with the dirty count at the time of the fork.
    Save {
        file: RdbFile,
        changes: u64,
    },
    Rewrite(Rewrite),
    /// A diskless sync.
    Transfer,
}

impl Job {
    /// Its name in `ps`, as in Redis.
    pub fn title(&self) -> &'static str {
        match self {
            Self::Save { .. } => "redis-rdb-bgsave",
            Self::Rewrite(_) => "redis-aof-rewrite",
            Self::Transfer => "redis-rdb-to-slaves",
        }
    }
}

pub struct Child {
    pub job: Job,
    pub started: Duration,
    /// The number of keys at the time of the fork.
    pub keys: u64,
    /// Its last progress report, and when that came.
    pub report: Report,
    pub reported: Duration,
    pub reports: report::Receiver,
    pub process: Process,
}

/// What is known of a child that has ended.
pub struct Ending {
    pub pid: u32,
    /// Absent if the server has killed it.
    pub exit: Option<Exit>,
}

#[derive(Default)]
pub struct Children {
    pub running: Option<Child>,
    pub copies: Copies,
    pub forks: u64,
    /// How long the last fork blocked the server.
    pub last_fork: Duration,
}

impl Children {
    pub fn job(&self) -> Option<&Job> {
        self.running.as_ref().map(|child| &child.job)
    }

    pub fn is_saving(&self) -> bool {
        matches!(self.job(), Some(Job::Save { .. } | Job::Transfer))
    }

    pub fn is_rewriting(&self) -> bool {
        matches!(self.job(), Some(Job::Rewrite(_)))
    }
}

/// The forked children in which scripts are being debugged.
#[derive(Default)]
pub struct Copies {
    pub running: Vec<Process>,
    /// Whether this process is one of them.
    pub is_inside: bool,
}

impl Copies {
    /// Reaps those that have exited.
    pub fn reap(&mut self) {
        self.running.retain_mut(|process| process.poll().is_none());
    }
}
