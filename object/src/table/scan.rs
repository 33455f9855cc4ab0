//! Iteration that survives any resizing between its steps.
//!
//! A cursor is a position among all possible hashes, and a scan walks them in increasing order.
//! Resizing moves items between buckets but never changes their hashes, so nothing is missed or
//! repeated. A position has 48 bits. Two more above them name the hash function, and a scan starts
//! again if that has changed. A JavaScript number holds all 50 exactly.

use super::segment::HOME_BITS;
use super::{Item, KeyHash, Table};

const CURSOR_BITS: u32 = 32 + HOME_BITS;
const END: u64 = 1 << CURSOR_BITS;

impl<T: Item> Table<T> {
    /// Visits about `count` items from `cursor` on, and returns the cursor to go on from.
    /// A scan starts at 0 and is over when 0 comes back.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(&'a T)) -> u64 {
        let generation = self.generation as u64;
        let is_stale = cursor >> CURSOR_BITS < generation;
        let mut cursor = if is_stale { 0 } else { cursor % END };
        let mut visited = 0;
        loop {
            cursor = self.scan_bucket(cursor, |item| {
                visited += 1;
                visit(item);
            });
            if cursor == 0 {
                return 0;
            } else if visited >= count {
                return generation << CURSOR_BITS | cursor;
            }
        }
    }

    /// Visits the items from `start` to the last hash that has the same home bucket.
    fn scan_bucket<'a>(&'a self, start: u64, mut visit: impl FnMut(&'a T)) -> u64 {
        let first = KeyHash(start << (64 - CURSOR_BITS));
        let segment = &self.segments[self.segment_index(first)];
        let home = segment.home(first);
        let next_home = ((home as u64 + 1) << HOME_BITS).div_ceil(segment.buckets.len() as u64);
        let end = ((u64::from(segment.prefix) << HOME_BITS) + next_home) << (32 - segment.depth);
        for (_, bucket) in segment.probe(home) {
            bucket.items.iter().flatten().for_each(T::prefetch);
            for item in bucket.items.iter().flatten() {
                if (start..end).contains(&(self.hash(item.key()).0 >> (64 - CURSOR_BITS))) {
                    visit(item);
                }
            }
        }
        end % END
    }
}
