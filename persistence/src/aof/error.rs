//! Why an append-only file cannot be read.

use std::io;
use std::path::{Path, PathBuf};

use crate::rdb;

/// What is wrong with an AOF, and where.
#[derive(Debug, thiserror::Error)]
#[error("{} at offset {offset}: {fault}", path.display())]
pub struct Error {
    /// The file.
    pub path: PathBuf,
    /// The file is valid up to here. Either a rejected command starts here, or no command or
    /// transaction is open.
    pub offset: u64,
    /// What is wrong.
    pub fault: Fault,
}

/// What is wrong with one of the files.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// It cannot be opened or read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It is the manifest, and is malformed.
    #[error("{0}")]
    Manifest(&'static str),
    /// The snapshot that it starts with does not load.
    #[error(transparent)]
    Snapshot(rdb::Fault),
    /// It is corrupt in a way that no crash can explain.
    #[error("Bad file format reading the append only file: {0}")]
    Format(&'static str),
    /// A batch of its commands differs from the checksum that follows it.
    #[error("Wrong AOF checksum: the commands have changed since they were written")]
    Checksum,
    /// It is truncated, as a crash would leave it: see [`super::Tear`].
    #[error("Unexpected end of file reading the append only file")]
    Torn,
    /// It is truncated, but a later file has commands, so no crash was the cause.
    #[error("Unexpected end of file, and the truncated file is not the last file")]
    TornWithin,
    /// The [`super::Replayer`] has rejected a command.
    #[error("{0}")]
    Refused(String),
}

impl Error {
    /// An error about the file at `path` as a whole.
    pub(crate) fn of(path: &Path, fault: impl Into<Fault>) -> Self {
        Self { path: path.into(), offset: 0, fault: fault.into() }
    }

    /// Whether truncating the file at the offset leaves something that loads.
    pub fn is_repairable(&self) -> bool {
        match &self.fault {
            Fault::Format(_) | Fault::Checksum | Fault::Torn | Fault::TornWithin => true,
            Fault::Snapshot(fault) => self.offset > 0 && fault.is_local_damage(),
            Fault::Io(_) | Fault::Manifest(_) | Fault::Refused(_) => false,
        }
    }
}
