//! Publish and subscribe: who listens to what, and the delivery of messages.

pub mod notifications;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use bytes::Bytes;
use resp::Aggregate;

use crate::client::{ClientKey, Clients, interest_memory};
use crate::support::glob;

/// A message this long is copied once and shared among its subscribers.
const SHARED_FROM: usize = 16 * 1024;

/// What a subscription names. Each kind has a namespace of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Channel,
    Pattern,
    Shard,
}

/// The subscriptions of one client.
#[derive(Default)]
pub struct Subscriptions {
    names: [BTreeSet<Rc<[u8]>>; 3],
    /// About the bytes that they take.
    pub memory: usize,
}

impl Subscriptions {
    pub fn of(&self, kind: Kind) -> &BTreeSet<Rc<[u8]>> {
        &self.names[kind as usize]
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.names.iter().all(BTreeSet::is_empty)
    }

    /// The count that confirms a change of this kind. Channels and patterns share theirs.
    pub fn count(&self, kind: Kind) -> usize {
        match kind {
            Kind::Shard => self.of(Kind::Shard).len(),
            _ => self.of(Kind::Channel).len() + self.of(Kind::Pattern).len(),
        }
    }
}

type Subscribers = BTreeMap<Rc<[u8]>, BTreeSet<ClientKey>>;

/// The subscribers of every name.
#[derive(Default)]
pub struct PubSub([Subscribers; 3]);

impl PubSub {
    /// The names of one kind that have subscribers.
    pub fn of(&self, kind: Kind) -> &Subscribers {
        &self.0[kind as usize]
    }

    pub fn subscribe(&mut self, clients: &mut Clients, client: ClientKey, kind: Kind, name: &[u8]) {
        let entry = self.0[kind as usize].entry(name.into());
        let own = &mut clients[client].subscriptions;
        if own.names[kind as usize].insert(entry.key().clone()) {
            own.memory += interest_memory(name);
        }
        entry.or_default().insert(client);
        clients.reclassify(client);
    }

    pub fn unsubscribe(
        &mut self,
        clients: &mut Clients,
        client: ClientKey,
        kind: Kind,
        name: &[u8],
    ) {
        let own = &mut clients[client].subscriptions;
        if own.names[kind as usize].remove(name) {
            own.memory -= interest_memory(name);
        }
        self.remove(client, kind as usize, name);
        clients.reclassify(client);
    }

    /// Ends all of a client's subscriptions, without telling it.
    pub fn forget(&mut self, clients: &mut Clients, client: ClientKey) {
        for (kind, names) in
            std::mem::take(&mut clients[client].subscriptions).names.iter().enumerate()
        {
            names.iter().for_each(|name| self.remove(client, kind, name));
        }
        clients.reclassify(client);
    }

    fn remove(&mut self, client: ClientKey, kind: usize, name: &[u8]) {
        let names = &mut self.0[kind];
        if names.get_mut(name).is_some_and(|clients| clients.remove(&client) && clients.is_empty())
        {
            names.remove(name);
        }
    }

    /// Whether a message on an ordinary channel could reach anyone.
    #[inline]
    pub fn has_listeners(&self) -> bool {
        !self.of(Kind::Channel).is_empty() || !self.of(Kind::Pattern).is_empty()
    }

    /// Sends a message on a channel or a shard channel. Returns the number of deliveries.
    pub fn publish(
        &self,
        clients: &mut Clients,
        kind: Kind,
        channel: &[u8],
        message: &[u8],
    ) -> usize {
        let (mut shared, mut deliveries) = (None, 0);
        let mut deliver = |subscribers: &BTreeSet<ClientKey>, head: &[&[u8]]| {
            deliveries += subscribers.len();
            for &client in subscribers {
                clients.push(client, |reply| {
                    reply.open(Aggregate::Push, head.len() + 1);
                    head.iter().for_each(|word| reply.bulk(word));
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
                &[if kind == Kind::Shard { b"smessage" } else { b"message" }, channel],
            );
        }
        if kind == Kind::Channel {
            for (pattern, subscribers) in self.of(Kind::Pattern) {
                if glob::matches(pattern, channel) {
                    deliver(subscribers, &[b"pmessage", pattern, channel]);
                }
            }
        }
        deliveries
    }
}
