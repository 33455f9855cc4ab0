//! Loading a data set, while the loop turns now and then to answer `-LOADING` and `INFO`.
//!
//! A load that fails leaves the keyspace as it was. At startup it ends the process, so a damaged
//! file is never overwritten by a save of what little was read.

use std::io::{self, ErrorKind, Read};
use std::ops::ControlFlow;
use std::time::Duration;

use ::persistence::Storage;
use ::persistence::rdb::{self, Duplicates, Extras, LoadOptions, Loaded};
use db::{Database, Expiry, Garbage, Keyspace};

use super::{aof, background, libraries, replay, rewrite};
use crate::config::Config;
use crate::machine::rewrites;
use crate::server::Server;
use crate::state::nesting::Nested;
use crate::state::persistence::{LoadCounts, Loading, Persistence, RdbFile};
use crate::state::scripts::functions::Policy;
use crate::support::{log, memory};
use crate::{NAME, dispatch};

/// However slow the source, clients are served at least this often.
const LONGEST_SILENCE: Duration = Duration::from_millis(100);
const LOG_PERIOD: Duration = Duration::from_secs(2);

/// How `DEBUG RELOAD` treats the keys that are there.
#[derive(Clone, Copy, Default)]
pub struct Merging {
    pub keeps_keys: bool,
    pub duplicates: Duplicates,
}

/// Loads the data at startup: the AOF if it is enabled and exists, or else the RDB file. After an
/// error the server must not go on.
pub fn at_start(server: &mut Server) -> Result<(), String> {
    let is_aof_on = server.config.append_only.enabled;
    let file = server.persistence.rdb_file(&mut server.config);
    let opened = is_aof_on.then(|| replay::open_at_start(&file.directory, &server.config));
    let files = opened.transpose()?.filter(|files| !files.paths().is_empty());
    let started = server.clock.now();
    let (source, loaded) = match &files {
        Some(files) => ("append only file", replay::at_start(server, files)),
        None if file.check_name().is_err() => ("", Ok(())),
        None if matches!(file.directory.size(&file.path), Ok(None)) => ("", Ok(())),
        None => {
            ("disk", load_file(server, &file, Merging::default()).map(|it| resume(server, &it)))
        }
    };
    if server.shutdown.is_stopped() {
        return Ok(());
    }
    loaded?;
    if !source.is_empty() {
        let seconds = (server.clock.read() - started).as_secs_f64();
        log!(Notice, "DB loaded from {source}: {seconds:.3} seconds");
    }

    let cannot_write = |error| format!("Can't write the append-only file: {error}");
    let Persistence { aof, rewrites, .. } = &mut server.persistence;
    if let Some(files) = files {
        aof.resume(files, file.directory, &mut server.effects).map_err(cannot_write)?;
        rewrites.handle(server.clock.now(), rewrites::Event::Settled(aof.size()));
    } else if is_aof_on {
        log!(Notice, "Creating the AOF base file on server start");
        aof.forget_files();
        rewrite::in_foreground(server).map_err(cannot_write)?;
    }
    aof::follow_settings(server).map_err(cannot_write)
}

/// Restores the snapshot's replication ID and offset. The keys that have expired since are deleted
/// and propagated, so that replicas which partially resync from there delete them too.
fn resume(server: &mut Server, extras: &Extras) {
    aof::drain(server);
    server.replication.resume(
        server.clock.now(),
        extras,
        &server.keyspace,
        &mut server.effects,
        &mut server.rng,
    );
    let before = server.keyspace.stats.expired_keys;
    while !server.keyspace.reclaim_due(usize::MAX) {}
    dispatch::read_journal(server, None);
    let expired = server.keyspace.stats.expired_keys - before;
    server.persistence.last_load.loaded -= expired;
    server.persistence.last_load.expired += expired;
}

/// Loads the RDB file into a running server.
pub fn reload(server: &mut Server, merging: Merging) -> Result<(), String> {
    background::release_databases(server);
    let file = server.persistence.rdb_file(&mut server.config);
    let loaded = load_file(server, &file, merging).map(drop);
    aof::follow_settings(server).map_err(|error| error.to_string()).and(loaded)
}

/// Loads the append-only file into a running server.
pub fn reload_aof(server: &mut Server) -> Result<(), String> {
    background::release_databases(server);
    aof::drain(server);
    let directory = server.persistence.directory(&mut server.config);
    let files = replay::open(&directory, &server.config).map_err(|error| error.to_string())?;
    let loaded = replay::run(server, &files).and_then(|tail| match tail {
        Some(tail) => Err(replay::explain(&tail, &directory, &server.config)),
        None => Ok(()),
    });
    aof::follow_settings(server).map_err(|error| error.to_string()).and(loaded)
}

