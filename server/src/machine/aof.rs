//! How far the AOF holds the data, and what to do when its disk fails.
//!
//! A write is acknowledged only once it is in files that a restart would load. What the AOF does
//! not take stays in memory, and the cron tries again. Meanwhile writes are refused, and a client
//! whose write has run but is not in the AOF is closed without a reply: neither success nor an
//! error would be true.
//!
//! Offsets are those of the stream of effects.

use std::collections::VecDeque;
use std::time::Duration;

use crate::config::Fsync;

/// The time between syncs under `everysec`, and between checks that the files are still there.
const PERIOD: Duration = Duration::from_secs(1);

/// A sync that takes this long has held up the next, for `aof_delayed_fsync`.
const DELAY: Duration = Duration::from_secs(2);

/// A replica cannot refuse its primary's writes. Once this much waits for an AOF that fails, it
/// is dropped, and a rewrite takes its place.
const MAX_PENDING_ON_REPLICA: usize = 64 << 20;

pub enum Event {
    /// `appendonly` has been turned on, or the data set replaced: no files hold it yet.
    Enabled,
    Disabled,
    /// The files that were loaded at the start are open.
    Resumed,
    /// The file has taken the effects up to this offset.
    Written(u64),
    WriteFailed(String),
    /// More effects have been queued for a file that has failed.
    Queued {
        pending: usize,
        is_replica: bool,
    },
    /// A sync has failed, and the system may have dropped what it was to write.
    SyncFailed,
    /// The answer to [`Action::SyncInBackground`].
    SyncEnded(Result<(), String>),
    FilesLost,
    /// The files can no longer lead to the data set, and have been closed.
    Abandoned(String),
    /// A rewrite builds a whole new set of files, puts them in place, or removes them again.
    SuccessorStarted,
    SuccessorInstalled,
    SuccessorDropped,
    /// The cron.
    Tick(Duration),
    /// The cron too, but also during a load or a busy script: earlier writes have been
    /// acknowledged.
    SyncTick {
        now: Duration,
        fsync: Fsync,
        has_unsynced: bool,
    },
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// Close the clients whose last write lies beyond [`Aof::written`]. No reply may be sent
    /// before.
    CloseUnwritten,
    /// Write and sync what the file has not taken.
    WriteAgain,
    SyncInBackground,
    /// Count that writes have waited for another [`DELAY`], behind a sync that has not ended.
    CountDelay,
    CheckFiles,
    /// Close the files, and drop what waits for them.
    Abandon,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Mode {
    #[default]
    Off,
    /// On, but no files hold the data set.
    AwaitingBase,
    On,
}

/// Whether a restart may not find the data set in the present files, which are appended to until
/// new ones are in place.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Repair {
    #[default]
    None,
    Needed,
    /// A rewrite has begun since it became needed.
    Running,
}

#[derive(Default)]
pub struct Aof {
    mode: Mode,
    /// Why the AOF cannot be written.
    failure: Option<String>,
    repair: Repair,
    written: u64,
    /// What had been written when the last sync in the background that has ended began.
    synced: u64,
    /// The same for the one that is running.
    syncing: Option<u64>,
    last_sync: Duration,
    /// The start of the running sync, or when its last delay was counted.
    delayed_since: Duration,
    last_check: Duration,
    actions: VecDeque<Action>,
}

impl Aof {
    /// Whether `appendonly` has taken effect.
    pub fn is_enabled(&self) -> bool {
        self.mode != Mode::Off
    }

    pub fn awaits_base(&self) -> bool {
        self.mode == Mode::AwaitingBase
    }

    /// Why writes are refused, if they are.
    #[inline]
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    /// Whether nothing is known against the files.
    pub fn is_sound(&self) -> bool {
        self.failure.is_none() && self.repair == Repair::None
    }

    pub fn needs_repair(&self) -> bool {
        self.repair == Repair::Needed
    }

    pub fn is_repairing(&self) -> bool {
        self.repair == Repair::Running
    }

    pub fn needs_new_files(&self) -> bool {
        self.awaits_base() || self.needs_repair()
    }

    pub fn is_syncing(&self) -> bool {
        self.syncing.is_some()
    }

    /// The offset up to which the file has taken the effects.
    pub fn written(&self) -> u64 {
        self.written
    }

