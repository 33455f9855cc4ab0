//! Appending the stream of effects to the AOF, and living through a disk that fails.
//!
//! A write is acknowledged only once it is in files that a restart would load. What the AOF does
//! not take stays in memory, and the cron tries again. Meanwhile writes are refused, and a client
//! whose write has run but is not in the AOF is closed without a reply: neither success nor an error
//! would be true.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use ::persistence::Directory;
use ::persistence::aof::{Annotations, Aof, Location, Log};

use super::received::ReceivedBase;
use super::rewrite;
use super::syncer::Syncer;
use crate::child;
use crate::client::Role;
use crate::config::{Config, Fsync};
use crate::effects::{self, Reader};
use crate::observe::latency::{self, Event};
use crate::server::Server;
use crate::transaction;

/// The time between syncs under `everysec`, and between looks at whether the files are still there.
const PERIOD: Duration = Duration::from_secs(1);
/// A replica cannot refuse its primary's writes. Once this much waits for an AOF that fails, it
/// is dropped, and a rewrite takes its place.
const MAX_PENDING_ON_REPLICA: usize = 64 << 20;
const FAILED_SYNC: &str = "What a failed sync was to write may never reach the disk";

/// Whether the AOF needs a whole new set of files, because a restart may not find the data set in
/// the present ones.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Repair {
    #[default]
    None,
    Needed,
    /// A rewrite has begun since it became needed.
    Running,
}

#[derive(Default)]
pub struct Appending {
    /// The files that a restart would load. Absent until something needs them.
    pub(super) aof: Option<Aof>,
    /// The directories that hold those files and the successor's.
    pub(super) home: Option<Arc<Directory>>,
    pub(super) successor_home: Option<Arc<Directory>>,
    /// The files that the running rewrite builds from nothing, to take the place of those. They
    /// get the same commands meanwhile.
    pub(super) successor: Option<Aof>,
    /// Whether `appendonly` has taken effect.
    pub(super) is_enabled: bool,
    /// Why the AOF cannot be written.
    pub(super) failure: Option<String>,
    pub(super) repair: Repair,
    pub(super) syncer: Option<Syncer>,
    /// Set by `DEBUG AOF-FLUSH-SLEEP`: a wait before each write, as on a slow disk.
    write_delay: Duration,
    last_sync: Duration,
    last_look: Duration,
    /// The offset in the stream of effects up to which the file has taken it.
    logged_up_to: u64,
    /// The same offset when the last sync in the background began, and when the last that ended did.
    syncing_up_to: u64,
    synced_up_to: u64,
}

impl Appending {
    /// The open increment of the files that a restart would load.
    #[inline]
    pub(super) fn log(&self) -> Option<&Log> {
        self.aof.as_ref()?.log()
    }

    #[inline]
    fn log_mut(&mut self) -> Option<&mut Log> {
        self.aof.as_mut()?.log_mut()
    }

    /// That increment, and the successor's.
    pub(super) fn logs(&self) -> impl Iterator<Item = &Log> {
        self.aof.iter().chain(&self.successor).filter_map(Aof::log)
    }

    /// Whether the AOF is on, but no files hold the data set.
    pub(super) fn awaits_base(&self) -> bool {
        self.is_enabled && self.log().is_none()
    }

    pub(super) fn has_lost_files(&self) -> bool {
        self.aof.as_ref().is_some_and(|aof| aof.is_live() && aof.has_lost_files())
    }

    /// Has the cron write new files, if the AOF is on. The old ones are appended to until then.
    pub(super) fn request_repair(&mut self, cause: &str) {
        if self.is_enabled && std::mem::replace(&mut self.repair, Repair::Needed) != Repair::Needed
        {
            log!(Warning, "{cause}, so the AOF will be rewritten");
        }
    }

    /// Asks for a repair if the files have gone from under the server.
    pub(super) fn look_for_files(&mut self) {
        if self.repair == Repair::None && self.has_lost_files() {
            self.request_repair("A file of the AOF has been removed or cut short");
        }
    }
}

/// The bytes that the AOF's buffers take.
pub fn memory(server: &Server) -> usize {
    server.persistence.append.logs().map(Log::memory).sum()
}

pub fn set_write_delay(server: &mut Server, delay: Duration) {
    server.persistence.append.write_delay = delay;
}

