//! All the clients, and the queues of those that need attention in this turn.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Index, IndexMut};
use std::time::Duration;

use mio::Token;
use resp::Reply;

use super::census::Census;
use super::limits::Limits;
use super::{Client, ClientId, Phase};
use crate::net::{Connection, Watched};

/// A client's slot in the registry. It is reused once the client is freed, so whoever stores one
/// must drop it in `admin::forget_client`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientKey(u32);

impl ClientKey {
    /// The token of the client's socket in the event loop.
    pub fn token(self) -> Token {
        Watched::Client(self.0 as usize).token()
    }

    #[inline]
    pub fn slot(self) -> u32 {
        self.0
    }

    /// The key of a client that exists only in a test.
    #[cfg(test)]
    pub fn imagined(slot: u32) -> Self {
        Self(slot)
    }
}

#[derive(Default)]
pub struct Clients {
    slots: Vec<Option<Box<Client>>>,
    vacant: Vec<ClientKey>,
    /// The clients that have a connection.
    connected: BTreeMap<ClientId, ClientKey>,
    last_id: u64,
    to_read: VecDeque<ClientKey>,
    to_write: VecDeque<ClientKey>,
    to_free: Vec<ClientKey>,
    pub(super) census: Census,
    pub limits: Limits,
}

impl Clients {
    pub fn add(&mut self, connection: Option<Connection>, now: Duration) -> ClientKey {
        let client = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            ClientKey(self.slots.len() as u32 - 1)
        });
        self.last_id += 1;
        let id = ClientId(self.last_id);
        if connection.is_some() {
            self.connected.insert(id, client);
        }
        self.slots[client.0 as usize] = Some(Box::new(Client::new(id, connection, now)));
        self.reclassify(client);
        self.note_memory(client);
        client
    }

    /// The number of connected clients.
    pub fn len(&self) -> usize {
        self.connected.len()
    }

    /// The connected clients, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = (ClientKey, &Client)> {
        self.connected.values().map(|&client| (client, &self[client]))
    }

    /// Their keys, for a loop that changes them.
    pub fn keys(&self) -> Vec<ClientKey> {
        self.connected.values().copied().collect()
    }

    /// Whether the client in this slot has yet to be freed.
    #[inline]
    pub fn exists(&self, client: ClientKey) -> bool {
        self.slots[client.0 as usize].is_some()
    }

    /// Drops a forked child's copies of the sockets.
    pub fn drop_connections(&mut self) {
        self.slots.iter_mut().flatten().for_each(|client| client.connection = None);
    }

    pub fn by_id(&self, id: ClientId) -> Option<ClientKey> {
        self.connected.get(&id).copied()
    }

    /// One more than the highest slot that [`Self::in_slot`] may find a client in.
    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    /// The client in a slot.
    #[inline]
    pub fn in_slot(&self, slot: usize) -> Option<ClientKey> {
        self.slots.get(slot)?.as_ref().map(|_| ClientKey(slot as u32))
    }

    /// Queues a client to have its input read and its requests run.
    #[inline]
    pub fn want_read(&mut self, client: ClientKey) {
        if !std::mem::replace(&mut self[client].queued_to_read, true) {
            self.to_read.push_back(client);
        }
    }

    /// Queues a client to have its replies sent.
    #[inline]
    pub fn want_write(&mut self, client: ClientKey) {
        if !std::mem::replace(&mut self[client].queued_to_write, true) {
            self.to_write.push_back(client);
        }
    }

    /// Sends a client an out-of-band message, such as a Pub/Sub message or an invalidation.
    #[inline]
    pub fn push(&mut self, client: ClientKey, write: impl FnOnce(&mut Reply)) {
        let state = &mut self[client];
        if state.running && state.phase != Phase::Closed {
            let held = state.held_pushes.get_or_insert_default();
            held.set_protocol(state.reply.protocol());
            // Past the limit the client will be closed, so no more need be kept.
            if state.reply.limit().is_none_or(|limit| held.len() <= limit) {
                write(held);
            }
            self.enforce_budget(client);
        } else if state.is_open() {
            write(&mut state.reply);
            self.want_write(client);
            self.enforce_limits(client);
        }
    }

    /// The lengths of the queues for reading and for writing.
    #[inline]
    pub fn queued(&self) -> (usize, usize) {
        (self.to_read.len(), self.to_write.len())
    }

    #[inline]
    pub fn next_to_read(&mut self) -> Option<ClientKey> {
        self.to_read.pop_front().inspect(|&client| self[client].queued_to_read = false)
    }

    #[inline]
    pub fn next_to_write(&mut self) -> Option<ClientKey> {
        self.to_write.pop_front().inspect(|&client| self[client].queued_to_write = false)
    }

    /// Whether any client is queued, so that the loop must not sleep.
    pub fn has_work(&self) -> bool {
        self.queued() != (0, 0)
    }

    /// Closes a client once the replies that it has now are sent.
    pub fn close_after_reply(&mut self, client: ClientKey) {
        if self[client].is_open() {
            self[client].phase = Phase::Draining;
            self.want_write(client);
        }
    }

    /// Closes a client without sending anything more.
    pub fn close(&mut self, client: ClientKey) {
        if std::mem::replace(&mut self[client].phase, Phase::Closed) != Phase::Closed {
            let id = self[client].id;
            self.connected.remove(&id);
            self.to_free.push(client);
            self.recount(client);
            self.note_traits(client);
            self.note_memory(client);
        }
    }

    /// Like [`Self::close`], but shuts the socket down now, unless an I/O thread has it.
    pub fn close_now(&mut self, client: ClientKey) {
        self.close(client);
        if let Some(wire) = self[client].connection.as_mut().and_then(Connection::wire) {
            wire.socket.shut_down();
        }
    }

    /// Hands over the closed clients that are not in the middle of a request, to be removed.
    pub fn take_closed(&mut self) -> Vec<ClientKey> {
        let (running, idle) = self.to_free.iter().partition(|&&client| self[client].running);
        self.to_free = running;
        idle
    }

    /// Frees a client that [`Self::take_closed`] gave.
    pub fn remove(&mut self, client: ClientKey) {
        let Client { queued_to_read, queued_to_write, .. } = self[client];
        for (is_queued, queue) in
            [(queued_to_read, &mut self.to_read), (queued_to_write, &mut self.to_write)]
        {
            // Mostly it has been queued just now, by being unblocked.
            if is_queued && let Some(index) = queue.iter().rposition(|&it| it == client) {
                queue.remove(index);
            }
        }
        self.set_unauthenticated_memory(client, 0);
        self.slots[client.0 as usize] = None;
        self.vacant.push(client);
    }
}

impl Index<ClientKey> for Clients {
    type Output = Client;

    #[inline(always)]
    fn index(&self, client: ClientKey) -> &Client {
        object::work::step();
        self.slots[client.0 as usize]
            .as_ref()
            .expect("a key is forgotten before its client is freed")
    }
}

impl IndexMut<ClientKey> for Clients {
    #[inline(always)]
    fn index_mut(&mut self, client: ClientKey) -> &mut Client {
        object::work::step();
        self.slots[client.0 as usize]
            .as_mut()
            .expect("a key is forgotten before its client is freed")
    }
}
