//! Client-side caching: telling clients that keys which they may have cached have changed.
//!
//! By default the server remembers who has read each key, and tells them once. A broadcasting
//! client instead hears of every key under its prefixes, once a turn. Databases are not told apart.

use std::collections::{BTreeMap, BTreeSet};

use db::{Change, Class};
use object::table::Item;
use object::{Packed, Table};
use resp::{Aggregate, Argv, Protocol};

use crate::client::{ClientId, ClientKey, Clients};
use crate::dispatch::{CommandId, Flag};
use crate::server::Server;

/// The most keys dropped at a time from a table that is over its limit.
const EVICTIONS: usize = 200;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    /// Every key that the client reads.
    #[default]
    Reads,
    /// Only those read right after `CLIENT CACHING YES`.
    OptIn,
    /// All but those read right after `CLIENT CACHING NO`.
    OptOut,
    /// Every key under the client's prefixes.
    Broadcast,
}

/// How one client is tracked.
#[derive(Default)]
pub struct Tracker {
    pub mode: Mode,
    /// The connection that gets the messages, if it is another.
    pub redirect: Option<ClientId>,
    /// Whether a message has found that connection gone.
    pub redirect_broken: bool,
    /// Whether the client's own changes are kept from it.
    pub no_loop: bool,
    /// Whether `CLIENT CACHING` applies to the next command or transaction.
    pub caching: bool,
    pub prefixes: BTreeSet<Vec<u8>>,
    /// About the bytes that the prefixes take.
    pub memory: usize,
}

/// A key, and who has read it. IDs, because clients that leave are not sought out here.
struct Readers(Packed<BTreeSet<ClientId>>);

impl Readers {
    fn new(key: &[u8], first: ClientId) -> Self {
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
struct Prefix {
    clients: BTreeSet<ClientKey>,
    /// The keys changed in this turn, each with its author if it had just one.
    changed: BTreeMap<Vec<u8>, Option<ClientKey>>,
}

#[derive(Default)]
pub struct Tracking {
    clients: BTreeSet<ClientKey>,
    keys: Table<Readers>,
    prefixes: BTreeMap<Vec<u8>, Prefix>,
}

impl Tracking {
    /// Whether no change could concern anyone.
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

    /// The number of pairs of a key and a reader.
    pub fn item_count(&self) -> usize {
        self.keys.iter().filter_map(|readers| readers.0.attachment()).map(BTreeSet::len).sum()
    }

    pub fn prefix_count(&self) -> usize {
        self.prefixes.len()
    }

    /// Tracks a client in this way. The prefixes that it had stay.
    pub fn enable(&mut self, clients: &mut Clients, client: ClientKey, mut tracker: Tracker) {
        for prefix in &tracker.prefixes {
            self.prefixes.entry(prefix.clone()).or_default().clients.insert(client);
        }
        tracker
            .prefixes
            .extend(clients[client].tracker.take().into_iter().flat_map(|old| old.prefixes));
        tracker.memory = tracker.prefixes.iter().map(|it| crate::client::interest_memory(it)).sum();
        clients[client].tracker = Some(Box::new(tracker));
        self.clients.insert(client);
    }

    pub fn disable(&mut self, clients: &mut Clients, client: ClientKey) {
        self.clients.remove(&client);
        for name in clients[client].tracker.take().into_iter().flat_map(|tracker| tracker.prefixes)
        {
            let is_last =
                |prefix: &mut Prefix| prefix.clients.remove(&client) && prefix.clients.is_empty();
            if self.prefixes.get_mut(&name).is_some_and(is_last) {
                self.prefixes.remove(&name);
            }
        }
    }

    /// Tells the readers of a changed key, and notes it for the broadcast.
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
            for (_, prefix) in self.prefixes.iter_mut().filter(|(name, _)| key.starts_with(name)) {
                let sole_author = prefix.changed.entry(key.to_vec()).or_insert(author);
                *sole_author = author.filter(|_| *sole_author == author);
            }
        }
    }

