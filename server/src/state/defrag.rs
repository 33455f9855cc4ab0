//! Active defragmentation: when a pass over the keyspace starts, and how much time it may take.
//! [`object::defrag`] moves the blocks.

use std::time::Duration;

use db::{Keyspace, Walk};
use object::defrag::{Block, Mover, Tally};

use crate::config::DefragSettings;
use crate::support::clock::Clock;
use crate::support::memory::{self, Slabs};

/// The most blocks that are visited between two looks at the clock.
const MOST_EFFORT: usize = 128;

/// How well the allocator's pages are filled.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// The bytes in use.
    pub allocated: usize,
    /// The bytes of the pages that hold them.
    pub active: usize,
}

impl Usage {
    pub fn measure(allocated: usize) -> Self {
        Self { allocated, active: memory::page_bytes().map_or(0, |it| it.active).max(allocated) }
    }

    /// `allocator_frag_bytes`.
    fn waste(self) -> usize {
        self.active - self.allocated
    }
}

#[derive(Default)]
pub struct Defrag {
    /// As of the last [`Self::observe`].
    usage: Usage,
    /// The waste that a pass has been unable to remove. Only more than that starts the next.
    stuck: usize,
    pass: Option<Pass>,
}

struct Pass {
    walk: Walk,
    started: Duration,
    before: Usage,
    /// The percentage of the time that it may take. It never falls during a pass.
    share: usize,
    next_slice: Duration,
}

impl Defrag {
    pub fn usage(&self) -> Usage {
        self.usage
    }

    /// The percentage of the time that the pass in progress may take, or 0.
    pub fn share(&self) -> usize {
        self.pass.as_ref().map_or(0, |pass| pass.share)
    }

    /// For how long the pass in progress has been going on.
    pub fn current_time(&self, now: Duration) -> Duration {
        self.pass.as_ref().map_or(Duration::ZERO, |pass| now.saturating_sub(pass.started))
    }

    /// When the next slice is due, while a pass is in progress.
    pub fn next_slice(&self) -> Option<Duration> {
        self.pass.as_ref().map(|pass| pass.next_slice)
    }

    /// Starts a pass, or speeds it up, if `usage` calls for that.
    pub fn observe(&mut self, usage: Usage, settings: &DefragSettings, now: Duration) {
        self.usage = usage;
        self.stuck = self.stuck.min(usage.waste());
        let share = share_for(usage.waste() - self.stuck, usage.allocated, settings);
        match (&mut self.pass, share) {
            (Some(pass), _) => {
                let most = settings.cycle_max.max(settings.cycle_min);
                pass.share = pass.share.max(share.unwrap_or(0)).clamp(settings.cycle_min, most);
            }
            (None, Some(share)) => {
                let walk = Walk::default();
                self.pass =
                    Some(Pass { walk, started: now, before: usage, share, next_slice: now });
            }
            (None, None) => {}
        }
    }

    /// Goes on with the pass for one slice of time. Returns whether it has been over every key.
    pub fn slice(
        &mut self,
        keyspace: &mut Keyspace,
        tally: &mut Tally,
        settings: &DefragSettings,
        clock: &mut Clock,
    ) -> bool {
        let Some(pass) = &mut self.pass else { return true };
        let slabs = Slabs::new();
        let should_move = &mut |block: Block<'_>| match block {
            Block::Global(address) => slabs.as_ref().is_some_and(|it| it.is_sparse_at(address)),
            _ => matches!(block, Block::Stranded),
        };
        let effort = settings.max_scan_fields.min(MOST_EFFORT);
        let start = clock.now();
        let is_over = memory::without_cache(|| {
            loop {
                let mover = &mut Mover::new(effort, tally, should_move);
                let is_over = keyspace.defragment(&mut pass.walk, mover);
                clock.tick();
                if is_over || clock.now() - start >= Duration::from_micros(settings.cycle_micros) {
                    break is_over;
                }
            }
        });
        pass.next_slice = start + (clock.now() - start) * 100 / pass.share as u32;
        is_over
    }

    /// Ends a pass that has been over every key and has left `usage`.
    pub fn finish(&mut self, usage: Usage) {
        let Some(Pass { before, .. }) = self.pass.take() else { return };
        // After a pass that has helped, or beside data that has changed, another may help too.
        let has_helped = usage.waste() < before.waste() - before.waste() / 16;
        let has_changed = usage.allocated.abs_diff(before.allocated) > before.allocated / 16;
        self.stuck = if has_helped || has_changed { 0 } else { usage.waste().min(before.waste()) };
        self.usage = usage;
    }

    /// Drops the pass in progress. The next starts afresh.
    pub fn stop(&mut self) {
        (self.pass, self.stuck) = (None, 0);
    }
}

/// The percentage of the time that `waste` is worth, if it is worth a pass.
fn share_for(waste: usize, allocated: usize, settings: &DefragSettings) -> Option<usize> {
    let percent = waste.saturating_mul(100) / allocated.max(1);
    let above = percent.checked_sub(settings.threshold_lower)?;
    let span = settings.threshold_upper.saturating_sub(settings.threshold_lower).max(1);
    let extra = settings.cycle_max.saturating_sub(settings.cycle_min) * above.min(span) / span;
    (settings.is_enabled && waste >= settings.ignore_bytes).then_some(settings.cycle_min + extra)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config;

    fn megabytes(allocated: usize, waste: usize) -> Usage {
        Usage { allocated: allocated << 20, active: (allocated + waste) << 20 }
    }

    fn share_after(defrag: &mut Defrag, usage: Usage) -> usize {
        defrag.observe(usage, &config::load(&[]).unwrap().defrag, Duration::ZERO);
        defrag.share()
    }

    #[test]
    fn the_share_of_time_follows_the_waste() {
        let shares = [(1, 1), (100, 9), (100, 10), (100, 55), (100, 100), (100, 900)]
            .map(|(used, waste)| share_after(&mut Defrag::default(), megabytes(used, waste)));
        assert_eq!(shares, [0, 0, 1, 13, 25, 25]);
    }

    #[test]
    fn waste_that_a_pass_cannot_remove_starts_no_other() {
        let defrag = &mut Defrag::default();
        assert!(share_after(defrag, megabytes(100, 90)) > 0);
        defrag.finish(megabytes(100, 50));
        assert!(share_after(defrag, megabytes(100, 50)) > 0, "the first has helped");
        defrag.finish(megabytes(100, 50));
        assert_eq!(share_after(defrag, megabytes(100, 59)), 0);
        assert_eq!(share_after(defrag, megabytes(100, 20)), 0);
        assert!(share_after(defrag, megabytes(100, 30)) > 0, "this waste is new");
    }

    #[test]
    fn keys_that_are_deleted_behind_a_pass_get_another() {
        let defrag = &mut Defrag::default();
        assert!(share_after(defrag, megabytes(100, 12)) > 0);
        defrag.finish(megabytes(15, 12));
        assert!(share_after(defrag, megabytes(15, 12)) > 0);
    }
}
