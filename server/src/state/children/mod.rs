//! The child process: a frozen copy of the server that writes the data set out while the server
//! goes on. There is at most one, because each costs a copy of every page that changes meanwhile.
//! Apart from it, the debugger may have a copy of the server for each of its sessions.

pub mod report;

use std::time::Duration;

use ::persistence::aof::Rewrite;

use super::persistence::RdbFile;
use crate::support::fork::{Exit, Process};
pub use report::Report;

/// What a child is for.
pub enum Job {
    /// Saving the RDB file, when the keyspace had counted so many changes.
    Save {
        file: RdbFile,
        changes: u64,
    },
    Rewrite(Rewrite),
    /// Writing a snapshot for replicas, without a file.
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
    /// The keys that there were at its start.
    pub keys: u64,
    /// What it has last said of itself, and when.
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
    /// How long the last fork held up the server.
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

/// The copies of the server in which scripts are being debugged.
#[derive(Default)]
pub struct Copies {
    pub running: Vec<Process>,
    /// Whether this process is one.
    pub is_inside: bool,
}

impl Copies {
    /// Forgets those that have ended.
    pub fn reap(&mut self) {
        self.running.retain_mut(|process| process.poll().is_none());
    }
}
