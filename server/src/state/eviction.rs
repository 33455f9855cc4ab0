//! Whether memory is over `maxmemory`, and for how long.

use std::time::Duration;

/// The outcome of the last eviction cycle.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum MemoryState {
    #[default]
    UnderLimit,
    /// Over the limit, with more keys to evict.
    Evicting,
    /// Over the limit, and the policy has nothing to evict.
    OutOfMemory,
}

#[derive(Default)]
pub struct Eviction {
    /// `lazyfreed_objects` when the excess was last measured.
    pub lazily_freed: u64,
    pub state: MemoryState,
    /// Since when memory has been over the limit, and the total of the earlier periods.
    over_since: Option<Duration>,
    over_before: Duration,
}

impl Eviction {
    /// For how long memory has now been over the limit, and for how long in all.
    pub fn time_over_limit(&self, now: Duration) -> (Duration, Duration) {
        let current = self.over_since.map_or(Duration::ZERO, |since| now - since);
        (current, self.over_before + current)
    }

    /// Whether the last eviction cycle found nothing to evict.
    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.state == MemoryState::OutOfMemory
    }

    pub fn reset_stats(&mut self) {
        (self.over_since, self.over_before) = Default::default();
    }

    pub fn note(&mut self, state: MemoryState, now: Duration) {
        self.state = state;
        if state != MemoryState::UnderLimit {
            self.over_since.get_or_insert(now);
        } else if let Some(since) = self.over_since.take() {
            self.over_before += now - since;
        }
    }
}
