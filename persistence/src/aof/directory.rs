//! The files of a multi-part AOF, and the steps that change them.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::manifest::{Manifest, Part};
use super::{Error, Fault, Log};
use crate::storage::write_file;
use crate::{Licence, Storage, replace_file};

/// Where the AOF is.
#[derive(Clone, Debug)]
pub struct Location {
    /// The server's directory.
    pub dir: PathBuf,
    /// The name of the AOF's directory in it: `appenddirname`.
    pub folder: OsString,
    /// The prefix of its file names: `appendfilename`. A single-file AOF has just this name.
    pub stem: OsString,
}

impl Location {
    fn directory(&self) -> PathBuf {
        self.dir.join(&self.folder)
    }

    fn name(&self, prefix: &str, suffix: &str) -> OsString {
        [prefix.as_ref(), &*self.stem, suffix.as_ref()].into_iter().collect()
    }

    fn temporary(&self, suffix: &str) -> PathBuf {
        self.directory().join(self.name("temp-", suffix))
    }

    /// Creates the AOF's directory, and returns the path there for a snapshot that is being
    /// received and may become a base: see [`Rewrite::take_base`].
    pub fn prepare_received_base(&self, storage: &dyn Storage) -> io::Result<PathBuf> {
        storage.make_folder(&self.directory())?;
        Ok(self.temporary(".received"))
    }

    /// The path of the manifest.
    pub fn manifest(&self) -> PathBuf {
        self.directory().join(self.name("", ".manifest"))
    }
}

/// What a base holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BaseFormat {
    /// An RDB snapshot.
    Snapshot,
    /// Commands.
    Commands,
}

/// A rewrite that has begun: its base is to hold the data set as it was at that moment.
#[derive(Clone)]
pub struct Rewrite {
    storage: Arc<dyn Storage>,
    path: PathBuf,
    /// How many of the incr files the base replaces.
    replaced: usize,
    /// What the base is to hold.
    pub format: BaseFormat,
}

impl Rewrite {
    /// Writes the base under a temporary name. This may run in another process.
    pub fn write_base<T>(
        &self,
        fill: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<T>,
    ) -> io::Result<T> {
        write_file(&*self.storage, &self.path, fill)
    }

    /// The same rewrite, for a thread that may have to be stopped.
    pub fn under(&self, licence: &Licence) -> Self {
        Self { storage: licence.cover(self.storage.clone()), ..self.clone() }
    }

    /// Takes the file at `path`, which has been synced, as the base.
    pub fn take_base(&self, path: &Path) -> io::Result<()> {
        self.storage.rename(path, &self.path)
    }

    /// Removes whatever has been written of the base.
    pub fn abandon(self) {
        // A file that stays is replaced by the next rewrite.
        let _ = self.storage.remove(&self.path);
    }
}

/// An append-only file.
pub struct Aof {
    storage: Arc<dyn Storage>,
    location: Location,
    manifest: Manifest,
    /// The last sequence numbers used. They may be ahead of the manifest's: after a failure, the
    /// manifest on disk may name them.
    last_base: u64,
    last_incr_file: u64,
    log: Option<Log>,
    /// The size of each file that is no longer written, as it was first seen.
    closed_sizes: BTreeMap<PathBuf, u64>,
    /// Whether the incr file is a temporary one, because its base does not exist yet.
    is_provisional: bool,
}

/// Opening and closing.
impl Aof {
    /// Reads the manifest, if there is one, and changes nothing.
    pub fn open(storage: Arc<dyn Storage>, location: Location) -> Result<Self, Error> {
        let path = location.manifest();
        let manifest = match storage.size(&path).map_err(|error| Error::of(&path, error))? {
            Some(_) => Manifest::read(&*storage, &path)?,
            None => Manifest::default(),
        };
        Ok(Self::with_manifest(storage, location, manifest))
    }

    /// Like [`Self::open`], for a rewrite that replaces all the files. A corrupt manifest is
    /// ignored.
    pub fn open_to_replace(storage: Arc<dyn Storage>, location: Location) -> Result<Self, Error> {
        match Self::open(storage.clone(), location.clone()) {
            Err(Error { fault: Fault::Manifest(_), .. }) => {
                Ok(Self::with_manifest(storage, location, Manifest::default()))
            }
            opened => opened,
        }
    }

