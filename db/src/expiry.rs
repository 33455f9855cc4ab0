//! Removing keys at their deadline: when a lookup meets one, and by time when none does.
//!
//! There is no table of deadlines. The hash table itself finds its due items (see
//! [`object::Table::take_due`]), so a deadline costs its eight bytes and little more.

use object::table::{Item, Slot};

use crate::{Db, Entry, Event, Keyspace};

/// What a lookup does with a key whose deadline has passed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Expiry {
    /// Removes it, as a primary does.
    #[default]
    Reclaim,
    /// Does not see it, but leaves it unless it is about to be written: for a replica, and while
    /// writes are paused.
    Hide,
    /// Sees it like any other: for replaying commands that ran while the key still lived.
    Ignore,
}

impl Keyspace {
    /// Whether `entry` counts as gone.
    #[inline(always)]
    pub(crate) fn is_due(&self, entry: &Entry) -> bool {
        entry.deadline().is_some_and(|deadline| deadline < self.now)
            && self.expiry != Expiry::Ignore
    }

    /// Reclaims due keys, reading about `effort` entries in each database. Those of one call go in
    /// the order of their deadlines. Returns whether none is left.
    pub fn reclaim_due(&mut self, effort: usize) -> bool {
        let mut finished = true;
        if self.expiry == Expiry::Reclaim {
            for index in self.indexes() {
                finished &= self.db(index).reclaim_due(effort);
            }
        }
        finished
    }
}

impl Db<'_> {
    fn reclaim_due(&mut self, effort: usize) -> bool {
        let mut due = Vec::new();
        let mut keys = Vec::new();
        let passed = self.now().0.saturating_sub(1);
        let mut finished = self.database_mut().table.take_due(passed, effort, |entry| {
            due.push((entry.due(), keys.len()..keys.len() + entry.key().len()));
            keys.extend_from_slice(entry.key());
        });
        due.sort_unstable_by_key(|&(time, _)| time);
        let mut field_effort = effort;
        for key in due.into_iter().map(|(_, range)| &keys[range]) {
            if let (_, Some(slot)) = self.find_for_writing(key) {
                // The key lives on, so it was a deadline within its value that had passed.
                finished &= self.reclaim_fields(key, slot, &mut field_effort);
            }
        }
        finished
    }

    /// Removes the due key in `slot`.
    #[cold]
    pub(crate) fn reclaim(&mut self, slot: Slot) {
        let entry = self.database_mut().remove(slot);
        self.keyspace.stats.expired_keys += 1;
        self.keyspace.journal.event(self.index, entry.key(), Event::EXPIRED);
        self.keyspace.discard(entry.into_attached());
    }
}
