//! Drives the AOF's state machine: appends the effects to the files, and carries out its decisions.

use std::io;
use std::time::Duration;

use ::persistence::aof::{Annotations, Log};

use super::{background, rewrite};
use crate::client::{Client, Clients, Role};
use crate::config::{AofSettings, Fsync};
use crate::effects::Reader;
use crate::machine::aof::{Action, Event};
use crate::machine::rewrites;
use crate::server::Server;
use crate::spec::Flag;
use crate::state::observe::latency;
use crate::state::snapshotter::Snapshotter;
use crate::support::clock::Clock;

/// Hands the committed effects to the AOF and to the replicas' backlog.
#[inline]
pub fn drain(server: &mut Server) {
    if server.effects.stream().is_empty() {
        return;
    }
    if server.effects.is_read_by(Reader::AppendOnlyFile) {
        append(server);
    }
    server.replication.history.feed(&server.effects);
    server.effects.mark_drained();
    // What the machine has decided is about these files, which the caller may be about to replace.
    drive(server);
}

/// Carries out what the state machine has decided. Replies may be sent only after [`drain`] and
/// this.
#[inline]
pub fn drive(server: &mut Server) {
    while let Some(action) = server.persistence.aof.machine.poll() {
        let files = &mut server.persistence.aof;
        match action {
            Action::CloseUnwritten => close_unwritten(&mut server.clients, files.machine.written()),
            Action::WriteAgain => {
                files.sync(server.config.append_only.fsync, server.effects.offset())
            }
            Action::SyncInBackground => files.sync_in_background(),
            Action::CountDelay => server.stats.delayed_fsyncs += 1,
            Action::CheckFiles => files.check_files(),
            Action::Abandon => {
                files.abandon("too much has waited to be written", &mut server.effects)
            }
        }
    }
}

#[inline]
pub(super) fn annotations(settings: &AofSettings, clock: &Clock) -> Annotations {
    let timestamp = settings.timestamps.then(|| clock.unix().as_secs());
    Annotations { checksum: settings.checksums, timestamp }
}

/// `appendfsync`, unless `no-appendfsync-on-rewrite` applies.
fn fsync_now(settings: &AofSettings, snapshotter: &Snapshotter) -> Fsync {
    let is_excused = settings.no_fsync_on_rewrite && snapshotter.running.is_some();
    if is_excused { Fsync::Never } else { settings.fsync }
}

fn append(server: &mut Server) {
    let settings = &server.config.append_only;
    let files = &mut server.persistence.aof;
    if server.effects.changes().next().is_some() {
        files.queue(&server.effects, annotations(settings, &server.clock));
    }
    let Some(pending) = files.incr_file().map(Log::pending) else { return };
    if files.machine.failure().is_some() {
        return files
            .machine
            .handle(Event::Queued { pending, is_replica: server.replication.is_replica() });
    }
    let start = server.clock.tick();
    if !files.write_delay.is_zero() && pending > 0 {
        server.clock.advance(files.write_delay);
    }
    let fsync = fsync_now(settings, &server.snapshotter);
    files.write(fsync, server.effects.offset());
    let took = Duration::from_nanos(server.clock.tick() - start);
    server.stats.aof_time += took;
    let event = if fsync == Fsync::Always {
        latency::Event::AofFsyncAlways
    } else {
        latency::Event::AofWrite
    };
    server.observers.latency.record(event, took, &server.clock);
}

/// A primary is not closed: it gets no replies, and its acknowledged AOF offset stops advancing.
#[cold]
fn close_unwritten(clients: &mut Clients, written: u64) {
    for client in clients.keys() {
        if clients[client].role == Role::Ordinary && clients[client].last_write_end > written {
            log!(
                Warning,
                "Closing client {}, whose last write is not in the AOF",
                clients[client].id
            );
            clients.close(client);
        }
    }
}

/// Starts the background fsync when it is time.
pub fn keep_syncing(server: &mut Server) {
    let files = &mut server.persistence.aof;
    files.poll_sync();
    files.machine.handle(Event::SyncTick {
        now: server.clock.now(),
        fsync: fsync_now(&server.config.append_only, &server.snapshotter),
        has_unsynced: files.has_unsynced(),
    });
    drive(server);
}

/// Flushes the AOF before a shutdown, or rewrites it if nothing else helps. Returns whether it then
/// holds the data set.
pub(super) fn complete(server: &mut Server) -> bool {
    drain(server);
    let files = &mut server.persistence.aof;
    files.sync(server.config.append_only.fsync, server.effects.offset());
    files.check_files();
    if files.machine.is_sound() {
        return true;
    }
    // The writes of a script that was interrupted must not be persisted.
    !server.effects.is_mid_unit()
        && rewrite::in_foreground(server)
            .inspect_err(|error| log!(Warning, "Failed to rewrite the AOF: {error}"))
            .is_ok()
}

/// Acts on `appendonly` and `aof-disable-auto-gc`. While data loads, that waits for the end.
pub fn follow_settings(server: &mut Server) -> io::Result<()> {
    match (server.persistence.aof.machine.is_enabled(), server.config.append_only.enabled) {
        _ if server.persistence.is_loading() => {}
        (false, true) => enable(server)?,
        (true, false) => disable(server),
        _ => server.persistence.aof.remove_history(&server.config.append_only),
    }
    Ok(())
}

/// Restarts the AOF, as if it had just been turned on.
pub fn restart(server: &mut Server) {
    if server.persistence.aof.machine.is_enabled() {
        disable(server);
        // A failure has been logged, and the cron tries again.
        let _ = enable(server);
    }
}

fn enable(server: &mut Server) -> io::Result<()> {
    if server.snapshotter.is_rewriting() {
        // No file has the changes since that rewrite began.
        background::cancel(server);
    }
    server.persistence.aof.machine.handle(Event::Enabled);
    let runs_exec = |client: &Client| {
        client.running
            && client.last_command.is_some_and(|id| server.commands[id].has(Flag::RunsQueue))
    };
    // A base must not hold half a transaction or half a script.
    let is_mid_unit = server.scripting.running().is_some()
        || server.clients.iter().any(|(_, client)| runs_exec(client));
    if is_mid_unit || !background::can_start(server) {
        log!(Notice, "AOF was enabled. An AOF background was scheduled to start when possible.");
        return Ok(());
    }
    rewrite::in_background(server)
}

fn disable(server: &mut Server) {
    drain(server);
    if server.snapshotter.is_rewriting() {
        log!(Notice, "Killing running AOF rewrite child");
        background::cancel(server);
    }
    server.persistence.rewrites.handle(server.clock.now(), rewrites::Event::Unschedule);
    server.persistence.aof.disable(&mut server.effects);
}
