//! The work of each hash slot, for `CLUSTER SLOT-STATS`.

use db::HashSlot;

#[derive(Clone, Copy, Default)]
pub struct SlotUsage {
    pub nanos: u64,
    /// Of requests, and of their replies.
    pub bytes_in: u64,
    pub bytes_out: u64,
}

/// Empty unless `cluster-slot-stats-enabled` is on.
#[derive(Default)]
pub struct SlotStats(Vec<SlotUsage>);

impl SlotStats {
    pub fn is_enabled(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn set_enabled(&mut self, is_enabled: bool) {
        self.0.resize(if is_enabled { HashSlot::COUNT } else { 0 }, SlotUsage::default());
        self.0.shrink_to_fit();
    }

    pub fn of(&self, slot: HashSlot) -> SlotUsage {
        self.0.get(slot.number()).copied().unwrap_or_default()
    }

    pub fn add(&mut self, slot: HashSlot, more: SlotUsage) {
        if let Some(usage) = self.0.get_mut(slot.number()) {
            usage.nanos += more.nanos;
            usage.bytes_in += more.bytes_in;
            usage.bytes_out += more.bytes_out;
        }
    }

    /// Starts again from 0 for the slots that are not to be kept.
    pub fn retain(&mut self, keeps: impl Fn(HashSlot) -> bool) {
        let dropped = self.0.iter_mut().zip(HashSlot::all()).filter(|&(_, slot)| !keeps(slot));
        dropped.for_each(|(usage, _)| *usage = SlotUsage::default());
    }
}
