//! The cron's care of memory: it watches the allocator's pages, gives unused ones back, and runs
//! the slices of [`crate::state::defrag`].

use std::time::Duration;

use crate::server::Server;
use crate::state::defrag::Usage;
use crate::state::observe::latency::Event;
use crate::support::memory;

/// Runs `hz` times a second.
pub fn watch(server: &mut Server) {
    if !server.cron.pages_go_back_in_background {
        memory::give_back(memory::Pages::LongUnused);
    }
    let (last, allocated) = (server.defrag.usage(), allocated(server));
    // Asking jemalloc would be most of what an idle server does.
    let usage = if allocated == last.allocated { last } else { Usage::measure(allocated) };
    if !server.config.defrag.is_enabled {
        server.stats.defrag_time += server.defrag.current_time(server.clock.now());
        server.defrag.stop();
    }
    server.defrag.observe(usage, &server.config.defrag, server.clock.now());
}

/// Runs a slice if one is due. Returns the time of the next, while a pass is in progress.
pub fn cycle(server: &mut Server) -> Option<Duration> {
    // Beside a forked child, each page that is written to would be copied.
    let due = server.defrag.next_slice().filter(|_| !server.snapshotter.has_child())?;
    let Server { defrag, keyspace, stats, config, clock, .. } = server;
    let start = clock.now();
    if due <= start {
        let is_over = defrag.slice(keyspace, &mut stats.defrag, &config.defrag, clock);
        server.observers.latency.record(Event::DefragCycle, clock.now() - start, clock);
        if is_over {
            stats.defrag_time += defrag.current_time(clock.now());
            let usage = Usage::measure(allocated(server));
            server.defrag.finish(usage);
        }
    }
    server.defrag.next_slice()
}

/// The interpreters' memory is in jemalloc's pages too, though `used_memory` leaves it out.
fn allocated(server: &Server) -> usize {
    memory::used() + server.scripting.engine_memory().iter().sum::<usize>()
}
