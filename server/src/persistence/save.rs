//! Saving the RDB file: at once, in the background, or when the state machine asks for it.

use std::io;

use ::persistence::rdb::{self, Style, Threads};
use ::persistence::{Storage, replace_file};
use db::Entry;

use super::background;
use super::destination::Destination;
use super::plan::Plan;
use crate::config::Config;
use crate::machine::saves::{Action, Event, Moment, Saves};
use crate::server::Server;
use crate::state::persistence::RdbFile;
use crate::state::snapshotter::{Ending, Job};
use crate::support::clock::Clock;

/// Whether the settings ask for values to be compressed. The version is up to a [`rdb::Target`].
pub fn style(config: &Config) -> Style {
    Style { compress: config.snapshots.compression, ..Style::default() }
}

/// The payload of `DUMP`, as the settings ask for it.
pub fn dump(config: &Config, entry: &Entry) -> Vec<u8> {
    rdb::dump_for(config.snapshots.target, entry, &style(config))
}

pub(super) fn log_outcome(file: &RdbFile, outcome: &io::Result<()>) {
    match outcome {
        Ok(()) => log!(Notice, "DB saved on disk"),
        Err(error) => log!(Warning, "Failed saving the DB to {}: {error}", file.path.display()),
    }
}

/// `SAVE`: blocks all clients.
pub fn in_foreground(server: &mut Server) -> io::Result<()> {
    let is_saving = matches!(server.snapshotter.job(), Some(Job::Save { .. }));
    assert!(!is_saving, "a save in the background would put an older file in place");
    let delay = server.config.snapshots.key_save_delay;
    server.persistence.save_stats.count += 1;
    let file = server.persistence.rdb_file(&mut server.config);
    let temporary = file.temporary_path(std::process::id());
    let mut plan = Plan::new(server);
    plan.options.threads = Threads::Two;
    let after_key = &mut || {
        if !delay.is_zero() {
            std::thread::sleep(delay);
        }
        if server.process.signals.has_insisted() {
            log!(Warning, "You insist... exiting now. The snapshot is not saved.");
            let _ = file.directory.remove(&temporary);
            std::process::exit(1);
        }
    };
    let saved = file.check_name().and_then(|()| {
        replace_file(&*file.directory, &temporary, &file.path, |sink| {
            plan.write(&server.keyspace, sink, after_key)
        })
    });
    log_outcome(&file, &saved);
    saved?;
    server.clock.tick();
    let moment = Moment { unix_time: server.clock.unix(), changes: server.keyspace.dirty() };
    server.persistence.saves.handle(server.clock.now(), Event::Saved(moment));
    Ok(())
}

/// `BGSAVE`.
pub fn in_background(server: &mut Server) -> io::Result<()> {
    let file = server.persistence.rdb_file(&mut server.config);
    let named = file.check_name();
    let destination = Destination::File(file, server.keyspace.dirty());
    server.persistence.save_stats.count += 1;
    server.persistence.saves.handle(server.clock.now(), Event::Started);
    let started = named.and_then(|()| background::start(server, Plan::new(server), destination));
    match &started {
        Ok(by_whom) => log!(Notice, "Background saving started {by_whom}"),
        Err(error) => {
            log!(Warning, "Can't save in background: {error}");
            server.persistence.saves.handle(server.clock.now(), Event::Failed);
        }
    }
    started.map(drop)
}

/// Handles the end of a save that began at a dirty count of `changes`.
pub(super) fn conclude(saves: &mut Saves, clock: &Clock, changes: u64, ending: Ending) {
    match ending {
        Ending::Success => log!(Notice, "Background saving terminated with success"),
        Ending::Failure | Ending::OverLimit => log!(Warning, "Background saving error"),
        Ending::Signal(signal) => log!(Warning, "Background saving terminated by signal {signal}"),
        Ending::Cancelled => log!(Notice, "Background saving was cancelled"),
    }
    let event = match ending {
        Ending::Success => Event::Saved(Moment { unix_time: clock.unix(), changes }),
        Ending::Failure | Ending::Signal(_) => Event::Failed,
        Ending::OverLimit => Event::Outrun,
        Ending::Cancelled => return,
    };
    saves.handle(clock.now(), event);
}

/// Saves after `FLUSHALL`, so that a restart does not bring the data back. For that, too, a save in
/// the background is cancelled.
pub fn after_flushall(server: &mut Server) {
    if let Some(Job::Save { .. }) = server.snapshotter.job() {
        background::cancel(server);
    }
    if !server.config.snapshots.points.is_empty() && !server.persistence.is_loading() {
        // A failure has been logged, and the save points will try again.
        let _ = in_foreground(server);
    }
}

/// Starts the save that the state machine asks for, if any.
pub(super) fn tick(server: &mut Server) {
    if !background::can_start(server) {
        return;
    }
    let moment = Moment { unix_time: server.clock.unix(), changes: server.keyspace.dirty() };
    server
        .persistence
        .saves
        .handle(server.clock.now(), Event::Tick(moment, &server.config.snapshots));
    if let Some(Action::Save) = server.persistence.saves.poll() {
        // A failure has been logged, and is tried again.
        let _ = in_background(server);
    }
}
