//! Client-side caching: the tracking table, and invalidation messages.
//!
//! By default the server remembers which clients have read each key, and sends each one
//! invalidation. A `BCAST` client instead gets one for every key under its prefixes, once a turn.
//! Databases are not told apart. Either way, a client is sent only the names of keys that the ACL
//! lets it read at that moment.

mod prefixes;

use std::collections::{BTreeMap, BTreeSet};

use db::{Change, Class};
use fastrand::Rng;
use object::table::Item;
use object::{Packed, Table};
use resp::{Aggregate, Argv, Protocol};

use crate::client::{
    ClientId, ClientKey, Clients, Tracker, TrackingId, TrackingMode, interest_memory,
};
use crate::spec::{Command, Flag};
use crate::support::memory::LazyFree;
use prefixes::Prefixes;

/// The most keys that one cron tick evicts from the table, or sweeps for stale readers.
const KEYS_PER_TICK: usize = 2000;
/// A bigger table is freed in the background after a flush.
const ITEMS_FREED_IN_PLACE: usize = 64;

/// The approximate memory for tracking a key for one reader or one prefix.
fn entry_memory(key: &[u8]) -> usize {
    key.len() + 128
}

/// A key, and the clients that have read it. Those that have stopped tracking stay until a
/// [`Tracking::sweep`].
struct Readers(Packed<BTreeSet<TrackingId>>);

impl Readers {
    fn new(key: &[u8], first: TrackingId) -> Self {
        Self(Packed::with_attachment(&[key], Some([first].into())))
    }
}

impl Item for Readers {
    fn key(&self) -> &[u8] {
        self.0.bytes()
    }

    fn prefetch(&self) {
        self.0.prefetch();
    }
}

#[derive(Default)]
pub struct Tracking {
    clients: BTreeMap<TrackingId, ClientKey>,
    last_id: TrackingId,
    keys: Table<Readers>,
    /// The number of pairs of a key and a reader.
    items: usize,
    /// About the bytes that `keys` takes, and how many of them are for readers that have left.
    memory: usize,
    stale_memory: usize,
    /// Where the sweep goes on, while there is one.
    sweep_cursor: Option<u64>,
    prefixes: Prefixes,
    /// `tracking-table-max-keys`.
    max_keys: usize,
}

