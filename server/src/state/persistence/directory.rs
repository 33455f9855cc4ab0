//! The directory that `dir` names. It is held open, so that the files are found whatever it is
//! called later.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ::persistence::{Directory, Storage};

use super::Persistence;
use crate::config::Config;

/// The RDB file's location at one moment. A save that has begun keeps it, even if the settings
/// change.
#[derive(Clone)]
pub struct RdbFile {
    pub directory: Arc<Directory>,
    pub path: PathBuf,
}

impl RdbFile {
    /// Fails if `dbfilename` is empty.
    pub fn check_name(&self) -> io::Result<()> {
        let is_named = self.path != self.directory.path();
        if is_named { Ok(()) } else { Err(io::Error::other("dbfilename is empty")) }
    }

    /// For `rdb-del-sync-files`.
    pub fn remove_after_sync(&self) {
        if let Err(error) = self.directory.remove(&self.path) {
            log!(Warning, "Failed to remove the RDB file of the full sync: {error}");
        }
    }

    /// Its size, and its contents.
    pub fn open(&self) -> io::Result<(u64, Box<dyn Read + Send>)> {
        let file = self.directory.read(&self.path, 0)?;
        Ok((self.directory.size(&self.path)?.unwrap_or(0), file))
    }

    /// Where the process `pid` writes a snapshot until it is whole.
    pub fn temporary_path(&self, pid: u32) -> PathBuf {
        self.directory.path().join(format!("temp-{pid}.rdb"))
    }
}

impl Persistence {
    /// The directory that holds the data files.
    pub fn directory(&mut self, config: &mut Config) -> Arc<Directory> {
        self.track_directory(config);
        self.directory.clone()
    }

    pub fn rdb_file(&mut self, config: &mut Config) -> RdbFile {
        let directory = self.directory(config);
        RdbFile { path: directory.path().join(&config.snapshots.file_name), directory }
    }

    /// Updates `dir` when the directory is renamed. If it has been removed, switches to the one
    /// that now has its path.
    pub fn track_directory(&mut self, config: &mut Config) {
        match self.directory.current_path() {
            Some(path) => config.general.dir = path,
            // Until that exists, saving fails and says why.
            None => drop(self.enter_directory(&config.general.dir)),
        }
    }

    /// Moves to another directory. The AOF follows at its next rewrite.
    pub fn enter_directory(&mut self, path: &Path) -> io::Result<()> {
        if !self.directory.is_at(path) {
            let directory = Directory::at(path)?;
            std::env::set_current_dir(path)?;
            self.directory = Arc::new(directory);
        }
        Ok(())
    }
}
