//! Keeping memory under `maxmemory`. The keyspace chooses the victims; this module says how many.
//!
//! Keys are evicted before a command, for a bounded time. If that is not enough the command runs
//! all the same, and eviction goes on between the turns of the loop.

use db::{Expiry, Policy};

use crate::server::Server;
use crate::spec::Error;
use crate::state::eviction::MemoryState;
use crate::state::nesting::Work;
use crate::state::observe::latency::Event;
use crate::support::memory;

pub const OUT_OF_MEMORY: Error =
    Error::new("OOM command not allowed when used memory > 'maxmemory'.");

/// The eviction attempts between two checks of the clock.
const ATTEMPTS: usize = 16;

/// Applies the settings. A lowered limit starts eviction without waiting for a command.
pub fn configure(server: &mut Server) {
    server.keyspace.usage = server.config.memory.usage();
    server.keyspace.recency = server.config.memory.policy.recency;
    if excess(server) == 0 {
        server.eviction.note(MemoryState::UnderLimit, server.clock.now());
    } else if server.config.memory.policy.victims.is_some() {
        server.eviction.state = MemoryState::Evicting;
    }
}

/// Evicts keys until memory is under the limit, or the time for that is up.
pub fn perform_evictions(server: &mut Server) -> MemoryState {
    // Eviction is suspended whenever expiry is. A replica evicts only with
    // `replica-ignore-maxmemory no`.
    let is_told = !server.config.replication.ignore_maxmemory && server.pause.scope().is_none();
    if !Work::Evict.runs(server.nested) || !(server.keyspace.expiry == Expiry::Reclaim || is_told) {
        return MemoryState::UnderLimit;
    }
    let state = match (excess(server), server.config.memory.policy.victims) {
        (0, _) => MemoryState::UnderLimit,
        (_, None) => MemoryState::OutOfMemory,
        (excess, Some(policy)) => {
            let start = server.clock.now();
            let state = evict(server, policy, excess);
            super::wake::serve_ready_keys(server);
            let took = server.clock.read() - start;
            server.observers.latency.record(Event::EvictionCycle, took, &server.clock);
            state
        }
    };
    server.eviction.note(state, server.clock.now());
    state
}

/// The bytes over the limit, not counting those that wait for lazy free.
fn excess(server: &mut Server) -> usize {
    let limit = server.config.memory.maxmemory;
    if limit == 0 || memory::used() <= limit {
        return 0;
    }
    server.lazy_free.free_garbage_of(&mut server.keyspace);
    let pending = server.lazy_free.pending_bytes();
    // A string that lazy free has dropped may now be the backlog's alone.
    if std::mem::replace(&mut server.eviction.lazily_freed, server.lazy_free.freed())
        != server.eviction.lazily_freed
    {
        server.replication.history.backlog.recount();
    }
    // Other threads may allocate or free such memory between any two of these readings.
    let exempt = || server.memory_not_counted() + server.lazy_free.pending_bytes();
    let (before, used) = (server.memory_not_counted() + pending, memory::used());
    let is_alone = !server.network.threads.any() && server.snapshotter.in_process().is_none();
    let after = if is_alone { before } else { exempt() };
    used.saturating_sub(before.max(after)).saturating_sub(limit)
}

fn evict(server: &mut Server, policy: Policy, excess: usize) -> MemoryState {
    let start = server.clock.now();
    let slice = server.config.memory.eviction_slice();
    let mut freed = 0isize;
    loop {
        for _ in 0..ATTEMPTS {
            // Only the deletion is measured. Notifying clients takes memory too, and evicting more
            // keys for that would never end.
            // What a snapshot still needs of a key is as good as freed.
            let counted =
                |it: &Server| memory::used() as isize - it.keyspace.snapshot_memory() as isize;
            let before = counted(server);
            if server.keyspace.evict(policy, server.config.memory.samples)
                == db::Eviction::Impossible
            {
                return MemoryState::OutOfMemory;
            }
            freed += before - counted(server);
            freed += server.lazy_free.free_garbage_of(&mut server.keyspace) as isize;
            super::read_journal(server, None);
            if freed >= excess as isize {
                return MemoryState::UnderLimit;
            }
        }
        if server.clock.read() - start >= slice {
            return MemoryState::Evicting;
        }
    }
}