    /// Tells every client that all its keys are gone.
    pub fn invalidate_all(&mut self, clients: &mut Clients) {
        self.keys = Table::default();
        self.clients.iter().for_each(|&client| send(clients, client, None));
    }

    /// Tells the broadcasting clients of this turn's changes.
    #[inline]
    pub fn broadcast(&mut self, clients: &mut Clients) {
        for prefix in self.prefixes.values_mut().filter(|prefix| !prefix.changed.is_empty()) {
            let changed = std::mem::take(&mut prefix.changed);
            for &client in &prefix.clients {
                let no_loop =
                    clients[client].tracker.as_ref().is_some_and(|tracker| tracker.no_loop);
                let news =
                    changed.iter().filter(|(_, author)| !no_loop || **author != Some(client));
                let keys: Vec<&[u8]> = news.map(|(key, _)| &key[..]).collect();
                if !keys.is_empty() {
                    send(clients, client, Some(&keys));
                }
            }
        }
    }

    fn invalidate(&mut self, key: &[u8], author: Option<ClientKey>, clients: &mut Clients) {
        let readers = self.keys.remove(key).and_then(|readers| readers.0.into_attachment());
        for id in readers.into_iter().flatten() {
            if let Some(client) = clients.by_id(id)
                && let Some(tracker) = &clients[client].tracker
                && tracker.mode != Mode::Broadcast
                && !(tracker.no_loop && author == Some(client))
            {
                send(clients, client, Some(&[key]));
            }
        }
    }
}

/// Remembers the keys that a tracked client's command has read.
pub fn remember_reads(server: &mut Server, client: ClientKey, command: CommandId, argv: Argv<'_>) {
    let (client, command) = (&server.clients[client], &server.commands[command]);
    let is_cached = client.tracker.as_ref().is_some_and(|tracker| match tracker.mode {
        Mode::Reads => true,
        Mode::OptIn => tracker.caching,
        Mode::OptOut => !tracker.caching,
        Mode::Broadcast => false,
    });
    // Of a script, the keys that it reads count, and not those that it declares.
    if !is_cached || !command.has(Flag::ReadOnly) || command.has(Flag::RunsScript) {
        return;
    }
    for (position, _) in command.find_keys(argv).unwrap_or_default() {
        let (table, key) = (&mut server.tracking.keys, &argv[position]);
        match table.get_mut(key).and_then(|readers| readers.0.attachment_mut()) {
            Some(readers) => _ = readers.insert(client.id),
            None => _ = table.insert(Readers::new(key, client.id)),
        }
    }
    enforce_limit(server);
}

/// Keeps to `tracking-table-max-keys`, by telling clients that some keys have changed.
pub fn enforce_limit(server: &mut Server) {
    let limit = server.config.messaging.tracking_table_max_keys;
    let excess = if limit == 0 { 0 } else { server.tracking.keys.len().saturating_sub(limit) };
    for _ in 0..excess.min(EVICTIONS) {
        if let Some(key) =
            server.tracking.keys.random(&mut server.rng).map(|readers| readers.key().to_vec())
        {
            server.tracking.invalidate(&key, None, &mut server.clients);
        }
    }
}

/// Sends a tracked client an invalidation of these keys, or of all.
fn send(clients: &mut Clients, client: ClientKey, keys: Option<&[&[u8]]>) {
    let redirect = clients[client].tracker.as_ref().and_then(|tracker| tracker.redirect);
    let target = match redirect.map(|id| (id, clients.by_id(id))) {
        None => client,
        Some((_, Some(target))) => target,
        Some((id, None)) => return report_broken_redirect(clients, client, id),
    };
    let head: &[&str] = match clients[target].reply.protocol() {
        Protocol::Resp3 => &["invalidate"],
        // RESP2 can carry the news only to another connection, as a message.
        Protocol::Resp2 if redirect.is_none() || clients[target].subscriptions.is_empty() => return,
        Protocol::Resp2 => &["message", "__redis__:invalidate"],
    };
    clients.push(target, |reply| {
        reply.open(Aggregate::Push, head.len() + 1);
        head.iter().for_each(|word| reply.bulk(word));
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
