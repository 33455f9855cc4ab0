//! The one hash table, under keyspaces, big hashes, big sets and the index of big sorted sets.
//!
//! It is an extendible hash table. The first bits of a hash choose a segment through a directory,
//! the next bits choose a bucket in it, and the last byte is a tag that spares most comparisons:
//!
//! ```text
//! directory      segment (1 to 128 buckets)      bucket (64 bytes)
//! [00] ---+----> prefix 0  [b][b][b][b]          7 tags, a count, 7 pointers
//! [01] ---+
//! [10] --------> prefix 10 [b][b][b]
//! [11] --------> prefix 11 [b][b][b]
//! ```
//!
//! - A segment grows, splits, shrinks and merges on its own, so no command moves more than about
//!   800 items and the table is never held twice.
//! - A growing table costs 10.4 to 15.7 bytes an item, and an eighth more once items have TTLs.
//! - [`Table::scan`] returns exactly once each item that stays in the table throughout.
//! - Keys made to collide are the exception to the first and the third point: they make the table
//!   change its hash function, twice at most. All items move then, and open scans start again.
//! - [`Table::take_due`] finds the expired items, without a second structure.
//! - [`Table::freeze`] lets a reader visit, bit by bit, just the items that it has at that moment.
//! - A [`Table::grouped`] one finds the items of one group. Its scans may repeat an item.

mod bucket;
mod collisions;
mod defrag;
mod directory;
mod expiry;
mod groups;
mod hashing;
mod owed;
mod resize;
mod sample;
mod scan;
mod segment;

use crate::Packed;
use crate::freeze::Aside;
use crate::memory::estimate;
pub use groups::GROUPS;
use groups::Groups;
use hashing::{Generation, HashFunction};
pub use hashing::{KeyHash, seed_this_thread};
pub(crate) use owed::Keepable;
use owed::{Debt, Frozen};
pub use sample::Run;
use segment::Segment;

/// The mark of a bucket in which nothing expires.
const NEVER: i64 = i64::MAX;

/// What a [`Table`] holds: one thin pointer that leads to its own key.
pub trait Item {
    /// The key, which must not change while the item is in a table.
    fn key(&self) -> &[u8];

    /// Starts loading the key into the cache.
    fn prefetch(&self);

    /// Starts loading the rest of the item, once the key is in the cache.
    fn prefetch_rest(&self) {}

    /// When the item needs attention, on a scale of the caller's choice. If this moves earlier
    /// while the item is in a table, call [`Table::note_due`].
    fn due(&self) -> Option<i64> {
        None
    }

    /// Which of the [`GROUPS`] a key is in, for a [`Table::grouped`] table.
    fn group(_key: &[u8]) -> usize
    where
        Self: Sized,
    {
        0
    }
}

impl Item for Packed {
    #[inline(always)]
    fn key(&self) -> &[u8] {
        self.bytes()
    }

    #[inline]
    fn prefetch(&self) {
        Packed::prefetch(self);
    }
}

/// One of the two loads that a lookup waits for.
#[derive(Clone, Copy, Debug)]
pub enum Fetch {
    /// The first: the key's bucket.
    Bucket,
    /// The second: the item that the bucket leads to.
    Item,
}

/// Where an item lies. It holds until the next insertion or removal.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    hash: KeyHash,
    segment: u32,
    /// The bucket times eight, plus the index in it. Two whole words copy fastest.
    position: u32,
}

impl Slot {
    #[inline(always)]
    fn new(hash: KeyHash, segment: usize, bucket: usize, index: usize) -> Self {
        Self { hash, segment: segment as u32, position: (bucket * 8 + index) as u32 }
    }

    #[inline(always)]
    fn bucket(self) -> usize {
        self.position as usize / 8
    }

    #[inline(always)]
    fn index(self) -> usize {
        self.position as usize % 8
    }
}

/// A set of items, found by their keys.
#[derive(Clone)]
pub struct Table<T> {
    /// For each prefix of `depth` bits, the index of its segment.
    directory: Box<[u32]>,
    depth: u8,
    segments: Vec<Segment<T>>,
    len: usize,
    /// A time before which no item expires, the same for the shelves of segments after the first, and the
    /// shelf at which the search for expired items resumes.
    earliest: i64,
    shelves: Vec<i64>,
    sweep: u32,
    function: HashFunction,
    generation: Generation,
    frozen: Aside<Frozen<T>>,
    groups: Option<Box<Groups>>,
}

impl<T: Item> Default for Table<T> {
    fn default() -> Self {
        Self {
            directory: Box::new([0]),
            depth: 0,
            segments: vec![Segment::new(0, 0, 0, 1)],
            len: 0,
            earliest: NEVER,
            shelves: Vec::new(),
            sweep: 0,
            function: HashFunction::draw(Generation::First),
            generation: Generation::First,
            frozen: Aside::default(),
            groups: None,
        }
    }
}

impl<T: Item> Table<T> {
    /// The number of items.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no items.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bytes that the table itself takes, without its items. Beyond some 200,000 items it is
    /// worked out from evenly spaced segments.
    pub fn memory(&self) -> usize {
        const SAMPLES: usize = 256;
        let step = self.segments.len().div_ceil(SAMPLES);
        let sampled = self.segments.iter().step_by(step).map(Segment::memory);
        size_of_val(&*self.directory)
            + self.groups.as_ref().map_or(0, |groups| groups.memory())
            + estimate(sampled.clone(), self.segments.len(), sampled.len())
    }