    /// The offset up to which the files are durable, if they hold the data set.
    pub fn durable(&self, has_unsynced: bool) -> Option<u64> {
        let offset = if has_unsynced || self.is_syncing() { self.synced } else { self.written };
        (self.mode == Mode::On && self.is_sound()).then_some(offset)
    }

    #[inline]
    pub fn poll(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn handle(&mut self, event: Event) {
        match event {
            Event::Enabled => self.mode = Mode::AwaitingBase,
            Event::Resumed => self.mode = Mode::On,
            Event::Disabled => {
                self.mode = Mode::Off;
                self.failure = None;
                self.repair = Repair::None;
            }
            Event::Written(offset) => {
                self.written = offset;
                if self.failure.take().is_some() {
                    log!(
                        Notice,
                        "The append-only file can be written again, and writes are accepted"
                    );
                }
            }
            Event::WriteFailed(cause) => self.fail(cause),
            Event::Queued { pending, is_replica } => {
                let is_hopeless = is_replica && pending > MAX_PENDING_ON_REPLICA;
                self.actions.push_back(Action::CloseUnwritten);
                self.actions.extend(is_hopeless.then_some(Action::Abandon));
            }
            Event::SyncFailed => {
                self.request_repair("What a failed sync was to write may never reach the disk")
            }
            Event::SyncEnded(result) => self.end_sync(result),
            Event::FilesLost if self.repair == Repair::None => {
                self.request_repair("A file of the AOF has been removed or cut short");
            }
            Event::Abandoned(cause) => {
                log!(Warning, "Writes are refused until the AOF has been rewritten: {cause}");
                self.mode = Mode::AwaitingBase;
                self.failure = Some(cause);
            }
            Event::SuccessorStarted if self.needs_repair() => self.repair = Repair::Running,
            Event::SuccessorDropped if self.is_repairing() => self.repair = Repair::Needed,
            Event::SuccessorInstalled if self.is_enabled() => {
                self.mode = Mode::On;
                if self.is_repairing() {
                    self.repair = Repair::None;
                }
            }
            Event::FilesLost
            | Event::SuccessorStarted
            | Event::SuccessorDropped
            | Event::SuccessorInstalled => {}
            Event::Tick(now) => self.tick(now),
            Event::SyncTick { now, fsync, has_unsynced } => {
                let is_wanted = has_unsynced && fsync != Fsync::Never && self.failure.is_none();
                if is_wanted && !self.is_syncing() && now >= self.last_sync + PERIOD {
                    (self.last_sync, self.delayed_since) = (now, now);
                    self.syncing = Some(self.written);
                    self.actions.push_back(Action::SyncInBackground);
                } else if is_wanted && self.is_syncing() && now >= self.delayed_since + DELAY {
                    self.delayed_since = now;
                    self.actions.push_back(Action::CountDelay);
                }
            }
        }
    }

    fn tick(&mut self, now: Duration) {
        if now >= self.last_check + PERIOD {
            self.last_check = now;
            self.actions.push_back(Action::CheckFiles);
        }
        if self.failure.is_some() {
            self.actions.push_back(Action::WriteAgain);
        }
    }

    fn end_sync(&mut self, result: Result<(), String>) {
        let offset = self.syncing.take().expect("only a sync that was asked for can end");
        match result {
            Ok(()) => self.synced = offset,
            Err(cause) => {
                self.handle(Event::SyncFailed);
                if self.mode == Mode::On {
                    self.fail(cause);
                }
            }
        }
    }

    fn fail(&mut self, cause: String) {
        if self.failure.is_none() {
            log!(
                Warning,
                "Error writing to the AOF file: {cause}. Writes are refused until that works."
            );
            self.actions.push_back(Action::CloseUnwritten);
        }
        self.failure = Some(cause);
    }

    fn request_repair(&mut self, cause: &str) {
        if self.is_enabled() && !self.needs_repair() {
            log!(Warning, "{cause}, so the AOF will be rewritten");
            self.repair = Repair::Needed;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sync_that_holds_up_writes_counts_every_two_seconds() {
        let mut aof = Aof::default();
        let mut is_delayed_at = |seconds| {
            let now = Duration::from_secs(seconds);
            aof.handle(Event::SyncTick { now, fsync: Fsync::EverySecond, has_unsynced: true });
            aof.poll() == Some(Action::CountDelay)
        };
        assert_eq!(Vec::from_iter((1..=6).filter(|&it| is_delayed_at(it))), [3, 5]);
    }
}
