//! A snapshot that is taken in the process. The command thread reads the keyspace in short slices,
//! and a thread of its own writes the file.
//!
//! A slice follows each turn, and comes between the requests of a long one. It lasts a third of the
//! time since the last, so clients keep three quarters of the command thread, and an idle server
//! spends all of it on the snapshot.

use std::thread::JoinHandle;
use std::time::Duration;

use ::persistence::Licence;
use ::persistence::snapshot::Feed;
use db::Keyspace;
use db::snapshot::{Lost, Progress, Scope};

use super::{Ending, Report};
use crate::state::persistence::log_losses;
use crate::support::clock::{self, Clock};

const SHORTEST_SLICE: Duration = Duration::from_micros(50);
const LONGEST_SLICE: Duration = Duration::from_micros(400);
/// In a turn that goes on, a slice is due after this long.
const SLICE_PERIOD: Duration = Duration::from_micros(900);
/// The slices of one turn stop at this much, or at an eighth of a turn that is longer.
const MOST_OF_A_TURN: Duration = Duration::from_micros(1200);
/// The effort between two looks at the clock.
const EFFORT: usize = 256;
/// While the keyspace holds more copies than this, the snapshot gets half of the command thread.
const MANY_COPIES: usize = 8 << 20;

pub struct InProcess {
    /// Absent once the snapshot has been given up.
    feed: Option<Feed>,
    /// It returns whether the file is whole and in its place.
    writer: JoinHandle<bool>,
    licence: Licence,
    /// The most bytes that it may add to the memory in use.
    limit: usize,
    /// Why it has been given up.
    failure: Option<Ending>,
    has_reported_spill: bool,
    peak_memory: usize,
    last_slice: Duration,
    turn: Turn,
}

#[derive(Default)]
struct Turn {
    /// About how long its requests have taken.
    length: Duration,
    /// The CPU time that the snapshot has taken.
    used: Duration,
}

impl InProcess {
    /// Its start has `used` that much CPU time.
    pub fn new(
        feed: Feed,
        writer: JoinHandle<bool>,
        licence: Licence,
        limit: usize,
        now: Duration,
        used: Duration,
    ) -> Self {
        Self {
            feed: Some(feed),
            writer,
            licence,
            limit,
            failure: None,
            has_reported_spill: false,
            peak_memory: 0,
            last_slice: now,
            turn: Turn { used, ..Turn::default() },
        }
    }

    pub fn memory(&self) -> usize {
        self.feed.as_ref().map_or(0, Feed::memory)
    }

    pub fn set_key_delay(&self, delay: Duration) {
        self.feed.iter().for_each(|feed| feed.set_key_delay(delay));
        self.writer.thread().unpark();
    }

    pub fn spilled(&self) -> u64 {
        self.feed.as_ref().map_or(0, Feed::spilled)
    }

    pub fn report(&self, keyspace: &Keyspace) -> Report {
        let copied = self.memory() + keyspace.snapshot_memory();
        Report {
            keys_done: self.feed.as_ref().map_or(0, Feed::keys_written),
            copied: copied as u64,
            copied_peak: copied.max(self.peak_memory) as u64,
        }
    }

    /// Whether a slice has something to do. If not, the loop is woken when it has.
    pub fn has_work(&self, keyspace: &Keyspace) -> bool {
        self.feed.as_ref().is_some_and(|feed| !feed.has_read_all() && feed.has_room(keyspace))
    }

    #[inline]
    pub fn is_slice_due(&self, now: Duration) -> bool {
        now >= self.last_slice + SLICE_PERIOD
    }

