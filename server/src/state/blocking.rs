//! The lines of clients that wait for a key, as in `BLPOP`, and which of those keys have changed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use db::{Change, DbIndex};

use super::key_map::KeyMap;
use crate::client::{ClientKey, Place, Waiter};
use crate::data::Wait;

/// About what the line for a key takes, with its first client.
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
    /// Keys that have changed while clients wait for them.
    ready: VecDeque<(DbIndex, Vec<u8>)>,
    last_place: Place,
}

impl BlockedKeys {
    /// The number of keys that clients wait for.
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

    /// Notes which awaited keys have changed.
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

    /// Puts a client at the end of the line for each of its keys.
    pub fn join(&mut self, client: ClientKey, db: DbIndex, wait: &Wait) -> Place {
        self.last_place.0 += 1;
        for key in &wait.keys {
            let line = self.lines.get_or_default(db, key);
            line.clients.insert(self.last_place, client);
            line.awaiting_removal.extend(wait.wake_on_removal.then_some(self.last_place));
        }
        self.last_place
    }

    /// Takes a client out of its lines.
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

    /// The next key that has changed while clients wait for it.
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

    /// The first client from `place` on in a key's line. Once the key is gone, only a line with someone
    /// who awaits that is walked, so a push costs the same however long the line is.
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