    fn with_manifest(storage: Arc<dyn Storage>, location: Location, manifest: Manifest) -> Self {
        let last = |parts: &[Part]| parts.last().map_or(0, |part| part.sequence);
        Self {
            last_base: last(manifest.base.as_slice()),
            last_incr_file: last(&manifest.incr_files),
            storage,
            location,
            manifest,
            log: None,
            closed_sizes: BTreeMap::new(),
            is_provisional: false,
        }
    }

    /// Upgrades a single-file AOF, as Redis wrote before 7.0, to be the base of this one. Returns
    /// whether there was such a file. An interrupted upgrade is resumed.
    pub fn adopt_single_file(&mut self) -> io::Result<bool> {
        let Location { dir, stem, .. } = &self.location;
        let old = dir.join(stem);
        let new = self.location.directory().join(stem);
        let base = Some(Part { name: stem.clone(), sequence: 1 });
        let adopted = Manifest { base, ..Manifest::default() };
        let is_needed = self.manifest.parts().next().is_none()
            || (self.manifest == adopted && self.storage.size(&new)?.is_none());
        if !is_needed || self.storage.size(&old)?.is_none() {
            return Ok(false);
        }
        self.make_folder()?;
        self.commit(adopted)?;
        self.last_base = 1;
        self.storage.rename(&old, &new)?;
        self.storage.sync_folder(&self.location.directory())?;
        self.storage.sync_folder(&self.location.dir)?;
        Ok(true)
    }

    /// The files to replay, in their order.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.manifest.paths(&self.location.directory())
    }

    /// The size of those files together.
    pub fn size(&self) -> io::Result<u64> {
        self.paths().iter().map(|path| Ok(self.storage.size(path)?.unwrap_or(0))).sum()
    }

    /// Whether a file of a live AOF has been deleted or truncated. A file whose size cannot be read
    /// is assumed to be intact.
    pub fn has_lost_files(&self) -> bool {
        let is_below =
            |path: &Path, least| self.storage.size(path).is_ok_and(|it| it < Some(least));
        let paths = self.paths();
        let written = self.log().map_or(0, Log::written);
        is_below(&self.location.manifest(), 1)
            || paths
                .iter()
                .any(|path| is_below(path, self.closed_sizes.get(path).map_or(0, |it| *it)))
            || paths.last().is_some_and(|path| is_below(path, written))
    }

    /// Resumes appending to the files, which have been replayed.
    pub fn resume(&mut self) -> io::Result<()> {
        let Some(last) = self.manifest.incr_files.last() else { return self.add_incr_file() };
        let path = self.location.directory().join(&last.name);
        let len = self.storage.size(&path)?.ok_or(io::ErrorKind::NotFound)?;
        self.log = Some(Log::new(self.storage.open(&path)?, len));
        self.note_closed_sizes();
        Ok(())
    }

    /// Stops appending, after an attempt to fsync all that was written.
    pub fn stop(&mut self) -> io::Result<()> {
        let Some(mut log) = self.log.take() else { return Ok(()) };
        if std::mem::take(&mut self.is_provisional) {
            return self.storage.remove(&self.location.temporary(".incr"));
        }
        log.sync()
    }

    /// The open incr file, while commands are being appended.
    #[inline]
    pub fn log(&self) -> Option<&Log> {
        self.log.as_ref()
    }

    /// The open incr file, to write to.
    #[inline]
    pub fn log_mut(&mut self) -> Option<&mut Log> {
        self.log.as_mut()
    }

    /// Whether what is appended now would be replayed after a restart.
    pub fn is_live(&self) -> bool {
        self.log.is_some() && !self.is_provisional
    }
}

/// Rewriting.
impl Aof {
    /// Begins a rewrite. If commands are being appended, they go to a new incr file from now on.
    pub fn begin_rewrite(&mut self, format: BaseFormat) -> io::Result<Rewrite> {
        let replaced = self.manifest.incr_files.len();
        match &mut self.log {
            Some(log) if !self.is_provisional => {
                // Only the last file may ever be truncated.
                log.sync()?;
                self.add_incr_file()?;
            }
            _ => {
                self.stop()?;
                self.make_folder()?;
            }
        }
        let storage = self.storage.clone();
        let path = self.location.temporary(".base");
        Ok(Rewrite { storage, path, replaced, format })
    }

