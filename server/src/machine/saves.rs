//! When a snapshot is saved in the background, and whether failures to save stop the writes.

use std::time::Duration;

use crate::config::{SavePoint, SaveSettings};

/// The pause between a failed save and the next that nobody has asked for.
const RETRY_AFTER: Duration = Duration::from_secs(5);

/// One moment of the data set.
#[derive(Clone, Copy)]
pub struct Moment {
    pub unix_time: Duration,
    /// The keyspace's count of changes.
    pub changes: u64,
}

pub enum Event<'a> {
    /// `BGSAVE SCHEDULE`.
    Schedule,
    /// `BGSAVE CANCEL`.
    Unschedule,
    /// A save in the background is being started.
    Started,
    /// A save of either kind has ended, with the changes that there were at its start.
    Saved(Moment),
    /// One in the background has failed.
    Failed,
    /// One has been given up, because the disk was too slow for the writes. That stops none of them.
    Outrun,
    /// The data set with this many changes has been loaded from the AOF.
    Loaded(u64),
    /// The cron, while no snapshot is being written.
    Tick(Moment, &'a SaveSettings),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Save,
}

pub struct Saves {
    /// The last save, or else the start.
    last: Moment,
    is_scheduled: bool,
    /// When the last save in the background failed, unless one has succeeded since.
    failed: Option<Duration>,
    /// Whether any since the last success has failed for more than a slow disk.
    is_broken: bool,
    /// How many have failed in a row.
    failures: u64,
    action: Option<Action>,
}

impl Saves {
    pub fn new(unix_time: Duration) -> Self {
        Self {
            last: Moment { unix_time, changes: 0 },
            is_scheduled: false,
            failed: None,
            is_broken: false,
            failures: 0,
            action: None,
        }
    }

    pub fn last(&self) -> Moment {
        self.last
    }

    pub fn has_failed(&self) -> bool {
        self.failed.is_some()
    }

    pub fn failures(&self) -> u64 {
        self.failures
    }

    pub fn is_scheduled(&self) -> bool {
        self.is_scheduled
    }

    pub fn reset_stats(&mut self) {
        self.failures = 0;
    }

    /// Whether `stop-writes-on-bgsave-error` applies.
    #[inline]
    pub fn stops_writes(&self, settings: &SaveSettings) -> bool {
        self.is_broken && settings.stop_writes && !settings.points.is_empty()
    }

    pub fn poll(&mut self) -> Option<Action> {
        self.action.take()
    }

    pub fn handle(&mut self, now: Duration, event: Event<'_>) {
        match event {
            Event::Schedule => self.is_scheduled = true,
            Event::Unschedule | Event::Started => self.is_scheduled = false,
            Event::Saved(moment) => {
                self.last = moment;
                self.failed = None;
                self.is_broken = false;
                self.failures = 0;
            }
            Event::Failed | Event::Outrun => {
                self.is_broken |= matches!(event, Event::Failed);
                self.failed = Some(now);
                self.failures += 1;
            }
            Event::Loaded(changes) => self.last.changes = changes,
            Event::Tick(..) if self.failed.is_some_and(|at| now < at + RETRY_AFTER) => {}
            Event::Tick(moment, settings) => self.tick(moment, settings),
        }
    }

    fn tick(&mut self, moment: Moment, settings: &SaveSettings) {
        let age = moment.unix_time.saturating_sub(self.last.unix_time).as_secs();
        let unsaved = moment.changes - self.last.changes;
        let passed =
            settings.points.iter().find(|point| age >= point.seconds && unsaved >= point.changes);
        if let Some(SavePoint { seconds, changes }) = passed {
            log!(Notice, "{changes} changes in {seconds} seconds. Saving...");
        }
        // While writes are refused no save point may ever pass, so that alone is reason to save.
        if passed.is_some() || self.is_scheduled || self.stops_writes(settings) {
            self.action = Some(Action::Save);
        }
    }
}
