//! Growing and shrinking, one segment at a time.

use super::groups::{GROUP_BITS, GROUPS, Groups};
use super::owed::{Debt, Debts};
use super::segment::{MAX_BUCKETS, Moving, Segment, buckets_for, capacity};
use super::{Item, KeyHash, Table};

/// Two sibling segments merge at this many items, far enough from a split not to flap.
const MERGE_AT: usize = capacity(MAX_BUCKETS) / 2;

/// The debts of any segment in a table that is not frozen.
const NO_DEBTS: Debts = Debts::Each(Debt::Settled);

/// Items that come in the order of a scan all fall into one half of a split. That half is left
/// full, so that it splits again at once: in a bigger segment they would crowd a few buckets.
fn buckets_for_half(len: usize) -> usize {
    if len <= capacity(MAX_BUCKETS) { buckets_for(len).min(MAX_BUCKETS) } else { buckets_for(len) }
}

impl<T: Item> Table<T> {
    /// Lays the table out for `len` items, which then go in without its growing. Unlike every other
    /// operation, this moves all items at once. A grouped table stays as it is, because its layout
    /// depends on how the items fall.
    pub fn resize_for(&mut self, len: usize) {
        if !self.is_grouped() {
            self.lay_out(len);
        }
    }

    fn group_bits(&self) -> u32 {
        if self.is_grouped() { GROUP_BITS } else { 0 }
    }

    pub(super) fn lay_out(&mut self, len: usize) {
        let (len, group_bits) = (if self.is_grouped() { 0 } else { len }, self.group_bits());
        // Segments differ by a few percent, so the mean one is left four fifths full at most.
        let buckets_at = |depth: u32| buckets_for((len >> depth) / 8 * 7);
        let depth = (0..32).find(|&depth| buckets_at(depth) <= MAX_BUCKETS).unwrap_or(0);
        let prefixes = 0..1 << depth;
        let segments = prefixes
            .clone()
            .map(|prefix| Segment::new(prefix, depth, group_bits, buckets_at(depth)));
        let old = std::mem::replace(&mut self.segments, segments.collect());
        self.directory =
            if self.is_grouped() { vec![0; GROUPS].into() } else { prefixes.collect() };
        self.depth = (depth + group_bits) as u8;
        self.groups = self.is_grouped().then(Groups::new);
        self.len = 0;
        let old_debts = self.frozen.as_mut().map_or_else(Vec::new, |frozen| {
            std::mem::replace(&mut frozen.debts, vec![NO_DEBTS; self.segments.len()])
        });
        let mut items = Vec::new();
        for (index, mut segment) in old.into_iter().enumerate() {
            segment.drain_into(old_debts.get(index).unwrap_or(&NO_DEBTS), &mut items);
            for Moving { item, debt, .. } in items.drain(..) {
                let slot = self.insert_new(self.hash(item.key()), item);
                if debt == Debt::Owed {
                    self.set_debt(slot, debt);
                }
            }
        }
    }

    /// Makes room in a full segment, perhaps by changing the hash function.
    #[cold]
    pub(super) fn grow(&mut self, index: usize) {
        let Segment { prefix, depth, len, .. } = self.segments[index];
        let must_split = buckets_for(len) > MAX_BUCKETS;
        let first = KeyHash::lowest(prefix, depth);
        let may_split = depth < self.reach(first) || self.may_double(first);
        if must_split && !may_split && self.rehash() {
            return;
        }
        let items = self.drain(&[index]);
        if !(must_split && may_split) {
            return self.build(index, prefix, depth, buckets_for(len), items);
        }
        if depth == self.reach(first) {
            self.double(first);
        }
        let (low, high): (Vec<_>, Vec<_>) =
            items.into_iter().partition(|moving| moving.hash.prefix(depth + 1) & 1 == 0);
        self.build(index, prefix << 1, depth + 1, buckets_for_half(low.len()), low);
        let upper = self.segments.len();
        self.build(upper, prefix << 1 | 1, depth + 1, buckets_for_half(high.len()), high);
    }

