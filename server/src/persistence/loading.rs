//! Loading a data set, while the loop turns now and then to answer `-LOADING` and `INFO`.
//!
//! A load that fails leaves the keyspace as it was. At the start it ends the process, so a damaged
//! file is never overwritten by a save of what little was read.

use std::io::Read;
use std::ops::ControlFlow;
use std::time::Duration;

use ::persistence::Storage;
use ::persistence::rdb::{self, Duplicates, Extras, LoadOptions, Loaded};
use ae::Sleep;
use db::{Database, Expiry, Garbage};

use super::snapshot::RdbFile;
use super::{append, libraries, replay, rewrite};
use crate::server::Server;
use crate::{NAME, dispatch, effects};

/// However slowly the bytes come, clients wait no longer than this.
const LONGEST_SILENCE: Duration = Duration::from_millis(100);
const LOG_PERIOD: Duration = Duration::from_secs(2);

/// How far a load has come.
pub(super) struct Loading {
    pub started: Duration,
    pub total_bytes: u64,
    pub done_bytes: u64,
    /// When the loop last turned, and after how many bytes.
    turned: (Duration, u64),
    logged: Duration,
}

impl Loading {
    pub fn percent(&self) -> f64 {
        100.0 * self.done_bytes as f64 / self.total_bytes.max(1) as f64
    }
}

/// The keys of the last snapshot that was read.
#[derive(Default)]
pub(super) struct Counts {
    pub loaded: u64,
    pub expired: u64,
}

/// How `DEBUG RELOAD` treats the keys that are there.
#[derive(Clone, Copy, Default)]
pub struct Merging {
    pub keeps_keys: bool,
    pub duplicates: Duplicates,
}

/// Loads what the last run has left: the append-only file if that is on and there, or else the RDB
/// file. After an error the server must not go on.
pub fn at_start(server: &mut Server) -> Result<(), String> {
    let logs = server.config.append_only.enabled;
    let mut aof = logs.then(|| replay::open_at_start(server)).transpose()?;
    let has_log = aof.as_ref().is_some_and(|aof| !aof.paths().is_empty());
    let (file, started) = (RdbFile::of(server), server.clock.now());
    let (source, loaded) = match &aof {
        Some(aof) if has_log => ("append only file", replay::at_start(server, aof)),
        _ if matches!(file.directory.size(&file.path), Ok(None)) => ("", Ok(())),
        _ => ("disk", load_file(server, &file, Merging::default()).map(|it| resume(server, &it))),
    };
    if server.lifecycle.is_stopped() {
        return Ok(());
    }
    loaded?;
    if !source.is_empty() {
        let seconds = (Duration::from_nanos(server.clock.tick()) - started).as_secs_f64();
        log!(Notice, "DB loaded from {source}: {seconds:.3} seconds");
    }
    let cannot_log = |error| format!("Can't write the append-only file: {error}");
    if let Some(aof) = aof.as_mut().filter(|_| has_log) {
        aof.resume().map_err(cannot_log)?;
    }
    (server.persistence.append.aof, server.persistence.append.is_enabled) = (aof, logs);
    server.persistence.append.home = Some(server.persistence.directory.clone());
    if has_log {
        append::note_outcome(server, Ok(()));
        append::choose_reader(server);
        rewrite::settle(server);
    } else if logs {
        log!(Notice, "Creating the AOF base file on server start");
        rewrite::run_in_foreground(server).map_err(cannot_log)?;
    }
    append::follow_setting(server).map_err(cannot_log)
}

/// Takes up the snapshot's place in replication. The keys that fell due since go as effects, so that
/// replicas which continue from there hear of them.
fn resume(server: &mut Server, extras: &Extras) {
    crate::replication::history::resume(server, extras);
    let before = server.keyspace.stats.expired_keys;
    while !server.keyspace.reclaim_due(usize::MAX) {}
    dispatch::read_journal(server, None);
    let (counts, due) =
        (&mut server.persistence.last_load, server.keyspace.stats.expired_keys - before);
    (counts.loaded, counts.expired) = (counts.loaded - due, counts.expired + due);
}

/// Loads the RDB file into a running server.
pub fn reload(server: &mut Server, merging: Merging) -> Result<(), String> {
    let file = RdbFile::of(server);
    let loaded = load_file(server, &file, merging).map(drop);
    append::follow_setting(server).map_err(|error| error.to_string()).and(loaded)
}

/// Loads the append-only file into a running server.
pub fn reload_log(server: &mut Server) -> Result<(), String> {
    effects::drain(server);
    let aof = replay::open(server).map_err(|error| error.to_string())?;
    let loaded = replay::run(server, &aof)
        .and_then(|tear| tear.map_or(Ok(()), |tear| Err(replay::explain(server, &tear.into()))));
    append::follow_setting(server).map_err(|error| error.to_string()).and(loaded)
}

