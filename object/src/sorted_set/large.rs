//! A big sorted set: a tree for the order and a table for the names, over the same members.

use std::ops::Range;

use super::frozen::Frozen;
use super::tree::Tree;
use crate::Table;
use crate::defrag::{Cursor, Defragment, Mover, Place};
use crate::freeze::Aside;
use crate::memory::table_memory;
use crate::raw::Scored;
use crate::table::Item;

#[derive(Default)]
pub(super) struct Large {
    pub index: Table<Scored>,
    pub tree: Tree,
    pub frozen: Aside<Frozen>,
}

impl Item for Scored {
    #[inline]
    fn key(&self) -> &[u8] {
        self.member()
    }

    #[inline]
    fn prefetch(&self) {
        Scored::prefetch(self);
    }
}

impl Large {
    /// See [`super::SortedSet::update`].
    #[inline]
    pub fn update(&mut self, member: &[u8], decide: impl FnOnce(Option<f64>) -> Option<f64>) {
        let hash = self.index.hash(member);
        let found = self.index.find(hash, member).map(|slot| self.index.at(slot));
        let Some(score) = decide(found.map(Scored::score)) else { return };
        match found {
            Some(item) if item.score() == score => {}
            Some(item) => {
                let item = self.tree.remove(item);
                self.frozen.iter_mut().for_each(|frozen| frozen.leaves(&item));
                item.set_score(score);
                self.frozen.iter_mut().for_each(|frozen| frozen.arrives(&item));
                self.tree.insert(item);
            }
            None => {
                let item = Scored::new(member, score);
                self.index.insert_new(hash, item.share());
                self.frozen.iter_mut().for_each(|frozen| frozen.arrives(&item));
                self.tree.insert(item);
            }
        }
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some(item) = self.index.remove(member) else { return false };
        self.frozen.iter_mut().for_each(|frozen| frozen.leaves(&item));
        self.tree.remove(&item);
        true
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.tree.remove_range(ranks, |item| {
            self.frozen.iter_mut().for_each(|frozen| frozen.leaves(&item));
            self.index.remove(item.member());
        });
    }

    /// See [`crate::Collection::memory`].
    pub fn memory(&self, samples: usize) -> usize {
        table_memory(&self.index, samples, Scored::allocated) + self.tree.memory(samples)
    }
}

/// First the tree with the members, then the index.
impl Defragment for Large {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        // What a frozen set owes is known by handles to its members, so those stay.
        if self.frozen.is_none() && !matches!(cursor.0, Place::Slot { .. }) {
            let mut rank = cursor.index();
            while rank < self.index.len() {
                rank += self.tree.defragment_leaf(rank, mover, |moved| {
                    let old = self.index.get_mut(moved.member()).expect("a member of the tree");
                    *old = moved.share();
                });
                if mover.is_spent() {
                    return cursor.0 = Place::Index(rank);
                }
            }
        }
        self.index.defragment(cursor, mover, |_, mover| mover.spend(1));
    }
}

impl Clone for Large {
    /// Scores change in place, so a copy shares no member with its original.
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        for item in self.tree.range(0..self.index.len()) {
            copy.update(item.member(), |_| Some(item.score()));
        }
        copy
    }
}
