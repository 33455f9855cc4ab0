//! `WATCH`: which clients watch each key.

use std::collections::BTreeMap;

use db::{Change, Class, Keyspace};

use super::key_map::KeyMap;
use crate::client::{Client, ClientKey, Clients, Watching, interest_memory};

/// For each watched key its watchers, and whether it existed when each began to watch.
#[derive(Default)]
pub struct Watches(KeyMap<BTreeMap<ClientKey, Existed>>);

#[derive(Clone, Copy)]
struct Existed(bool);

impl Watches {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn key_count(&self) -> usize {
        self.0.len()
    }

    pub fn watch(
        &mut self,
        client: ClientKey,
        key: &[u8],
        clients: &mut Clients,
        keyspace: &Keyspace,
    ) {
        let Client { db, watching, .. } = &mut clients[client];
        self.0.get_or_default(*db, key).entry(client).or_insert_with(|| {
            watching.keys.push((*db, key.into()));
            watching.memory += interest_memory(key);
            Existed(keyspace.inspect(*db, key).is_some())
        });
        clients.note_traits(client);
    }

    /// Stops watching. Returns whether the keys were all unchanged; expiring is a change.
    pub fn unwatch(
        &mut self,
        client: ClientKey,
        clients: &mut Clients,
        keyspace: &Keyspace,
    ) -> bool {
        let Watching { keys, mut dirty, .. } = std::mem::take(&mut clients[client].watching);
        if !keys.is_empty() {
            clients.note_traits(client);
        }
        for (db, key) in keys {
            self.0.update(db, &key, |watchers| {
                let existed = watchers.remove(&client).is_some_and(|Existed(existed)| existed);
                dirty |= existed && keyspace.inspect(db, &key).is_none();
                !watchers.is_empty()
            });
        }
        !dirty
    }

    /// Drops a client's transaction and its watches.
    pub fn discard(&mut self, client: ClientKey, clients: &mut Clients, keyspace: &Keyspace) {
        clients[client].queue = None;
        self.unwatch(client, clients, keyspace);
    }

    /// Marks the clients that watch a changed key as dirty, so that their `EXEC` aborts.
    #[inline]
    pub fn observe(&mut self, change: Change<'_>, keyspace: &Keyspace, clients: &mut Clients) {
        let mut mark_dirty = |watchers: &BTreeMap<ClientKey, Existed>, even_if_missing: bool| {
            for (&client, &Existed(existed)) in watchers {
                clients[client].watching.dirty |= existed || even_if_missing;
            }
        };
        match change {
            Change::Key { db, key, event } if event.modifies => {
                if let Some(watchers) = self.0.get_mut(db, key) {
                    // Deleting a key that had expired before `WATCH` changes nothing that the
                    // watcher saw.
                    mark_dirty(watchers, event.class != Class::Expired);
                }
            }
            Change::Flushed(db) | Change::Swapped(db) => {
                for (key, watchers) in self.0.iter_mut(db) {
                    mark_dirty(watchers, keyspace.inspect(db, key).is_some());
                }
            }
            _ => {}
        }
    }
}
