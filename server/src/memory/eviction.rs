//! Keeping memory under `maxmemory`. The keyspace chooses the victims; this module says how many.
//!
//! Keys are evicted before a command, for a bounded time. If that is not enough the command runs
//! all the same, and eviction goes on between the turns of the loop.

use std::time::Duration;

use db::{Expiry, Policy};

use crate::client::ClientKey;
use crate::dispatch::{self, Error};
use crate::observe::latency::{self, Event};
use crate::server::Server;

pub const OUT_OF_MEMORY: Error =
    Error::new("OOM command not allowed when used memory > 'maxmemory'.");

/// The attempts between two looks at the clock.
const ATTEMPTS: usize = 16;

/// Where memory stood after the last attempt to make room.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Room {
    #[default]
    Enough,
    /// Over the limit, with more keys to evict.
    BeingMade,
    /// Over the limit, and the policy has nothing to evict.
    Lacking,
}

#[derive(Default)]
pub struct Eviction {
    pub room: Room,
    /// Since when memory has been over the limit, and for how long it was before.
    over_since: Option<Duration>,
    over_before: Duration,
}

impl Eviction {
    /// For how long memory has now been over the limit, and for how long in all.
    pub fn time_over_limit(&self, now: Duration) -> (Duration, Duration) {
        let current = self.over_since.map_or(Duration::ZERO, |since| now - since);
        (current, self.over_before + current)
    }

    /// Whether the last try to make room has failed.
    #[inline]
    pub fn lacks_room(&self) -> bool {
        self.room == Room::Lacking
    }

    pub fn reset_stats(&mut self) {
        (self.over_since, self.over_before) = Default::default();
    }

    fn note(&mut self, room: Room, now: Duration) {
        self.room = room;
        if room != Room::Enough {
            self.over_since.get_or_insert(now);
        } else if let Some(since) = self.over_since.take() {
            self.over_before += now - since;
        }
    }
}

/// Follows the settings. A lowered limit is met without waiting for a command.
pub fn apply(server: &mut Server) {
    server.keyspace.usage = server.config.memory.usage();
    if excess(server) == 0 {
        server.eviction.note(Room::Enough, server.clock.now());
    } else if server.config.memory.policy.is_some() {
        server.eviction.room = Room::BeingMade;
    }
}

/// Goes on with unfinished eviction, and returns whether more of it is left.
#[inline]
pub fn resume(server: &mut Server) -> bool {
    server.eviction.room == Room::BeingMade && may_evict(server) && {
        server.freeze_time();
        make_room(server) == Room::BeingMade
    }
}

/// Evicts keys until memory is under the limit, or the time for that is up.
pub fn make_room(server: &mut Server) -> Room {
    if !may_evict(server) {
        return Room::Enough;
    }
    let room = match (excess(server), server.config.memory.policy) {
        (0, _) => Room::Enough,
        (_, None) => Room::Lacking,
        (excess, Some(policy)) => {
            let start = server.clock.now();
            let room = evict(server, policy, excess);
            crate::blocking::serve_ready_keys(server);
            let took = Duration::from_nanos(server.clock.tick()) - start;
            latency::record(server, Event::EvictionCycle, took);
            room
        }
    };
    server.eviction.note(room, server.clock.now());
    room
}

/// Follows the sending of a client's replies. The news of an eviction has grown the buffers of all
/// who hear of it, and further keys would go to make up for those if they stayed.
#[inline]
pub fn after_sending(server: &mut Server, key: ClientKey) {
    let (limit, client) = (server.config.memory.maxmemory, &mut server.clients[key]);
    if limit != 0 && client.hears_of_keys() && client.reply.is_empty() && super::used() > limit {
        client.reply.shrink();
    }
}

/// Whenever due keys must stay, as in a pause or while loading, so must all others. Nor
/// does any key go in the middle of a script. A replica evicts only if it is told to.
fn may_evict(server: &Server) -> bool {
    let is_told = !server.config.replication.ignore_maxmemory
        && server.pause.scope().is_none()
        && !server.persistence.is_loading();
    (server.keyspace.expiry == Expiry::Reclaim || is_told) && !server.scripting.is_busy()
}

fn excess(server: &mut Server) -> usize {
    match server.config.memory.maxmemory {
        0 => 0,
        limit if super::used() <= limit => 0,
        limit => counted(server).saturating_sub(limit),
    }
}

/// The bytes that count against the limit. Those that are on their way out do not.
fn counted(server: &mut Server) -> usize {
    super::hand_over_garbage(server);
    let leaving = server.lazy_free.pending_bytes();
    super::used().saturating_sub(super::not_counted(server) + leaving)
}

fn evict(server: &mut Server, policy: Policy, excess: usize) -> Room {
    let (start, slice) = (server.clock.now(), server.config.memory.eviction_slice());
    let mut freed = 0isize;
    loop {
        for _ in 0..ATTEMPTS {
            // Only the removal is measured. Telling clients of it takes memory too, and making up
            // for that here would feed on itself.
            let before = super::used();
            if server.keyspace.evict(policy, server.config.memory.samples)
                == db::Eviction::Impossible
            {
                return Room::Lacking;
            }
            freed += before as isize - super::used() as isize;
            freed += super::hand_over_garbage(server) as isize;
            dispatch::read_journal(server, None);
            if freed >= excess as isize {
                return Room::Enough;
            }
        }
        if Duration::from_nanos(server.clock.tick()) - start >= slice {
            return Room::BeingMade;
        }
    }
}
