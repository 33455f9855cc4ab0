//! Finding the expired items. An item is *due* once its expiry time, [`Item::due`], has come.
//!
//! Each bucket has a mark, a time before which none of its items expires. Each segment keeps the
//! least of its marks, and so on for each shelf of 64 segments and for the table. The search goes
//! down this tree and reads only the buckets whose mark has passed, so its cost follows the number
//! of expired items.
//!
//! A mark may be too early, never too late. Removing an item or extending its TTL therefore costs
//! nothing: the search corrects the mark when it gets there.

use super::bucket::SLOTS;
use super::segment::Segment;
use super::{Item, NEVER, Slot, Table};

/// The segments of a shelf. The first shelf has no mark, so that a small table needs no list of them.
const SHELF: usize = 64;

impl<T: Item> Table<T> {
    /// Records the current expiry time, [`Item::due`], of the item in `slot`.
    #[inline]
    pub fn note_due(&mut self, slot: Slot) {
        if let Some(due) = self.at(slot).due() {
            self.segments[slot.segment as usize].mark(slot.bucket(), due);
            self.pass_mark_up(slot.segment as usize);
        }
    }

    /// Call it after the segment at `index` has been marked, made or moved there.
    #[inline]
    pub(super) fn pass_mark_up(&mut self, index: usize) {
        let earliest = self.segments[index].earliest;
        if earliest == NEVER {
            return;
        }
        self.earliest = self.earliest.min(earliest);
        if let Some(shelf) = (index / SHELF).checked_sub(1) {
            if shelf >= self.shelves.len() {
                self.shelves.resize(shelf + 1, NEVER);
            }
            self.shelves[shelf] = self.shelves[shelf].min(earliest);
        }
    }

    /// A time before which no item expires. It may be earlier than the first item's expiry time.
    #[inline]
    pub fn next_due(&self) -> Option<i64> {
        crate::work::step();
        (self.earliest != NEVER).then_some(self.earliest)
    }

    /// Visits the items that have expired by `now`, reading about `effort` items at most. Returns
    /// whether it found them all; if not, the next call goes on from there.
    ///
    /// The table forgets the expiry time of each item visited. Remove it, or call
    /// [`Self::note_due`].
    pub fn take_due(&mut self, now: i64, effort: usize, mut visit: impl FnMut(&T)) -> bool {
        crate::work::step();
        let now = now.min(NEVER - 1);
        if self.earliest > now {
            return true;
        }
        let mut buckets_left = effort.div_ceil(SLOTS);
        let mut earliest = NEVER;
        self.shelves.truncate((self.segments.len() - 1) / SHELF);
        for _ in 0..=self.shelves.len() {
            if self.sweep as usize > self.shelves.len() {
                self.sweep = 0;
            }
            let shelf = self.sweep as usize;
            let mut unknown = i64::MIN;
            let mark = shelf.checked_sub(1).map_or(&mut unknown, |it| &mut self.shelves[it]);
            if *mark <= now {
                let mut least = NEVER;
                for segment in self.segments[shelf * SHELF..].iter_mut().take(SHELF) {
                    if !segment.take_due(now, &mut buckets_left, &mut visit) {
                        return false;
                    }
                    least = least.min(segment.earliest);
                }
                *mark = least;
            }
            earliest = earliest.min(*mark);
            self.sweep += 1;
        }
        self.earliest = earliest;
        true
    }
}

impl<T: Item> Segment<T> {
    fn take_due(&mut self, now: i64, buckets_left: &mut usize, visit: &mut impl FnMut(&T)) -> bool {
        crate::work::step();
        if self.earliest > now {
            return true;
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Packed, work};

    struct Timed(Packed<i64>);

    impl Item for Timed {
        fn key(&self) -> &[u8] {
            self.0.bytes()
        }

        fn prefetch(&self) {}

        fn due(&self) -> Option<i64> {
            self.0.attachment().copied()
        }
    }

    fn take(table: &mut Table<Timed>, now: i64) -> usize {
        let mut keys = Vec::new();
        while !table.take_due(now, 500, |item| keys.push(item.key().to_vec())) {}
        keys.iter().filter(|key| table.remove(key).is_some()).count()
    }

    #[test]
    fn one_expired_item_is_found_on_its_shelf_and_none_is_missed_as_the_table_shrinks() {
        const COUNT: i64 = 300_000;
        crate::table::seed_this_thread(1);
        let mut table = Table::default();
        for time in 0..COUNT {
            table.insert(Timed(Packed::with_attachment(&[&time.to_le_bytes()], Some(time))));
        }
        assert_eq!(take(&mut table, 0), 1);
        assert!(table.segments.len() > 6 * SHELF);
        assert!(work::of(|| assert_eq!(take(&mut table, 1), 1)) <= 3 * SHELF);
        for step in 1..COUNT / 10_000 {
            assert_eq!(take(&mut table, 1 + step * 10_000), 10_000);
        }
    }
}
