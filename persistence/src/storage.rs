//! The file system operations that this crate needs, and replacing a file atomically.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

/// A file that grows at its end. What is appended may be lost in a crash until it is synced.
pub trait Sink: Send + Sync {
    /// Appends `bytes`. After an error, any prefix of them may have been appended.
    fn append(&self, bytes: &[u8]) -> io::Result<()>;

    /// Cuts the file to `len` bytes.
    fn truncate(&self, len: u64) -> io::Result<()>;

    /// Fsyncs the file. After an error, what had not been synced may never be.
    fn sync(&self) -> io::Result<()>;

    /// Starts writeback of `len` bytes at `offset`, so that a later fsync is short.
    fn write_back(&self, _offset: u64, _len: u64) {}
}

/// A file system. A created, renamed or deleted file's name is durable once its directory is
/// fsynced.
pub trait Storage: Send + Sync {
    /// Opens a file for appending, and makes it if there is none.
    fn open(&self, path: &Path) -> io::Result<Arc<dyn Sink>>;

    /// Reads a file from `offset` on.
    fn read(&self, path: &Path, offset: u64) -> io::Result<Box<dyn Read + Send>>;

    /// The size of a file, if there is one.
    fn size(&self, path: &Path) -> io::Result<Option<u64>>;

    /// Renames a file atomically, over any that has the new name.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Removes a file, if there is one.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Creates a directory, unless it exists.
    fn make_folder(&self, path: &Path) -> io::Result<()>;

    /// Fsyncs a directory, which makes its entries durable.
    fn sync_folder(&self, path: &Path) -> io::Result<()>;

    /// Creates an empty file in place of any other. A process that still has the old one open
    /// cannot write to the new one.
    fn create(&self, path: &Path) -> io::Result<Arc<dyn Sink>> {
        self.remove(path)?;
        self.open(path)
    }
}

/// A new file as a [`Write`], which starts writeback as it goes.
struct Writer<'a> {
    sink: &'a dyn Sink,
    written: u64,
    written_back: u64,
}

impl Write for Writer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        const STEP: u64 = 4 << 20;
        self.sink.append(bytes)?;
        self.written += bytes.len() as u64;
        if self.written - self.written_back >= STEP {
            self.sink.write_back(self.written_back, self.written - self.written_back);
            self.written_back = self.written;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Makes a file of what `fill` writes, and syncs it. After an error there is no such file.
pub(crate) fn write_file<T>(
    storage: &dyn Storage,
    path: &Path,
    fill: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<T>,
) -> io::Result<T> {
    let sink = storage.create(path)?;
    fill(&mut Writer { sink: &*sink, written: 0, written_back: 0 })
        .and_then(|filled| sink.sync().map(|()| filled))
        .inspect_err(|_| drop(storage.remove(path)))
}

/// Atomically puts what `fill` writes at `path`, by way of a `temporary` file in the same
/// directory. Whatever fails and whenever the machine stops, `path` holds either its old contents
/// or the new ones.
pub fn replace_file<T>(
    storage: &dyn Storage,
    temporary: &Path,
    path: &Path,
    fill: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<T>,
) -> io::Result<T> {
    let filled = write_file(storage, temporary, fill)?;
    storage.rename(temporary, path).inspect_err(|_| drop(storage.remove(temporary)))?;
    storage.sync_folder(directory_of(path))?;
    Ok(filled)
}

pub(crate) fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
