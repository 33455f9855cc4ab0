//! Output buffer limits and client eviction: closing a client that exceeds
//! `client-output-buffer-limit`, or the largest ones when all together exceed `maxmemory-clients`.
//!
//! Call [`Clients::enforce_limits`] after anything that adds to a client's memory.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use super::{Client, ClientKey, Clients, Phase, Role};
use crate::config::{Config, OutputLimits};
use crate::net::Connection;
use crate::support::log;

/// A smaller `maxmemory-clients` counts as this, so that someone can still connect and raise it.
const LEAST_BUDGET: usize = 128 * 1024;
/// The client to evict is the largest of this many, from the highest classes of size.
const CANDIDATES: usize = 64;

#[derive(Default)]
pub struct Limits {
    output: OutputLimits,
    /// `maxmemory-clients` in bytes. Clients' memory is counted only if it is set.
    budget: Option<usize>,
    /// The sums of the clients' [`Accounting`].
    total: usize,
    evictable: usize,
    /// The clients that may be evicted, by the power of two of their memory.
    by_size: BTreeSet<(u32, ClientKey)>,
    pub(super) unauthenticated: usize,
    pub stats: LimitStats,
}

/// The clients that have been closed, by cause.
#[derive(Default)]
pub struct LimitStats {
    pub over_output_limit: u64,
    pub evicted: u64,
}

/// One client's memory, as the limits last counted it.
#[derive(Default)]
pub(super) struct Accounting {
    /// Its memory as last counted, and how much of that closing it may free.
    counted: usize,
    evictable: usize,
    /// Its memory as last counted among the [`super::unauthenticated`] clients, or 0.
    pub(super) as_unauthenticated: usize,
    /// The offset in its output at which it became unauthenticated. The replies before that are
    /// exempt from the limit for such clients.
    pub(super) exempt_until: u64,
    over_soft_limit_since: Option<Duration>,
    /// For a replica, the bytes of the shared replication buffer that it has yet to be sent.
    unsent_stream: usize,
}

impl Clients {
    /// Applies the settings.
    pub fn apply_limits(&mut self, config: &Config) {
        let budget = config.client_limits.memory.bytes(config.memory.maxmemory);
        let new = (config.client_limits.output, (budget > 0).then(|| budget.max(LEAST_BUDGET)));
        if new == (self.limits.output, self.limits.budget) {
            return;
        }
        (self.limits.output, self.limits.budget) = new;
        for client in self.keys() {
            self.reclassify(client);
            self.recount(client);
        }
        self.evict_to_budget();
    }

    /// Whether `maxmemory-clients` is set.
    #[inline]
    pub fn have_budget(&self) -> bool {
        self.limits.budget.is_some()
    }

    /// Call it after a client's class may have changed. It applies the hard output limit of the
    /// class, which holds even in the middle of a reply.
    pub fn reclassify(&mut self, client: ClientKey) {
        self.note_traits(client);
        let hard = self.limits.output.of(self[client].class()).hard;
        let state = &mut self[client];
        let is_bounded = hard > 0 && state.connection.is_some() && state.role == Role::Ordinary;
        state.reply.set_limit(is_bounded.then_some(hard));
    }

    /// Checks a replica's output limits against its share of the replication buffer. Up to
    /// `backlog_size` is kept anyway, so a lower hard limit would only make it reconnect for the
    /// same bytes.
    pub fn enforce_replica_limits(
        &mut self,
        client: ClientKey,
        unsent: usize,
        backlog_size: usize,
    ) {
        self[client].accounting.unsent_stream = unsent;
        let hard = self.limits.output.of(self[client].class()).hard;
        if hard > 0 && unsent > hard.max(backlog_size) {
            self.close_at_output_limit(client);
        }
    }

    /// Enforces the limits after a client's memory has changed. It may close any client.
    #[inline]
    pub fn enforce_limits(&mut self, client: ClientKey) {
        if self.have_budget() || self[client].has_backlog() {
            self.enforce_all_limits(client);
        }
    }

    /// Closes a client that has been over its soft limit for too long.
    pub fn enforce_soft_limit(&mut self, client: ClientKey, now: Duration) {
        let limit = self.limits.output.of(self[client].class());
        let state = &mut self[client];
        if limit.soft == 0 || state.unsent() < limit.soft {
            state.accounting.over_soft_limit_since = None;
        } else if now - *state.accounting.over_soft_limit_since.get_or_insert(now) > limit.grace {
            self.close_at_output_limit(client);
        }
        self.enforce_limits(client);
    }

