//! The views into a running server: its counters, the slow log, `MONITOR`, and the records of
//! latency.
//!
//! Whatever shows a request to someone else takes its words from [`secrets::redacted`].

mod histogram;
pub mod latency;
pub mod monitor;
mod secrets;
pub mod slow_log;
pub mod stats;

use std::time::Duration;

use resp::Argv;

use crate::client::ClientKey;
use crate::dispatch::{CommandId, Flag};
use crate::server::Server;
pub use histogram::Histogram;

#[derive(Default)]
pub struct Observers {
    pub slow_log: slow_log::SlowLog,
    pub latency: latency::Events,
    pub monitors: monitor::Monitors,
    /// A command that takes fewer nanoseconds interests neither the slow log nor the events.
    notable_nanos: u64,
}

/// Follows the settings.
pub fn apply(server: &mut Server) {
    let settings = &server.config.observing;
    let least = settings.slow().into_iter().chain(settings.spike()).min();
    server.observers.notable_nanos =
        least.and_then(|least| least.as_nanos().try_into().ok()).unwrap_or(u64::MAX);
    server.observers.slow_log.truncate(settings.slowlog_max_len);
}

/// Takes note of the time of a command that has been answered.
#[inline(always)]
pub fn command(server: &mut Server, client: ClientKey, id: CommandId, argv: Argv<'_>, nanos: u64) {
    if server.config.observing.latency_tracking {
        server.stats.histograms[id.index()].get_or_insert_default().record(nanos);
    }
    if nanos >= server.observers.notable_nanos {
        notable_command(server, client, id, argv, Duration::from_nanos(nanos));
    }
}

#[cold]
fn notable_command(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    took: Duration,
) {
    let is_fast = server.commands[id].has(Flag::Fast);
    let event = if is_fast { latency::Event::FastCommand } else { latency::Event::Command };
    latency::record(server, event, took);
    let is_slow = server.config.observing.slow().is_some_and(|slow| took >= slow);
    let has_room = server.config.observing.slowlog_max_len > 0;
    if is_slow && has_room && !server.commands[id].has(Flag::SkipSlowlog) {
        slow_log::record(server, client, id, argv, took);
    }
}
