//! Replaying the append-only file, through a client without a socket.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use ::persistence::aof::{self, Aof, Batch, Checksums, Fault, Replayer};
use ::persistence::{Directory, Storage, rdb};
use db::DbIndex;

use super::{libraries, loading};
use crate::NAME;
use crate::client::ClientKey;
use crate::config::Config;
use crate::data::Source;
use crate::dispatch;
use crate::dispatch::recorded::{self, Failure};
use crate::machine::saves;
use crate::server::Server;
use crate::spec::Error;
use crate::state::persistence::aof::location;
use crate::state::scripts::functions::Policy;
use crate::support::log;

/// Of the commands that fail because of the data, this many are logged.
const LOGGED_FAILURES: u64 = 10;

/// Reads the manifest that the settings lead to.
pub(super) fn open(directory: &Arc<Directory>, config: &Config) -> Result<Aof, aof::Error> {
    Aof::open(directory.clone(), location(&config.append_only, directory))
}

/// Opens the AOF, which an older Redis may have left as one file.
pub(super) fn open_at_start(directory: &Arc<Directory>, config: &Config) -> Result<Aof, String> {
    let mut aof = open(directory, config).map_err(|error| explain(&error, directory, config))?;
    let adopted = aof.adopt_single_file();
    if adopted
        .map_err(|error| format!("Can't move the old-style AOF into its directory: {error}"))?
    {
        log!(Notice, "Successfully migrated an old-style AOF into the AOF directory");
    }
    Ok(aof)
}

/// Replays the AOF, and moves a tail that the settings let it drop to another file.
pub(super) fn at_start(server: &mut Server, aof: &Aof) -> Result<(), String> {
    let Some(tail) = run(server, aof)? else { return Ok(()) };
    let (what, setting) = match tail.fault {
        Fault::Torn if !server.config.append_only.load_truncated => {
            return Err(explain(&tail, &server.persistence.directory, &server.config));
        }
        Fault::Torn => ("an unfinished command or transaction", "aof-load-truncated"),
        _ => ("bytes that are not commands", "aof-load-corrupt-tail-max-size"),
    };
    let disk = &*server.persistence.directory;
    let aof::Error { path, offset, .. } = tail;
    let outcome = match aof::set_aside(disk, &path, offset) {
        Ok(aside) => format!("That end is now in {}", aside.display()),
        // A full disk is the usual cause of a truncated tail, and must not keep the server down.
        Err(error) => {
            let cut = disk.open(&path).and_then(|file| file.truncate(offset).and(file.sync()));
            cut.map_err(|error| format!("Can't cut the torn end of {}: {error}", path.display()))?;
            format!("That end has been cut off, and no copy could be kept: {error}")
        }
    };
    log!(
        Warning,
        "{} ends in {what} at offset {offset}. {outcome}. \
         AOF loaded anyway because {setting} is enabled.",
        path.display()
    );
    Ok(())
}

/// The error, and the way to repair it.
pub(super) fn explain(error: &aof::Error, directory: &Directory, config: &Config) -> String {
    let mut text = format!("Fatal error: {error}.");
    if error.is_repairable() {
        let manifest = location(&config.append_only, directory).manifest();
        text += &format!(
            " `{NAME} --check {} --fix` sets aside all from that offset on.",
            manifest.display()
        );
    }
    if matches!(error.fault, Fault::Checksum) {
        text += " If the file was edited on purpose, start with `--aof-checksums no` and run BGREWRITEAOF.";
    }
    text
}

/// Whether `error` is of the last file's last `aof-load-corrupt-tail-max-size` bytes. Commands that
/// fail their checksum do not count: they may have been applied.
fn is_corrupt_tail(error: &aof::Error, aof: &Aof, disk: &Directory, config: &Config) -> bool {
    let is_small =
        |size: u64| size.saturating_sub(error.offset) <= config.append_only.max_corrupt_tail;
    matches!(error.fault, Fault::Format(_))
        && aof.paths().last() == Some(&error.path)
        && disk.size(&error.path).is_ok_and(|size| size.is_some_and(is_small))
}

