//! Iteration that survives any resizing between its steps.
//!
//! A cursor is a position among all possible hashes, and a scan walks them in increasing order.
//! Resizing moves items between buckets but never changes their hashes, so nothing is missed or
//! repeated. A position has 48 bits. Two more above them name the hash function, and a scan starts
//! again if that has changed. A JavaScript number holds them exactly.
//!
//! Groups that share a segment are walked side by side, as a *span*. One more bit marks such a
//! cursor, whose lowest bits then give the span's width. If the segment splits meanwhile, the later
//! groups of the span start again, and so repeat a few items.

use super::groups::{GROUP_BITS, GROUPS};
use super::segment::HOME_BITS;
use super::{Item, KeyHash, Table};

const CURSOR_BITS: u32 = 32 + HOME_BITS;
const END: u64 = 1 << CURSOR_BITS;
const IN_SPAN: u64 = END << 2;
const WIDTH_MASK: u64 = 0xF;
/// The bits of a position that follow the group.
const WITHIN_BITS: u32 = CURSOR_BITS - GROUP_BITS;
const WITHIN_END: u64 = 1 << WITHIN_BITS;

#[derive(Clone, Copy)]
struct Cursor {
    position: u64,
    /// So far `1 << width` groups have been walked up to the same place, from the position's on.
    width: u32,
}

impl<T: Item> Table<T> {
    /// Visits about `count` items from `cursor` on, and returns the cursor to go on from.
    /// A scan starts at 0 and is over when 0 comes back.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, visit: impl FnMut(&'a T)) -> u64 {
        self.scan_up_to(self.read_cursor(cursor), END, count, visit)
    }

    /// Like [`Self::scan`], for one group of a grouped table.
    pub fn scan_group<'a>(
        &'a self,
        group: usize,
        cursor: u64,
        count: usize,
        visit: impl FnMut(&'a T),
    ) -> u64 {
        if self.group_len(group) == 0 {
            return 0;
        }
        let start = (group as u64) << WITHIN_BITS;
        let position = self.read_cursor(cursor).position.max(start);
        self.scan_up_to(Cursor { position, width: 0 }, start + WITHIN_END, count, visit)
    }

    fn read_cursor(&self, cursor: u64) -> Cursor {
        match cursor % END {
            _ if cursor % IN_SPAN / END < self.generation as u64 => {
                Cursor { position: 0, width: 0 }
            }
            position if cursor & IN_SPAN != 0 && self.is_grouped() => {
                Cursor { position: position & !WIDTH_MASK, width: (position & WIDTH_MASK) as u32 }
            }
            position => Cursor { position, width: 0 },
        }
    }

    fn scan_up_to<'a>(
        &'a self,
        mut cursor: Cursor,
        end: u64,
        count: usize,
        mut visit: impl FnMut(&'a T),
    ) -> u64 {
        let mut visited = 0;
        while cursor.position < end {
            if cursor.position.is_multiple_of(WITHIN_END) {
                // Nothing of a span has been walked yet, so it may be as wide as is left.
                cursor.width = ((end - cursor.position) >> WITHIN_BITS).ilog2();
            }
            cursor = self.scan_bucket(cursor, |item| {
                visited += 1;
                visit(item);
            });
            if visited >= count && cursor.position < end {
                let span = if cursor.width > 0 { IN_SPAN | u64::from(cursor.width) } else { 0 };
                return span | (self.generation as u64) << CURSOR_BITS | cursor.position;
            }
        }
        0
    }

    /// Visits the items from `start` to the last hash that has the same home bucket.
    fn scan_bucket<'a>(&'a self, start: Cursor, mut visit: impl FnMut(&'a T)) -> Cursor {
        let first = KeyHash(start.position << (64 - CURSOR_BITS));
        let segment = &self.segments[self.segment_index(first)];
        let home = segment.home(first);
        let next_home = ((home as u64 + 1) << HOME_BITS).div_ceil(segment.buckets.len() as u64);
        let shift = u32::from(segment.shift);
        let end = (((first.prefix(shift) as u64) << HOME_BITS) + next_home) << (32 - shift);
        // Only in a segment that groups share do the bits of the home lie beyond the prefix.
        let width =
            start.width.min(shift - segment.depth).min((first.group() | GROUPS).trailing_zeros());
        let later_groups = ((1 << width) - 1) << WITHIN_BITS;
        for (_, bucket) in segment.probe(home) {
            bucket.items.iter().flatten().for_each(T::prefetch);
            for item in bucket.items.iter().flatten() {
                let position = self.hash(item.key()).0 >> (64 - CURSOR_BITS);
                if (start.position..end).contains(&(position & !later_groups)) {
                    visit(item);
                }
            }
        }
        match next_home == 1 << HOME_BITS {
            true => Cursor { position: end + later_groups, width: 0 },
            false => Cursor { position: end, width },
        }
    }
}
