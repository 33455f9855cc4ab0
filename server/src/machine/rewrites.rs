//! When the AOF is rewritten: on request, after it has grown, or to repair it. After repeated
//! failures the rewrites that nobody has asked for back off.

use std::time::Duration;

use super::aof::Aof;
use crate::config::AofSettings;

/// The back-off begins at this many failures in a row, and doubles with each further one.
const FAILURES_BEFORE_BACKOFF: u32 = 3;
const LONGEST_BACKOFF_MINUTES: u64 = 60;

pub enum Event<'a> {
    /// One is to start as soon as it can, whatever has failed before.
    Schedule,
    /// One is being started, or the AOF has been turned off.
    Unschedule,
    /// The AOF has this size after a rewrite, or at the start.
    Settled(u64),
    Failed,
    /// The cron, while no snapshot is being written.
    Tick {
        aof: &'a Aof,
        size: u64,
        settings: &'a AofSettings,
    },
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Rewrite,
}

#[derive(Clone, Copy, Default)]
enum Backoff {
    #[default]
    None,
    /// It begins when the next rewrite is due.
    Pending {
        minutes: u64,
    },
    Until(Duration),
}

#[derive(Default)]
pub struct Rewrites {
    is_scheduled: bool,
    /// How many have failed in a row. `CONFIG RESETSTAT` clears this, but not `has_failed`.
    failures: u32,
    has_failed: bool,
    backoff: Backoff,
    /// The size from which the AOF's growth counts.
    base_size: u64,
    action: Option<Action>,
}

impl Rewrites {
    pub fn is_scheduled(&self) -> bool {
        self.is_scheduled
    }

    pub fn failures(&self) -> u32 {
        self.failures
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub fn base_size(&self) -> u64 {
        self.base_size
    }

    pub fn reset_stats(&mut self) {
        self.failures = 0;
    }

    pub fn poll(&mut self) -> Option<Action> {
        self.action.take()
    }

    pub fn handle(&mut self, now: Duration, event: Event<'_>) {
        match event {
            Event::Schedule => {
                self.is_scheduled = true;
                self.backoff = Backoff::None;
            }
            Event::Unschedule => self.is_scheduled = false,
            Event::Settled(base_size) => {
                *self = Self { is_scheduled: self.is_scheduled, base_size, ..Self::default() };
            }
            Event::Failed => {
                self.has_failed = true;
                self.failures = self.failures.saturating_add(1);
                if let Some(beyond) = self.failures.checked_sub(FAILURES_BEFORE_BACKOFF) {
                    let minutes = 2_u64.saturating_pow(beyond).min(LONGEST_BACKOFF_MINUTES);
                    self.backoff = Backoff::Pending { minutes };
                }
            }
            Event::Tick { aof, size, settings } => {
                let growth = self
                    .excess_growth(size, settings)
                    .filter(|_| aof.is_enabled() && aof.failure().is_none());
                let is_due = self.is_scheduled || aof.needs_new_files() || growth.is_some();
                if is_due && !self.is_backing_off(now) {
                    if let Some(percent) = growth {
                        log!(Notice, "Starting automatic rewriting of AOF on {percent}% growth");
                    }
                    self.action = Some(Action::Rewrite);
                }
            }
        }
    }

    /// The percentage by which the AOF has grown, if that calls for a rewrite.
    fn excess_growth(&self, size: u64, settings: &AofSettings) -> Option<u64> {
        let growth = (size.saturating_mul(100) / self.base_size.max(1)).saturating_sub(100);
        let is_excess = size > settings.rewrite_min_size as u64
            && (1..=growth).contains(&settings.rewrite_percentage);
        is_excess.then_some(growth)
    }

    fn is_backing_off(&mut self, now: Duration) -> bool {
        if let Backoff::Pending { minutes } = self.backoff {
            log!(
                Warning,
                "Background AOF rewrite has repeatedly failed and triggered the limit, will retry in {minutes} minutes"
            );
            self.backoff = Backoff::Until(now + Duration::from_mins(minutes));
        }
        matches!(self.backoff, Backoff::Until(end) if now < end)
    }
}
