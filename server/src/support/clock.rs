//! The server's cached time: one reading after each command, from which all else is derived.
//!
//! The system's clocks are read once a turn. In between, time moves by the processor's cycle
//! counter where that is reliable, which costs a third as much. The counter can jump either way, as
//! when the machine is suspended or migrated, so it is trusted only for a short step forward.

use std::time::Duration;

use db::UnixMillis;
use rustix::time::{ClockId, Timespec, clock_gettime};

/// The most that the counter may add to a reading of the system's clock. It bounds the error.
const TRUSTED_NANOS: u64 = 1_000_000;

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
        Self::with_counter(quanta::Clock::new())
    }

    fn with_counter(counter: quanta::Clock) -> Self {
        let source = Source::System { counter, anchor: (0, 0) };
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
            // A counter that has gone back gives 0.
            match counter.delta_as_nanos(*count, counter.raw()) {
                passed @ 1..=TRUSTED_NANOS => self.nanos = self.nanos.max(nanos + passed),
                _ => {
                    std::hint::cold_path();
                    self.synchronize();
                }
            }
        }
        self.nanos
    }

    /// Takes a new reading, and returns it as [`Self::now`] does.
    #[inline(always)]
    pub fn read(&mut self) -> Duration {
        Duration::from_nanos(self.tick())
    }

    /// Takes a new reading from the system's clocks.
    #[inline(never)]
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

/// The CPU time that the calling thread has used.
pub fn thread_time() -> Duration {
    Duration::from_nanos(read(ClockId::ThreadCPUTime))
}

#[inline]
fn read(clock: ClockId) -> u64 {
    to_nanos(clock_gettime(clock))
}

/// A time before 1970 counts as 1970. Wrapped around, it would expire every key.
fn to_nanos(time: Timespec) -> u64 {
    u64::try_from(time.tv_sec).map_or(0, |seconds| {
        seconds.saturating_mul(1_000_000_000).saturating_add(time.tv_nsec as u64)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: Duration = Duration::from_secs(86_400);

    #[test]
    fn a_counter_that_jumps_forward_is_not_believed() {
        let (counter, control) = quanta::Clock::mock();
        let mut clock = Clock::with_counter(counter);
        control.increment(DAY);
        assert!(clock.tick() <= read(ClockId::Monotonic));
        assert!(clock.unix() < Duration::from_nanos(read(ClockId::Realtime)) + DAY / 2);
    }

    #[test]
    fn time_goes_on_after_the_counter_has_jumped_back() {
        let (counter, control) = quanta::Clock::mock();
        control.increment(DAY);
        let mut clock = Clock::with_counter(counter);
        control.decrement(DAY);
        let later =
            std::iter::repeat_with(|| read(ClockId::Monotonic)).find(|&it| it > clock.nanos());
        assert!(clock.tick() >= later.unwrap());
    }

    #[test]
    fn a_short_step_is_taken_from_the_counter() {
        let (counter, control) = quanta::Clock::mock();
        let mut clock = Clock::with_counter(counter);
        let start = clock.nanos();
        control.increment(7);
        assert_eq!(clock.tick(), start + 7);
    }

    #[test]
    fn a_time_before_1970_does_not_wrap_around() {
        assert_eq!(to_nanos(Timespec { tv_sec: -5, tv_nsec: 1 }), 0);
    }
}
