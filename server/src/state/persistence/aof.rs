//! The open files of the AOF. Each operation on them is reported to the state machine, which
//! decides the next.
//!
//! A rewrite does not need the old files, so it can rescue the data whatever has become of them. If
//! no incr file can be added to them, it builds a *successor*, a new set of files, beside them.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use ::persistence::Directory;
use ::persistence::aof::{self, Annotations, BaseFormat, Location, Log, Rewrite};

use super::syncer::Syncer;
use crate::config::{AofSettings, Config, Fsync};
use crate::effects::{Effects, Reader};
use crate::machine::aof::{Aof, Event};

/// One set of files, and the directory that holds them.
struct Files {
    aof: aof::Aof,
    home: Arc<Directory>,
}

#[derive(Default)]
pub struct AofFiles {
    pub machine: Aof,
    /// Set by `DEBUG AOF-FLUSH-SLEEP`: a wait before each write, as on a slow disk.
    pub write_delay: Duration,
    /// The files that a restart would load. Absent until something needs them.
    current: Option<Files>,
    /// The files that the running rewrite builds from scratch, to replace `current`. Both get the
    /// same commands meanwhile.
    successor: Option<Files>,
    syncer: Option<Syncer>,
    /// The size of the current files, without the one that is being written.
    closed_size: u64,
}

/// Where the settings put the AOF in a directory.
pub fn location(settings: &AofSettings, directory: &Directory) -> Location {
    Location {
        dir: directory.path().into(),
        folder: settings.dir_name.clone(),
        stem: settings.file_name.clone(),
    }
}

fn incr_file_of(files: &mut Option<Files>) -> Option<&mut Log> {
    files.as_mut()?.aof.log_mut()
}

/// Reading.
impl AofFiles {
    /// The open incr file of the files that a restart would load.
    #[inline]
    pub fn incr_file(&self) -> Option<&Log> {
        self.current.as_ref()?.aof.log()
    }

    /// That incr file, and the successor's.
    pub fn incr_files(&self) -> impl Iterator<Item = &Log> {
        self.current.iter().chain(&self.successor).filter_map(|files| files.aof.log())
    }

    /// The bytes that the buffers take.
    pub fn memory(&self) -> usize {
        self.incr_files().map(Log::memory).sum()
    }

    /// The size of all the files.
    pub fn size(&self) -> u64 {
        self.closed_size + self.incr_files().next().map_or(0, Log::written)
    }

    pub fn has_unsynced(&self) -> bool {
        self.incr_files().next().is_some_and(|incr_file| !incr_file.is_synced())
    }

    /// The offset in the stream of effects up to which the files are durable, if they hold the data
    /// set.
    pub fn durable(&self) -> Option<u64> {
        self.machine.durable(self.has_unsynced())
    }

    pub fn has_lost_files(&self) -> bool {
        self.current.as_ref().is_some_and(|files| files.aof.is_live() && files.aof.has_lost_files())
    }
}

/// Appending. `offset` is the end of the effects, all of which have been queued.
impl AofFiles {
    pub fn queue(&mut self, effects: &Effects, annotations: Annotations) {
        if let Some(incr_file) = incr_file_of(&mut self.successor) {
            incr_file.append_pieces(effects.changes(), annotations);
            // What cannot be written stays queued, and fails the rewrite at its end.
            let _ = incr_file.write();
        }
        if let Some(incr_file) = incr_file_of(&mut self.current) {
            incr_file.append_pieces(effects.changes(), annotations);
        }
    }

    /// Writes what is queued, and syncs it under `always`.
    pub fn write(&mut self, fsync: Fsync, offset: u64) {
        let Some(incr_file) = incr_file_of(&mut self.current) else { return };
        let outcome = match fsync {
            _ if incr_file.pending() == 0 => Ok(()),
            Fsync::Always => incr_file.sync(),
            _ => incr_file.write(),
        };
        self.report(outcome, offset);
    }

    /// Writes and syncs what is queued.
    pub fn sync(&mut self, fsync: Fsync, offset: u64) {
        let Some(incr_file) = incr_file_of(&mut self.current) else { return };
        // Under `always` nothing else is unsynced, and after a failure the same bytes are written
        // again.
        if fsync != Fsync::Always
            && let Err(error) = incr_file.write()
        {
            return self.report(Err(error), offset);
        }
        let had_unsynced = !incr_file.is_synced();
        let outcome = incr_file.sync();
        if had_unsynced && outcome.is_err() {
            self.machine.handle(Event::SyncFailed);
        }
        self.report(outcome, offset);
    }

    pub fn sync_in_background(&mut self) {
        let incr_file = incr_file_of(&mut self.current).or(incr_file_of(&mut self.successor));
        let file =
            incr_file.and_then(Log::take_unsynced).expect("the machine knows of unsynced bytes");
        match self.syncer.take().map_or_else(Syncer::start, Ok) {
            Ok(syncer) => self.syncer.insert(syncer).sync(file),
            Err(error) => self.machine.handle(Event::SyncEnded(Err(error.to_string()))),
        }
    }

    /// Reports the sync in the background, if it has ended.
    pub fn poll_sync(&mut self) {
        if let Some(result) = self.syncer.as_ref().and_then(Syncer::take_result) {
            self.machine.handle(Event::SyncEnded(result.map_err(|error| error.to_string())));
        }
    }

    pub fn check_files(&mut self) {
        if self.has_lost_files() {
            self.machine.handle(Event::FilesLost);
        }
    }