    /// Merges a sparse segment with its siblings while they fit together, or else rebuilds it.
    #[cold]
    pub(super) fn shrink(&mut self, mut index: usize) {
        while let Some(sibling) = self.mergeable_sibling(index) {
            let Segment { prefix, depth, .. } = self.segments[index];
            let items = self.drain(&[index, sibling]);
            let gone = index.max(sibling);
            index = index.min(sibling);
            self.build(index, prefix >> 1, depth - 1, buckets_for(items.len()), items);
            self.segments.swap_remove(gone);
            self.frozen.iter_mut().for_each(|frozen| drop(frozen.debts.swap_remove(gone)));
            if gone < self.segments.len() {
                self.point_directory_at(gone);
                self.pass_mark_up(gone);
            }
            self.try_to_halve(KeyHash::lowest(prefix, depth));
            if self.segments.len() < self.segments.capacity() / 4 {
                self.segments.shrink_to_fit();
            }
        }
        self.fit(index);
    }

    /// Rebuilds a segment that has more buckets than it needs.
    pub(super) fn fit(&mut self, index: usize) {
        let Segment { prefix, depth, len, ref buckets, .. } = self.segments[index];
        if buckets_for(len) < buckets.len() {
            let items = self.drain(&[index]);
            self.build(index, prefix, depth, buckets_for(len), items);
        }
    }

    fn mergeable_sibling(&self, index: usize) -> Option<usize> {
        let Segment { prefix, depth, len, .. } = self.segments[index];
        if depth == 0 {
            return None;
        }
        let sibling = self.segment_index(KeyHash::lowest(prefix ^ 1, depth));
        let other = &self.segments[sibling];
        (other.depth == depth && len + other.len <= MERGE_AT).then_some(sibling)
    }

    /// Empties segments, which must then be rebuilt or removed.
    fn drain(&mut self, indexes: &[usize]) -> Vec<Moving<T>> {
        let mut items = Vec::new();
        for &index in indexes {
            let debts = self.frozen.as_ref().map_or(&NO_DEBTS, |frozen| &frozen.debts[index]);
            self.segments[index].drain_into(debts, &mut items);
        }
        items.iter_mut().for_each(|moving| moving.hash = self.hash(moving.item.key()));
        items
    }

    /// Makes the segment at `index`, which may be one past the last.
    fn build(
        &mut self,
        index: usize,
        prefix: u32,
        depth: u32,
        buckets: usize,
        items: Vec<Moving<T>>,
    ) {
        let mut segment = Segment::new(prefix, depth, self.group_bits(), buckets);
        let mut debts = NO_DEBTS;
        for Moving { item, hash, debt } in items {
            let (bucket, slot) = segment.place(hash, item);
            if debt == Debt::Owed {
                debts.replace(buckets, bucket, slot, debt);
            }
        }
        put(&mut self.segments, index, segment);
        self.pass_mark_up(index);
        if let Some(frozen) = &mut *self.frozen {
            put(&mut frozen.debts, index, debts);
        }
        self.point_directory_at(index);
    }
}

/// Sets the element at `index`, which may be one past the last.
fn put<T>(elements: &mut Vec<T>, index: usize, element: T) {
    match elements.get_mut(index) {
        Some(place) => *place = element,
        None => elements.push(element),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Packed;

    #[test]
    fn items_that_come_in_the_order_of_a_scan_make_no_segment_too_big() {
        crate::table::seed_this_thread(1);
        let mut table = Table::default();
        let mut keys = Vec::from_iter((0..50_000u32).map(u32::to_le_bytes));
        keys.sort_by_cached_key(|key| table.hash(key).0);
        keys.iter().for_each(|key| drop(table.insert(Packed::new(&[key]))));
        assert!(keys.iter().all(|key| table.get(key).is_some()));
        assert!(table.segments.iter().all(|segment| segment.buckets.len() <= MAX_BUCKETS));
    }
}
