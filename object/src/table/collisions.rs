//! The defence against keys that are made to collide.
//!
//! foldhash is fast, but a client that studies the order of scans may work out its secret. The
//! table watches for the two things that such keys cause and chance does not: a segment that cannot
//! split without a directory out of all proportion, and a crowd of items with one home and one tag.
//! It then takes the next [`Generation`] of hash function, and moves every item at once.

use super::hashing::{Generation, HashFunction};
use super::segment::Segment;
use super::{Item, KeyHash, Slot, Table};

/// No search meets more items with its tag than this by chance: a whole segment has three to six.
const MOST_ALIKE: usize = 40;

impl<T: Item> Segment<T> {
    /// Whether a search for `hash` has to compare too many keys.
    #[inline]
    pub(super) fn is_crowded_at(&self, hash: KeyHash) -> bool {
        let home = self.home(hash);
        self.buckets[home].was_often_passed() && self.count_alike(home, hash) > MOST_ALIKE
    }

    #[cold]
    fn count_alike(&self, home: usize, hash: KeyHash) -> usize {
        self.probe(home).map(|(_, bucket)| bucket.matches(hash.tag()).count()).sum()
    }
}

impl<T: Item> Table<T> {
    /// Moves every item to the next hash function. Returns false if there is none.
    #[cold]
    pub(super) fn rehash(&mut self) -> bool {
        let Some(next) = self.generation.next() else { return false };
        self.generation = next;
        let function = HashFunction::draw(next);
        self.function = if self.is_grouped() { function.grouped() } else { function };
        self.lay_out(self.len);
        true
    }

    /// Whether a [`KeyHash`] that a caller holds may come from an earlier hash function.
    #[inline(always)]
    pub(super) fn was_rehashed(&self) -> bool {
        self.generation != Generation::First
    }

    /// Repeats a search that has failed, if its hash was out of date.
    #[cold]
    pub(super) fn find_again(&self, used: KeyHash, key: &[u8]) -> Option<Slot> {
        let hash = Some(self.hash(key)).filter(|&hash| hash != used)?;
        self.find_where(hash, |item| item.key() == key)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::super::seed_this_thread;
    use super::super::segment::MAX_BUCKETS;
    use super::*;
    use crate::work;

    /// Its work is how often its key is read, to be hashed or compared.
    struct Counted(Box<[u8; 16]>);

    impl Item for Counted {
        fn key(&self) -> &[u8] {
            work::step();
            &*self.0
        }

        fn prefetch(&self) {}
    }

    fn plain(number: u64) -> [u8; 16] {
        u128::from(number).to_le_bytes()
    }

    /// foldhash multiplies by the last eight bytes, less a word of its secret. These make that
    /// zero, so all such keys have one hash, whatever the table's seed.
    fn colliding(number: u64) -> [u8; 16] {
        let mut key = plain(number);
        key[8..].copy_from_slice(&0x3f84_d5b5_b547_0917_u64.to_ne_bytes());
        key
    }

    fn table() -> Table<Counted> {
        seed_this_thread(1);
        Table::default()
    }

    fn add(table: &mut Table<Counted>, keys: impl IntoIterator<Item = [u8; 16]>) {
        keys.into_iter().for_each(|key| assert!(table.insert(Counted(key.into())).is_none()));
    }

    /// Stores and finds `keys`, within the work and the memory that ordinary keys take.
    fn assert_cheap(table: &mut Table<Counted>, keys: &[[u8; 16]]) {
        let reads = work::of(|| {
            add(table, keys.iter().copied());
            assert!(keys.iter().all(|key| table.get(key).is_some()));
        });
        assert!(reads < 15 * keys.len(), "{reads} keys were read");
        assert!(table.memory() < 20 * keys.len(), "{} bytes", table.memory());
        assert!(table.segments.iter().all(|segment| segment.buckets.len() <= MAX_BUCKETS));
    }

    #[test]
    fn keys_with_equal_hashes_cost_no_more_than_others() {
        for count in [700, 5000] {
            let mut table = table();
            assert_eq!(table.hash(&colliding(1)), table.hash(&colliding(2)));
            assert_cheap(&mut table, &Vec::from_iter((0..count).map(colliding)));
            assert!(table.generation == Generation::Strong);
        }
    }

    #[test]
    fn keys_with_a_common_prefix_cost_no_more_than_others() {
        let mut table = table();
        let alike = (0..).map(plain).filter(|key| table.hash(key).prefix(10) == 0);
        let keys = Vec::from_iter(alike.take(1500));
        assert_cheap(&mut table, &keys);
        assert!(table.generation == Generation::Reseeded && table.directory.len() <= 4);
    }

    #[test]
    fn ordinary_keys_keep_the_first_function() {
        let mut table = table();
        add(&mut table, (0..200_000).map(plain));
        table.resize_for(200_000);
        assert!(!table.was_rehashed());
    }

    #[test]
    fn a_scan_misses_nothing_when_the_function_changes() {
        let mut table = table();
        let mut seen = HashSet::new();
        add(&mut table, (0..3000).map(plain));
        let mut cursor = table.scan(0, 1500, |item| _ = seen.insert(*item.0));
        add(&mut table, (0..100).map(colliding));
        assert!(table.was_rehashed());
        while cursor != 0 {
            assert!(cursor < 1 << 53);
            cursor = table.scan(cursor, 10, |item| _ = seen.insert(*item.0));
        }
        assert!((0..3000).all(|number| seen.contains(&plain(number))));
    }

    #[test]
    fn a_frozen_table_owes_the_same_when_the_function_changes() {
        let mut table = table();
        add(&mut table, (0..3000).map(plain));
        table.freeze(crate::freeze::Meter::default().claim(Default::default()));
        assert!(table.settle(table.find(table.hash(&plain(0)), &plain(0)).unwrap()));
        add(&mut table, (0..100).map(colliding));
        assert!(table.was_rehashed());
        let mut read = HashSet::new();
        while table.owed() > 0 {
            table.read_owed(|item| {
                assert!(read.insert(*item.0));
                std::ops::ControlFlow::Continue(())
            });
        }
        assert_eq!(read, HashSet::from_iter((1..3000).map(plain)));
    }

    #[test]
    fn a_hash_from_before_the_change_still_serves() {
        let mut table = table();
        add(&mut table, [plain(1)]);
        let [present, absent] = [1, 2].map(|number| table.hash(&plain(number)));
        add(&mut table, (0..100).map(colliding));
        assert!(table.was_rehashed() && table.find(present, &plain(1)).is_some());
        let slot = table.insert_new(absent, Counted(plain(2).into()));
        assert!(table.get(&plain(2)).is_some());
        assert_eq!(*table.remove_at(slot).0, plain(2));
    }
}
