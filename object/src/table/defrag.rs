//! The walk that moves a table's blocks. See [`crate::defrag`].

use super::bucket::SLOTS;
use super::segment::buckets_for;
use super::{Item, KeyHash, Table};
use crate::defrag::{Cursor, Mover, Place};

impl<T: Item> Table<T> {
    /// Visits the items from `cursor` on: at least one, and then until `mover` is spent. `visit`
    /// must leave the key and the expiry time as they are. Returns the hash of the last item, unless
    /// the walk is over.
    pub fn defragment(
        &mut self,
        cursor: &mut Cursor,
        mover: &mut Mover<'_>,
        mut visit: impl FnMut(&mut T, &mut Mover<'_>),
    ) -> Option<KeyHash> {
        let (mut hash, mut passed) = match cursor.0 {
            Place::Slot { hash, passed } => (hash, passed),
            _ => {
                mover.slice(&mut self.directory);
                mover.vec(&mut self.segments);
                (0, 0)
            }
        };
        loop {
            if passed == 0 {
                self.tighten(KeyHash(hash), mover);
            }
            let index = self.segment_index(KeyHash(hash));
            let segment = &mut self.segments[index];
            for slot in passed..segment.buckets.len() * SLOTS {
                if slot % SLOTS == 0
                    && let Some(later) = segment.buckets.get(slot / SLOTS + 2)
                {
                    later.items.iter().flatten().for_each(T::prefetch);
                }
                if let Some(item) = &mut segment.buckets[slot / SLOTS].items[slot % SLOTS] {
                    visit(item, mover);
                    if mover.is_spent() {
                        cursor.0 = Place::Slot { hash, passed: slot + 1 };
                        return Some(self.function.of::<T>(item.key()));
                    }
                }
            }
            let next = u64::from(segment.prefix) + 1;
            if next >> segment.depth != 0 {
                *cursor = Cursor::default();
                return None;
            }
            (hash, passed) = (next << (64 - segment.depth), 0);
        }
    }

    /// Gives the segment for `hash` the size that a growing table would, and visits its blocks. By
    /// itself a segment shrinks only once three quarters of it are empty.
    fn tighten(&mut self, hash: KeyHash, mover: &mut Mover<'_>) {
        let index = self.segment_index(hash);
        let segment = &mut self.segments[index];
        if buckets_for(segment.len) < segment.buckets.len() {
            mover.spend(segment.len / 4);
            self.fit(index);
        } else {
            mover.slice(&mut segment.buckets);
            mover.slice(&mut segment.marks);
        }
    }
}
