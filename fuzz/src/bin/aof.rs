//! A file of the AOF, or its manifest. What the server replays must survive a save, and what
//! `--check --fix` repairs must pass the check.
#![no_main]

use std::fs;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use fuzz::{Server, confinement, values};
use persistence::aof::{self, Batch, Checksums, Replayer};
use persistence::{Disk, rdb};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let directory = Server::scratch_directory();
    let is_manifest = data.starts_with(b"file");
    let path = directory.path().join(if is_manifest { "log.manifest" } else { "checked.aof" });
    fs::write(&path, data).unwrap();
    values::check_repair(&path);

    // An AOF may hold any command, even a removed one, so it is read once before the server sees
    // it.
    let log = directory.path().join("appendonly.aof");
    fs::write(&log, data).unwrap();
    if aof::replay(&Disk, &[log], Checksums::Ignore, &mut Screen).is_ok()
        && let Ok(mut server) = Server::start(directory, None, FLAGS)
    {
        server.advance(Duration::from_secs(1));
        if values::is_ok(&server.run("CONFIG SET maxmemory 0")) {
            values::check_reload(&mut server);
        }
    }
});

const FLAGS: &str = "--appendonly yes --aof-checksums no --auto-aof-rewrite-percentage 0";

/// Stops at a command that is not allowed, and at a snapshot, which has a target of its own.
struct Screen;

impl Replayer for Screen {
    fn start_file(&mut self, _: &Path, _: u64) {}

    fn snapshot(&mut self, _: &mut (dyn Read + Send)) -> Result<u64, rdb::Error> {
        Err(rdb::Error { offset: 0, fault: std::io::Error::other("a snapshot").into() })
    }

    fn commands(&mut self, batch: &Batch, _: u64) -> Result<(), String> {
        let mut commands = batch.commands().map(|argv| Vec::from_iter(argv.iter()));
        let allowed = commands.all(|words| confinement::allows_command(&words));
        allowed.then_some(()).ok_or_else(String::new)
    }
}
