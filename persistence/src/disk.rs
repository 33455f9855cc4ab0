//! The real file system, as a [`Storage`].

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use rustix::io::Errno;

use crate::{Sink, Storage};

/// Whatever the umask allows, only the owner may change the data.
const FILE_MODE: Mode = Mode::from_raw_mode(0o644);
const DIRECTORY_MODE: Mode = Mode::from_raw_mode(0o755);

/// The real file system.
pub struct Disk;

/// The real file system, with one directory held open. Paths within that directory keep working
/// after it has been renamed.
pub struct Directory {
    handle: OwnedFd,
    path: PathBuf,
}

impl Directory {
    /// Opens the directory at `path`.
    pub fn at(path: &Path) -> io::Result<Self> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        Ok(Self { handle: rustix::fs::open(path, flags, Mode::empty())?, path: path.into() })
    }

    /// The path under which it was opened, which the paths of its files are to start with.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether `path` leads to this directory now.
    pub fn is_at(&self, path: &Path) -> bool {
        match (rustix::fs::fstat(&self.handle), rustix::fs::stat(path)) {
            (Ok(own), Ok(other)) => (own.st_dev, own.st_ino) == (other.st_dev, other.st_ino),
            _ => false,
        }
    }

    /// A file in it that has no name, to read and write. It is gone once it is closed.
    pub(crate) fn scratch_file(&self) -> io::Result<File> {
        let flags = OFlags::RDWR | OFlags::CLOEXEC;
        let open =
            |name, flags| rustix::fs::openat(&self.handle, name, flags, Mode::RUSR | Mode::WUSR);
        #[cfg(target_os = "linux")]
        if let Ok(file) = open(".", flags | OFlags::TMPFILE) {
            return Ok(file.into());
        }
        let name = format!("temp-spill-{}", std::process::id());
        let file = open(&name, flags | OFlags::CREATE | OFlags::EXCL)?;
        rustix::fs::unlinkat(&self.handle, &name, AtFlags::empty())?;
        Ok(file.into())
    }

    /// Its path now, unless it has been removed or the system does not tell. This asks nothing of
    /// the file system, so a hung one does not block it.
    pub fn current_path(&self) -> Option<PathBuf> {
        let path = std::fs::read_link(format!("/proc/self/fd/{}", self.handle.as_raw_fd())).ok()?;
        (!path.as_os_str().as_encoded_bytes().ends_with(b" (deleted)")).then_some(path)
    }
}

/// How paths are resolved.
trait Lookup: Send + Sync {
    /// A directory, and the path relative to it.
    fn resolve<'a>(&'a self, path: &'a Path) -> (BorrowedFd<'a>, &'a Path);

    fn open_file(&self, path: &Path, flags: OFlags) -> rustix::io::Result<File> {
        let (from, path) = self.resolve(path);
        Ok(rustix::fs::openat(from, path, flags | OFlags::CLOEXEC, FILE_MODE)?.into())
    }
}

impl Lookup for Disk {
    fn resolve<'a>(&'a self, path: &'a Path) -> (BorrowedFd<'a>, &'a Path) {
        (CWD, path)
    }
}

impl Lookup for Directory {
    fn resolve<'a>(&'a self, path: &'a Path) -> (BorrowedFd<'a>, &'a Path) {
        match path.strip_prefix(&self.path) {
            Ok(rest) if rest.as_os_str().is_empty() => (self.handle.as_fd(), Path::new(".")),
            Ok(rest) => (self.handle.as_fd(), rest),
            Err(_) => (CWD, path),
        }
    }
}

impl<T: Lookup> Storage for T {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn Sink>> {
        Ok(Arc::new(self.open_file(path, OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE)?))
    }

    fn read(&self, path: &Path, offset: u64) -> io::Result<Box<dyn Read + Send>> {
        let mut file = self.open_file(path, OFlags::RDONLY)?;
        file.seek(SeekFrom::Start(offset))?;
        Ok(Box::new(file))
    }

    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        let (from, path) = self.resolve(path);
        match rustix::fs::statat(from, path, AtFlags::empty()) {
            Err(Errno::NOENT) => Ok(None),
            found => Ok(Some(found?.st_size as u64)),
        }
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let old = self.resolve(from);
        let new = self.resolve(to);
        Ok(freeing_in_background(self, to, || rustix::fs::renameat(old.0, old.1, new.0, new.1))?)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let (from, name) = self.resolve(path);
        let unlink = || rustix::fs::unlinkat(from, name, AtFlags::empty());
        match freeing_in_background(self, path, unlink) {
            Err(Errno::NOENT) => Ok(()),
            result => Ok(result?),
        }
    }

    fn make_folder(&self, path: &Path) -> io::Result<()> {
        let (from, name) = self.resolve(path);
        match (rustix::fs::mkdirat(from, name, DIRECTORY_MODE), path.parent()) {
            (Err(Errno::NOENT), Some(parent)) if name.components().count() > 1 => {
                self.make_folder(parent)?;
                Ok(rustix::fs::mkdirat(from, name, DIRECTORY_MODE)?)
            }
            (Err(Errno::EXIST), _) => {
                Ok(self.open_file(path, OFlags::PATH | OFlags::DIRECTORY).map(drop)?)
            }
            (result, _) => Ok(result?),
        }
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        match self.open_file(path, OFlags::RDONLY).and_then(rustix::fs::fsync) {
            // Some network file systems cannot fsync a directory, nor can a user who may not list
            // it. Nothing more can be done to make its entries durable.
            Err(Errno::INVAL | Errno::NOTSUP | Errno::NOSYS | Errno::BADF | Errno::ACCESS) => {
                Ok(())
            }
            result => Ok(result?),
        }
    }
}

/// Runs `unlink`, which removes `path`. Freeing the blocks of a big file is slow and happens at its
/// last close, so a handle is kept and closed on another thread.
fn freeing_in_background(
    disk: &impl Lookup,
    path: &Path,
    unlink: impl FnOnce() -> rustix::io::Result<()>,
) -> rustix::io::Result<()> {
    const BIG: u64 = 4 << 20;
    let is_big = disk.size(path).is_ok_and(|size| size > Some(BIG));
    let handle = is_big.then(|| disk.open_file(path, OFlags::RDONLY));
    unlink()?;
    if let Some(handle) = handle {
        // Without a thread, the handle is closed here.
        let _ = std::thread::Builder::new().name("close".into()).spawn(|| drop(handle));
    }
    Ok(())
}

impl Sink for File {
    fn append(&self, bytes: &[u8]) -> io::Result<()> {
        { self }.write_all(bytes)
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    #[cfg(target_os = "linux")]
    fn write_back(&self, offset: u64, len: u64) {
        // On dirty pages this advice starts writeback, and drops nothing. A failure does not
        // matter.
        let _ =
            rustix::fs::fadvise(self, offset, len.try_into().ok(), rustix::fs::Advice::DontNeed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_directory_that_cannot_be_synced_is_no_failure_and_a_missing_one_is() {
        let refusal = File::open("/proc").unwrap().sync_all().unwrap_err();
        assert_eq!(Errno::from_io_error(&refusal), Some(Errno::INVAL));
        assert!(Disk.sync_folder("/proc".as_ref()).is_ok());
        assert!(Disk.sync_folder("/proc/no such folder".as_ref()).is_err());
    }
}