    /// Reads for a moment, and returns how long that was.
    pub fn slice(&mut self, keyspace: &mut Keyspace, clock: &mut Clock) -> Duration {
        let start = clock.read();
        if self.feed.as_ref().is_some_and(|feed| !feed.has_read_all()) {
            let cpu_start = clock::thread_time();
            let since_last = start - self.last_slice;
            let share =
                if keyspace.snapshot_copies() > MANY_COPIES { since_last } else { since_last / 3 };
            let end = start + share.clamp(SHORTEST_SLICE, LONGEST_SLICE);
            // Copies are made as fast as commands run, so they get time in step with those.
            self.read(keyspace, clock, Scope::Copies, end.max(start + since_last / 2));
            // The loop may have slept since the last slice.
            self.turn.length += since_last.min(2 * SLICE_PERIOD);
            let left = MOST_OF_A_TURN.max(self.turn.length / 8).saturating_sub(self.turn.used);
            if !left.is_zero() {
                self.read(keyspace, clock, Scope::All, end.min(start + left));
            }
            self.turn.used += clock::thread_time() - cpu_start;
        }
        self.last_slice = clock.read();
        self.last_slice - start
    }

    /// Returns the CPU time that the snapshot has taken of the turn.
    pub fn end_turn(&mut self) -> Duration {
        std::mem::take(&mut self.turn).used
    }

    /// Reads all that is left, however long that takes and whatever the sink does.
    pub fn read_rest(&mut self, keyspace: &mut Keyspace) {
        while let Some(feed) = self.feed.as_ref().filter(|feed| !feed.has_read_all()) {
            // This lets the packer keep up, unless it waits for a disk.
            if feed.memory() > MANY_COPIES {
                std::thread::sleep(SHORTEST_SLICE);
            }
            self.step(keyspace, Scope::All);
        }
    }

    /// Takes at least one step, if there is room for it.
    fn read(&mut self, keyspace: &mut Keyspace, clock: &mut Clock, scope: Scope, end: Duration) {
        while (scope == Scope::Copies || self.has_work(keyspace))
            && self.step(keyspace, scope) == Progress::More
            && clock.read() < end
        {}
    }

    fn step(&mut self, keyspace: &mut Keyspace, scope: Scope) -> Progress {
        let Some(feed) = self.feed.as_mut().filter(|feed| !feed.has_read_all()) else {
            return Progress::Done;
        };
        self.peak_memory = self.peak_memory.max(feed.memory() + keyspace.snapshot_memory());
        if feed.memory() + keyspace.snapshot_copies() > self.limit {
            log!(
                Warning,
                "The snapshot is given up: it is written too slowly for the writes that go on, and \
                 more than {} bytes wait in memory. See snapshot-memory-limit.",
                self.limit
            );
            return self.give_up(keyspace, Ending::OverLimit);
        }
        let progress = feed.step(keyspace, scope, EFFORT);
        if let Some(error) = feed.spill_failure().filter(|_| !self.has_reported_spill) {
            log!(
                Warning,
                "The snapshot cannot spill to disk, so what waits stays in memory: {error}"
            );
            self.has_reported_spill = true;
        }
        if feed.has_read_all() {
            log_losses(feed.losses());
        }
        progress.unwrap_or_else(|lost: Lost| {
            log!(Warning, "The snapshot is given up: {lost}");
            self.give_up(keyspace, Ending::Failure)
        })
    }

    /// The job lasts until its thread has stopped, so that a disk which hangs holds only one.
    fn give_up(&mut self, keyspace: &mut Keyspace, why: Ending) -> Progress {
        self.feed = None;
        self.failure = Some(why);
        self.writer.thread().unpark();
        keyspace.cancel_snapshot();
        Progress::Done
    }

    pub fn has_ended(&self) -> bool {
        self.writer.is_finished()
    }

    /// Stops it if it has not ended. After this its thread changes no name on the disk.
    pub fn end(self, keyspace: &mut Keyspace) -> Ending {
        keyspace.cancel_snapshot();
        drop(self.feed);
        if !self.writer.is_finished() {
            self.licence.revoke();
            self.writer.thread().unpark();
            return Ending::Cancelled;
        }
        let has_succeeded = self.writer.join().unwrap_or(false);
        if has_succeeded { Ending::Success } else { self.failure.unwrap_or(Ending::Failure) }
    }
}
