//! Logging the stream of effects to the append-only file, and living through a disk that fails.
//!
//! What the file does not take stays in memory, and the cron tries again. Meanwhile writes are
//! refused. Under `appendfsync always`, the clients whose writes were not logged are closed
//! without a reply: those writes have happened, so neither success nor an error would be true.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use ::persistence::Disk;
use ::persistence::aof::{self, Annotations, Aof, Location, Log};

use super::rewrite;
use super::syncer::Syncer;
use crate::child;
use crate::config::{Config, Fsync};
use crate::effects::{self, Reader};
use crate::observe::latency::{self, Event};
use crate::server::Server;
use crate::transaction;

const SYNC_PERIOD: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Appending {
    /// Absent until something needs the files.
    pub(super) aof: Option<Aof>,
    /// Whether `appendonly` has taken effect.
    pub(super) is_enabled: bool,
    /// Why the log cannot be written.
    pub(super) failure: Option<String>,
    pub(super) syncer: Option<Syncer>,
    /// Set by `DEBUG AOF-FLUSH-SLEEP`: a wait before each write, as on a slow disk.
    write_delay: Duration,
    last_sync: Duration,
    /// The offset in the stream of effects up to which the file has taken it.
    logged_up_to: u64,
    /// The same offset when the last sync in the background began, and when the last that ended did.
    syncing_up_to: u64,
    synced_up_to: u64,
}

impl Appending {
    #[inline]
    pub(super) fn log(&self) -> Option<&Log> {
        self.aof.as_ref()?.log()
    }

    #[inline]
    fn log_mut(&mut self) -> Option<&mut Log> {
        self.aof.as_mut()?.log_mut()
    }

    /// Whether logging is wanted, but the files do not yet hold the data set.
    pub(super) fn awaits_base(&self) -> bool {
        self.is_enabled && !self.aof.as_ref().is_some_and(Aof::is_live)
    }
}

/// The bytes that the log's buffer takes.
pub fn memory(server: &Server) -> usize {
    server.persistence.append.log().map_or(0, Log::memory)
}

pub fn set_write_delay(server: &mut Server, delay: Duration) {
    server.persistence.append.write_delay = delay;
}

/// Reads the manifest that the settings lead to.
pub(super) fn open(config: &Config) -> Result<Aof, aof::Error> {
    Aof::open(Arc::new(Disk), location(config))
}

pub(super) fn location(config: &Config) -> Location {
    let (dir, settings) = (config.general.dir.clone(), &config.append_only);
    Location { dir, folder: settings.folder.clone(), stem: settings.stem.clone() }
}

#[inline]
pub(super) fn annotations(server: &Server) -> Annotations {
    let settings = &server.config.append_only;
    let timestamp = settings.timestamps.then(|| server.clock.unix().as_secs());
    Annotations { checksum: settings.checksums, timestamp }
}

/// Logs the effects that have been committed. Their replies may be sent once this returns.
pub fn feed(server: &mut Server) {
    let (annotations, fsync) = (annotations(server), fsync_now(server));
    let append = &mut server.persistence.append;
    let (is_failing, delay) = (append.failure.is_some(), append.write_delay);
    let Some(log) = append.log_mut() else { return };
    let changes = server.effects.changes();
    if !changes.is_empty() {
        log.append(&changes, annotations);
    }
    if !is_failing {
        let start = server.clock.tick();
        if !delay.is_zero() && !changes.is_empty() {
            server.clock.advance(delay);
        }
        let written = match fsync {
            _ if changes.is_empty() => Ok(()),
            Fsync::Always => log.sync(),
            _ => log.write(),
        };
        let event = if fsync == Fsync::Always { Event::AofFsyncAlways } else { Event::AofWrite };
        let took = Duration::from_nanos(server.clock.tick() - start);
        server.stats.aof_time += took;
        latency::record(server, event, took);
        note_outcome(server, written);
    }
}

/// The offset in the stream of effects up to which the files are durable, if they hold the data set.
pub fn durable_up_to(server: &Server) -> Option<u64> {
    let append = &server.persistence.append;
    let log = append.log().filter(|_| !append.awaits_base() && append.failure.is_none())?;
    let is_settled = log.is_synced() && !append.syncer.as_ref().is_some_and(Syncer::is_busy);
    Some(if is_settled { append.logged_up_to } else { append.synced_up_to })
}

fn fsync_now(server: &Server) -> Fsync {
    let settings = &server.config.append_only;
    let is_excused = settings.no_fsync_on_rewrite && server.children.running.is_some();
    if is_excused { Fsync::Never } else { settings.fsync }
}

