//! The cron, like Redis's `serverCron`: periodic jobs that run `hz` times a second, each with a
//! time limit.

use std::time::Duration;

use super::defrag;
use crate::acl::Acl;
use crate::admin::shutdown;
use crate::client::{ClientKey, Clients};
use crate::config::Config;
use crate::net::Connection;
use crate::net::metrics::Admission;
use crate::net::threads::{Lease, Threads};
use crate::server::Server;
use crate::state::cron::Cron;
use crate::state::nesting::{Nested, Work};
use crate::state::observe::latency::Event;
use crate::support::memory;
use crate::{dispatch, persistence};

/// Active expiry blocks clients for about this long at a time.
const EXPIRY_SLICE: Duration = Duration::from_micros(500);
/// The entries that active expiry reads between two checks of the clock.
const EXPIRY_EFFORT: usize = 512;
/// The buffers of a client that has been idle for this long are shrunk.
const SHRINK_AFTER: Duration = Duration::from_secs(2);

/// Runs the periodic jobs, and returns the time until the next run.
pub fn tick(server: &mut Server) -> Duration {
    let period = Duration::from_secs(1) / server.config.general.hz();
    if server.cron.suspended {
        return period;
    }
    if Work::Upkeep.runs(server.nested) {
        if let Some(options) = shutdown::take_signal(&server.process.signals, &server.config) {
            // A failure has been logged.
            let _ = shutdown::begin(server, options, None);
        }
        server.sockets().accept_again();
        let is_protected = server.acl.is_protected(&server.config);
        server.metrics.tick(Admission {
            files: server.event_loop.files(),
            now: server.clock.now(),
            is_protected,
        });
    }
    if !Work::Housekeeping.runs(server.nested) {
        persistence::aof::keep_syncing(server);
        // During a script it is rescheduled at once, so that a series of slow scripts cannot starve
        // it.
        return if server.nested == Some(Nested::Script) { Duration::ZERO } else { period };
    }
    server.freeze_time();
    if server.clock.now() >= server.cron.next_housekeeping {
        server.cron.next_housekeeping = server.clock.now() + period;
        let start = server.clock.nanos();
        housekeeping(server);
        server.stats.cron_time += Duration::from_nanos(server.clock.tick() - start);
    }
    if active_expire_cycle(server) & server.scripting.collect_garbage(&mut server.clock) {
        let next = server.cron.next_housekeeping;
        let next = defrag::cycle(server).map_or(next, |slice| slice.min(next));
        next.saturating_sub(server.clock.now())
    } else {
        // The rest follows in slices, with a turn for the clients between them.
        Duration::ZERO
    }
}

fn housekeeping(server: &mut Server) {
    server.sockets().count_threads_writes();
    server.network.threads.reap();
    server.stats.sample(server.clock.now());
    server.stats.observe_memory(memory::used(), server.clock.unix());
    defrag::watch(server);
    visit_clients(
        &mut server.cron,
        &mut server.clients,
        &mut server.network.threads,
        &server.config,
        &server.acl,
        server.clock.now(),
    );
    server.observers.tick(&server.config.observing, &server.clock);
    server.debug_copies.reap();
    persistence::tick(server);
    server.network.tls.tick(&server.config, server.clock.now());
    server.migration_targets.close_idle(server.clock.now());
    crate::replication::tick(server);
    server.tracking.tick(&mut server.clients, &mut server.rng);
}

/// The active expire cycle. Returns whether no expired key is left.
fn active_expire_cycle(server: &mut Server) -> bool {
    let start = server.clock.now();
    let mut finished = server.cron.expiry_suspended;
    while !finished && server.clock.now() - start < EXPIRY_SLICE {
        let before = server.keyspace.stats;
        finished = server.keyspace.reclaim_some_due(EXPIRY_EFFORT);
        let after = server.keyspace.stats;
        server.stats.actively_expired_keys += after.expired_keys - before.expired_keys;
        server.stats.actively_expired_fields += after.expired_fields - before.expired_fields;
        dispatch::after_housekeeping(server);
        server.clock.tick();
    }
    let took = server.clock.now() - start;
    server.observers.latency.record(Event::ExpireCycle, took, &server.clock);
    server.stats.expiry_time += took;
    server.stats.expiry_slices_exhausted += u64::from(!finished);
    finished
}

/// Visits enough clients to reach each one once a second.
fn visit_clients(
    cron: &mut Cron,
    clients: &mut Clients,
    threads: &mut Threads,
    config: &Config,
    acl: &Acl,
    now: Duration,
) {
    cron.buffer_peaks.advance(now);
    let slots = clients.slots();
    let share = slots.div_ceil(config.general.hz() as usize).max(slots.min(16));
    for _ in 0..share {
        cron.next_client = (cron.next_client + 1) % slots;
        if let Some(client) = clients.in_slot(cron.next_client) {
            visit_client(client, cron, clients, threads, config, now);
            clients.check_unauthenticated(client, acl);
            clients.enforce_soft_limit(client, now);
            clients.note_memory(client);
        }
    }
}

fn visit_client(
    client: ClientKey,
    cron: &mut Cron,
    clients: &mut Clients,
    threads: &mut Threads,
    config: &Config,
    now: Duration,
) {
    let state = &mut clients[client];
    cron.buffer_peaks.observe(state);
    if state.connection.as_mut().and_then(Connection::lease_mut).is_some_and(Lease::is_draining) {
        state.last_active = now;
    }
    let idle = now.saturating_sub(state.last_active);
    let timeout = config.network.timeout;
    if timeout > 0 && idle > Duration::from_secs(timeout) && state.may_time_out() {
        log!(Verbose, "Closing idle client");
        clients.close(client);
    } else if idle > SHRINK_AFTER && !cron.shrinking_suspended {
        state.shrink_buffers(threads);
    } else {
        state.trim_input(threads);
    }
}
