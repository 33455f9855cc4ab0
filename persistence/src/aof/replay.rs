//! Replaying the files of an AOF, and cutting off a truncated tail.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::reader::Reader;
use super::{Batch, Checksums, Error, Fault};
use crate::storage::{directory_of, write_file};
use crate::{Storage, rdb};

/// Applies the contents of an AOF.
pub trait Replayer {
    /// A file starts, in database 0. The earlier ones have `done` bytes.
    fn start_file(&mut self, path: &Path, done: u64);

    /// Reads the snapshot that the file starts with, and returns its size.
    fn snapshot(&mut self, source: &mut (dyn Read + Send)) -> Result<u64, rdb::Error>;

    /// Runs commands, which end at `offset` in the file.
    fn commands(&mut self, batch: &Batch, offset: u64) -> Result<(), String>;

    /// After [`Self::commands`] has failed: the index in the batch of the command that it has
    /// refused, if one was the cause. The error then has that command's offset.
    fn refused_command(&self) -> Option<usize> {
        None
    }
}

/// Where an AOF is truncated: a crash has left half a command, half a transaction or zeros at its
/// end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tear {
    /// The file.
    pub path: PathBuf,
    /// The end of the last whole command.
    pub offset: u64,
}

impl From<Tear> for Error {
    fn from(Tear { path, offset }: Tear) -> Self {
        Self { path, offset, fault: Fault::Torn }
    }
}

/// Passes the files at `paths` to `replayer`, up to a truncated tail if there is one.
pub fn replay(
    storage: &dyn Storage,
    paths: &[PathBuf],
    checksums: Checksums,
    replayer: &mut dyn Replayer,
) -> Result<Option<Tear>, Error> {
    let size = |path: &PathBuf| {
        let size = storage.size(path).and_then(|size| size.ok_or(rustix::io::Errno::NOENT.into()));
        size.map_err(|error| Error::of(path, error))
    };
    let sizes = paths.iter().map(size).collect::<Result<Vec<_>, _>>()?;
    for (nth, path) in paths.iter().enumerate() {
        replayer.start_file(path, sizes[..nth].iter().sum());
        match replay_file(storage, path, checksums, replayer) {
            Err(Error { path, offset, fault: Fault::Torn }) => {
                let is_last = sizes[nth + 1..].iter().all(|&size| size == 0);
                if !is_last {
                    return Err(Error { path, offset, fault: Fault::TornWithin });
                }
                return Ok(Some(Tear { path, offset }));
            }
            result => result?,
        }
    }
    Ok(None)
}

fn replay_file(
    storage: &dyn Storage,
    path: &Path,
    checksums: Checksums,
    replayer: &mut dyn Replayer,
) -> Result<(), Error> {
    let failed = |offset, fault| Error { path: path.into(), offset, fault };
    let open = |offset| storage.read(path, offset).map_err(|error| failed(offset, error.into()));
    let mut start = Vec::new();
    let mut offset = 0;
    open(0)?.take(16).read_to_end(&mut start).map_err(|error| failed(0, error.into()))?;
    if rdb::has_signature(&start) {
        let read = replayer.snapshot(&mut open(0)?);
        offset = read.map_err(|error| failed(error.offset, Fault::Snapshot(error.fault)))?;
    }
    let mut source = open(offset)?;
    let mut reader = Reader::new(&mut source, offset, checksums);
    let mut refused_at = None;
    let read = reader.run(|batch, offset| {
        replayer.commands(batch, offset).map_err(|cause| {
            refused_at = replayer.refused_command().and_then(|nth| batch.offsets.get(nth).copied());
            Fault::Refused(cause)
        })
    });
    read.map_err(|fault| failed(refused_at.unwrap_or(reader.whole), fault))
}

/// Truncates a file at `offset`, after saving the tail in a new file beside it. Returns that file.
pub fn set_aside(storage: &dyn Storage, path: &Path, offset: u64) -> io::Result<PathBuf> {
    let mut aside = path.with_added_extension(format!("cut-at-{offset}"));
    for attempt in 2_u64.. {
        if storage.size(&aside)?.is_none() {
            break;
        }
        aside = path.with_added_extension(format!("cut-at-{offset}.{attempt}"));
    }
    write_file(storage, &aside, |file| io::copy(&mut storage.read(path, offset)?, file))?;
    storage.sync_folder(directory_of(path))?;
    let file = storage.open(path)?;
    file.truncate(offset)?;
    file.sync()?;
    Ok(aside)
}
