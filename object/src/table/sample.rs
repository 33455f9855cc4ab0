//! Random items: one as likely as any other, or a cheap run of neighbours.

use fastrand::Rng;

use super::bucket::SLOTS;
use super::segment::{MAX_BUCKETS, capacity};
use super::{Item, KeyHash, NEVER, Table};

/// A run ends after this many buckets, even if it has found too little.
const MAX_RUN: usize = 256;

/// Which buckets a run reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Run {
    /// All.
    All,
    /// Those that may hold an item with a TTL. The marks lead to them, however few they are.
    Timed,
}

impl<T: Item> Table<T> {
    /// Offers `visit` the items of whole buckets, from a random one on, until it has accepted
    /// `count`. It also gets a way to hash the item's key.
    pub fn sample_run(
        &mut self,
        run: Run,
        count: usize,
        rng: &mut Rng,
        visit: impl FnMut(&T, &dyn Fn() -> KeyHash) -> bool,
    ) {
        self.sample::<false>(run, count, rng, visit);
    }

    /// Like a [`Run::Timed`], for a `visit` that keeps refusing an item until [`Self::note_due`] is
    /// called for it. A bucket in which it has accepted none is not read again before that.
    pub fn sample_wanted(
        &mut self,
        count: usize,
        rng: &mut Rng,
        visit: impl FnMut(&T, &dyn Fn() -> KeyHash) -> bool,
    ) {
        self.sample::<true>(Run::Timed, count, rng, visit);
    }

    fn sample<const LEARNS: bool>(
        &mut self,
        run: Run,
        count: usize,
        rng: &mut Rng,
        mut visit: impl FnMut(&T, &dyn Fn() -> KeyHash) -> bool,
    ) {
        let function = self.function;
        let segments = self.segments.len();
        // Beside a big group, segments can be tiny. Those of an ordinary table differ little.
        let is_uneven = self.is_grouped() && !self.is_empty();
        let first = if is_uneven { self.random_segment(rng) } else { rng.usize(..segments) };
        let mut accepted = 0;
        let mut read = 0;
        for index in (first..segments).chain(0..first) {
            let segment = &mut self.segments[index];
            if run == Run::Timed && (segment.earliest == NEVER || segment.marks.is_empty()) {
                continue;
            }
            let unwanted = segment.unwanted.iter().map(|bits| bits.count_ones() as usize);
            if LEARNS && unwanted.sum::<usize>() == segment.buckets.len() {
                continue;
            }
            let start = rng.usize(..segment.buckets.len());
            for at in (start..segment.buckets.len()).chain(0..start) {
                let bit = 1 << (at % 64);
                // The bit is taken back if an item is accepted.
                let mut bits = segment.unwanted.get_mut(at / 64).filter(|_| LEARNS);
                let is_unwanted = bits.as_mut().is_some_and(|it| {
                    let old = **it;
                    **it |= bit;
                    old & bit != 0
                });
                if is_unwanted || (run == Run::Timed && segment.marks[at] == NEVER) {
                    continue;
                }
                let before = accepted;
                let items = segment.buckets[at].items.iter().flatten();
                items.clone().for_each(T::prefetch);
                for item in items.clone() {
                    accepted += usize::from(visit(item, &|| function.of::<T>(item.key())));
                }
                if let Some(bits) = bits.filter(|_| accepted > before) {
                    *bits &= !bit;
                }
                if run == Run::Timed && items.clone().all(|item| item.due().is_none()) {
                    // The mark has outlived its item. Later runs need not come here.
                    segment.marks[at] = NEVER;
                }
                read += 1;
                if accepted >= count || read == MAX_RUN {
                    return;
                }
            }
            if run == Run::Timed {
                segment.earliest = segment.marks.iter().copied().min().unwrap_or(NEVER);
            }
        }
    }

    /// An item chosen uniformly.
    pub fn random(&self, rng: &mut Rng) -> Option<&T> {
        if self.is_empty() {
            return None;
        }
        let segment = &self.segments[self.random_segment(rng)];
        loop {
            let bucket = &segment.buckets[rng.usize(..segment.buckets.len())];
            if let Some(item) = &bucket.items[rng.usize(..SLOTS)] {
                return Some(item);
            }
        }
    }

    /// A segment of a table that is not empty, with a chance in proportion to its length.
    fn random_segment(&self, rng: &mut Rng) -> usize {
        let longest = self.len.min(capacity(MAX_BUCKETS));
        loop {
            let index = rng.usize(..self.segments.len());
            if rng.usize(..longest) < self.segments[index].len {
                return index;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Timed([u8; 4]);

    impl Item for Timed {
        fn key(&self) -> &[u8] {
            &self.0
        }

        fn prefetch(&self) {}

        fn due(&self) -> Option<i64> {
            Some(1)
        }
    }

    #[test]
    fn unwanted_items_are_read_once_until_they_change() {
        let (mut table, rng) = (Table::default(), &mut Rng::with_seed(1));
        (0..20_000_u32).for_each(|key| _ = table.insert(Timed(key.to_le_bytes())));
        let mut search = |table: &mut Table<Timed>, wanted: &[u8]| {
            let (mut read, mut found) = (0, false);
            table.sample_wanted(1, rng, |item, _| {
                read += 1;
                found |= item.0 == wanted;
                item.0 == wanted
            });
            (read, found)
        };
        assert_eq!((0..1000).map(|_| search(&mut table, b"").0).sum::<usize>(), 20_000);
        let slot = table.find(table.hash(&[7, 0, 0, 0]), &[7, 0, 0, 0]).unwrap();
        table.note_due(slot);
        assert!((0..2).all(|_| matches!(search(&mut table, &[7, 0, 0, 0]), (..=SLOTS, true))));
    }
}
