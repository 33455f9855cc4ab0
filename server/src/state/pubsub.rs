//! Pub/Sub: the subscriptions, and the delivery of messages.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use bytes::Bytes;
use db::{Change, HashSlot};
use resp::{Aggregate, Reply};

use crate::client::{ClientKey, Clients, interest_memory};
use crate::config::Notifications;
use crate::spec::ChannelKind;
use crate::support::glob;

/// A message this long is copied once and shared among its subscribers.
const SHARED_FROM: usize = 16 * 1024;

type Subscribers = BTreeMap<Rc<[u8]>, BTreeSet<ClientKey>>;

/// The subscribers of every name.
pub struct PubSub {
    names: [Subscribers; 3],
    /// In a cluster, the shard channels of each slot that has any.
    by_slot: Option<BTreeMap<HashSlot, BTreeSet<Rc<[u8]>>>>,
}

impl PubSub {
    pub fn new(is_cluster: bool) -> Self {
        Self { names: Default::default(), by_slot: is_cluster.then(BTreeMap::new) }
    }

    /// The names of one kind that have subscribers.
    pub fn of(&self, kind: ChannelKind) -> &Subscribers {
        &self.names[kind as usize]
    }

    pub fn subscribe(
        &mut self,
        clients: &mut Clients,
        client: ClientKey,
        kind: ChannelKind,
        name: &[u8],
    ) {
        let entry = self.names[kind as usize].entry(name.into());
        let own = &mut clients[client].subscriptions;
        if own.names[kind as usize].insert(entry.key().clone()) {
            own.memory += interest_memory(name);
        }
        if let Some(by_slot) = self.by_slot.as_mut().filter(|_| kind == ChannelKind::Shard) {
            by_slot.entry(HashSlot::of(name)).or_default().insert(entry.key().clone());
        }
        entry.or_default().insert(client);
        clients.reclassify(client);
    }

    pub fn unsubscribe(
        &mut self,
        clients: &mut Clients,
        client: ClientKey,
        kind: ChannelKind,
        name: &[u8],
    ) {
        let own = &mut clients[client].subscriptions;
        if own.names[kind as usize].remove(name) {
            own.memory -= interest_memory(name);
        }
        self.remove(client, kind as usize, name);
        clients.reclassify(client);
    }

    /// Ends the subscriptions to the shard channels whose slot has left, and tells the subscribers.
    pub fn close_shard_channels(
        &mut self,
        clients: &mut Clients,
        has_left: impl Fn(HashSlot) -> bool,
    ) {
        let slots = self.by_slot.iter().flatten().filter(|(slot, _)| has_left(**slot));
        let subscribers = |name| self.of(ChannelKind::Shard).get(name).into_iter().flatten();
        let left = slots
            .flat_map(|(_, names)| names)
            .flat_map(|name| subscribers(name).map(|&it| (it, name.clone())));
        for (client, name) in Vec::from_iter(left) {
            self.unsubscribe(clients, client, ChannelKind::Shard, &name);
            let count = clients[client].subscriptions.count(ChannelKind::Shard);
            clients.push(client, |reply| confirm(reply, "sunsubscribe", Some(&name), count));
        }
    }

    /// Removes all of a client's subscriptions, without replies.
    pub fn forget(&mut self, clients: &mut Clients, client: ClientKey) {
        for (kind, names) in
            std::mem::take(&mut clients[client].subscriptions).names.iter().enumerate()
        {
            names.iter().for_each(|name| self.remove(client, kind, name));
        }
        clients.reclassify(client);
    }

    fn remove(&mut self, client: ClientKey, kind: usize, name: &[u8]) {
        let names = &mut self.names[kind];
        if names.get_mut(name).is_some_and(|clients| clients.remove(&client) && clients.is_empty())
        {
            names.remove(name);
            if let Some(by_slot) =
                self.by_slot.as_mut().filter(|_| kind == ChannelKind::Shard as usize)
                && let Entry::Occupied(mut slot) = by_slot.entry(HashSlot::of(name))
                && slot.get_mut().remove(name)
                && slot.get().is_empty()
            {
                slot.remove();
            }
        }
    }

    /// Whether a message on an ordinary channel could reach anyone.
    #[inline]
    fn has_listeners(&self) -> bool {
        !self.of(ChannelKind::Channel).is_empty() || !self.of(ChannelKind::Pattern).is_empty()
    }

    /// Publishes a change as a keyspace notification, if its class is among those `chosen`.
    #[inline]
    pub fn notify(&self, chosen: Notifications, change: Change<'_>, clients: &mut Clients) {
        let Change::Key { db, key, event } = change else { return };
        if !chosen.classes.contains(event.class) || !self.has_listeners() {
            return;
        }
        let name = event.name.as_bytes();
        for (wanted, space, subject, message) in
            [(chosen.by_key, "keyspace", key, name), (chosen.by_event, "keyevent", name, key)]
        {
            if wanted {
                let channel =
                    [format!("__{space}@{}__:", db.number()).as_bytes(), subject].concat();
                self.publish(clients, ChannelKind::Channel, &channel, message);
            }
        }
    }

    /// Sends a message on a channel or a shard channel. Returns the number of deliveries.
    pub fn publish(
        &self,
        clients: &mut Clients,
        kind: ChannelKind,
        channel: &[u8],
        message: &[u8],
    ) -> usize {
        let mut shared = None;
        let mut deliveries = 0;
        let mut deliver = |subscribers: &BTreeSet<ClientKey>, head: &[&[u8]]| {
            deliveries += subscribers.len();
            for &client in subscribers {
                clients.push(client, |reply| {
                    reply.open(Aggregate::Push, head.len() + 1);
                    head.iter().for_each(|element| reply.bulk(element));
                    if message.len() < SHARED_FROM {
                        reply.bulk(message);
                    } else {
                        reply.shared_bulk(
                            shared.get_or_insert_with(|| Bytes::copy_from_slice(message)),
                        );
                    }
                });
            }
        };
        if let Some(subscribers) = self.of(kind).get(channel) {
            deliver(
                subscribers,
                &[if kind == ChannelKind::Shard { b"smessage" } else { b"message" }, channel],
            );
        }
        if kind == ChannelKind::Channel {
            for (pattern, subscribers) in self.of(ChannelKind::Pattern) {
                if glob::matches(pattern, channel) {
                    deliver(subscribers, &[b"pmessage", pattern, channel]);
                }
            }
        }
        deliveries
    }
}

/// Tells a client that a subscription has begun or ended, and how many it has now.
pub fn confirm(reply: &mut Reply, command: &str, name: Option<&[u8]>, count: usize) {
    reply.open(Aggregate::Push, 3);
    reply.bulk(command);
    reply.optional_bulk(name);
    reply.integer(count);
}
