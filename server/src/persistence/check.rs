//! `--check`: checks and repairs a data file instead of serving, like `redis-check-aof` and
//! `redis-check-rdb`.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use ::persistence::aof::Fault;
use ::persistence::check::{Interpreter, check_with};
use db::{DbIndex, Entry};
use resp::Argv;

use super::loading;
use crate::client::ClientKey;
use crate::config::Config;
use crate::data::Source;
use crate::dispatch::recorded::{self, Failure};
use crate::server::Server;
use crate::spec::Flag;
use crate::support::memory;

/// The trial replay keeps no more data than this, so that a file far bigger than memory can be
/// checked.
const TRIAL_MEMORY: usize = 256 << 20;

type NewServer<'a> = &'a dyn Fn() -> io::Result<Server>;

/// What to check.
pub struct Request {
    pub path: PathBuf,
    pub fix: bool,
    pub expected: Expected,
}

/// What a file at the path itself must be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expected {
    Any,
    Rdb,
}

/// Prints a summary of a file, an AOF, or each of those in a server's `dir`. Fails unless all are
/// valid, or have been repaired.
pub fn run(new_server: NewServer<'_>, config: &Config, request: &Request) -> Result<(), String> {
    let &Request { ref path, fix, expected } = request;
    if expected == Expected::Rdb {
        require_rdb(path)?;
    }
    let aof = &config.append_only;
    let names = [&config.snapshots.file_name, &aof.dir_name, &aof.file_name];
    let has_manifest = |directory: &Path| {
        let mut entries = directory.read_dir().into_iter().flatten().flatten();
        entries.any(|it| it.path().extension().is_some_and(|it| it == "manifest"))
    };
    if !path.is_dir() || has_manifest(path) {
        return check_one(new_server, path, fix);
    }
    let paths = names.into_iter().filter(|name| !name.is_empty()).map(|name| path.join(name));
    let paths = Vec::from_iter(paths.filter(|it| it.is_file() || has_manifest(it)));
    if paths.is_empty() {
        let [rdb, aof, _] = names.map(|name| name.display());
        return Err(format!("{} has neither {rdb}, nor {aof}, nor a manifest", path.display()));
    }
    let errors = Vec::from_iter(paths.iter().filter_map(|it| check_one(new_server, it, fix).err()));
    if errors.is_empty() { Ok(()) } else { Err(errors.join("\n")) }
}

fn check_one(new_server: NewServer<'_>, path: &Path, fix: bool) -> Result<(), String> {
    let mut server = new_server().map_err(|error| error.to_string())?;
    let is_rdb = path.file_name() == Some(&server.config.snapshots.file_name)
        || path.extension().is_some_and(|it| it == "rdb");
    if is_rdb {
        require_rdb(path)?;
    }
    let report = loading::while_loading(&mut server, 0, |server| {
        let client = recorded::add_client(&mut server.clients, server.clock.now());
        check_with(path, &mut Trial { server, client, keys: Vec::new(), keys_db: 0 })
    });
    drop(server);
    print!("{report}");
    let Some(error) = &report.error else {
        println!("OK");
        return Ok(());
    };
    if let Fault::Io(cause) = &error.fault {
        return Err(format!("Can't read {}: {cause}", error.path.display()));
    }
    if !error.is_repairable() {
        return Err(format!("{error}\nThis cannot be repaired by cutting the file."));
    }
    if !fix {
        return Err(format!("{error}\nWith --fix, all from that offset on is set aside."));
    }
    println!("{error}");
    for kept in report.fix().map_err(|error| format!("The repair has failed: {error}"))? {
        println!("What was cut is in {}", kept.display());
    }
    check_one(new_server, path, false)
}

/// Any other file would be taken for one of commands, which may be empty. One that cannot be read is
/// reported later.
fn require_rdb(path: &Path) -> Result<(), String> {
    let mut start = Vec::new();
    let is_read = File::open(path).and_then(|file| file.take(6).read_to_end(&mut start)).is_ok();
    if is_read && !start.starts_with(b"REDIS") && !start.starts_with(b"VALKEY") {
        return Err(format!("{} is empty, or is not an RDB file", path.display()));
    }
    Ok(())
}

/// Replays an AOF as a start would, on a server that has no sockets and writes no files. A few
/// commands read their options only once they have found their key, so it keeps what data it can.
struct Trial<'a> {
    server: &'a mut Server,
    client: ClientKey,
    /// Keys of a snapshot that have yet to be stored, and their database.
    keys: Vec<Entry>,
    keys_db: u64,
}

impl Trial<'_> {
    fn store_keys(&mut self) {
        if self.keys.is_empty() {
            return;
        }
        let keyspace = &mut self.server.keyspace;
        let mut databases = keyspace.blank_databases();
        keyspace.exchange_databases(&mut databases);
        let keys = std::mem::take(&mut self.keys);
        if let Some(database) = databases.get_mut(self.keys_db as usize) {
            database.fill(keys, drop);
        }
        keyspace.exchange_databases(&mut databases);
    }
}

impl Interpreter for Trial<'_> {
    fn start_file(&mut self) {
        self.server.clients[self.client].db = DbIndex::FIRST;
    }

    fn key(&mut self, database: u64, entry: Entry) {
        if database != self.keys_db {
            self.store_keys();
            self.keys_db = database;
        }
        if memory::used() < TRIAL_MEMORY / 2 {
            self.keys.push(entry);
        }
    }

    fn command(&mut self, argv: Argv<'_>) -> Result<(), String> {
        self.store_keys();
        let server = &mut *self.server;
        if memory::used() > TRIAL_MEMORY {
            server.keyspace.indexes().for_each(|db| drop(server.keyspace.flush(db)));
        }
        // The others could reach beyond this server, and no current Redis puts them in an AOF.
        let is_left_out = server.commands.find_recorded(argv).is_some_and(|id| {
            let command = &server.commands[id];
            let is_write = command.has(Flag::Write) && command.name != "migrate";
            command.accepts(argv.len()) && !is_write && command.name != "select"
        });
        if is_left_out {
            return Ok(());
        }
        server.freeze_time();
        let outcome = recorded::replay(server, self.client, argv, Source::Aof);
        std::iter::from_fn(|| server.keyspace.take_garbage()).for_each(drop);
        match outcome {
            Err(Failure::NotUnderstood(cause)) => Err(cause),
            // How many databases there are is a matter of the settings, not of the file.
            Ok(()) | Err(Failure::OfData(_) | Failure::NoSuchDatabase) => Ok(()),
        }
    }
}
