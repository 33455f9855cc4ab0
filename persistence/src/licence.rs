//! Stopping another thread from changing the names of files, without waiting for that thread.
//!
//! A cancelled save must not put its file in place later, nor remove the file of the next save. Its
//! thread may be stuck in a write or an fsync, so it cannot be waited for.

use std::io::{self, ErrorKind, Read};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use crate::{Sink, Storage};

/// The right to make, rename and remove files, until it is revoked. Clones share it.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Licence {
    is_revoked: Arc<Mutex<bool>>,
}

impl Licence {
    /// `storage`, for as long as the licence holds. Files that are open stay so.
    pub fn cover(&self, storage: Arc<dyn Storage>) -> Arc<dyn Storage> {
        Arc::new(Licensed { storage, licence: self.clone() })
    }

    /// Once this has returned, no name changes under the licence.
    pub fn revoke(&self) {
        *self.is_revoked.lock().unwrap_or_else(PoisonError::into_inner) = true;
    }

    fn exercise<T>(&self, change: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        let is_revoked = self.is_revoked.lock().unwrap_or_else(PoisonError::into_inner);
        if *is_revoked { Err(ErrorKind::Interrupted.into()) } else { change() }
    }
}

struct Licensed {
    storage: Arc<dyn Storage>,
    licence: Licence,
}

impl Storage for Licensed {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn Sink>> {
        self.licence.exercise(|| self.storage.open(path))
    }

    fn read(&self, path: &Path, offset: u64) -> io::Result<Box<dyn Read + Send>> {
        self.storage.read(path, offset)
    }

    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        self.storage.size(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.licence.exercise(|| self.storage.rename(from, to))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.licence.exercise(|| self.storage.remove(path))
    }

    fn make_folder(&self, path: &Path) -> io::Result<()> {
        self.licence.exercise(|| self.storage.make_folder(path))
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        self.storage.sync_folder(path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Disk, replace_file};

    #[test]
    fn a_save_whose_licence_is_revoked_leaves_the_files_of_the_next_alone() {
        let dir = tempfile::tempdir().unwrap();
        let (temporary, path) = (dir.path().join("temporary"), dir.path().join("file"));
        let licence = Licence::default();
        let stale = replace_file(&*licence.cover(Arc::new(Disk)), &temporary, &path, |file| {
            licence.revoke();
            Disk.create(&temporary)?.append(b"next")?;
            file.write_all(b"stale")
        });
        assert_eq!(stale.unwrap_err().kind(), ErrorKind::Interrupted);
        assert_eq!(std::fs::read(temporary).unwrap(), b"next");
        assert!(!path.exists());
    }
}
