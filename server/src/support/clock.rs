//! The server's time: one reading after each command, from which all else is derived.
//!
//! The system's clocks are read once a turn. In between, time moves by the processor's cycle
//! counter where that is reliable, which costs a third as much.

use std::time::Duration;

use db::UnixMillis;
use rustix::time::{ClockId, clock_gettime};

/// Remembers its last reading, so that asking for the time costs nothing.
pub struct Clock {
    source: Source,
    /// The last monotonic reading, in nanoseconds.
    nanos: u64,
    /// Added to a monotonic reading, gives nanoseconds since the Unix epoch.
    unix_offset: u64,
}

enum Source {
    /// `anchor` is a reading of `counter`, and the monotonic clock's at that moment.
    System { counter: quanta::Clock, anchor: (u64, u64) },
    /// Time moves only by [`Clock::advance`].
    Manual,
}

impl Clock {
    pub fn system() -> Self {
        let source = Source::System { counter: quanta::Clock::new(), anchor: (0, 0) };
        let mut clock = Self { source, nanos: 0, unix_offset: 0 };
        clock.synchronize();
        clock
    }

    pub fn manual(start: UnixMillis) -> Self {
        Self { source: Source::Manual, nanos: 0, unix_offset: start.0 as u64 * 1_000_000 }
    }

    /// Lets time pass: by waiting, or at once on a manual clock.
    pub fn advance(&mut self, by: Duration) {
        match self.source {
            Source::System { .. } => std::thread::sleep(by),
            Source::Manual => self.nanos += by.as_nanos() as u64,
        }
        self.synchronize();
    }

    /// Takes a new reading, and returns it in nanoseconds.
    #[inline(always)]
    pub fn tick(&mut self) -> u64 {
        if let Source::System { counter, anchor: (count, nanos) } = &self.source {
            self.nanos = self.nanos.max(nanos + counter.delta_as_nanos(*count, counter.raw()));
        }
        self.nanos
    }

    /// Takes a new reading from the system's clocks.
    pub fn synchronize(&mut self) {
        if let Source::System { counter, anchor } = &mut self.source {
            let nanos = read(ClockId::Monotonic);
            *anchor = (counter.raw(), nanos);
            // The counter may have run a little ahead, and time never goes back.
            self.nanos = self.nanos.max(nanos);
            self.unix_offset = read(ClockId::Realtime).wrapping_sub(self.nanos);
        }
    }

    /// The last reading, in nanoseconds.
    #[inline]
    pub fn nanos(&self) -> u64 {
        self.nanos
    }

    /// The last reading, on the scale of the time events.
    #[inline]
    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.nanos)
    }

    /// The last reading, as time since the Unix epoch.
    pub fn unix(&self) -> Duration {
        Duration::from_nanos(self.nanos.wrapping_add(self.unix_offset))
    }

    #[inline]
    pub fn unix_millis(&self) -> UnixMillis {
        UnixMillis((self.nanos.wrapping_add(self.unix_offset) / 1_000_000) as i64)
    }
}

#[inline]
fn read(clock: ClockId) -> u64 {
    let time = clock_gettime(clock);
    (time.tv_sec as u64).wrapping_mul(1_000_000_000).wrapping_add(time.tv_nsec as u64)
}
