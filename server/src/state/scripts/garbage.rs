//! Frees the garbage that scripts have left behind.
//!
//! Lua collects only while it allocates, and waits until its memory has doubled. So what one big
//! script has left would stay for as long as only small ones follow, or none. The cron collects it
//! in slices instead.

use std::time::Duration;

use super::Scripting;
use super::engine::Engine;
use crate::support::clock::Clock;

/// The collector blocks clients for about this long at a time.
const SLICE: Duration = Duration::from_micros(500);
/// The collector's steps between two checks of the clock.
const STEPS: usize = 64;
/// This much garbage is not worth a cycle.
const TOLERATED: usize = 256 * 1024;
/// A cycle that frees less than this has found nothing.
const NOTHING: usize = 4096;
/// The first cycle may have begun while the garbage was still in use.
const QUIET_CYCLES: u8 = 2;

/// What is known of an interpreter's garbage.
#[derive(Default)]
pub struct Garbage {
    /// The bytes in use after the last cleanup.
    settled: usize,
    /// Whether code has run, or been released, since the last cleanup began.
    is_possible: bool,
    cleanup: Option<Cleanup>,
}

/// A series of collection cycles that runs until one frees nothing: each only halves Lua's own
/// buffers.
struct Cleanup {
    lowest: usize,
    quiet_cycles: u8,
    /// Whether it has much to free.
    is_urgent: bool,
}

impl Garbage {
    #[inline]
    pub fn suspect(&mut self) {
        self.is_possible = true;
    }

    /// Whether most of the `held` bytes have come since the last cleanup.
    #[inline]
    pub fn is_likely(&self, held: usize) -> bool {
        held > 2 * (self.settled + TOLERATED)
    }

    /// Notes that none of the `held` bytes is garbage.
    pub fn settle(&mut self, held: usize) {
        self.settled = held;
        self.cleanup = None;
    }

    /// Starts a cleanup if one is needed. Returns whether one is under way.
    fn start(&mut self, held: usize) -> bool {
        if self.cleanup.is_none() && std::mem::take(&mut self.is_possible) && held > TOLERATED {
            self.cleanup = Some(Cleanup { lowest: held, quiet_cycles: 0, is_urgent: false });
        }
        self.cleanup.is_some()
    }

    fn end_cycle(&mut self, held: usize) {
        let Some(cleanup) = &mut self.cleanup else { return };
        let has_freed = held + NOTHING < cleanup.lowest;
        cleanup.quiet_cycles = if has_freed { 0 } else { cleanup.quiet_cycles + 1 };
        cleanup.lowest = cleanup.lowest.min(held);
        if cleanup.quiet_cycles == QUIET_CYCLES {
            self.settle(held);
        }
    }

    /// Whether the next slice should not wait for the cron's next round.
    fn is_urgent(&mut self, held: usize) -> bool {
        let has_changed = self.is_likely(held) || held + TOLERATED < self.settled / 8 * 7;
        self.cleanup.as_mut().is_some_and(|cleanup| {
            cleanup.is_urgent |= has_changed;
            cleanup.is_urgent
        })
    }
}

impl Scripting {
    /// Does a slice of garbage collection. Returns whether the rest can wait for the next cron
    /// tick.
    pub fn collect_garbage(&mut self, clock: &mut Clock) -> bool {
        self.longest_reply = None;
        let mut can_wait = true;
        for engine in self.engines.idle() {
            if !engine.garbage.start(engine.vm.bytes()) {
                continue;
            }
            engine.forget_last_run();
            let Engine { vm, garbage, .. } = engine;
            let start = clock.now();
            while garbage.cleanup.is_some() && clock.now() - start < SLICE {
                if vm.advance_collector(STEPS) {
                    garbage.end_cycle(vm.bytes());
                }
                clock.tick();
            }
            can_wait &= !garbage.is_urgent(vm.bytes());
        }
        can_wait
    }
}