fn load_file(server: &mut Server, file: &RdbFile, merging: Merging) -> Result<Extras, String> {
    let path = &file.path;
    let failed =
        |cause: String| format!("Fatal error loading the DB from {}: {cause}", path.display());
    let (size, mut file) = file.open().map_err(|error| failed(error.to_string()))?;
    server.freeze_time();
    let drop_due = (server.keyspace.expiry == Expiry::Reclaim).then(|| server.keyspace.now());
    let options = LoadOptions { drop_due, duplicates: merging.duplicates, ..options(server) };
    let mut databases = server.keyspace.blank_databases();
    if merging.keeps_keys {
        server.keyspace.exchange_databases(&mut databases);
    }
    let read = while_loading(server, size, |server| {
        read_snapshot(server, &mut file, &mut databases, &options, 0)
    });
    let loaded = read
        .map_err(|error| match error.fault.is_local_damage() {
            true => format!(
                "{error}. `{NAME} --check {} --fix` keeps the keys before that offset.",
                path.display()
            ),
            false => error.to_string(),
        })
        .and_then(|Loaded { mut extras, .. }| {
            match merging.keeps_keys {
                true => libraries::merge(server, &extras.libraries, merging.duplicates),
                false => libraries::replace(server, std::mem::take(&mut extras.libraries)),
            }
            .map(|()| extras)
        });
    if loaded.is_ok() || merging.keeps_keys {
        server.keyspace.exchange_databases(&mut databases);
    }
    discard(server, databases);
    loaded.map_err(failed)
}

/// How the settings ask for a snapshot to be loaded, with all its keys.
pub fn options(server: &Server) -> LoadOptions {
    LoadOptions {
        thresholds: server.config.thresholds,
        stamper: server.keyspace.stamper(),
        drop_due: None,
        duplicates: Duplicates::Refuse,
        report_every: Some(server.config.snapshots.loading_interval),
    }
}

/// Runs `load`, which reads `total_bytes`. Meanwhile clients are told to wait and no key expires.
pub fn while_loading<T>(
    server: &mut Server,
    total_bytes: u64,
    load: impl FnOnce(&mut Server) -> T,
) -> T {
    let now = server.clock.now();
    server.persistence.loading =
        Some(Loading { started: now, total_bytes, done_bytes: 0, turned: (now, 0), logged: now });
    server.choose_expiry();
    let result = load(server);
    server.persistence.loading = None;
    server.choose_expiry();
    result
}

/// Adds the keys of a snapshot to `databases`, within [`while_loading`] and after `done` bytes.
pub fn read_snapshot(
    server: &mut Server,
    source: &mut (dyn Read + Send),
    databases: &mut [Database],
    options: &LoadOptions,
    done: u64,
) -> Result<Loaded, rdb::Error> {
    let mut counted = 0;
    let loaded = rdb::load(source, databases, options, &mut |progress| {
        let keys = progress.keys - std::mem::replace(&mut counted, progress.keys);
        advance(server, done + progress.bytes, keys as usize)
    })?;
    let Loaded { version, keys, due_keys, empty_keys, .. } = loaded;
    log!(
        Notice,
        "Done loading RDB version {version}, keys loaded: {keys}, keys expired: {due_keys}, empty keys skipped: {empty_keys}."
    );
    server.persistence.last_load = Counts { loaded: keys, expired: due_keys };
    Ok(loaded)
}

/// Notes that `items` more keys or commands are loaded, and turns the loop if that is due. Breaks
/// once the server has been shut down.
pub fn advance(server: &mut Server, done_bytes: u64, items: usize) -> ControlFlow<()> {
    let settings = &server.config.snapshots;
    server.clock.advance(settings.key_load_delay.saturating_mul(items as u32));
    let (Some(loading), now) = (&mut server.persistence.loading, server.clock.now()) else {
        return ControlFlow::Continue(());
    };
    loading.done_bytes = done_bytes;
    if now >= loading.logged + LOG_PERIOD {
        log!(Notice, "Loading: {:.0}% of {} bytes", loading.percent(), loading.total_bytes);
        loading.logged = now;
    }
    if now >= loading.turned.0 + LONGEST_SILENCE
        || done_bytes >= loading.turned.1 + settings.loading_interval
    {
        loading.turned = (now, done_bytes);
        if let Err(error) = ae::turn(server, Sleep::Never) {
            log!(Warning, "Error serving clients while loading: {error}");
        }
    }
    if server.lifecycle.is_stopped() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// Frees databases that have been exchanged for others, and tells their keys' watchers.
pub fn discard(server: &mut Server, databases: Vec<Database>) {
    for database in databases.into_iter().filter(|database| !database.is_empty()) {
        server.lazy_free.free(Garbage::Database(database));
    }
    dispatch::read_journal(server, None);
}
