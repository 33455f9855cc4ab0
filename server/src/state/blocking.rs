//! The queues of clients that are blocked on a key, as in `BLPOP`, and which of those keys are
//! ready.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use db::{Change, DbIndex};

use super::key_map::KeyMap;
use crate::client::{ClientKey, Place, Waiter};
use crate::data::Wait;

/// The approximate memory of a key's wait queue, with its first client.
pub const LINE_MEMORY: usize = 192;

#[derive(Default)]
struct Line {
    clients: BTreeMap<Place, ClientKey>,
    /// Those of them with [`Wait::wake_on_removal`].
    awaiting_removal: BTreeSet<Place>,
    /// Whether the key is in [`BlockedKeys::ready`].
    ready: bool,
}

#[derive(Default)]
pub struct BlockedKeys {
    lines: KeyMap<Line>,
    /// The ready keys: those that have changed while clients are blocked on them.
    ready: VecDeque<(DbIndex, Vec<u8>)>,
    last_place: Place,
}

impl BlockedKeys {
    /// The number of keys that clients are blocked on.
    pub fn key_count(&self) -> usize {
        self.lines.len()
    }

    /// The number of keys whose removal would wake a client.
    pub fn keys_awaiting_removal(&self) -> usize {
        self.lines.values().filter(|line| !line.awaiting_removal.is_empty()).count()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    /// Marks a changed key as ready, if clients are blocked on it.
    #[inline]
    pub fn observe(&mut self, change: Change<'_>) {
        let mut mark = |db, key: &[u8], line: &mut Line| {
            if !std::mem::replace(&mut line.ready, true) {
                self.ready.push_back((db, key.to_vec()));
            }
        };
        match change {
            Change::Key { event, .. } if !event.modifies => {}
            Change::Key { db, key, .. } | Change::Stirred { db, key } => {
                if let Some(line) = self.lines.get_mut(db, key) {
                    mark(db, key, line);
                }
            }
            Change::Flushed(db) | Change::Swapped(db) => {
                self.lines.iter_mut(db).for_each(|(key, line)| mark(db, key, line));
            }
            Change::FieldExpired { .. } => {}
        }
    }

    /// Adds a client to the end of the wait queue of each of its keys.
    pub fn join(&mut self, client: ClientKey, db: DbIndex, wait: &Wait) -> Place {
        self.last_place.0 += 1;
        for key in &wait.keys {
            let line = self.lines.get_or_default(db, key);
            line.clients.insert(self.last_place, client);
            line.awaiting_removal.extend(wait.wake_on_removal.then_some(self.last_place));
        }
        self.last_place
    }

    /// Removes a client from its wait queues.
    pub fn leave(&mut self, waiter: &Waiter) {
        for key in &waiter.wait.keys {
            self.lines.update(waiter.db, key, |line| {
                line.clients.remove(&waiter.place);
                line.awaiting_removal.remove(&waiter.place);
                !line.clients.is_empty()
            });
        }
    }

    #[inline]
    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// The next ready key.
    pub fn next_ready(&mut self) -> Option<(DbIndex, Vec<u8>)> {
        let Some((db, key)) = self.ready.pop_front() else {
            self.ready.shrink_to(1024);
            return None;
        };
        if let Some(line) = self.lines.get_mut(db, &key) {
            line.ready = false;
        }
        Some((db, key))
    }

    /// The first client from `place` on in a key's wait queue. Once the key is gone, only the
    /// clients that wake on its deletion are visited, so a push costs the same however long the
    /// queue is.
    pub fn next_in_line(
        &mut self,
        db: DbIndex,
        key: &[u8],
        exists: bool,
        place: Place,
    ) -> Option<(Place, ClientKey)> {
        let line = self
            .lines
            .get_mut(db, key)
            .filter(|line| exists || !line.awaiting_removal.is_empty())?;
        line.clients.range(place..).next().map(|(&place, &client)| (place, client))
    }
}
