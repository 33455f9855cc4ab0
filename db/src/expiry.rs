//! Expiring keys: lazily when a lookup finds one expired, and actively from the cron.
//!
//! There is no separate table of expiry times. The hash table itself finds its expired items (see
//! [`object::Table::take_due`]), so a TTL costs its eight bytes and little more.

use std::collections::BTreeSet;
use std::ops::Bound;

use object::table::{Item, Slot};
use object::{Type, Value};

use crate::{Db, DbIndex, Entry, Event, Keyspace};

/// How many databases one step of active expiry looks at.
const DATABASES_PER_STEP: usize = 256;

/// How far active expiry has come among the databases.
#[derive(Default)]
pub(crate) struct Round {
    /// The next to be looked at.
    next: usize,
    /// Those that have been found to have expired keys, and the last of them that has had a step.
    behind: BTreeSet<DbIndex>,
    last: Option<DbIndex>,
}

/// What a lookup does with an expired key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Expiry {
    /// Deletes it, as a primary does.
    #[default]
    Reclaim,
    /// Treats it as missing, but deletes it only if it is about to be written: for a replica, and
    /// while writes are paused.
    Hide,
    /// Treats it as live: for replaying commands that ran before it expired.
    Ignore,
}

impl Keyspace {
    /// Whether `entry` has expired.
    #[inline(always)]
    pub(crate) fn is_expired(&self, entry: &Entry) -> bool {
        entry.deadline().is_some_and(|expires_at| expires_at < self.now)
            && self.expiry != Expiry::Ignore
    }

    /// Active expiry: deletes expired keys, reading about `effort` entries in each database. One
    /// call deletes in the order of expiry times. Returns whether none is left.
    pub fn reclaim_due(&mut self, effort: usize) -> bool {
        let mut finished = true;
        if self.expiry == Expiry::Reclaim {
            for index in self.indexes() {
                finished &= self.db(index).reclaim_due(effort);
            }
        }
        finished
    }

    /// Like [`Self::reclaim_due`], but its work does not grow with the number of databases. It looks
    /// at the next 256 at most, and deletes in one: those that have expired keys take turns. Returns
    /// whether it knows of no more.
    pub fn reclaim_some_due(&mut self, effort: usize) -> bool {
        if self.expiry != Expiry::Reclaim {
            return true;
        }
        let Self { databases, round, now, .. } = self;
        for _ in 0..databases.len().min(DATABASES_PER_STEP) {
            if databases[round.next].table.next_due().is_some_and(|due| due < now.0) {
                round.behind.insert(DbIndex(round.next as u32));
            }
            round.next = (round.next + 1) % databases.len();
        }
        let after = round.last.map_or(Bound::Unbounded, Bound::Excluded);
        round.last =
            round.behind.range((after, Bound::Unbounded)).chain(&round.behind).next().copied();
        if let Some(index) = round.last
            && self.db(index).reclaim_due(effort)
        {
            self.round.behind.remove(&index);
        }
        if self.round.behind.is_empty() {
            self.round.last = None;
        }
        self.round.last.is_none()
    }
}

impl Db<'_> {
    fn reclaim_due(&mut self, effort: usize) -> bool {
        let mut expired = Vec::new();
        let mut keys = Vec::new();
        let passed = self.now().0.saturating_sub(1);
        let mut finished = self.database_mut().table.take_due(passed, effort, |entry| {
            expired.push((entry.due(), keys.len()..keys.len() + entry.key().len()));
            keys.extend_from_slice(entry.key());
        });
        expired.sort_unstable_by_key(|&(time, _)| time);
        let mut field_effort = effort;
        for key in expired.into_iter().map(|(_, range)| &keys[range]) {
            // If the key itself has not expired, a part of its value has.
            let (_, Some(slot)) = self.find_for_writing(key) else { continue };
            finished &= match self.database().table.at(slot).kind() {
                Type::Stream => self.expire_idempotent_ids(slot, &mut field_effort),
                _ => self.expire_fields(key, slot, &mut field_effort),
            };
        }
        finished
    }

    /// Lets the stream in `slot` forget its old messages, and subtracts the work from `effort`.
    /// Returns whether none is left. That is no change to the data, so nobody hears of it.
    fn expire_idempotent_ids(&mut self, slot: Slot, effort: &mut usize) -> bool {
        let now = self.now().0;
        self.keyspace.preserve(self.index, slot);
        let table = &mut self.database_mut().table;
        if let Some(Value::Stream(stream)) = table.at_mut(slot).attached_mut()
            && let Some(ids) = stream.idempotence_mut()
        {
            *effort -= ids.forget_expired(now, *effort);
        }
        table.note_due(slot);
        table.at(slot).due().is_none_or(|due| due >= now)
    }

    /// Deletes the expired key in `slot`.
    #[cold]
    pub(crate) fn expire(&mut self, slot: Slot) {
        self.keyspace.preserve(self.index, slot);
        let entry = self.database_mut().remove(slot);
        self.keyspace.stats.expired_keys += 1;
        self.keyspace.journal.event(self.index, entry.key(), Event::EXPIRED);
        self.keyspace.discard(entry.into_attached());
    }
}
