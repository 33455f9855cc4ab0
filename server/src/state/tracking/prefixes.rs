//! The prefixes of the `BCAST` clients, and the keys under each that have changed in this turn.

use std::collections::{BTreeMap, BTreeSet};

use super::{entry_memory, send};
use crate::client::{ClientKey, Clients};

/// A prefix's changes are sent before the end of the turn once they take this many bytes. From then
/// on they count for their clients.
const MAX_BROADCAST: usize = 256 * 1024;

#[derive(Default)]
struct Prefix {
    clients: BTreeSet<ClientKey>,
    /// The keys changed in this turn, each with the client that changed it if there was just one.
    changed: BTreeMap<Vec<u8>, Option<ClientKey>>,
    /// Their approximate memory.
    memory: usize,
}

impl Prefix {
    fn note(&mut self, key: &[u8], author: Option<ClientKey>) {
        match self.changed.get_mut(key) {
            Some(sole_author) => *sole_author = author.filter(|_| *sole_author == author),
            None => {
                self.changed.insert(key.to_vec(), author);
                self.memory += entry_memory(key);
            }
        }
    }

    fn broadcast(&mut self, clients: &mut Clients) {
        object::work::step();
        let changed = std::mem::take(&mut self.changed);
        self.memory = 0;
        for &client in &self.clients {
            let no_loop = clients[client].tracker.as_ref().is_some_and(|tracker| tracker.no_loop);
            let changes = changed.iter().filter(|(_, author)| !no_loop || **author != Some(client));
            let keys: Vec<&[u8]> = changes.map(|(key, _)| &key[..]).collect();
            if !keys.is_empty() {
                send(clients, client, Some(keys));
            }
        }
    }
}

/// A changed key costs a lookup for each length of a prefix, however many prefixes have it.
#[derive(Default)]
pub struct Prefixes {
    by_name: BTreeMap<Vec<u8>, Prefix>,
    /// How many have each length.
    lengths: BTreeMap<usize, usize>,
    /// Those that have changes to send.
    waiting: BTreeSet<Vec<u8>>,
}

impl Prefixes {
    pub fn len(&self) -> usize {
        self.by_name.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_name.is_empty()
    }

    pub fn add(&mut self, name: &[u8], client: ClientKey) {
        let prefix = self.by_name.entry(name.to_vec()).or_default();
        if prefix.clients.is_empty() {
            *self.lengths.entry(name.len()).or_default() += 1;
        }
        prefix.clients.insert(client);
    }

    pub fn remove(&mut self, name: &[u8], client: ClientKey) {
        let is_last = |it: &mut Prefix| it.clients.remove(&client) && it.clients.is_empty();
        if self.by_name.get_mut(name).is_some_and(is_last) {
            self.by_name.remove(name);
            if *self.lengths.entry(name.len()).and_modify(|count| *count -= 1).or_default() == 0 {
                self.lengths.remove(&name.len());
            }
        }
    }

    /// Notes a changed key under each of its prefixes.
    pub fn note(&mut self, key: &[u8], author: Option<ClientKey>, clients: &mut Clients) {
        for name in self.lengths.range(..=key.len()).map(|(&len, _)| &key[..len]) {
            let Some(prefix) = self.by_name.get_mut(name) else { continue };
            if prefix.changed.is_empty() {
                self.waiting.insert(name.to_vec());
            }
            prefix.note(key, author);
            if prefix.memory > MAX_BROADCAST {
                prefix.broadcast(clients);
            }
        }
    }

    /// Sends the changes of this turn.
    #[inline]
    pub fn broadcast(&mut self, clients: &mut Clients) {
        while let Some(name) = self.waiting.pop_first() {
            if let Some(prefix) = self.by_name.get_mut(&name) {
                prefix.broadcast(clients);
            }
        }
    }
}
