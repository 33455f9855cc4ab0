//! The keys with a TTL that a writable replica's own clients have written. The primary does not
//! know of them, so the replica expires these itself.

use std::collections::BTreeSet;

use db::{Change, DbIndex, Keyspace};

/// The keys that are looked at in one tick.
const EFFORT: usize = 1000;

#[derive(Default)]
pub struct OwnKeys {
    keys: BTreeSet<(DbIndex, Vec<u8>)>,
    /// Where the pass over the keys continues.
    next: (DbIndex, Vec<u8>),
}

fn has_ttl(keyspace: &Keyspace, db: DbIndex, key: &[u8]) -> bool {
    keyspace.database(db).table().get(key).is_some_and(|entry| entry.deadline().is_some())
}

impl OwnKeys {
    pub fn count(&self) -> usize {
        self.keys.len()
    }

    pub fn observe(&mut self, change: Change<'_>, keyspace: &Keyspace) {
        if let Change::Key { db, key, event } = change
            && event.modifies
            && has_ttl(keyspace, db, key)
        {
            self.keys.insert((db, key.to_vec()));
        }
    }

    /// Deletes some of those that have expired, and forgets some that are gone or have no TTL.
    pub fn expire(&mut self, keyspace: &mut Keyspace) {
        let from = std::mem::take(&mut self.next);
        let mut round: Vec<_> = self.keys.range(from..).take(EFFORT + 1).cloned().collect();
        self.next = round.split_off(round.len().min(EFFORT)).pop().unwrap_or_default();
        for own @ (db, key) in &round {
            // A lookup for writing deletes the key if it has expired.
            keyspace.db(*db).place(key);
            if !has_ttl(keyspace, *db, key) {
                self.keys.remove(own);
            }
        }
    }
}
