//! A small open-addressed table for the items whose hashes start with one prefix.

use super::bucket::{Bucket, SLOTS};
use super::owed::{Debt, Debts};
use super::{Item, KeyHash, NEVER};

/// A segment that needs more buckets than this splits. Rebuilding one takes about 10 µs.
pub(super) const MAX_BUCKETS: usize = 128;
/// The bits after the prefix that choose an item's home bucket.
pub(super) const HOME_BITS: u32 = 16;

/// The most items that `buckets` may hold: seven eighths of their slots.
pub(super) const fn capacity(buckets: usize) -> usize {
    (buckets * SLOTS * 7).div_ceil(8)
}

/// The fewest buckets, from 1, 2, 3, 4, 6, 8, 12 and so on, that `len` items fill to 70% at most.
/// Steps of less than a doubling keep a growing table between 58% and 88% full.
pub(super) fn buckets_for(len: usize) -> usize {
    let needed = (len * 10).div_ceil(SLOTS * 7).max(1);
    let power = needed.next_power_of_two();
    if power / 4 * 3 >= needed { power / 4 * 3 } else { power }
}

/// An item between two segments.
pub(super) struct Moving<T> {
    pub item: T,
    /// For the mover to fill in.
    pub hash: KeyHash,
    pub debt: Debt,
}

#[derive(Clone)]
pub(super) struct Segment<T> {
    pub buckets: Box<[Bucket<T>]>,
    /// For each bucket, a time before which none of its items expires. Empty while no item has a
    /// TTL.
    pub marks: Box<[i64]>,
    /// A time no later than any of the marks.
    pub earliest: i64,
    /// A bit for each bucket in which [`super::Table::sample_wanted`] has found nothing since it was
    /// last marked.
    pub unwanted: [u64; MAX_BUCKETS / 64],
    pub len: usize,
    /// The first `depth` bits of every hash here.
    pub prefix: u32,
    pub depth: u32,
    /// How many bits of a hash come before those of the home bucket: the prefix, and the group.
    pub shift: u8,
}

impl<T: Item> Segment<T> {
    pub fn new(prefix: u32, depth: u32, group_bits: u32, buckets: usize) -> Self {
        let shift = depth.max(group_bits) as u8;
        let buckets = (0..buckets).map(|_| Bucket::new()).collect();
        Self {
            buckets,
            marks: Box::default(),
            earliest: NEVER,
            unwanted: [0; _],
            len: 0,
            prefix,
            depth,
            shift,
        }
    }

    pub fn is_full(&self) -> bool {
        self.len >= capacity(self.buckets.len())
    }

    pub fn is_sparse(&self) -> bool {
        self.len <= self.buckets.len() * SLOTS / 4
    }

    /// The bucket where a search starts. It never decreases as the hash grows, which lets a scan
    /// walk the hashes in order.
    #[inline]
    pub fn home(&self, hash: KeyHash) -> usize {
        let position = (hash.0 << self.shift >> (64 - HOME_BITS)) as usize;
        (position * self.buckets.len()) >> HOME_BITS
    }

    #[inline]
    fn next(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() { 0 } else { bucket + 1 }
    }

    /// The buckets that may hold an item whose home is `home`, with their indexes.
    #[inline(always)]
    pub fn probe(&self, home: usize) -> impl Iterator<Item = (usize, &Bucket<T>)> {
        let mut last: Option<usize> = None;
        std::iter::from_fn(move || {
            let index = match last {
                None => home,
                Some(last) if self.buckets[last].was_passed() && self.next(last) != home => {
                    self.next(last)
                }
                Some(_) => return None,
            };
            last = Some(index);
            Some((index, &self.buckets[index]))
        })
    }

    /// Stores an item in a segment that has a vacant slot, and returns its bucket and slot.
    #[inline(always)]
    pub fn place(&mut self, hash: KeyHash, item: T) -> (usize, usize) {
        let mut bucket = self.home(hash);
        let slot = loop {
            if let Some(slot) = self.buckets[bucket].vacancy() {
                break slot;
            }
            self.buckets[bucket].count_passing();
            bucket = self.next(bucket);
        };
        if let Some(due) = item.due() {
            self.mark(bucket, due);
        }
        self.buckets[bucket].put(slot, hash.tag(), item);
        self.len += 1;
        (bucket, slot)
    }

    #[inline]
    pub fn take(&mut self, hash: KeyHash, bucket: usize, slot: usize) -> T {
        let mut passed = self.home(hash);
        while passed != bucket {
            self.buckets[passed].uncount_passing();
            passed = self.next(passed);
        }
        self.len -= 1;
        self.buckets[bucket].take(slot).expect("a slot in use")
    }

    #[inline]
    pub fn mark(&mut self, bucket: usize, due: i64) {
        if self.marks.is_empty() {
            self.marks = vec![NEVER; self.buckets.len()].into();
        }
        let due = due.min(NEVER - 1);
        self.marks[bucket] = self.marks[bucket].min(due);
        self.earliest = self.earliest.min(due);
        if let Some(bits) = self.unwanted.get_mut(bucket / 64) {
            *bits &= !(1 << (bucket % 64));
        }
    }

    /// Empties the segment into `out`, and starts loading the items, whose keys come next.
    pub fn drain_into(&mut self, debts: &Debts, out: &mut Vec<Moving<T>>) {
        out.reserve(self.len);
        for (at, bucket) in std::mem::take(&mut self.buckets).into_iter().enumerate() {
            for (index, item) in bucket.items.into_iter().enumerate() {
                let Some(item) = item.inspect(T::prefetch) else { continue };
                out.push(Moving { item, hash: KeyHash::default(), debt: debts.of(at, index) });
            }
        }
    }

    pub fn memory(&self) -> usize {
        crate::work::step();
        size_of::<Self>() + size_of_val(&*self.buckets) + size_of_val(&*self.marks)
    }
}
