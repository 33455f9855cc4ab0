//! Taking a snapshot in the background for a save, a rewrite or a full sync: its start, its share of
//! each turn, and its end.

use std::io;
use std::time::Duration;

use ::persistence::snapshot::{self, Feed, Outlet};
use ::persistence::{Licence, Storage};
use db::Keyspace;
use db::snapshot::Scope;

use super::destination::Destination;
use super::plan::Plan;
use super::{rewrite, save};
use crate::config::SnapshotMethod;
use crate::server::Server;
use crate::state::observe::latency::Event;
use crate::state::persistence::JobStats;
use crate::state::snapshotter::{Ending, Engine, InProcess, Job, Report, Running, report};
use crate::support::fork::{self, Exit};
use crate::support::{clock, memory};

/// The automatic `snapshot-memory-limit` is no lower than this.
const LEAST_LIMIT: usize = 64 << 20;
/// How many of a cancelled snapshot's values are thawed in a turn.
const THAWED_PER_TURN: usize = 256;

/// Whether a snapshot can start now: none is running, and little is left of one that was cancelled.
pub fn can_start(server: &mut Server) -> bool {
    server.snapshotter.running.is_none() && server.keyspace.clear_up_snapshot(THAWED_PER_TURN)
}

/// Starts a snapshot of the data as it is now. Returns what the log is to say of who writes it.
pub fn start(server: &mut Server, plan: Plan, destination: Destination) -> io::Result<String> {
    if server.snapshotter.running.is_some() {
        return Err(io::Error::other("another snapshot is being written"));
    }
    let started = server.clock.read();
    let job = destination.job();
    let keyspace = &server.keyspace;
    let keys = keyspace.indexes().map(|index| keyspace.database(index).len() as u64).sum();
    let engine = match server.config.snapshots.method {
        SnapshotMethod::InProcess => in_process(server, &plan, destination)?,
        SnapshotMethod::Fork => in_child(server, &plan, destination, job.title())?,
    };
    let by_whom = match &engine {
        Engine::InProcess(_) => "in process".into(),
        Engine::Child(process, _) => format!("by pid {}", process.id()),
    };
    let report = Report::default();
    server.snapshotter.running =
        Some(Running { job, started, keys, report, reported: started, engine });
    Ok(by_whom)
}

fn in_process(server: &mut Server, plan: &Plan, destination: Destination) -> io::Result<Engine> {
    let cpu_start = clock::thread_time();
    let (feed, outlet) = begin_feed(server, plan)?;
    feed.set_key_delay(server.config.snapshots.key_save_delay);
    let licence = Licence::default();
    let write = {
        let (licence, cores) = (licence.clone(), destination.cores(&server.config));
        let spills = server.config.snapshots.spill;
        let scratch = spills.then(|| server.persistence.directory(&mut server.config));
        move || {
            cores.confine_caller();
            destination.deliver(&licence, |sink| outlet.write_to(sink, scratch))
        }
    };
    let writer = std::thread::Builder::new().name("snapshot-write".into()).spawn(write);
    let writer = writer.inspect_err(|_| server.keyspace.cancel_snapshot())?;
    let limit = match server.config.snapshots.memory_limit {
        0 => memory::available().map_or(usize::MAX, |free| LEAST_LIMIT.max(free / 2)),
        limit => limit,
    };
    let used = clock::thread_time() - cpu_start;
    let engine = InProcess::new(feed, writer, licence, limit, server.clock.now(), used);
    server.snapshotter.longest_turn = Duration::ZERO;
    Ok(Engine::InProcess(Box::new(engine)))
}

fn begin_feed(server: &mut Server, plan: &Plan) -> io::Result<(Feed, Outlet)> {
    let waker = server.event_loop.waker();
    // If this fails, the next tick of the cron wakes the loop.
    let wake = move || drop(waker.wake());
    if plan.has_keys {
        return Ok(snapshot::begin(&mut server.keyspace, plan.form, &plan.options, wake));
    }
    let mut empty = Keyspace::new(1, 0);
    let (mut feed, outlet) = snapshot::begin(&mut empty, plan.form, &plan.options, wake);
    feed.step(&mut empty, Scope::All, usize::MAX).map_err(io::Error::other)?;
    Ok((feed, outlet))
}

fn in_child(
    server: &mut Server,
    plan: &Plan,
    destination: Destination,
    title: &str,
) -> io::Result<Engine> {
    let (reports, mut reporter) = report::channel(server.config.snapshots.key_save_delay)?;
    let started = server.clock.tick();
    let process = fork::fork(|| {
        server.become_child(title);
        destination.cores(&server.config).confine_caller();
        let succeeded = destination.deliver(&Licence::default(), |sink| {
            plan.write(&server.keyspace, sink, &mut || reporter.key_done())
        });
        reporter.send();
        succeeded
    })?;
    let took = Duration::from_nanos(server.clock.tick() - started);
    server.snapshotter.last_fork = took;
    server.snapshotter.forks += 1;
    server.observers.latency.record(Event::Fork, took, &server.clock);
    Ok(Engine::Child(process, reports))
}