fn load_file(server: &mut Server, file: &RdbFile, merging: Merging) -> Result<Extras, String> {
    let path = &file.path;
    let failed =
        |cause: String| format!("Fatal error loading the DB from {}: {cause}", path.display());
    let (size, mut file) = file.open().map_err(|error| failed(error.to_string()))?;
    server.freeze_time();
    let drop_due = (server.keyspace.expiry == Expiry::Reclaim).then(|| server.keyspace.now());
    let options = LoadOptions {
        drop_due,
        duplicates: merging.duplicates,
        ..options(&server.config, &server.keyspace)
    };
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
        .and_then(|Loaded { extras, .. }| {
            let policy = match (merging.keeps_keys, merging.duplicates) {
                (false, _) => Policy::Flush,
                (true, Duplicates::Refuse) => Policy::Append,
                (true, _) => Policy::Replace,
            };
            libraries::install(server, &extras.libraries, policy).map(|()| extras)
        });
    if loaded.is_ok() || merging.keeps_keys {
        server.keyspace.exchange_databases(&mut databases);
    }
    discard(server, databases);
    loaded.map_err(failed)
}

/// How the settings ask for a snapshot to be loaded, with all its keys.
pub fn options(config: &Config, keyspace: &Keyspace) -> LoadOptions {
    LoadOptions {
        thresholds: config.thresholds,
        stamper: keyspace.stamper(),
        drop_due: None,
        duplicates: Duplicates::Refuse,
        report_every: Some(config.snapshots.loading_interval),
    }
}

/// Runs `load`, which reads `total_bytes`. Meanwhile clients get `-LOADING` and no key expires.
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

/// The error goes to the log.
fn hide_key(mut error: rdb::Error) -> rdb::Error {
    if let rdb::Fault::DuplicateKey(key) = &mut error.fault {
        log::private_bytes(key);
    }
    error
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
    let (loaded, notices) = rdb::load_with_notices(source, databases, options, &mut |progress| {
        let keys = progress.keys - std::mem::replace(&mut counted, progress.keys);
        advance(server, done + progress.bytes, keys as usize)
    })
    .map_err(hide_key)?;
    notices.lines().for_each(|line| log!(Warning, "{}", log::private_in_quotes(line)));
    let Loaded { version, keys, due_keys, empty_keys, .. } = loaded;
    log!(
        Notice,
        "Done loading RDB version {version}, keys loaded: {keys}, keys expired: {due_keys}, empty keys skipped: {empty_keys}."
    );
    server.persistence.last_load = LoadCounts { loaded: keys, expired: due_keys };
    Ok(loaded)
}

/// Notes that `items` more keys or commands are loaded, and serves clients if it is time to. Breaks
/// once the server has been shut down.
pub fn advance(server: &mut Server, done_bytes: u64, items: usize) -> ControlFlow<()> {
    let settings = &server.config.snapshots;
    server.clock.advance(settings.key_load_delay.saturating_mul(items as u32));
    let now = server.clock.now();
    let Some(loading) = &mut server.persistence.loading else {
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
        server.turn_within(Nested::Load);
    }
    if server.shutdown.is_stopped() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// Runs `work` on another thread, within [`while_loading`] and after `done` bytes.
pub fn aside<T: Send>(
    server: &mut Server,
    done: u64,
    work: impl FnOnce() -> T + Send,
) -> io::Result<T> {
    std::thread::scope(|scope| {
        let worker = std::thread::Builder::new().name("load".into()).spawn_scoped(scope, work)?;
        wait_until(server, done, |_| worker.is_finished());
        worker.join().or(Err(ErrorKind::Other.into()))
    })
}

/// Waits, within [`while_loading`], until what has been discarded is back with the system. What is
/// loaded next then takes no more than its place.
pub fn await_freeing(server: &mut Server) -> io::Result<()> {
    server.lazy_free.free_garbage_of(&mut server.keyspace);
    let job = server.lazy_free.last_job();
    wait_until(server, 0, |server| server.lazy_free.has_done(job));
    aside(server, 0, || _ = memory::give_back(memory::Pages::AllUnused))
}

fn wait_until(server: &mut Server, done: u64, holds: impl Fn(&Server) -> bool) {
    while !holds(server) && advance(server, done, 0).is_continue() {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Frees databases that have been swapped out, and signals the clients that watch or track their
/// keys.
pub fn discard(server: &mut Server, databases: Vec<Database>) {
    for database in databases.into_iter().filter(|database| !database.is_empty()) {
        server.lazy_free.free(Garbage::Database(database));
    }
    dispatch::read_journal(server, None);
}
