//! A key's *access stamp*: 24 bits that hold its LRU clock or its LFU counter.

use fastrand::Rng;

use crate::UnixMillis;

/// The LFU counter of a new key, so that it gets a chance to be used before it is evicted.
const FIRST_COUNT: u8 = 5;
const STAMP_MASK: u32 = (1 << 24) - 1;

/// Whether the keys' stamps hold LRU or LFU data. After a change, old stamps mislead until their
/// keys are accessed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Usage {
    /// The second of the last access (LRU). It wraps after 194 days.
    #[default]
    Recency,
    /// A logarithmic count of accesses, and the minute of the last (LFU).
    Frequency {
        /// The higher, the more accesses it takes to raise the count.
        log_factor: u32,
        /// The count falls by one for this many idle minutes; 0 means never.
        decay_minutes: u32,
    },
}

/// What makes a key recent under [`Usage::Recency`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recency {
    /// Any access: LRU.
    #[default]
    Used,
    /// Only a change: LRM, least recently modified.
    Modified,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(pub u32);

impl Stamp {
    #[inline]
    pub fn recent(now: UnixMillis) -> Self {
        Self((now.0 / 1000) as u32 & STAMP_MASK)
    }

    /// The stamp of a key last accessed `seconds` ago, capped so that it can still age without
    /// wrapping.
    pub fn idle_for(now: UnixMillis, seconds: u64) -> Self {
        let seconds = seconds.min((STAMP_MASK / 2).into()) as u32;
        Self(Self::recent(now).0.wrapping_sub(seconds) & STAMP_MASK)
    }

    pub fn frequent(now: UnixMillis, count: u8) -> Self {
        Self(u32::from(minute(now)) << 8 | u32::from(count))
    }

    pub fn idle_seconds(self, now: UnixMillis) -> u32 {
        Self::recent(now).0.wrapping_sub(self.0) & STAMP_MASK
    }

    pub fn count(self, now: UnixMillis, decay_minutes: u32) -> u8 {
        let idle_minutes = u32::from(minute(now).wrapping_sub((self.0 >> 8) as u16));
        let decay = idle_minutes.checked_div(decay_minutes).unwrap_or(0);
        (self.0 & 0xFF).saturating_sub(decay) as u8
    }
}

fn minute(now: UnixMillis) -> u16 {
    (now.0 / 60_000) as u16
}

impl Usage {
    /// The stamp of a new key.
    #[inline]
    pub(crate) fn first(self, now: UnixMillis) -> Stamp {
        match self {
            Self::Recency => Stamp::recent(now),
            Self::Frequency { .. } => Stamp::frequent(now, FIRST_COUNT),
        }
    }

    /// The stamp after one more access.
    #[inline(always)]
    pub(crate) fn touch(self, stamp: Stamp, now: UnixMillis, rng: &mut Rng) -> Stamp {
        let Self::Frequency { log_factor, decay_minutes } = self else { return Stamp::recent(now) };
        let count = stamp.count(now, decay_minutes);
        let odds = u64::from(count.saturating_sub(FIRST_COUNT)) * u64::from(log_factor);
        Stamp::frequent(now, count.saturating_add(u8::from(rng.u64(..=odds) == 0)))
    }
}
