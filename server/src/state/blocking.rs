//! The queues of clients that are blocked on a key, as in `BLPOP`, and which of those keys are
//! ready.

use std::collections::{BTreeMap, VecDeque};

use db::{Change, DbIndex};
use object::Type;

use super::key_map::KeyMap;
use crate::client::{ClientKey, Place, Waiter};
use crate::data::{self, Wait};

/// The approximate memory of a key's wait queue, with its first client.
pub const QUEUE_MEMORY: usize = 192;

#[derive(Default)]
struct WaitQueue {
    /// By the type that they wait for, and then in the order of arrival.
    clients: BTreeMap<(u8, Place), ClientKey>,
    /// Those of them with [`Wait::wake_on_removal`].
    awaiting_removal: BTreeMap<Place, ClientKey>,
    /// Whether the key is in [`BlockedKeys::ready`].
    ready: bool,
}

#[derive(Default)]
pub struct BlockedKeys {
    queues: KeyMap<WaitQueue>,
    /// The ready keys: those that have changed while clients are blocked on them.
    ready: VecDeque<(DbIndex, Vec<u8>)>,
    last_place: Place,
    keys_awaiting_removal: usize,
}

impl BlockedKeys {
    /// The number of keys that clients are blocked on.
    pub fn key_count(&self) -> usize {
        self.queues.len()
    }

    /// The number of keys whose removal would wake a client.
    pub fn keys_awaiting_removal(&self) -> usize {
        self.keys_awaiting_removal
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.queues.is_empty()
    }

    /// Marks a changed key as ready, if clients are blocked on it.
    #[inline]
    pub fn observe(&mut self, change: Change<'_>) {
        let mut mark = |db, key: &[u8], queue: &mut WaitQueue| {
            if !std::mem::replace(&mut queue.ready, true) {
                self.ready.push_back((db, key.to_vec()));
            }
        };
        match change {
            Change::Key { event, .. } if !data::may_unblock(event) => {}
            Change::Key { db, key, .. } | Change::Stirred { db, key } => {
                if let Some(queue) = self.queues.get_mut(db, key) {
                    mark(db, key, queue);
                }
            }
            Change::Flushed(db) | Change::Swapped(db) => {
                self.queues.iter_mut(db).for_each(|(key, queue)| mark(db, key, queue));
            }
            Change::FieldExpired { .. } => {}
        }
    }

    /// Adds a client to the end of the wait queue of each of its keys.
    pub fn join(&mut self, client: ClientKey, db: DbIndex, wait: &Wait) -> Place {
        self.last_place.0 += 1;
        for key in &wait.keys {
            let queue = self.queues.get_or_default(db, key);
            queue.clients.insert((wait.kind as u8, self.last_place), client);
            if wait.wake_on_removal {
                self.keys_awaiting_removal += usize::from(queue.awaiting_removal.is_empty());
                queue.awaiting_removal.insert(self.last_place, client);
            }
        }
        self.last_place
    }

    /// Removes a client from its wait queues.
    pub fn leave(&mut self, waiter: &Waiter) {
        for key in &waiter.wait.keys {
            self.queues.update(waiter.db, key, |queue| {
                queue.clients.remove(&(waiter.wait.kind as u8, waiter.place));
                if queue.awaiting_removal.remove(&waiter.place).is_some() {
                    self.keys_awaiting_removal -= usize::from(queue.awaiting_removal.is_empty());
                }
                !queue.clients.is_empty()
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
        if let Some(queue) = self.queues.get_mut(db, &key) {
            queue.ready = false;
        }
        Some((db, key))
    }

    /// The first client from `place` on that waits for a key of the type that it has now, or for its
    /// removal. The others are not visited, so a push costs the same however long the queue is.
    pub fn next_waiter(
        &mut self,
        db: DbIndex,
        key: &[u8],
        kind: Option<Type>,
        place: Place,
    ) -> Option<(Place, ClientKey)> {
        let queue = self.queues.get_mut(db, key)?;
        let of_kind = kind.and_then(|kind| {
            let (&(found, place), &client) = queue.clients.range((kind as u8, place)..).next()?;
            (found == kind as u8).then_some((place, client))
        });
        let for_removal = queue.awaiting_removal.range(place..).next();
        let for_removal = for_removal.map(|(&place, &client)| (place, client));
        of_kind.into_iter().chain(for_removal).min_by_key(|&(place, _)| place)
    }
}
