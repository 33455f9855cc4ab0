//! The cron: the housekeeping that runs `hz` times a second, each job within a bound.

use std::time::Duration;

use crate::client::{BufferPeaks, ClientKey, strangers};
use crate::lifecycle::shutdown;
use crate::observe::latency::{self, Event};
use crate::server::Server;
use crate::{dispatch, memory, metrics, network, persistence, scripting, tracking};

/// Expiry holds up the clients for about this long at a time.
const EXPIRY_SLICE: Duration = Duration::from_micros(500);
/// The entries that expiry reads between two looks at the clock.
const EXPIRY_EFFORT: usize = 512;
/// A client that has been quiet for this long gives its buffers back.
const SHRINK_AFTER: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Cron {
    /// Set by `DEBUG SET-ACTIVE-EXPIRE 0`: only lookups reclaim due keys.
    pub expiry_suspended: bool,
    /// Set by `DEBUG PAUSE-CRON 1`.
    pub suspended: bool,
    /// Set by `DEBUG REPLYBUFFER RESIZING 0`: idle clients keep their buffers.
    pub shrinking_suspended: bool,
    pub buffer_peaks: BufferPeaks,
    next_housekeeping: Duration,
    /// Where the round of the clients goes on.
    next_client: usize,
}

/// Runs the jobs that are due, and returns the time until the next.
pub fn tick(server: &mut Server) -> Duration {
    let period = Duration::from_secs(1) / server.config.general.hz();
    if server.cron.suspended {
        return period;
    }
    if server.scripting.is_busy() {
        persistence::append::keep_syncing(server);
        // It stays due, so that a series of slow scripts cannot starve it.
        return Duration::ZERO;
    }
    shutdown::obey_signals(server);
    // Before the rest, which waits while the data set loads.
    network::accept_again(server);
    metrics::tick(server);
    if server.persistence.is_loading() {
        persistence::append::keep_syncing(server);
        return period;
    }
    server.freeze_time();
    if server.clock.now() >= server.cron.next_housekeeping {
        server.cron.next_housekeeping = server.clock.now() + period;
        let start = server.clock.nanos();
        housekeeping(server);
        server.stats.cron_time += Duration::from_nanos(server.clock.tick() - start);
    }
    if reclaim_due_keys(server) & scripting::garbage::collect(server) {
        server.cron.next_housekeeping.saturating_sub(server.clock.now())
    } else {
        // The rest follows in slices, with a turn for the clients between them.
        Duration::ZERO
    }
}

fn housekeeping(server: &mut Server) {
    server.stats.sample(server.clock.now());
    server.stats.observe_memory(memory::used(), server.clock.unix());
    memory::give_back(memory::Pages::LongUnused);
    visit_clients(server);
    persistence::tick(server);
    server.migration_targets.close_idle(server.clock.now());
    crate::replication::tick(server);
    tracking::tick(server);
}

/// Returns whether no due key is left.
fn reclaim_due_keys(server: &mut Server) -> bool {
    let start = server.clock.now();
    let mut finished = server.cron.expiry_suspended;
    while !finished && server.clock.now() - start < EXPIRY_SLICE {
        finished = server.keyspace.reclaim_due(EXPIRY_EFFORT);
        dispatch::after_housekeeping(server);
        server.clock.tick();
    }
    let took = server.clock.now() - start;
    latency::record(server, Event::ExpireCycle, took);
    server.stats.expiry_time += took;
    server.stats.expiry_slices_exhausted += u64::from(!finished);
    finished
}

/// Visits enough clients to reach each one once a second.
fn visit_clients(server: &mut Server) {
    server.cron.buffer_peaks.advance(server.clock.now());
    let slots = server.clients.slots();
    let share = slots.div_ceil(server.config.general.hz() as usize).max(slots.min(16));
    for _ in 0..share {
        server.cron.next_client = (server.cron.next_client + 1) % slots;
        if let Some(key) = server.clients.in_slot(server.cron.next_client) {
            visit_client(server, key);
        }
    }
}

fn visit_client(server: &mut Server, key: ClientKey) {
    let client = &mut server.clients[key];
    server.cron.buffer_peaks.observe(client);
    let idle = server.clock.now().saturating_sub(client.last_active);
    let timeout = server.config.network.timeout;
    if timeout > 0 && idle > Duration::from_secs(timeout) && client.may_time_out() {
        log!(Verbose, "Closing idle client");
        server.clients.close(key);
    } else if idle > SHRINK_AFTER && !server.cron.shrinking_suspended {
        client.shrink_buffers();
    } else {
        client.trim_input();
    }
    strangers::review(server, key);
    server.clients.review_in_time(key, server.clock.now());
}
