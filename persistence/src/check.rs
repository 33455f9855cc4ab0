//! Checking an RDB file or an append-only file without a server, and repairing it.

use std::collections::{BTreeMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use db::{Entry, Stamper};
use object::{Thresholds, Type};
use resp::Argv;

use crate::aof::{self, Batch, Checksums, Error, Fault, Manifest, Replayer};
use crate::rdb::{self, Records};
use crate::storage::directory_of;
use crate::{Disk, Storage};

/// What a check has found. Its text summarizes the valid part of each file.
#[derive(Default)]
pub struct Report {
    paths: Vec<PathBuf>,
    summaries: Vec<Summary>,
    /// The first thing that is wrong. Nothing after it has been read.
    pub error: Option<Error>,
}

#[derive(Default)]
struct Summary {
    path: PathBuf,
    version: Option<u16>,
    extras: rdb::Extras,
    notices: rdb::Notices,
    databases: BTreeMap<u64, Keys>,
    commands: BTreeMap<Vec<u8>, u64>,
}

#[derive(Default)]
struct Keys {
    by_type: [u64; Type::ALL.len()],
    by_extension: BTreeMap<&'static str, u64>,
    with_ttl: u64,
}

/// Checks what commands mean, which this crate does not know.
pub trait Interpreter {
    /// A file starts, in database 0.
    fn start_file(&mut self);

    /// A key of a snapshot, which commands may follow.
    fn key(&mut self, database: u64, entry: Entry);

    /// Fails, with the cause, if a server would refuse to start because of this command.
    fn command(&mut self, command: Argv<'_>) -> Result<(), String>;
}

/// Reads all of an RDB file, a file of commands, a manifest's files, or the AOF in a directory.
pub fn check(path: &Path) -> Report {
    let mut report = Report::default();
    let (paths, error) = read_files(path, &mut report);
    Report { paths, error, ..report }
}

/// Like [`check`], and also passes each command to `interpreter`.
pub fn check_with(path: &Path, interpreter: &mut dyn Interpreter) -> Report {
    let mut check = Check { report: Report::default(), interpreter, refused: None };
    let (paths, error) = read_files(path, &mut check);
    Report { paths, error, ..check.report }
}

/// Returns the files, and the first thing that is wrong with them.
fn read_files(path: &Path, replayer: &mut dyn Replayer) -> (Vec<PathBuf>, Option<Error>) {
    let paths = match files_of(path) {
        Ok(paths) => paths,
        Err(error) => return (Vec::new(), Some(error)),
    };
    let read = aof::replay(&Disk, &paths, Checksums::Verify, replayer);
    (paths, read.map_or_else(Some, |tear| tear.map(Error::from)))
}

fn files_of(path: &Path) -> Result<Vec<PathBuf>, Error> {
    let is_manifest = |path: &Path| path.extension().is_some_and(|it| it == "manifest");
    if is_manifest(path) {
        return Ok(Manifest::read(&Disk, path)?.paths(directory_of(path)));
    }
    let Ok(entries) = fs::read_dir(path) else { return Ok(vec![path.into()]) };
    let kept =
        entries.flatten().filter(|it| !it.file_name().as_encoded_bytes().starts_with(b"temp-"));
    match &kept.map(|it| it.path()).filter(|it| is_manifest(it)).collect::<Vec<_>>()[..] {
        [manifest] => files_of(manifest),
        _ => Err(Error::of(
            path,
            io::Error::other("The directory does not have exactly one manifest"),
        )),
    }
}

impl Report {
    /// Truncates at the error, if that helps, so that what remains is the data as it once was, or a
    /// part of a snapshot. Returns the files that keep what was cut.
    pub fn fix(&self) -> io::Result<Vec<PathBuf>> {
        let Some(error) = self.error.as_ref().filter(|error| error.is_repairable()) else {
            return Ok(Vec::new());
        };
        let mut kept = Vec::new();
        // From the last file backwards, so that the error stays until the work is done.
        for later in self.paths.iter().rev().take_while(|&path| *path != error.path) {
            if Disk.size(later)? > Some(0) {
                kept.push(aof::set_aside(&Disk, later, 0)?);
            }
        }
        kept.push(aof::set_aside(&Disk, &error.path, error.offset)?);
        let version = self.summaries.last().and_then(|summary| summary.version);
        if let (Fault::Snapshot(_), Some(version)) = (&error.fault, version) {
            let file = Disk.open(&error.path)?;
            file.append(rdb::unchecked_end(version))?;
            file.sync()?;
        }
        Ok(kept)
    }

    fn summary(&mut self) -> &mut Summary {
        self.summaries.last_mut().expect("a file starts before it is read")
    }

    /// Summarizes a snapshot, and passes each of its keys on.
    fn read_snapshot(
        &mut self,
        source: &mut (dyn Read + Send),
        mut on_key: impl FnMut(u64, Entry),
    ) -> Result<u64, rdb::Error> {
        let mut records = Records::new(source, Thresholds::default(), Stamper::default())?;
        let summary = self.summary();
        summary.version = Some(records.version);
        // Two hashes stand for each key, so that a file far bigger than memory can be checked.
        let mut seen = HashSet::new();
        let hashers = [RandomState::new(), RandomState::new()];
        while let Some(entry) = records.next_key()? {
            let key = (records.database, entry.key());
            if !seen.insert(hashers.each_ref().map(|hasher| hasher.hash_one(key))) {
                let fault = rdb::Fault::DuplicateKey(entry.key().into());
                return Err(rdb::Error { offset: records.start, fault });
            }
            let keys = summary.databases.entry(records.database).or_default();
            match entry.extension() {
                Some(value) => *keys.by_extension.entry(value.name()).or_default() += 1,
                None => keys.by_type[entry.kind() as usize] += 1,
            }
            keys.with_ttl += u64::from(entry.deadline().is_some());
            on_key(records.database, entry);
        }
        summary.extras = std::mem::take(&mut records.extras);
        summary.notices = std::mem::take(&mut records.notices);
        Ok(records.offset())
    }

    fn count(&mut self, command: Argv<'_>) {
        *self.summary().commands.entry(command[0].to_ascii_uppercase()).or_default() += 1;
    }
}

impl Replayer for Report {
    fn start_file(&mut self, path: &Path, _: u64) {
        self.summaries.push(Summary { path: path.into(), ..Summary::default() });
    }

    fn snapshot(&mut self, source: &mut (dyn Read + Send)) -> Result<u64, rdb::Error> {
        self.read_snapshot(source, |_, _| ())
    }

    fn commands(&mut self, batch: &Batch, _: u64) -> Result<(), String> {
        batch.commands().for_each(|command| self.count(command));
        Ok(())
    }
}

/// A check that has an interpreter.
struct Check<'a> {
    report: Report,
    interpreter: &'a mut dyn Interpreter,
    refused: Option<usize>,
}

impl Replayer for Check<'_> {
    fn start_file(&mut self, path: &Path, done: u64) {
        self.report.start_file(path, done);
        self.interpreter.start_file();
    }

    fn snapshot(&mut self, source: &mut (dyn Read + Send)) -> Result<u64, rdb::Error> {
        self.report.read_snapshot(source, |database, entry| self.interpreter.key(database, entry))
    }

    fn commands(&mut self, batch: &Batch, _: u64) -> Result<(), String> {
        for (nth, command) in batch.commands().enumerate() {
            self.interpreter.command(command).inspect_err(|_| self.refused = Some(nth))?;
            self.report.count(command);
        }
        Ok(())
    }

    fn refused_command(&self) -> Option<usize> {
        self.refused
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.summaries.iter().try_for_each(|summary| summary.fmt(f))
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.path.display())?;
        if let Some(version) = self.version {
            writeln!(f, "  RDB version: {version}")?;
        }
        for (name, value) in &self.extras.aux {
            writeln!(f, "  {}: {}", name.escape_ascii(), value.escape_ascii())?;
        }
        if !self.extras.libraries.is_empty() {
            writeln!(f, "  function libraries: {}", self.extras.libraries.len())?;
        }
        for (number, Keys { by_type, by_extension, with_ttl }) in &self.databases {
            let types = Type::ALL.iter().map(|kind| kind.name()).zip(by_type);
            let types = types.chain(by_extension.iter().map(|(&name, count)| (name, count)));
            writeln!(f, "  keys in database {number}: {}, {with_ttl} with a TTL", tally(types))?;
        }
        if !self.commands.is_empty() {
            let commands = self.commands.iter().map(|(name, count)| (name.escape_ascii(), count));
            writeln!(f, "  commands: {}", tally(commands))?;
        }
        self.notices.lines().try_for_each(|line| writeln!(f, "  note: {line}"))
    }
}

/// `5 (2 list, 3 set)`
fn tally<'a>(counts: impl Iterator<Item = (impl fmt::Display, &'a u64)> + Clone) -> String {
    let total: u64 = counts.clone().map(|(_, count)| count).sum();
    let parts =
        counts.filter(|(_, count)| **count > 0).map(|(name, count)| format!("{count} {name}"));
    format!("{total} ({})", parts.collect::<Vec<_>>().join(", "))
}