    fn report(&mut self, outcome: io::Result<()>, offset: u64) {
        self.machine.handle(match outcome {
            Ok(()) => Event::Written(offset),
            Err(error) => Event::WriteFailed(error.to_string()),
        });
    }
}

/// Changing which files there are. The `effects` have been drained.
impl AofFiles {
    /// Resumes appending to the files that were replayed at startup.
    pub fn resume(
        &mut self,
        mut aof: aof::Aof,
        home: Arc<Directory>,
        effects: &mut Effects,
    ) -> io::Result<()> {
        aof.resume()?;
        self.current = Some(Files { aof, home });
        self.machine.handle(Event::Resumed);
        self.note_new_files(effects);
        Ok(())
    }

    pub fn disable(&mut self, effects: &mut Effects) {
        if let Some(Err(error)) = self.current.as_mut().map(|files| files.aof.stop()) {
            log!(Warning, "Error closing the AOF file: {error}");
        }
        self.machine.handle(Event::Disabled);
        self.choose_reader(effects);
    }

    /// Forgets the files of a data set that has been replaced.
    pub fn forget_files(&mut self) {
        self.current = None;
        self.machine.handle(Event::Enabled);
    }

    /// Stops appending to files that can no longer reproduce the data set.
    pub fn abandon(&mut self, cause: impl ToString, effects: &mut Effects) {
        self.current = None;
        self.machine.handle(Event::Abandoned(cause.to_string()));
        self.choose_reader(effects);
    }

    /// Sends further effects to a new incr file in `directory`.
    pub fn begin_rewrite(
        &mut self,
        directory: Arc<Directory>,
        config: &Config,
        effects: &mut Effects,
    ) -> io::Result<Rewrite> {
        let settings = &config.append_only;
        let format =
            if settings.snapshot_base { BaseFormat::Snapshot } else { BaseFormat::Commands };
        self.sync(settings.fsync, effects.offset());
        self.check_files();
        let can_go_on = |files: &&mut Files| {
            self.machine.is_sound() && files.aof.is_live() && files.home.is_at(&config.general.dir)
        };
        match self.current.as_mut().filter(can_go_on).map(|files| files.aof.begin_rewrite(format)) {
            Some(Ok(rewrite)) => {
                self.note_new_files(effects);
                return Ok(rewrite);
            }
            Some(Err(error)) => log!(Warning, "No incr file can be added to the AOF: {error}"),
            None => {}
        }
        self.begin_successor(directory, settings, format, effects)
    }

    pub fn begin_successor(
        &mut self,
        home: Arc<Directory>,
        settings: &AofSettings,
        format: BaseFormat,
        effects: &mut Effects,
    ) -> io::Result<Rewrite> {
        let location = location(settings, &home);
        let mut aof =
            aof::Aof::open_to_replace(home.clone(), location).map_err(io::Error::other)?;
        let rewrite = match self.machine.is_enabled() {
            true => aof.begin_logging(format)?,
            false => aof.begin_rewrite(format)?,
        };
        self.successor = Some(Files { aof, home });
        self.machine.handle(Event::SuccessorStarted);
        self.choose_reader(effects);
        Ok(rewrite)
    }

    /// Puts the base that has been written in place.
    pub fn finish_rewrite(&mut self, rewrite: &Rewrite, effects: &mut Effects) -> io::Result<()> {
        if let Some(successor) = &mut self.successor {
            if let Err(error) = successor.aof.finish_rewrite(rewrite) {
                // The manifest may be the new one already, which does not name the old files.
                if self.incr_file().is_some() {
                    self.abandon(&error, effects);
                }
                return Err(error);
            }
            self.current = self.successor.take();
            self.machine.handle(Event::SuccessorInstalled);
            self.machine.handle(Event::Written(effects.offset()));
        } else {
            self.current.as_mut().ok_or(io::ErrorKind::NotFound)?.aof.finish_rewrite(rewrite)?;
        }
        self.measure();
        Ok(())
    }

    /// Removes the successor of a rewrite that has failed, if it had one.
    pub fn drop_successor(&mut self, effects: &mut Effects) {
        if let Some(mut successor) = self.successor.take().filter(|it| it.aof.log().is_some()) {
            log!(Notice, "Removing the temp incr aof file, which has no base to follow");
            // A file that stays is replaced by the next rewrite.
            let _ = successor.aof.stop();
        }
        self.machine.handle(Event::SuccessorDropped);
        self.choose_reader(effects);
    }

    /// Removes the files that rewrites have replaced, unless `aof-disable-auto-gc` keeps them.
    pub fn remove_history(&mut self, settings: &AofSettings) {
        if let Some(files) = &mut self.current
            && !settings.keep_history
            && let Err(error) = files.aof.remove_history()
        {
            log!(Warning, "Failed to remove the replaced AOF files: {error}");
        }
    }

    fn note_new_files(&mut self, effects: &mut Effects) {
        self.machine.handle(Event::Written(effects.offset()));
        self.choose_reader(effects);
        self.measure();
    }

    /// Starts propagating to the AOF from this point on, if a file is open.
    fn choose_reader(&self, effects: &mut Effects) {
        effects.set_reader(Reader::AppendOnlyFile, self.incr_files().next().is_some());
    }

    fn measure(&mut self) {
        if let Some(Ok(size)) = self.current.as_ref().map(|files| files.aof.size()) {
            self.closed_size = size.saturating_sub(self.incr_file().map_or(0, Log::written));
        }
    }
}
