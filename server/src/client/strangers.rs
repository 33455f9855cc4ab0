//! Limits for unauthenticated clients, which include those still in their TLS handshake.
//!
//! Anyone can open a connection, so their memory is bounded here and does not count against
//! `maxmemory`. It never causes a key to be evicted.

use super::{Client, ClientKey, Clients};
use crate::acl::Acl;

/// When all unauthenticated clients together hold more than this, each may keep only [`ALLOWANCE`].
const BUDGET: usize = 32 << 20;
/// Enough for a TLS handshake, and for an `AUTH` that arrives in one piece.
const ALLOWANCE: usize = 16 * 1024;
/// A client's addresses, and its entries in the registry.
const OVERHEAD: usize = 256;

/// The allocator rounds sizes up by a quarter at most.
fn rounded_up(bytes: usize) -> usize {
    bytes + bytes / 4 + OVERHEAD
}

impl Client {
    pub fn is_stranger(&self, acl: &Acl) -> bool {
        let connection = self.connection.as_ref();
        connection.is_some_and(|it| !self.is_authenticated(acl) || it.socket.is_handshaking())
    }

    /// The total bytes written to its connection once all its replies are sent.
    fn output_end(&self) -> u64 {
        self.connection.as_ref().map_or(0, |it| it.bytes_written) + self.reply.len() as u64
    }

    /// The unsent replies to requests made while unauthenticated. After `RESET`, the replies to
    /// earlier requests may still be unsent too.
    fn unearned_output(&self) -> usize {
        let since = self.output_end().saturating_sub(self.standing.owed_until);
        self.reply.len().min(since as usize)
    }
}

impl Clients {
    /// Updates the total for a client that may be unauthenticated, or has been.
    #[inline]
    pub fn count_stranger(&mut self, client: ClientKey, acl: &Acl) {
        let state = &self[client];
        // One that has sent nothing may be in its handshake.
        if !state.authenticated || state.was_stranger() || state.last_command.is_none() {
            self.recount_stranger(client, acl);
        }
    }

    /// Like [`Self::count_unauthenticated`], and closes the client if it holds too much.
    #[inline]
    pub fn review_stranger(&mut self, client: ClientKey, acl: &Acl) {
        let state = &self[client];
        if !state.authenticated || state.was_stranger() {
            self.enforce_stranger_limits(client, acl);
        }
    }

    #[cold]
    fn recount_stranger(&mut self, client: ClientKey, acl: &Acl) {
        let state = &mut self[client];
        if !state.is_stranger(acl) {
            return self.set_stranger_memory(client, 0);
        }
        if !state.was_stranger() {
            state.standing.owed_until = state.output_end();
        }
        let owed =
            if state.unearned_output() < state.reply.len() { state.output_memory() } else { 0 };
        let held = rounded_up(state.memory() - owed);
        self.set_stranger_memory(client, held);
    }

    #[cold]
    fn enforce_stranger_limits(&mut self, client: ClientKey, acl: &Acl) {
        self.recount_stranger(client, acl);
        let state = &self[client];
        if !state.was_stranger() || !state.is_connected() {
            return;
        }
        if state.unearned_output() > ALLOWANCE {
            self.close_for_its_output(client);
        } else if self.stranger_memory() > BUDGET
            && state.standing.as_stranger > rounded_up(ALLOWANCE)
        {
            log!(Verbose, "Evicting client that has not logged in: {}", state.brief());
            self.limits.stats.evicted += 1;
            self.close_and_empty(client);
        }
        self.recount_stranger(client, acl);
    }

    /// The approximate memory of unauthenticated clients, including those closed but not yet freed.
    pub fn stranger_memory(&self) -> usize {
        self.limits.strangers
    }

    pub(super) fn set_stranger_memory(&mut self, client: ClientKey, held: usize) {
        let old = std::mem::replace(&mut self[client].standing.as_stranger, held);
        self.limits.strangers = self.limits.strangers - old + held;
    }
}
