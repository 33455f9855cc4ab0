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
    /// Whether it is a connection that has yet to authenticate or to complete its TLS handshake.
    pub fn is_unauthenticated(&self, acl: &Acl) -> bool {
        let connection = self.connection.as_ref();
        connection.is_some_and(|it| !self.is_authenticated(acl) || it.is_handshaking())
    }

    /// The total bytes written to its connection once all its replies are sent.
    fn output_end(&self) -> u64 {
        self.connection.as_ref().map_or(0, |it| it.bytes_sent) + self.reply.len() as u64
    }

    /// The unsent replies to requests made while unauthenticated. After `RESET`, the replies to
    /// earlier requests may still be unsent too.
    fn unauthenticated_output(&self) -> usize {
        let since = self.output_end().saturating_sub(self.accounting.exempt_until);
        self.output_len().min(since as usize)
    }
}

impl Clients {
    /// Updates the total for a client that may be unauthenticated, or has been.
    #[inline]
    pub fn count_unauthenticated(&mut self, client: ClientKey, acl: &Acl) {
        let state = &self[client];
        // One that has sent nothing may be in its handshake.
        if !state.authenticated || state.was_unauthenticated() || state.last_command.is_none() {
            self.recount_unauthenticated(client, acl);
        }
    }

    /// Like [`Self::count_unauthenticated`], and closes the client if it holds too much.
    #[inline]
    pub fn check_unauthenticated(&mut self, client: ClientKey, acl: &Acl) {
        let state = &self[client];
        if !state.authenticated || state.was_unauthenticated() {
            self.enforce_unauthenticated_limits(client, acl);
        }
    }

    #[cold]
    fn recount_unauthenticated(&mut self, client: ClientKey, acl: &Acl) {
        let state = &mut self[client];
        if !state.is_unauthenticated(acl) {
            return self.set_unauthenticated_memory(client, 0);
        }
        if !state.was_unauthenticated() {
            state.accounting.exempt_until = state.output_end();
        }
        let owed = if state.unauthenticated_output() < state.output_len() {
            state.output_memory()
        } else {
            0
        };
        let held = rounded_up(state.memory() - owed);
        self.set_unauthenticated_memory(client, held);
    }

    #[cold]
    fn enforce_unauthenticated_limits(&mut self, client: ClientKey, acl: &Acl) {
        self.recount_unauthenticated(client, acl);
        let state = &self[client];
        if !state.was_unauthenticated() || !state.is_connected() {
            return;
        }
        if state.unauthenticated_output() > ALLOWANCE {
            self.close_at_output_limit(client);
        } else if self.unauthenticated_memory() > BUDGET
            && state.accounting.as_unauthenticated > rounded_up(ALLOWANCE)
        {
            log!(Verbose, "Evicting client that has not logged in: {}", state.brief());
            self.limits.stats.evicted += 1;
            self.close_and_empty(client);
        }
        self.recount_unauthenticated(client, acl);
    }

    /// The approximate memory of unauthenticated clients, including those closed but not yet freed.
    pub fn unauthenticated_memory(&self) -> usize {
        self.limits.unauthenticated
    }

    pub(super) fn set_unauthenticated_memory(&mut self, client: ClientKey, held: usize) {
        let old = std::mem::replace(&mut self[client].accounting.as_unauthenticated, held);
        self.limits.unauthenticated = self.limits.unauthenticated - old + held;
    }
}
