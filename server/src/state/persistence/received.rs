//! A primary's snapshot as the base of a replica's AOF.
//!
//! After a full sync the old AOF no longer reproduces the data set. A copy of the snapshot is
//! written while it loads, so that a new AOF is in place before the first command runs.

use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Arc;

use ::persistence::{Directory, Sink, Storage};

use crate::config::AofSettings;

/// The copy. A failure to write it does not stop the load. Dropping it deletes the file.
pub struct ReceivedBase {
    directory: Arc<Directory>,
    file: io::Result<(PathBuf, Arc<dyn Sink>)>,
}

impl ReceivedBase {
    pub fn create(directory: Arc<Directory>, settings: &AofSettings) -> Self {
        let path = super::aof::location(settings, &directory).prepare_received_base(&*directory);
        let file = path.and_then(|path| directory.create(&path).map(|file| (path, file)));
        Self { directory, file }
    }

    /// Truncates the file to the snapshot's `size` bytes, and fsyncs it.
    pub fn complete(&mut self, size: u64) {
        self.write(|file| file.truncate(size).and_then(|()| file.sync()));
    }

    /// The finished file.
    pub fn path(&self) -> io::Result<&PathBuf> {
        match &self.file {
            Ok((path, _)) => Ok(path),
            Err(error) => Err(io::Error::new(error.kind(), error.to_string())),
        }
    }

    fn write(&mut self, step: impl FnOnce(&dyn Sink) -> io::Result<()>) {
        if let Ok((path, file)) = &self.file
            && let Err(error) = step(&**file)
        {
            let _ = self.directory.remove(path);
            self.file = Err(error);
        }
    }
}

impl Drop for ReceivedBase {
    fn drop(&mut self) {
        if let Ok((path, _)) = &self.file {
            // A file that stays is replaced by the next full sync.
            let _ = self.directory.remove(path);
        }
    }
}

/// Reads `source`, and adds all that it reads to `copy`.
pub struct Copying<'a> {
    pub source: &'a mut (dyn Read + Send),
    pub copy: Option<ReceivedBase>,
}

impl Read for Copying<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        if let Some(copy) = &mut self.copy {
            copy.write(|file| file.append(&buffer[..count]));
        }
        Ok(count)
    }
}