impl Tracking {
    /// Whether no change could need an invalidation.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.prefixes.is_empty()
    }

    pub fn client_count(&self) -> usize {
        self.clients.len()
    }

    pub fn key_count(&self) -> usize {
        self.keys.len()
    }

    pub fn item_count(&self) -> usize {
        self.items
    }

    pub fn prefix_count(&self) -> usize {
        self.prefixes.len()
    }

    /// Turns tracking on for a client. It keeps the prefixes that it had.
    pub fn enable(&mut self, clients: &mut Clients, client: ClientKey, mut tracker: Tracker) {
        for prefix in &tracker.prefixes {
            self.prefixes.add(prefix, client);
        }
        match clients[client].tracker.take() {
            Some(old) => {
                tracker.id = old.id;
                tracker.key_memory = old.key_memory;
                tracker.prefixes.extend(old.prefixes);
            }
            None => {
                self.last_id.0 += 1;
                tracker.id = self.last_id;
            }
        }
        tracker.prefix_memory = tracker.prefixes.iter().map(|it| interest_memory(it)).sum();
        self.clients.insert(tracker.id, client);
        clients[client].tracker = Some(Box::new(tracker));
    }

    pub fn disable(&mut self, clients: &mut Clients, client: ClientKey) {
        let Some(tracker) = clients[client].tracker.take() else { return };
        self.clients.remove(&tracker.id);
        self.stale_memory += tracker.key_memory;
        tracker.prefixes.iter().for_each(|name| self.prefixes.remove(name, client));
    }

    /// Invalidates a changed key for its readers, and notes it for the broadcast.
    #[inline]
    pub fn observe(
        &mut self,
        change: Change<'_>,
        author: Option<ClientKey>,
        clients: &mut Clients,
    ) {
        if let Change::Key { key, event, .. } = change
            && event.modifies
            && !self.is_empty()
        {
            let author = author.filter(|_| !matches!(event.class, Class::Expired | Class::Evicted));
            self.invalidate(key, author, clients);
            self.prefixes.note(key, author, clients);
        }
    }

    /// Sends every tracking client a null invalidation, as after a flush.
    pub fn invalidate_all(&mut self, clients: &mut Clients, lazy_free: &mut LazyFree) {
        let keys = std::mem::take(&mut self.keys);
        if self.items > ITEMS_FREED_IN_PLACE {
            lazy_free.free_other(keys, 0);
        }
        (self.items, self.memory, self.stale_memory, self.sweep_cursor) = Default::default();
        for &client in self.clients.values() {
            if let Some(tracker) = &mut clients[client].tracker {
                tracker.key_memory = 0;
            }
            send(clients, client, None);
        }
    }

    /// Sends the `BCAST` clients the invalidations of this turn.
    #[inline]
    pub fn broadcast(&mut self, clients: &mut Clients) {
        self.prefixes.broadcast(clients);
    }

    /// Remembers the keys that a tracked client's command has read.
    pub fn remember_reads(
        &mut self,
        client: ClientKey,
        command: &Command,
        argv: Argv<'_>,
        clients: &mut Clients,
        rng: &mut Rng,
    ) {
        let Some(tracker) = &mut clients[client].tracker else { return };
        let is_cached = match tracker.mode {
            TrackingMode::Reads => true,
            TrackingMode::OptIn => tracker.caching,
            TrackingMode::OptOut => !tracker.caching,
            TrackingMode::Broadcast => false,
        };
        // Of a script, the keys that it reads count, and not those that it declares.
        if !is_cached || !command.has(Flag::ReadOnly) || command.has(Flag::RunsScript) {
            return;
        }
        let keys = command.find_keys(argv).unwrap_or_default();
        for &(position, _) in &keys {
            self.remember(&argv[position], tracker);
        }
        // A command sweeps more keys than it adds, so that no rate of reads outruns the limit.
        self.sweep(4 * keys.len());
        self.evict(2 * keys.len(), clients, rng);
    }

    /// The cron's share of keeping the table small.
    pub fn tick(&mut self, clients: &mut Clients, rng: &mut Rng) {
        self.sweep(KEYS_PER_TICK);
        self.evict(KEYS_PER_TICK, clients, rng);
    }

    /// Follows `tracking-table-max-keys`, and takes a step towards it if it has been lowered.
    pub fn set_limit(&mut self, max_keys: usize, clients: &mut Clients, rng: &mut Rng) {
        self.max_keys = max_keys;
        self.evict(KEYS_PER_TICK, clients, rng);
    }

    /// Evicts up to `most` keys beyond the limit, and sends their readers invalidations.
    fn evict(&mut self, most: usize, clients: &mut Clients, rng: &mut Rng) {
        let excess =
            if self.max_keys == 0 { 0 } else { self.keys.len().saturating_sub(self.max_keys) };
        for _ in 0..excess.min(most) {
            if let Some(key) = self.keys.random(rng).map(|readers| readers.key().to_vec()) {
                self.invalidate(&key, None, clients);
            }
        }
    }

    fn invalidate(&mut self, key: &[u8], author: Option<ClientKey>, clients: &mut Clients) {
        let readers = self.keys.remove(key).and_then(|readers| readers.0.into_attachment());
        for id in readers.into_iter().flatten() {
            self.items -= 1;
            self.memory -= entry_memory(key);
            if let Some(&client) = self.clients.get(&id)
                && let Some(tracker) = &mut clients[client].tracker
            {
                tracker.key_memory -= entry_memory(key);
                if !(tracker.no_loop && author == Some(client)) {
                    send(clients, client, Some(vec![key]));
                }
            } else {
                self.stale_memory -= entry_memory(key);
            }
        }
    }

    fn remember(&mut self, key: &[u8], tracker: &mut Tracker) {
        let is_new = match self.keys.get_mut(key).and_then(|readers| readers.0.attachment_mut()) {
            Some(readers) => readers.insert(tracker.id),
            None => {
                self.keys.insert(Readers::new(key, tracker.id));
                true
            }
        };
        if is_new {
            tracker.key_memory += entry_memory(key);
            self.items += 1;
            self.memory += entry_memory(key);
        }
    }

    /// Drops the readers that have left from about `count` keys. A pass over the table starts only
    /// when they take half of it, so it costs no more than adding them did.
    fn sweep(&mut self, count: usize) {
        let is_worthwhile = self.stale_memory > self.memory / 2;
        let Some(cursor) = self.sweep_cursor.or(is_worthwhile.then_some(0)) else { return };
        let mut keys = Vec::new();
        let next = self.keys.scan(cursor, count, |readers| keys.push(readers.key().to_vec()));
        self.sweep_cursor = (next != 0).then_some(next);
        for key in keys {
            let Some(readers) = self.keys.get_mut(&key).and_then(|it| it.0.attachment_mut()) else {
                continue;
            };
            let before = readers.len();
            readers.retain(|id| self.clients.contains_key(id));
            let freed = (before - readers.len()) * entry_memory(&key);
            self.items -= before - readers.len();
            self.memory -= freed;
            self.stale_memory -= freed;
            if readers.is_empty() {
                self.keys.remove(&key);
            }
        }
    }
}

/// Sends a tracked client an invalidation of these keys, or of all. A key is named only if both
/// that client and the connection that gets the message may read it.
fn send(clients: &mut Clients, client: ClientKey, mut keys: Option<Vec<&[u8]>>) {
    let redirect = clients[client].tracker.as_ref().and_then(|tracker| tracker.redirect);
    let target = match redirect.map(|id| (id, clients.by_id(id))) {
        None => client,
        Some((_, Some(target))) => target,
        Some((id, None)) => return report_broken_redirect(clients, client, id),
    };
    if let Some(keys) = &mut keys {
        for user in [client, target].iter().filter_map(|&it| clients[it].login.restricted_user()) {
            keys.retain(|key| user.may_read_key(key));
        }
        if keys.is_empty() {
            return;
        }
    }
    let head: &[&str] = match clients[target].reply.protocol() {
        Protocol::Resp3 => &["invalidate"],
        // In RESP2 an invalidation can only be redirected to another connection, as a Pub/Sub
        // message.
        Protocol::Resp2 if redirect.is_none() || clients[target].subscriptions.is_empty() => return,
        Protocol::Resp2 => &["message", "__redis__:invalidate"],
    };
    clients.push(target, |reply| {
        reply.open(Aggregate::Push, head.len() + 1);
        head.iter().for_each(|element| reply.bulk(element));
        match keys {
            Some(keys) => reply.bulks(keys),
            None => reply.null(),
        }
    });
}

fn report_broken_redirect(clients: &mut Clients, client: ClientKey, gone: ClientId) {
    if let Some(tracker) = &mut clients[client].tracker {
        tracker.redirect_broken = true;
    }
    if clients[client].reply.protocol() == Protocol::Resp3 {
        clients.push(client, |reply| {
            reply.open(Aggregate::Push, 2);
            reply.bulk("tracking-redir-broken");
            reply.integer(gone.0);
        });
    }
}
