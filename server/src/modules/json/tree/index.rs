//! Finds the members of a big object by their names.
//!
//! It is a list of small hash tables, one of which splits whenever they are full on average (linear
//! hashing). So neither growing nor changing a shared copy slows down as the object gets bigger.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock};

use hashbrown::HashTable;

use super::sequence::{Item, Sequence, unshare};

const NAMES_PER_TABLE: usize = 1024;

/// Some bits of a name's hash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct NameHash(u32);

impl NameHash {
    #[inline]
    pub fn of(name: &[u8]) -> Self {
        static SECRET: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self(SECRET.hash_one(name) as u32)
    }

    /// A table uses both the lowest bits and the highest.
    #[inline]
    fn wide(self) -> u64 {
        u64::from(self.0).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    }

    /// Which of so many tables has it, by bits that those do not use.
    #[inline]
    fn table(self, tables: usize) -> usize {
        let mask = tables.next_power_of_two() - 1;
        let table = self.0.rotate_right(12) as usize & mask;
        if table < tables { table } else { table & (mask >> 1) }
    }
}

/// A member's place, with its hash so that a table can grow by itself.
#[derive(Clone, Copy)]
struct Slot {
    hash: NameHash,
    member: u32,
}

type Table = Arc<HashTable<Slot>>;

impl Item for Table {
    fn unshared_bytes(&self) -> usize {
        0
    }
}

#[derive(Clone, Default)]
pub struct Index {
    tables: Sequence<Table>,
    table_bytes: usize,
}

impl Index {
    pub fn memory(&self) -> usize {
        self.tables.memory() + self.table_bytes
    }

    /// The members whose names have this hash.
    #[inline]
    pub fn candidates(&self, hash: NameHash) -> impl Iterator<Item = usize> {
        let table = self.tables.get(hash.table(self.tables.len()));
        let slots = table.into_iter().flat_map(move |table| table.iter_hash(hash.wide()));
        slots.filter(move |slot| slot.hash == hash).map(|slot| slot.member as usize)
    }

    /// Adds the member that has become the last.
    pub fn push(&mut self, hash: NameHash, member: usize) {
        if member >= self.tables.len() * NAMES_PER_TABLE {
            self.split();
        }
        self.insert(Slot { hash, member: member.try_into().expect("that would take over 100 GB") });
    }

    pub fn remove(&mut self, hash: NameHash, member: usize) {
        self.change(hash.table(self.tables.len()), |table| {
            if let Ok(slot) = table.find_entry(hash.wide(), |it| it.member as usize == member) {
                slot.remove();
            }
            if table.len() * 8 < table.capacity() {
                table.shrink_to(2 * table.len(), |slot| slot.hash.wide());
            }
        });
    }

    /// Notes that a member has moved to an earlier place.
    pub fn renumber(&mut self, hash: NameHash, old: usize, new: usize) {
        self.remove(hash, old);
        self.insert(Slot { hash, member: new as u32 });
    }

    fn insert(&mut self, slot: Slot) {
        self.change(slot.hash.table(self.tables.len()), |table| {
            table.insert_unique(slot.hash.wide(), slot, |it| it.hash.wide());
        });
    }

    /// Adds a table, which takes half of the names of an earlier one.
    fn split(&mut self) {
        let new = self.tables.len();
        self.tables.insert(new, Table::default());
        let Some(highest_bit) = new.checked_ilog2() else { return };
        let slots = self.change(new - (1 << highest_bit), std::mem::take);
        slots.into_iter().for_each(|slot| self.insert(slot));
    }

    fn change<T>(&mut self, table: usize, change: impl FnOnce(&mut HashTable<Slot>) -> T) -> T {
        let table = self.tables.get_mut(table);
        self.table_bytes -= table.allocation_size();
        let table = unshare(table, HashTable::allocation_size);
        let result = change(table);
        self.table_bytes += table.allocation_size();
        result
    }
}

#[cfg(test)]
mod tests {
    use super::super::sequence::take_copied;
    use super::*;

    #[test]
    fn it_finds_every_member_and_a_change_copies_one_table() {
        const MEMBERS: usize = 50 * NAMES_PER_TABLE;
        let hash = |member: usize| NameHash::of(&member.to_le_bytes());
        let mut index = Index::default();
        (0..MEMBERS).for_each(|member| index.push(hash(member), member));
        let copy = index.clone();
        take_copied();
        index.remove(hash(7), 7);
        assert!((1..copy.memory() / 10).contains(&take_copied()));
        let has = |index: &Index, member| index.candidates(hash(member)).any(|it| it == member);
        assert!((0..MEMBERS).all(|it| has(&copy, it) && has(&index, it) == (it != 7)));
    }
}