    /// The item with this key.
    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.find(self.hash(key), key).map(|slot| self.at(slot))
    }

    /// The item with this key, to change in place.
    #[inline]
    pub fn get_mut(&mut self, key: &[u8]) -> Option<&mut T> {
        self.find(self.hash(key), key).map(|slot| self.at_mut(slot))
    }

    /// Stores an item, and returns the one that had its key.
    pub fn insert(&mut self, item: T) -> Option<T> {
        let hash = self.hash(item.key());
        let Some(slot) = self.find(hash, item.key()) else {
            self.insert_new(hash, item);
            return None;
        };
        let old = std::mem::replace(self.at_mut(slot), item);
        self.note_due(slot);
        Some(old)
    }

    /// Removes the item with this key.
    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        self.find(self.hash(key), key).map(|slot| self.remove_at(slot))
    }

    /// Every item, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        /// How many buckets ahead of the one being read the items are loaded.
        const AHEAD: usize = 2;
        self.segments.iter().flat_map(|segment| {
            segment.buckets.iter().enumerate().flat_map(|(index, bucket)| {
                crate::work::step();
                if let Some(later) = segment.buckets.get(index + AHEAD) {
                    later.items.iter().flatten().for_each(T::prefetch);
                }
                bucket.items.iter().flatten()
            })
        })
    }
}

/// The steps of a lookup, for callers that hash a key once and use it several times.
impl<T: Item> Table<T> {
    /// Hashes a key.
    #[inline(always)]
    pub fn hash(&self, key: &[u8]) -> KeyHash {
        self.function.of::<T>(key)
    }

    /// Starts loading the bucket for `hash`.
    #[inline(always)]
    pub fn prefetch_bucket(&self, hash: KeyHash) {
        let segment = &self.segments[self.segment_index(hash)];
        crate::raw::prefetch(segment.buckets.as_ptr().wrapping_add(segment.home(hash)));
    }

    /// Starts loading the likely item for `hash`, and returns it. It pays once the bucket has
    /// arrived.
    #[inline(always)]
    pub fn prefetch_item(&self, hash: KeyHash) -> Option<&T> {
        let segment = &self.segments[self.segment_index(hash)];
        for (_, bucket) in segment.probe(segment.home(hash)) {
            if let Some(slot) = bucket.matches(hash.tag()).next() {
                return bucket.items[slot].as_ref().inspect(|item| item.prefetch());
            }
        }
        None
    }

    /// Calls [`Self::prefetch_bucket`] or [`Self::prefetch_item`].
    #[inline]
    pub(crate) fn prefetch(&self, hash: KeyHash, step: Fetch) {
        match step {
            Fetch::Bucket => self.prefetch_bucket(hash),
            Fetch::Item => _ = self.prefetch_item(hash),
        }
    }

    /// Finds the item with `key`, whose hash is `hash`.
    #[inline(always)]
    pub fn find(&self, hash: KeyHash, key: &[u8]) -> Option<Slot> {
        match self.find_where(hash, |item| item.key() == key) {
            None if self.was_rehashed() => self.find_again(hash, key),
            found => found,
        }
    }

    /// Finds an item whose key has this `hash`.
    pub fn find_by_hash(&self, hash: KeyHash) -> Option<Slot> {
        self.find_where(hash, |item| self.hash(item.key()) == hash)
    }

    #[inline(always)]
    fn find_where(&self, hash: KeyHash, is_it: impl Fn(&T) -> bool) -> Option<Slot> {
        let index = self.segment_index(hash);
        let segment = &self.segments[index];
        for (at, bucket) in segment.probe(segment.home(hash)) {
            for slot in bucket.matches(hash.tag()) {
                if bucket.items[slot].as_ref().is_some_and(&is_it) {
                    return Some(Slot::new(hash, index, at, slot));
                }
            }
        }
        None
    }

    /// The item in `slot`.
    #[inline(always)]
    pub fn at(&self, slot: Slot) -> &T {
        let bucket = &self.segments[slot.segment as usize].buckets[slot.bucket()];
        bucket.items[slot.index()].as_ref().expect("a slot in use")
    }

    /// The item in `slot`, to change or replace. Its key must stay the same.
    #[inline(always)]
    pub fn at_mut(&mut self, slot: Slot) -> &mut T {
        let bucket = &mut self.segments[slot.segment as usize].buckets[slot.bucket()];
        bucket.items[slot.index()].as_mut().expect("a slot in use")
    }

    /// Stores an item whose key hashes to `hash` and is not in the table.
    #[inline]
    pub fn insert_new(&mut self, mut hash: KeyHash, item: T) -> Slot {
        let index = loop {
            if self.was_rehashed() {
                hash = self.hash(item.key());
            }
            let index = self.segment_index(hash);
            if self.segments[index].is_full() {
                self.grow(index);
            } else if !(self.segments[index].is_crowded_at(hash) && self.rehash()) {
                break index;
            }
        };
        let (bucket, slot) = self.segments[index].place(hash, item);
        self.pass_mark_up(index);
        self.count(hash, 1);
        let slot = Slot::new(hash, index, bucket, slot);
        if self.frozen.is_some() {
            self.set_debt(slot, Debt::Settled);
        }
        slot
    }

    /// Removes the item in `slot`.
    #[inline]
    pub fn remove_at(&mut self, slot: Slot) -> T {
        self.settle(slot);
        let segment = &mut self.segments[slot.segment as usize];
        let item = segment.take(slot.hash, slot.bucket(), slot.index());
        let is_sparse = segment.is_sparse();
        self.count(slot.hash, -1);
        if is_sparse {
            self.shrink(slot.segment as usize);
        }
        item
    }
}
