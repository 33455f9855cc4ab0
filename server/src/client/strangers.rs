//! Strangers: connections that have yet to log in, or to complete their TLS handshake.
//!
//! Anyone can open one, so what they hold is bounded here and does not count against `maxmemory`.
//! It never costs a key.

use super::{Client, ClientKey, Clients};
use crate::dispatch;
use crate::server::Server;

/// When all strangers together hold more than this, each may keep only [`ALLOWANCE`].
const BUDGET: usize = 32 << 20;
/// Enough for a TLS handshake, and for a login that arrives in one piece.
const ALLOWANCE: usize = 16 * 1024;
/// A client's addresses, and its places in the registry.
const OVERHEAD: usize = 256;

pub fn is_stranger(server: &Server, key: ClientKey) -> bool {
    server.clients[key].connection.as_ref().is_some_and(|connection| {
        !dispatch::is_authenticated(server, key) || connection.socket.is_handshaking()
    })
}

/// Brings the strangers' total up to date with a client that may be one, or has been.
#[inline]
pub fn count(server: &mut Server, key: ClientKey) {
    let client = &server.clients[key];
    // One that has sent nothing may be in its handshake.
    if !client.authenticated || client.was_stranger() || client.last_command.is_none() {
        recount(server, key);
    }
}

/// Like [`count`], and closes a stranger that holds too much.
#[inline]
pub fn review(server: &mut Server, key: ClientKey) {
    let client = &server.clients[key];
    if !client.authenticated || client.was_stranger() {
        review_closely(server, key);
    }
}

#[cold]
fn recount(server: &mut Server, key: ClientKey) {
    let is_stranger = is_stranger(server, key);
    let client = &mut server.clients[key];
    if is_stranger && !client.was_stranger() {
        client.standing.owed_until = client.output_end();
    }
    let owed =
        if client.unearned_output() < client.reply.len() { client.output_memory() } else { 0 };
    let held = if is_stranger { rounded_up(client.memory() - owed) } else { 0 };
    server.clients.set_stranger_memory(key, held);
}

/// The allocator rounds sizes up by a quarter at most.
fn rounded_up(bytes: usize) -> usize {
    bytes + bytes / 4 + OVERHEAD
}

#[cold]
fn review_closely(server: &mut Server, key: ClientKey) {
    recount(server, key);
    let (client, total) = (&server.clients[key], server.clients.stranger_memory());
    if !client.was_stranger() || !client.is_connected() {
        return;
    }
    if client.unearned_output() > ALLOWANCE {
        server.clients.close_for_its_output(key);
    } else if total > BUDGET && client.standing.as_stranger > rounded_up(ALLOWANCE) {
        log!(Verbose, "Evicting client that has not logged in: {}", client.brief());
        server.clients.limits.stats.evicted += 1;
        server.clients.close_and_empty(key);
    }
    recount(server, key);
}

impl Client {
    /// The bytes that its connection will have carried once all its replies are sent.
    fn output_end(&self) -> u64 {
        self.connection.as_ref().map_or(0, |it| it.bytes_written) + self.reply.len() as u64
    }

    /// The unsent bytes that answer what it has asked as a stranger. After `RESET` it may still be
    /// owed the replies to what it asked before.
    fn unearned_output(&self) -> usize {
        let since = self.output_end().saturating_sub(self.standing.owed_until);
        self.reply.len().min(since as usize)
    }
}

impl Clients {
    /// About the bytes that strangers hold, including those that are closed but not yet freed.
    pub fn stranger_memory(&self) -> usize {
        self.limits.strangers
    }

    pub(super) fn set_stranger_memory(&mut self, key: ClientKey, held: usize) {
        let old = std::mem::replace(&mut self[key].standing.as_stranger, held);
        self.limits.strangers = self.limits.strangers - old + held;
    }
}