pub(super) fn location(config: &Config, directory: &Directory) -> Location {
    let (dir, settings) = (directory.path().into(), &config.append_only);
    Location { dir, folder: settings.folder.clone(), stem: settings.stem.clone() }
}

#[inline]
pub(super) fn annotations(server: &Server) -> Annotations {
    let settings = &server.config.append_only;
    let timestamp = settings.timestamps.then(|| server.clock.unix().as_secs());
    Annotations { checksum: settings.checksums, timestamp }
}

/// Appends the effects that have been committed. Their replies may be sent once this returns.
pub fn feed(server: &mut Server) {
    if !server.effects.is_read_by(Reader::AppendOnlyFile) {
        return;
    }
    let (annotations, fsync) = (annotations(server), fsync_now(server));
    let (append, changes) = (&mut server.persistence.append, server.effects.changes());
    let has_changes = !changes.is_empty();
    if let Some(log) = append.successor.as_mut().and_then(Aof::log_mut).filter(|_| has_changes) {
        log.append(&changes, annotations);
        // What the file does not take stays queued, and fails the rewrite at its end.
        let _ = log.write();
    }
    let (is_failing, delay) = (append.failure.is_some(), append.write_delay);
    let Some(log) = append.log_mut() else { return };
    if has_changes {
        log.append(&changes, annotations);
    }
    if is_failing {
        if log.pending() > MAX_PENDING_ON_REPLICA && server.replication.is_replica() {
            give_up(server, &"too much has waited to be written");
        }
        return close_unlogged_writers(server);
    }
    let start = server.clock.tick();
    if !delay.is_zero() && has_changes {
        server.clock.advance(delay);
    }
    let written = match fsync {
        _ if !has_changes => Ok(()),
        Fsync::Always => log.sync(),
        _ => log.write(),
    };
    let event = if fsync == Fsync::Always { Event::AofFsyncAlways } else { Event::AofWrite };
    let took = Duration::from_nanos(server.clock.tick() - start);
    server.stats.aof_time += took;
    latency::record(server, event, took);
    note_outcome(server, written);
}

/// The offset in the stream of effects up to which the files are durable, if they hold the data set.
pub fn durable_up_to(server: &Server) -> Option<u64> {
    let append = &server.persistence.append;
    let log = append.log().filter(|_| append.repair == Repair::None && append.failure.is_none())?;
    let is_settled = log.is_synced() && !append.syncer.as_ref().is_some_and(Syncer::is_busy);
    Some(if is_settled { append.logged_up_to } else { append.synced_up_to })
}

fn fsync_now(server: &Server) -> Fsync {
    let settings = &server.config.append_only;
    let is_excused = settings.no_fsync_on_rewrite && server.children.running.is_some();
    if is_excused { Fsync::Never } else { settings.fsync }
}

/// Writes and syncs every committed effect.
pub(super) fn sync(server: &mut Server) {
    effects::drain(server);
    let append = &mut server.persistence.append;
    let Some(log) = append.log_mut() else { return };
    // Under `always` nothing else is unsynced, and after a failure the same bytes are written anew.
    if server.config.append_only.fsync != Fsync::Always
        && let Err(error) = log.write()
    {
        return note_outcome(server, Err(error));
    }
    let (had_unsynced, synced) = (!log.is_synced(), log.sync());
    if had_unsynced && synced.is_err() {
        append.request_repair(FAILED_SYNC);
    }
    note_outcome(server, synced);
}

/// Makes the files hold the data set before a shutdown, by a rewrite if nothing else helps.
/// Returns whether they do.
pub(super) fn complete(server: &mut Server) -> bool {
    sync(server);
    let append = &mut server.persistence.append;
    append.look_for_files();
    if append.failure.is_none() && append.repair == Repair::None {
        return true;
    }
    // A script that is cut off must leave no trace.
    !server.effects.is_mid_unit()
        && rewrite::run_in_foreground(server)
            .inspect_err(|error| log!(Warning, "Failed to rewrite the AOF: {error}"))
            .is_ok()
}

pub(super) fn note_outcome(server: &mut Server, outcome: io::Result<()>) {
    let append = &mut server.persistence.append;
    let Err(error) = outcome else {
        append.logged_up_to = server.effects.offset();
        if append.failure.take().is_some() {
            log!(Notice, "The append-only file can be written again, and writes are accepted");
        }
        return;
    };
    if append.failure.replace(error.to_string()).is_none() {
        log!(
            Warning,
            "Error writing to the AOF file: {error}. Writes are refused until that works."
        );
        close_unlogged_writers(server);
    }
}

