//! Statistics, the slow log, `MONITOR`, and the latency monitor.
//!
//! Whatever shows a request to another client takes its arguments from [`secrets::redacted`].

mod histogram;
pub mod latency;
pub mod monitor;
mod secrets;
pub mod slow_log;
pub mod stats;

use std::time::Duration;

use resp::Argv;

use crate::client::Client;
use crate::config::Observing;
use crate::spec::{Command, Flag};
use crate::support::clock::Clock;
pub use histogram::Histogram;

#[derive(Default)]
pub struct Observers {
    pub slow_log: slow_log::SlowLog,
    pub latency: latency::Events,
    pub monitors: monitor::Monitors,
    /// A command that takes fewer nanoseconds is below the thresholds of both the slow log and the
    /// latency monitor.
    pub notable_nanos: u64,
}

impl Observers {
    /// Applies the settings.
    pub fn configure(&mut self, settings: &Observing) {
        let least = settings.slow().into_iter().chain(settings.spike()).min();
        self.notable_nanos =
            least.and_then(|least| least.as_nanos().try_into().ok()).unwrap_or(u64::MAX);
        self.slow_log.truncate(settings.slowlog_max_len);
        self.latency.threshold = settings.spike();
    }

    /// Takes note of a command of `client` that has taken [`Self::notable_nanos`] or longer.
    #[cold]
    pub fn note_slow(
        &mut self,
        command: &Command,
        argv: Argv<'_>,
        took: Duration,
        client: &Client,
        settings: &Observing,
        clock: &Clock,
    ) {
        let event = if command.has(Flag::Fast) {
            latency::Event::FastCommand
        } else {
            latency::Event::Command
        };
        self.latency.record(event, took, clock);
        let is_slow = settings.slow().is_some_and(|slow| took >= slow);
        if is_slow && settings.slowlog_max_len > 0 && !command.has(Flag::SkipSlowlog) {
            self.slow_log.record(
                command,
                argv,
                took,
                client,
                clock.unix(),
                settings.slowlog_max_len,
            );
        }
    }
}
