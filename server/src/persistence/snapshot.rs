//! Saving the RDB file: at once, in a child, or when a save point has passed.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ::persistence::rdb::{self, Extras, SaveOptions, Style, Threads};
use ::persistence::{Directory, Storage, replace_file};
use db::{Expiry, Order, Policy};

use super::{directory, libraries};
use crate::child::{self, Ending, Exit, Job};
use crate::config::{Config, SavePoint};
use crate::server::Server;
use crate::{REDIS_VERSION, memory};

/// The pause between a failed save and the next that nobody has asked for.
const RETRY_AFTER: Duration = Duration::from_secs(5);

pub struct Snapshots {
    /// The Unix time of the last save, or else of the start.
    pub last_save: Duration,
    /// Whether a save in the background is to start as soon as it can.
    pub is_scheduled: bool,
    /// The keyspace's count of changes when the last save began.
    pub(super) saved_changes: u64,
    /// When the last save in the background failed, unless one has succeeded since.
    pub(super) failed: Option<Duration>,
    pub(super) count: u64,
    pub(super) last_lasted: Option<Duration>,
    pub(super) last_copied: u64,
}

/// A save that a child is doing.
pub struct Save {
    changes: u64,
    pub file: RdbFile,
}

/// Where the settings put the RDB file at one moment. Work that has begun keeps to that.
#[derive(Clone)]
pub struct RdbFile {
    pub directory: Arc<Directory>,
    pub path: PathBuf,
}

impl RdbFile {
    pub fn of(server: &mut Server) -> Self {
        let directory = directory::get(server);
        Self { path: directory.path().join(&server.config.snapshots.file_name), directory }
    }

    /// Its size, and its contents.
    pub fn open(&self) -> io::Result<(u64, Box<dyn Read + Send>)> {
        let file = self.directory.read(&self.path, 0)?;
        Ok((self.directory.size(&self.path)?.unwrap_or(0), file))
    }

    /// Where the process `pid` writes a snapshot until it is whole.
    fn temporary_path(&self, pid: u32) -> PathBuf {
        self.directory.path().join(format!("temp-{pid}.rdb"))
    }
}

impl Snapshots {
    pub(super) fn new(now: Duration) -> Self {
        Self {
            last_save: now,
            is_scheduled: false,
            saved_changes: 0,
            failed: None,
            count: 0,
            last_lasted: None,
            last_copied: 0,
        }
    }
}

/// How the settings ask for values to be written.
pub fn style(config: &Config) -> Style {
    Style { newest: config.snapshots.newest, compress: config.snapshots.compression }
}

/// What a snapshot of the server is to hold, for the caller to adjust and to give to [`write`].
pub fn options(server: &Server) -> SaveOptions {
    let mut extras = Extras { aux: Vec::new(), libraries: libraries::sources(server) };
    extras.add_aux("redis-ver", REDIS_VERSION);
    extras.add_aux("redis-bits", usize::BITS);
    extras.add_aux("ctime", server.clock.unix().as_secs());
    extras.add_aux("used-mem", memory::used());
    let may_be_continued = crate::replication::history::stamp(server, &mut extras);
    let drops_due = server.keyspace.expiry == Expiry::Reclaim && !may_be_continued;
    SaveOptions {
        style: style(&server.config),
        omit_checksum: !server.config.snapshots.checksum,
        with_history: matches!(
            server.config.memory.policy,
            Some(Policy(_, Order::Recency | Order::Frequency))
        ),
        drop_due: drops_due.then(|| server.keyspace.now()),
        threads: Threads::One,
        extras,
    }
}

/// Writes a snapshot to a file or a pipe, and logs what its version could not hold.
pub fn write(
    server: &Server,
    options: &SaveOptions,
    sink: &mut (dyn Write + Send),
    after_key: &mut dyn FnMut(),
) -> io::Result<()> {
    let losses = rdb::save(&server.keyspace, options, sink, after_key)?;
    if losses.any() {
        log!(Warning, "Because of rdb-max-version, the snapshot lacks {losses}");
    }
    Ok(())
}

fn write_file(
    server: &Server,
    target: &RdbFile,
    threads: Threads,
    after_key: &mut dyn FnMut(),
) -> io::Result<()> {
    let RdbFile { directory, path } = target;
    let temporary = target.temporary_path(std::process::id());
    let options = SaveOptions { threads, ..options(server) };
    replace_file(&**directory, &temporary, path, |file| write(server, &options, file, after_key))
        .inspect(|()| log!(Notice, "DB saved on disk"))
        .inspect_err(|error| log!(Warning, "Failed saving the DB to {}: {error}", path.display()))
}