/// Replaces the data set by replaying the AOF. Returns what is wrong with a tail that was left out.
pub(super) fn run(server: &mut Server, aof: &Aof) -> Result<Option<aof::Error>, String> {
    let size = aof.size().map_err(|error| format!("Can't read the append-only file: {error}"))?;
    let verifies = server.config.append_only.checksums;
    let checksums = if verifies { Checksums::Verify } else { Checksums::Ignore };
    let mut old = server.keyspace.blank_databases();
    let old_libraries = server.scripting.functions.sources();
    libraries::install(server, &[], Policy::Flush)?;
    server.keyspace.exchange_databases(&mut old);
    dispatch::read_journal(server, None);
    // Replayed commands must not be propagated again.
    let effects = std::mem::take(&mut server.effects);
    let client = recorded::add_client(&mut server.clients, server.clock.now());
    let disk = server.persistence.directory.clone();
    let replayed = loading::while_loading(server, size, |server| {
        let mut replay = Replay { server, client, done: 0, failures: 0, refused: None };
        let replayed = aof::replay(&*disk, &aof.paths(), checksums, &mut replay);
        if replay.failures > LOGGED_FAILURES {
            log!(Warning, "{} commands in the append-only file have failed", replay.failures);
        }
        replayed
    });
    let replayed = match replayed {
        Err(error) if is_corrupt_tail(&error, aof, &disk, &server.config) => Ok(Some(error)),
        other => other.map(|tear| tear.map(aof::Error::from)),
    };
    server.clients[client].running = false;
    server.clients.close(client);
    server.effects = effects;
    server
        .persistence
        .saves
        .handle(server.clock.now(), saves::Event::Loaded(server.keyspace.dirty()));
    if replayed.is_err() {
        server.keyspace.exchange_databases(&mut old);
        libraries::install(server, &old_libraries, Policy::Flush)?;
    }
    loading::discard(server, old);
    replayed.map_err(|error| explain(&error, &disk, &server.config))
}

struct Replay<'a> {
    server: &'a mut Server,
    client: ClientKey,
    /// The bytes of the files before this one.
    done: u64,
    failures: u64,
    /// The command of the last batch that has stopped the load.
    refused: Option<usize>,
}

impl Replay<'_> {
    /// A command that fails because of the data does not stop the load: old files contain such
    /// commands.
    #[cold]
    fn note_failure(&mut self, name: &[u8], error: &Error) {
        self.failures += 1;
        if self.failures <= LOGGED_FAILURES {
            let name = name.escape_ascii();
            let error = log::private(String::from_utf8_lossy(error.text()));
            log!(Warning, "The command '{name}' in the append-only file has failed: {error}");
        }
    }
}

impl Replayer for Replay<'_> {
    fn start_file(&mut self, path: &Path, done: u64) {
        log!(Notice, "Reading {}", path.display());
        self.done = done;
        self.server.clients[self.client].db = DbIndex::FIRST;
    }

    fn snapshot(&mut self, source: &mut (dyn Read + Send)) -> Result<u64, rdb::Error> {
        let server = &mut *self.server;
        server.freeze_time();
        let mut databases = server.keyspace.blank_databases();
        let options = loading::options(&server.config, &server.keyspace);
        server.keyspace.exchange_databases(&mut databases);
        let loaded = loading::read_snapshot(server, source, &mut databases, &options, self.done);
        server.keyspace.exchange_databases(&mut databases);
        let rdb::Loaded { bytes, extras, .. } = loaded?;
        let sources = [server.scripting.functions.sources(), extras.libraries].concat();
        let refused = |cause| rdb::Error { offset: 0, fault: std::io::Error::other(cause).into() };
        libraries::install(server, &sources, Policy::Flush).map_err(refused)?;
        Ok(bytes)
    }

    fn commands(&mut self, batch: &Batch, offset: u64) -> Result<(), String> {
        self.server.freeze_time();
        let db = self.server.clients[self.client].db;
        self.server.keyspace.db(db).prefetch(batch.commands().filter_map(|argv| argv.get(1)));
        let mut count = 0;
        for argv in batch.commands() {
            let source = if batch.has_checksum(count) { Source::OwnAof } else { Source::Aof };
            match recorded::replay(self.server, self.client, argv, source) {
                Ok(()) => {}
                Err(Failure::OfData(error)) => self.note_failure(&argv[0], &error),
                Err(Failure::NotUnderstood(cause)) => {
                    self.refused = Some(count);
                    return Err(cause);
                }
                Err(Failure::NoSuchDatabase) => {
                    self.refused = Some(count);
                    let name = argv[0].escape_ascii();
                    return Err(format!(
                        "The 'databases' setting is too low for '{name}' reading the append only file"
                    ));
                }
            }
            count += 1;
        }
        let goes_on = loading::advance(self.server, self.done + offset, count).is_continue();
        if goes_on { Ok(()) } else { Err("Loading was stopped".into()) }
    }

    fn refused_command(&self) -> Option<usize> {
        self.refused
    }
}