    fn enforce_all_limits(&mut self, client: ClientKey) {
        let limit = self.limits.output.of(self[client].class());
        let state = &mut self[client];
        if state.reply.is_over_limit()
            || state.reply.limit().is_some_and(|hard| state.unsent() > hard)
        {
            self.close_at_output_limit(client);
        } else if state.unsent() < limit.soft {
            state.accounting.over_soft_limit_since = None;
        }
        self.enforce_budget(client);
    }

    /// Enforces only `maxmemory-clients`, because a reply that is being written may yet be rolled
    /// back.
    pub(super) fn enforce_budget(&mut self, client: ClientKey) {
        self.recount(client);
        self.evict_to_budget();
    }

    /// Brings the sums up to date with one client.
    pub(super) fn recount(&mut self, client: ClientKey) {
        let state = &self[client];
        // Replication links do not count against `maxmemory-clients`. A `NO-EVICT` client does, as
        // in Redis.
        let counts = self.have_budget() && state.is_connected() && state.role == Role::Ordinary;
        let counted = if counts { state.claim() } else { 0 };
        let evictable = if state.no_evict { 0 } else { counted };
        let accounting = &mut self[client].accounting;
        let old_counted = std::mem::replace(&mut accounting.counted, counted);
        let old_evictable = std::mem::replace(&mut accounting.evictable, evictable);
        self.limits.total = self.limits.total - old_counted + counted;
        self.limits.evictable = self.limits.evictable - old_evictable + evictable;
        let [old, new] = [old_evictable, evictable].map(usize::checked_ilog2);
        if old != new {
            old.into_iter().for_each(|class| _ = self.limits.by_size.remove(&(class, client)));
            self.limits.by_size.extend(new.map(|class| (class, client)));
        }
    }

    fn is_over_budget(&self) -> bool {
        self.limits.evictable > 0 && self.limits.budget.is_some_and(|it| self.limits.total > it)
    }

    fn evict_to_budget(&mut self) {
        while self.is_over_budget() {
            let candidates = self.limits.by_size.iter().rev().take(CANDIDATES).map(|&(_, it)| it);
            let size = |&client: &ClientKey| (self[client].accounting.evictable, Reverse(client));
            let Some(client) = candidates.max_by_key(size) else { return };
            log!(Notice, "Evicting client: {}", self[client].brief());
            self.limits.stats.evicted += 1;
            self.close_and_empty(client);
        }
    }

    pub(super) fn close_at_output_limit(&mut self, client: ClientKey) {
        if self[client].is_connected() {
            let line = self[client].brief();
            log!(
                Warning,
                "Client {line} scheduled to be closed ASAP for overcoming of output buffer limits."
            );
            self.limits.stats.over_output_limit += 1;
            self.close_and_empty(client);
        }
    }

    /// Frees the buffers at once, or keys might be evicted for them later in this turn.
    pub(super) fn close_and_empty(&mut self, client: ClientKey) {
        self.close(client);
        let state = &mut self[client];
        if let Some(connection) = state.connection.as_mut().filter(|_| !state.running) {
            connection.input = None;
            state.reply = resp::Reply::default();
        }
    }
}

impl Client {
    /// The bytes that its output limits count.
    pub(super) fn unsent(&self) -> usize {
        if self.role == Role::Replica {
            self.accounting.unsent_stream
        } else if self.has_backlog() {
            self.output_len()
        } else {
            0
        }
    }

    /// Whether it has more output than the 16 KB that are always allowed.
    #[inline]
    fn has_backlog(&self) -> bool {
        match self.connection.as_ref().and_then(Connection::lease) {
            Some(lease) => lease.exceeds_small(self.reply.len()),
            None => self.reply.backlog() > 0,
        }
    }

    /// The bytes that `maxmemory-clients` counts. A bulk string counts from its length header on,
    /// so that no time or memory is spent reading one that will not fit.
    fn claim(&self) -> usize {
        let awaited = self.connection.as_ref().map_or(0, Connection::awaited);
        self.memory() + awaited.saturating_sub(self.input_memory())
    }

    /// Whether it was unauthenticated when it was last counted.
    #[inline]
    pub fn was_unauthenticated(&self) -> bool {
        self.accounting.as_unauthenticated > 0
    }

    pub(super) fn is_connected(&self) -> bool {
        self.connection.is_some() && self.phase != Phase::Closed
    }

    /// Enough of its line in `CLIENT LIST` to tell who it is and what it holds.
    pub fn brief(&self) -> String {
        let address = self.connection.as_ref().map_or("", |connection| &connection.peer_address);
        let id = self.id;
        let name = log::private(self.short_name().escape_ascii());
        let unsent = self.unsent();
        format!("id={id} addr={address} name={name} omem={unsent} tot-mem={}", self.memory())
    }
}
