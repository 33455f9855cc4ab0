//! Forking the child for a save, a rewrite or a full sync, and handling its exit.

use std::io;
use std::time::Duration;

use db::Keyspace;

use super::{rewrite, save};
use crate::server::Server;
use crate::state::children::{Child, Ending, Job, report};
use crate::state::observe::latency::Event;
use crate::state::persistence::JobStats;
use crate::support::fork::{self, Exit};

/// Runs `work` in a child, and returns its process ID. See [`fork::fork`] for what it may do.
pub fn spawn(
    server: &mut Server,
    job: Job,
    work: impl FnOnce(&Keyspace, &mut report::Reporter) -> bool,
) -> io::Result<u32> {
    if server.children.running.is_some() {
        return Err(io::Error::other("another child process is running"));
    }
    let (reports, mut reporter) = report::channel(server.config.snapshots.key_save_delay)?;
    let started = Duration::from_nanos(server.clock.tick());
    let process = fork::fork(|| {
        server.become_child(job.title());
        match job {
            Job::Save { .. } | Job::Transfer => server.config.threads.save_cpus.confine_child(),
            Job::Rewrite(_) => server.config.threads.rewrite_cpus.confine_child(),
        }
        let succeeded = work(&server.keyspace, &mut reporter);
        reporter.send();
        succeeded
    })?;
    server.children.last_fork = Duration::from_nanos(server.clock.tick()) - started;
    server.children.forks += 1;
    server.observers.latency.record(Event::Fork, server.children.last_fork, &server.clock);

    let keyspace = &server.keyspace;
    let keys = keyspace.indexes().map(|index| keyspace.database(index).len() as u64).sum();
    let pid = process.id();
    let report = report::Report::default();
    server.children.running =
        Some(Child { job, started, keys, report, reported: started, reports, process });
    Ok(pid)
}

/// Reads the child's progress reports, and finishes its job if it has exited.
pub fn poll(server: &mut Server) {
    server.children.copies.reap();
    let Some(child) = &mut server.children.running else { return };
    let exit = child.process.poll();
    if let Some(report) = child.reports.latest() {
        child.report = report;
        child.reported = server.clock.now();
    }
    if exit.is_some() {
        conclude(server, exit);
    }
}

/// Kills the child, if there is one. That does not count as a failure of its job.
pub fn kill(server: &mut Server) {
    conclude(server, None);
}

fn conclude(server: &mut Server, exit: Option<Exit>) {
    let Some(Child { job, started, report, process, .. }) = server.children.running.take() else {
        return;
    };
    let now = server.clock.now();
    let ending = Ending { pid: process.id(), exit };
    drop(process);
    let note = |stats: &mut JobStats| {
        stats.last_lasted = Some(now - started);
        stats.last_copied = report.copied_peak;
    };
    match job {
        Job::Save { file, changes } => {
            note(&mut server.persistence.save_stats);
            save::conclude(&mut server.persistence.saves, &server.clock, &file, changes, &ending);
            server.replication.offer_file(now, Some(&file).filter(|_| exit == Some(Exit::Success)));
        }
        Job::Rewrite(job) => {
            note(&mut server.persistence.rewrite_stats);
            rewrite::conclude(server, job, &ending);
        }
        // If it has failed, the relay notices that the snapshot's EOF mark is missing.
        Job::Transfer => match exit {
            Some(Exit::Success) => log!(Notice, "Background RDB transfer terminated with success"),
            Some(_) => log!(Warning, "Background transfer error"),
            None => log!(Notice, "Background RDB transfer was cancelled"),
        },
    }
}