/// A primary is not closed: it gets no replies, and hears that nothing more is durable.
#[cold]
fn close_unlogged_writers(server: &mut Server) {
    let logged = server.persistence.append.logged_up_to;
    let clients = server.clients.iter().filter(|(_, client)| client.role == Role::Ordinary);
    let unlogged = clients.filter(|(_, client)| client.last_write_end > logged);
    for key in unlogged.map(|(key, _)| key).collect::<Vec<_>>() {
        let id = server.clients[key].id;
        log!(Warning, "Closing client {id}, whose last write is not in the AOF");
        server.clients.close(key);
    }
}

/// Stops appending to files that can no longer lead to the data set, and refuses writes until a
/// rewrite has replaced them.
pub(super) fn give_up(server: &mut Server, cause: &dyn std::fmt::Display) {
    log!(Warning, "Writes are refused until the AOF has been rewritten: {cause}");
    let append = &mut server.persistence.append;
    append.aof = None;
    append.failure = Some(cause.to_string());
    choose_reader(server);
}

/// Lets the effects into the AOF from this point on, if a file is open for them.
pub(super) fn choose_reader(server: &mut Server) {
    let is_open = server.persistence.append.logs().next().is_some();
    server.effects.set_reader(Reader::AppendOnlyFile, is_open);
}

pub(super) fn tick(server: &mut Server) {
    let (append, now) = (&mut server.persistence.append, server.clock.now());
    if now >= append.last_look + PERIOD {
        append.last_look = now;
        append.look_for_files();
    }
    if append.failure.is_some() {
        sync(server);
    }
    keep_syncing(server);
}

/// Syncs once a second. This goes on while a script is busy or data loads, because earlier writes
/// have been acknowledged.
pub fn keep_syncing(server: &mut Server) {
    let (append, now) = (&mut server.persistence.append, server.clock.now());
    let result = append.syncer.as_mut().and_then(Syncer::take_result);
    if let Some(Ok(())) = result {
        append.synced_up_to = append.syncing_up_to;
    }
    if let Some(Err(error)) = result.filter(|_| append.is_enabled) {
        append.request_repair(FAILED_SYNC);
        if append.log().is_some() {
            note_outcome(server, Err(error));
        }
    } else if append.failure.is_none()
        && fsync_now(server) != Fsync::Never
        && let Err(error) = sync_in_background(&mut server.persistence.append, now)
    {
        note_outcome(server, Err(error));
    }
}

fn sync_in_background(append: &mut Appending, now: Duration) -> io::Result<()> {
    if now < append.last_sync + PERIOD || append.syncer.as_ref().is_some_and(Syncer::is_busy) {
        return Ok(());
    }
    let log = append.aof.iter_mut().chain(&mut append.successor).find_map(Aof::log_mut);
    if let Some(log) = log.filter(|log| !log.is_synced()) {
        let syncer = append.syncer.take().map_or_else(Syncer::start, Ok)?;
        let syncer = append.syncer.insert(syncer);
        log.take_unsynced().into_iter().for_each(|file| syncer.sync(file));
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

/// Starts the AOF anew, as if it had just been turned on.
pub fn restart(server: &mut Server) {
    if server.persistence.append.is_enabled {
        disable(server);
        // A failure has been logged, and the cron tries again.
        let _ = enable(server);
    }
}

/// Starts the AOF anew from the snapshot that has just replaced the data set. No child may run.
pub fn restart_from(server: &mut Server, base: &ReceivedBase) {
    effects::drain(server);
    server.persistence.append.aof = None;
    match base.path().and_then(|path| rewrite::adopt_base(server, path)) {
        // The snapshot is in the primary's format, which may not be what the settings here ask for.
        Ok(()) => rewrite::schedule(server),
        Err(error) => give_up(server, &error),
    }
}

fn enable(server: &mut Server) -> io::Result<()> {
    if server.children.is_rewriting() {
        // Nothing has logged the changes since that child began.
        child::kill(server);
    }
    server.persistence.append.is_enabled = true;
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
    let append = &mut server.persistence.append;
    if let Some(Err(error)) = append.aof.as_mut().map(Aof::stop) {
        log!(Warning, "Error closing the AOF file: {error}");
    }
    (append.is_enabled, append.failure, append.repair) = (false, None, Repair::None);
    choose_reader(server);
}