/// Saves while everyone waits. No child may be saving.
pub fn save(server: &mut Server) -> io::Result<()> {
    let delay = server.config.snapshots.key_save_delay;
    server.persistence.snapshots.count += 1;
    let file = RdbFile::of(server);
    write_file(server, &file, Threads::Two, &mut || {
        if !delay.is_zero() {
            std::thread::sleep(delay);
        }
        if server.lifecycle.is_told_again() {
            log!(Warning, "You insist... exiting now. The snapshot is not saved.");
            let _ = file.directory.remove(&file.temporary_path(std::process::id()));
            std::process::exit(1);
        }
    })?;
    server.clock.tick();
    note_saved(server, server.keyspace.dirty());
    Ok(())
}

/// Starts a child that saves.
pub fn save_in_background(server: &mut Server) -> io::Result<()> {
    let file = RdbFile::of(server);
    let save = Save { changes: server.keyspace.dirty(), file: file.clone() };
    let spawned = child::spawn(server, Job::Save(save), |server, reporter| {
        write_file(server, &file, Threads::One, &mut || reporter.key_done()).is_ok()
    });
    let snapshots = &mut server.persistence.snapshots;
    snapshots.is_scheduled = false;
    snapshots.count += 1;
    match &spawned {
        Ok(pid) => log!(Notice, "Background saving started by pid {pid}"),
        Err(error) => {
            log!(Warning, "Can't save in background: {error}");
            snapshots.failed = Some(server.clock.now());
        }
    }
    spawned.map(drop)
}

pub fn conclude(server: &mut Server, save: &Save, ending: &Ending) {
    let snapshots = &mut server.persistence.snapshots;
    (snapshots.last_lasted, snapshots.last_copied) =
        (Some(ending.lasted), ending.report.copied_peak);
    match ending.exit {
        Some(Exit::Success) => {
            log!(Notice, "Background saving terminated with success");
            return note_saved(server, save.changes);
        }
        Some(Exit::Failure) => log!(Warning, "Background saving error"),
        Some(Exit::Signal(signal)) => {
            log!(Warning, "Background saving terminated by signal {signal}")
        }
        None => log!(Notice, "Background saving was cancelled"),
    }
    if ending.exit.is_some() {
        snapshots.failed = Some(server.clock.now());
    }
    if let Err(error) = save.file.directory.remove(&save.file.temporary_path(ending.pid)) {
        log!(Warning, "Failed to remove the unfinished snapshot: {error}");
    }
}

fn note_saved(server: &mut Server, changes: u64) {
    let snapshots = &mut server.persistence.snapshots;
    (snapshots.last_save, snapshots.saved_changes, snapshots.failed) =
        (server.clock.unix(), changes, None);
}

/// Keeps the data that `FLUSHALL` has removed from coming back with a restart.
pub fn after_flushall(server: &mut Server) {
    if server.children.is_saving() {
        child::kill(server);
    }
    if !server.config.snapshots.points.is_empty() && !server.persistence.is_loading() {
        // A failure has been logged, and the save points will try again.
        let _ = save(server);
    }
}

#[inline]
pub(super) fn blocks_writes(server: &Server) -> bool {
    let settings = &server.config.snapshots;
    server.persistence.snapshots.failed.is_some()
        && settings.stop_writes
        && !settings.points.is_empty()
}

pub(super) fn unsaved_changes(server: &Server) -> u64 {
    server.keyspace.dirty() - server.persistence.snapshots.saved_changes
}

pub(super) fn tick(server: &mut Server) {
    let snapshots = &server.persistence.snapshots;
    let is_resting = snapshots.failed.is_some_and(|at| server.clock.now() < at + RETRY_AFTER);
    if server.children.running.is_some() || is_resting {
        return;
    }
    let age = server.clock.unix().saturating_sub(snapshots.last_save).as_secs();
    let has_passed =
        |point: &&SavePoint| age >= point.seconds && unsaved_changes(server) >= point.changes;
    let passed = server.config.snapshots.points.iter().find(has_passed);
    // While writes are refused no save point may ever pass, so that alone is reason to save.
    let is_due = passed.is_some() || snapshots.is_scheduled || blocks_writes(server);
    if !is_due || server.clients.any_running() {
        return;
    }
    if let Some(SavePoint { seconds, changes }) = passed {
        log!(Notice, "{changes} changes in {seconds} seconds. Saving...");
    }
    // A failure has been logged, and is tried again.
    let _ = save_in_background(server);
}
