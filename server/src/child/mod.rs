//! The child process: a frozen copy of the server that writes the data set out while the server
//! goes on. There is at most one, because each costs a copy of every page that changes meanwhile.
//! Apart from it, the debugger may have a [`copy`] for each of its sessions.

mod copy;
mod fork;
mod report;

use std::io;
use std::time::Duration;

use ::persistence::aof::Rewrite;

use crate::observe::latency::{self, Event};
use crate::persistence::{rewrite, snapshot};
use crate::server::Server;
use crate::support::log;
use crate::{network, replication};
pub use copy::spawn_copy;
use fork::Process;
pub use fork::{Exit, detach};
pub use report::{Report, Reporter};

/// What a child is for.
pub enum Job {
    Save(snapshot::Save),
    Rewrite(Rewrite),
    /// Writing a snapshot for replicas, without a file.
    Transfer,
}

impl Job {
    /// Its name in `ps`, as in Redis.
    fn title(&self) -> &'static str {
        match self {
            Self::Save(_) => "redis-rdb-bgsave",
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
    reports: report::Receiver,
    process: Process,
}

/// What is known of a child that has ended.
pub struct Ending {
    pub pid: u32,
    /// Absent if the server has killed it.
    pub exit: Option<Exit>,
    pub lasted: Duration,
    pub report: Report,
}

#[derive(Default)]
pub struct Children {
    pub running: Option<Child>,
    pub copies: copy::Copies,
    pub forks: u64,
    /// How long the last fork held up the server.
    pub last_fork: Duration,
}

impl Children {
    pub fn job(&self) -> Option<&Job> {
        self.running.as_ref().map(|child| &child.job)
    }

    pub fn is_saving(&self) -> bool {
        matches!(self.job(), Some(Job::Save(_) | Job::Transfer))
    }

    pub fn is_rewriting(&self) -> bool {
        matches!(self.job(), Some(Job::Rewrite(_)))
    }
}

/// Runs `work` in a child, and returns its process ID. See [`fork::fork`] for what it may do.
pub fn spawn(
    server: &mut Server,
    job: Job,
    work: impl FnOnce(&Server, &mut Reporter) -> bool,
) -> io::Result<u32> {
    if server.children.running.is_some() {
        return Err(io::Error::other("another child process is running"));
    }
    let (reports, mut reporter) = report::channel(server.config.snapshots.key_save_delay)?;
    let started = Duration::from_nanos(server.clock.tick());
    let process = fork::fork(|| {
        leave_server(server, job.title());
        let succeeded = work(server, &mut reporter);
        reporter.send();
        succeeded
    })?;
    server.children.last_fork = Duration::from_nanos(server.clock.tick()) - started;
    server.children.forks += 1;
    latency::record(server, Event::Fork, server.children.last_fork);
    let keyspace = &server.keyspace;
    let keys = keyspace.indexes().map(|index| keyspace.database(index).len() as u64).sum();
    let (pid, report) = (process.id(), Report::default());
    server.children.running =
        Some(Child { job, started, keys, report, reported: started, reports, process });
    Ok(pid)
}

/// What every child does first.
fn leave_server(server: &mut Server, title: &str) {
    crate::config::set_title(&server.config, Some(title));
    log::mark_as_child();
    network::close_in_child(server);
    replication::close_in_child(server);
}

/// Takes in what the child has reported, and concludes its job if it has ended.
pub fn poll(server: &mut Server) {
    server.children.copies.reap();
    let Some(child) = &mut server.children.running else { return };
    let exit = child.process.poll();
    if let Some(report) = child.reports.latest() {
        (child.report, child.reported) = (report, server.clock.now());
    }
    if exit.is_some() {
        conclude(server, exit);
    }
}

/// Ends the child, if there is one. That does not count as a failure of its job.
pub fn kill(server: &mut Server) {
    conclude(server, None);
}

fn conclude(server: &mut Server, exit: Option<Exit>) {
    let Some(Child { job, started, report, process, .. }) = server.children.running.take() else {
        return;
    };
    let ending = Ending { pid: process.id(), exit, lasted: server.clock.now() - started, report };
    drop(process);
    match job {
        Job::Save(save) => {
            snapshot::conclude(server, &save, &ending);
            replication::primary::conclude_save(server, &save.file, &ending);
        }
        Job::Transfer => replication::primary::conclude_transfer(&ending),
        Job::Rewrite(rewrite) => rewrite::conclude(server, rewrite, &ending),
    }
}
