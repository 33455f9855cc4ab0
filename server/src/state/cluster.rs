//! A node of a cluster: its state machine, and its `nodes.conf`.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::config::Config;
use crate::machine::cluster::Cluster;
use crate::support::text_file;

pub struct Node {
    pub machine: Cluster,
    pub file: ConfigFile,
    /// When the machine's next tick is due.
    pub next_tick: Duration,
    /// Whether writes are paused for its manual failover.
    pub is_pausing: bool,
    /// The links that have been closed at `cluster-link-sendbuf-limit`.
    pub overflows: u64,
}

/// `nodes.conf`. It is locked as Redis locks it, so that no two servers are the same node.
pub struct ConfigFile {
    /// Each new version is locked before it takes the name.
    lock: Option<File>,
}

impl ConfigFile {
    pub fn path(config: &Config) -> PathBuf {
        config.general.dir.join(config.cluster.file.as_deref().unwrap_or(Path::new("")))
    }

    /// Locks the file, which is created if need be, and returns its lines too.
    pub fn open(path: &Path) -> io::Result<(Self, Vec<Vec<u8>>)> {
        loop {
            let mut file =
                File::options().read(true).append(true).create(true).mode(0o644).open(path)?;
            file.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => io::Error::new(
                    ErrorKind::WouldBlock,
                    "it is already used by a different node, and each needs a file of its own",
                ),
                TryLockError::Error(error) => error,
            })?;
            // Its last holder may have replaced it just now.
            if file.metadata()?.ino() == path.metadata()?.ino() {
                let mut bytes = Vec::new();
                file.read_to_end(&mut bytes)?;
                return Ok((Self { lock: Some(file) }, text_file::lines(&bytes)?));
            }
        }
    }

    pub fn save(&mut self, path: &Path, text: &str) -> io::Result<()> {
        text_file::replace_locked(path, text.as_bytes(), &mut self.lock)
    }
}
