//! Finding the expired items. An item is *due* once its expiry time, [`Item::due`], has come.
//!
//! Each bucket has a mark, a time before which none of its items expires. Each segment keeps the
//! least of its marks, and the table the least of those. The search goes down this tree and reads
//! only the buckets whose mark has passed, so its cost follows the number of expired items.
//!
//! A mark may be too early, never too late. Removing an item or extending its TTL therefore costs
//! nothing: the search corrects the mark when it gets there.

use super::bucket::SLOTS;
use super::segment::Segment;
use super::{Item, NEVER, Slot, Table};

impl<T: Item> Table<T> {
    /// Records the current expiry time, [`Item::due`], of the item in `slot`.
    #[inline]
    pub fn note_due(&mut self, slot: Slot) {
        if let Some(due) = self.at(slot).due() {
            let segment = &mut self.segments[slot.segment as usize];
            segment.mark(slot.bucket(), due);
            self.earliest = self.earliest.min(segment.earliest);
        }
    }

    /// A time before which no item expires. It may be earlier than the first item's expiry time.
    #[inline]
    pub fn next_due(&self) -> Option<i64> {
        (self.earliest != NEVER).then_some(self.earliest)
    }

    /// Visits the items that have expired by `now`, reading about `effort` items at most. Returns
    /// whether it found them all; if not, the next call goes on from there.
    ///
    /// The table forgets the expiry time of each item visited. Remove it, or call
    /// [`Self::note_due`].
    pub fn take_due(&mut self, now: i64, effort: usize, mut visit: impl FnMut(&T)) -> bool {
        let now = now.min(NEVER - 1);
        if self.earliest > now {
            return true;
        }
        let mut buckets_left = effort.div_ceil(SLOTS);
        let mut earliest = NEVER;
        for _ in 0..self.segments.len() {
            if self.sweep as usize >= self.segments.len() {
                self.sweep = 0;
            }
            let segment = &mut self.segments[self.sweep as usize];
            if segment.earliest <= now && !segment.take_due(now, &mut buckets_left, &mut visit) {
                return false;
            }
            earliest = earliest.min(segment.earliest);
            self.sweep += 1;
        }
        self.earliest = earliest;
        true
    }
}

impl<T: Item> Segment<T> {
    fn take_due(&mut self, now: i64, buckets_left: &mut usize, visit: &mut impl FnMut(&T)) -> bool {
        for (mark, bucket) in self.marks.iter_mut().zip(&self.buckets) {
            if *mark > now {
                continue;
            }
            let Some(left) = buckets_left.checked_sub(1) else { return false };
            *buckets_left = left;
            *mark = NEVER;
            bucket.items.iter().flatten().for_each(T::prefetch);
            for item in bucket.items.iter().flatten() {
                match item.due() {
                    Some(due) if due <= now => visit(item),
                    Some(due) => *mark = due.min(*mark).min(NEVER - 1),
                    None => {}
                }
            }
        }
        self.earliest = self.marks.iter().copied().min().unwrap_or(NEVER);
        true
    }
}
