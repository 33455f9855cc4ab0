//! The walk over every key that defragments the keyspace. See [`object::defrag`].

use object::defrag::{Cursor, Mover};
use object::table::KeyHash;

use crate::Keyspace;

/// How far a walk over the keyspace has come. The keyspace may change in any way between its steps.
#[derive(Debug, Default)]
pub struct Walk {
    database: usize,
    keys: Cursor,
    /// The big value in which the last step has stopped.
    unfinished: Option<(KeyHash, Cursor)>,
}

impl Keyspace {
    /// Goes on with `walk` until `mover` is spent. Returns whether the walk is over. No key counts
    /// as changed or used, and a snapshot in progress is not affected.
    pub fn defragment(&mut self, walk: &mut Walk, mover: &mut Mover<'_>) -> bool {
        while let Some(database) = self.databases.get_mut(walk.database) {
            let table = &mut database.table;
            if let Some((hash, mut cursor)) = walk.unfinished.take()
                && let Some(slot) = table.find_by_hash(hash)
            {
                table.at_mut(slot).defragment(&mut cursor, mover);
                walk.unfinished = (!cursor.is_at_start()).then_some((hash, cursor));
            }
            if mover.is_spent() {
                return false;
            }
            let mut within = Cursor::default();
            let last = table.defragment(&mut walk.keys, mover, |entry, mover| {
                let hits = mover.tally.hits;
                entry.defragment(&mut within, mover);
                let tally = &mut *mover.tally;
                *if tally.hits > hits { &mut tally.key_hits } else { &mut tally.key_misses } += 1;
            });
            if let Some(hash) = last {
                walk.unfinished = (!within.is_at_start()).then_some((hash, within));
                return false;
            }
            walk.database += 1;
        }
        true
    }
}