/// Gives a snapshot in the process a slice, if the requests of this turn have taken long.
#[inline]
pub fn between_requests(server: &mut Server) {
    if server.snapshotter.in_process().is_some_and(|it| it.is_slice_due(server.clock.now())) {
        slice(server);
    }
}

/// The snapshot's part of a turn. Returns whether it has more to do at once.
#[inline]
pub fn end_turn(server: &mut Server) -> bool {
    let is_clear = server.keyspace.clear_up_snapshot(THAWED_PER_TURN);
    if server.snapshotter.in_process().is_none() {
        return !is_clear;
    }
    slice(server);
    let snapshotter = &mut server.snapshotter;
    let Some(Running { engine: Engine::InProcess(engine), .. }) = &mut snapshotter.running else {
        return false;
    };
    snapshotter.longest_turn = snapshotter.longest_turn.max(engine.end_turn());
    !is_clear || engine.has_work(&server.keyspace)
}

#[inline(never)]
fn slice(server: &mut Server) {
    if let Some(engine) = server.snapshotter.in_process_mut() {
        let took = engine.slice(&mut server.keyspace, &mut server.clock);
        server.observers.latency.record(Event::SnapshotSlice, took, &server.clock);
    }
}

/// Call it before the databases are replaced by a load. A snapshot in the process first reads all
/// that it needs of them.
pub fn release_databases(server: &mut Server) {
    if let Some(engine) = server.snapshotter.in_process_mut() {
        engine.read_rest(&mut server.keyspace);
    }
    server.keyspace.clear_up_snapshot(usize::MAX);
}

/// Notes the snapshot's progress, and finishes its job if it has ended.
pub fn poll(server: &mut Server) {
    let Some(running) = &mut server.snapshotter.running else { return };
    let (has_ended, exit, report) = match &mut running.engine {
        Engine::InProcess(engine) => {
            (engine.has_ended(), None, Some(engine.report(&server.keyspace)))
        }
        Engine::Child(process, reports) => {
            let exit = process.poll();
            (exit.is_some(), exit, reports.latest())
        }
    };
    if let Some(report) = report {
        running.report = report;
        running.reported = server.clock.now();
    }
    if has_ended {
        conclude(server, |engine, keyspace| match (engine, exit) {
            (Engine::InProcess(engine), _) => engine.end(keyspace),
            (_, Some(Exit::Success)) => Ending::Success,
            (_, Some(Exit::Signal(signal))) => Ending::Signal(signal),
            _ => Ending::Failure,
        });
    }
}

/// Stops the snapshot, if there is one. That does not count as a failure of its job.
pub fn cancel(server: &mut Server) {
    conclude(server, |engine, keyspace| {
        // A child is killed as it is dropped.
        if let Engine::InProcess(engine) = engine {
            engine.end(keyspace);
        }
        Ending::Cancelled
    });
}

fn conclude(server: &mut Server, end: impl FnOnce(Engine, &mut Keyspace) -> Ending) {
    let Some(Running { job, started, report, engine, .. }) = server.snapshotter.running.take()
    else {
        return;
    };
    let now = server.clock.now();
    let pid = engine.pid();
    let ending = end(engine, &mut server.keyspace);
    let note = |stats: &mut JobStats| {
        stats.last_lasted = Some(now - started);
        stats.last_copied = report.copied_peak;
    };
    match job {
        Job::Save { file, changes } => {
            note(&mut server.persistence.save_stats);
            save::conclude(&mut server.persistence.saves, &server.clock, changes, ending);
            if ending != Ending::Success
                && let Err(error) = file.directory.remove(&file.temporary_path(pid))
            {
                log!(Warning, "Failed to remove the unfinished snapshot: {error}");
            }
            let saved = Some(&file).filter(|_| ending == Ending::Success);
            if server.replication.offer_file(now, saved)
                && saved.is_some()
                && server.config.deletes_sync_files()
            {
                file.remove_after_sync();
            }
        }
        Job::Rewrite(job) => {
            note(&mut server.persistence.rewrite_stats);
            rewrite::conclude(server, job, ending);
        }
        // If it has failed, the relay notices that the snapshot's EOF mark is missing.
        Job::Transfer => match ending {
            Ending::Success => log!(Notice, "Background RDB transfer terminated with success"),
            Ending::Cancelled => log!(Notice, "Background RDB transfer was cancelled"),
            _ => log!(Warning, "Background transfer error"),
        },
    }
}