    /// Turns the AOF on: begins a rewrite, and appends the commands that follow it. Unless the AOF
    /// is live already, it becomes so when the rewrite is finished.
    pub fn begin_logging(&mut self, format: BaseFormat) -> io::Result<Rewrite> {
        let rewrite = self.begin_rewrite(format)?;
        if self.log.is_none() {
            self.log = Some(Log::new(self.storage.create(&self.location.temporary(".incr"))?, 0));
            self.is_provisional = true;
        }
        Ok(rewrite)
    }

    /// Puts the base that has been written in place of the files that it replaces.
    pub fn finish_rewrite(&mut self, rewrite: &Rewrite) -> io::Result<()> {
        let directory = self.location.directory();
        let mut manifest = self.manifest.clone();
        let extension = if rewrite.format == BaseFormat::Snapshot { "rdb" } else { "aof" };
        self.last_base += 1;
        let base = self.part(self.last_base, &format!("base.{extension}"));
        let mut moves = vec![(rewrite.path.clone(), directory.join(&base.name))];
        let incr_files = manifest.incr_files.drain(..rewrite.replaced).rev();
        manifest.history.splice(..0, incr_files.chain(manifest.base.replace(base)));
        if let Some(log) = self.log.as_mut().filter(|_| self.is_provisional) {
            log.sync()?;
            let incr_file = self.next_incr_file();
            moves.push((self.location.temporary(".incr"), directory.join(&incr_file.name)));
            manifest.incr_files.push(incr_file);
        }
        moves.iter().try_for_each(|(from, to)| self.storage.rename(from, to))?;
        self.commit(manifest)?;
        self.is_provisional = false;
        Ok(())
    }

    /// Deletes the history files: those that rewrites have replaced.
    pub fn remove_history(&mut self) -> io::Result<()> {
        if self.manifest.history.is_empty() {
            return Ok(());
        }
        for old in &self.manifest.history {
            if self.manifest.parts().all(|part| part.name != old.name) {
                self.storage.remove(&self.location.directory().join(&old.name))?;
            }
        }
        self.commit(Manifest { history: Vec::new(), ..self.manifest.clone() })
    }

    fn add_incr_file(&mut self) -> io::Result<()> {
        let incr_file = self.next_incr_file();
        let mut manifest = self.manifest.clone();
        let sink = self.storage.create(&self.location.directory().join(&incr_file.name))?;
        manifest.incr_files.push(incr_file);
        // If this fails, the file stays: the manifest on disk may name it. It is empty.
        self.commit(manifest)?;
        self.log = Some(Log::new(sink, 0));
        Ok(())
    }

    fn next_incr_file(&mut self) -> Part {
        self.last_incr_file += 1;
        self.part(self.last_incr_file, "incr.aof")
    }

    fn part(&self, sequence: u64, kind: &str) -> Part {
        Part { name: self.location.name("", &format!(".{sequence}.{kind}")), sequence }
    }

    fn make_folder(&self) -> io::Result<()> {
        self.storage.make_folder(&self.location.directory())?;
        self.storage.sync_folder(&self.location.dir)
    }

    /// Fsyncs the directory, and then writes a manifest that lists the files.
    fn commit(&mut self, manifest: Manifest) -> io::Result<()> {
        let temporary = self.location.temporary(".manifest");
        let path = self.location.manifest();
        self.storage.sync_folder(&self.location.directory())?;
        let text = manifest.to_text();
        replace_file(&*self.storage, &temporary, &path, |file| file.write_all(text.as_bytes()))?;
        if manifest.incr_files.is_empty() && manifest.history.is_empty() {
            self.last_incr_file = 0;
        }
        self.manifest = manifest;
        self.note_closed_sizes();
        Ok(())
    }

    fn note_closed_sizes(&mut self) {
        let mut paths = self.paths();
        paths.pop();
        let sized = paths.into_iter().filter_map(|path| {
            let known = self.closed_sizes.get(&path).copied();
            known.or_else(|| self.storage.size(&path).ok()?).map(|size| (path, size))
        });
        self.closed_sizes = sized.collect();
    }
}