/// Makes every committed effect durable, and returns whether that has worked.
pub(super) fn sync(server: &mut Server) -> bool {
    effects::drain(server);
    if let Some(log) = server.persistence.append.log_mut() {
        let synced = log.sync();
        note_outcome(server, synced);
    }
    server.persistence.append.failure.is_none()
}

fn note_outcome(server: &mut Server, outcome: io::Result<()>) {
    let append = &mut server.persistence.append;
    let Err(error) = outcome else {
        append.logged_up_to = server.effects.offset();
        if append.failure.take().is_some() {
            log!(Notice, "The append-only file can be written again, and writes are accepted");
        }
        return;
    };
    if append.failure.replace(error.to_string()).is_some() {
        return;
    }
    log!(Warning, "Error writing to the AOF file: {error}. Writes are refused until that works.");
    if server.config.append_only.fsync == Fsync::Always {
        let logged = append.logged_up_to;
        let clients = server.clients.iter().filter(|(_, client)| client.effects_end > logged);
        for key in clients.map(|(key, _)| key).collect::<Vec<_>>() {
            log!(
                Warning,
                "Closing client {}, whose last write is not logged",
                server.clients[key].id
            );
            server.clients.close(key);
        }
    }
}

/// Starts to feed a log that has just been opened, from this point of the stream on.
pub(super) fn attach(server: &mut Server) {
    let append = &mut server.persistence.append;
    (append.failure, append.logged_up_to) = (None, server.effects.offset());
    server.effects.set_reader(Reader::AppendOnlyFile, append.log().is_some());
}

pub(super) fn tick(server: &mut Server) {
    let append = &mut server.persistence.append;
    let result = append.syncer.as_mut().and_then(Syncer::take_result);
    if let Some(Ok(())) = result {
        append.synced_up_to = append.syncing_up_to;
    }
    if let Some(Err(error)) = result {
        // The bytes that it was to sync may never reach the device, so the files must be replaced.
        server.persistence.rewrites.is_scheduled = true;
        note_outcome(server, Err(error));
    } else if server.persistence.append.failure.is_some() {
        sync(server);
    } else if fsync_now(server) != Fsync::Never
        && let Err(error) = sync_in_background(&mut server.persistence.append, server.clock.now())
    {
        note_outcome(server, Err(error));
    }
}

fn sync_in_background(append: &mut Appending, now: Duration) -> io::Result<()> {
    if now < append.last_sync + SYNC_PERIOD || append.syncer.as_ref().is_some_and(Syncer::is_busy) {
        return Ok(());
    }
    if let Some(file) = append.log_mut().and_then(Log::take_unsynced) {
        let syncer = append.syncer.take().map_or_else(Syncer::start, Ok)?;
        append.syncer.insert(syncer).sync(file);
        (append.last_sync, append.syncing_up_to) = (now, append.logged_up_to);
    }
    Ok(())
}

/// Acts on `appendonly` and `aof-disable-auto-gc`. While data loads, that waits for the end.
pub fn follow_setting(server: &mut Server) -> io::Result<()> {
    match (server.persistence.append.is_enabled, server.config.append_only.enabled) {
        _ if server.persistence.is_loading() => Ok(()),
        (false, true) => enable(server),
        (true, false) => {
            disable(server);
            Ok(())
        }
        _ => {
            rewrite::remove_history(server);
            Ok(())
        }
    }
}

/// Starts the log anew, because the data set has been replaced by one that it does not lead to.
pub fn restart(server: &mut Server) {
    if server.persistence.append.is_enabled {
        disable(server);
        // A failure has been logged, and the cron tries again.
        let _ = enable(server);
    }
}

fn enable(server: &mut Server) -> io::Result<()> {
    server.persistence.append.is_enabled = true;
    if server.children.is_rewriting() {
        // Nothing has logged the changes since that child began.
        child::kill(server);
    }
    if server.children.running.is_some() || transaction::is_executing(server) {
        log!(Notice, "AOF was enabled. An AOF background was scheduled to start when possible.");
        return Ok(());
    }
    rewrite::start(server)
}

fn disable(server: &mut Server) {
    effects::drain(server);
    if server.children.is_rewriting() {
        log!(Notice, "Killing running AOF rewrite child");
        child::kill(server);
    }
    server.persistence.rewrites.is_scheduled = false;
    server.persistence.append.is_enabled = false;
    close(server);
}

/// Stops feeding the log.
pub(super) fn close(server: &mut Server) {
    if let Some(Err(error)) = server.persistence.append.aof.as_mut().map(Aof::stop) {
        log!(Warning, "Error closing the AOF file: {error}");
    }
    attach(server);
}
