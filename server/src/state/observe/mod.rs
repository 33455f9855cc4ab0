//! Statistics, the slow log, hot keys, `MONITOR`, and the latency monitor.
//!
//! Whatever shows a request to another client takes its arguments from [`secrets::redacted`].

pub mod command_log;
mod heaviest;
mod histogram;
pub mod hot_keys;
pub mod latency;
pub mod monitor;
mod secrets;
pub mod slots;
pub mod stats;

use crate::config::{Config, Observing};
use crate::spec::Flag;
use crate::support::clock::Clock;
use command_log::{Call, CommandLogs, Measure};
pub use histogram::Histogram;
use hot_keys::HotKeys;

#[derive(Default)]
pub struct Observers {
    pub logs: CommandLogs,
    pub latency: latency::Events,
    pub monitors: monitor::Monitors,
    /// The last session of `HOTKEYS`. Call [`Self::configure`] after starting or stopping one.
    pub hot_keys: Option<Box<HotKeys>>,
    pub slots: slots::SlotStats,
    /// Whether a setting of cluster mode needs to see every command.
    watches_slots: bool,
    /// A command that takes fewer nanoseconds is below the thresholds of both the slow log and the
    /// latency monitor.
    pub notable_nanos: u64,
    /// A command whose request and reply both have fewer bytes is of no concern to the logs, or to
    /// `HOTKEYS`.
    pub notable_bytes: usize,
}

impl Observers {
    /// Applies the settings of cluster mode. [`Self::configure`] must follow.
    pub fn configure_slots(&mut self, Config { cluster, .. }: &Config) {
        self.slots.set_enabled(cluster.is_enabled && !cluster.slot_stats.is_empty());
        self.watches_slots =
            self.slots.is_enabled() || (!cluster.is_enabled && cluster.sample_percent > 0);
    }

    /// Applies the settings.
    pub fn configure(&mut self, settings: &Observing) {
        let least = settings.slow().into_iter().chain(settings.spike()).min();
        self.notable_nanos =
            least.and_then(|least| least.as_nanos().try_into().ok()).unwrap_or(u64::MAX);
        let sizes = [Measure::RequestBytes, Measure::ReplyBytes].map(|it| it.threshold(settings));
        let least = sizes
            .into_iter()
            .flatten()
            .chain((self.is_tracking_keys() || self.watches_slots).then_some(0))
            .min();
        self.notable_bytes = least.and_then(|least| least.try_into().ok()).unwrap_or(usize::MAX);
        for measure in Measure::ALL {
            self.logs.truncate(measure, measure.max_len(settings));
        }
        self.latency.threshold = settings.spike();
    }

    pub fn is_tracking_keys(&self) -> bool {
        self.hot_keys.as_ref().is_some_and(|session| session.is_active())
    }

    /// Ends the session of `HOTKEYS`, and returns whether one was running.
    pub fn stop_tracking_keys(&mut self, settings: &Observing, clock: &Clock) -> bool {
        let was_running = self.hot_keys.as_mut().is_some_and(|session| session.stop(clock));
        self.configure(settings);
        was_running
    }

    /// The cron's part: ends a session of `HOTKEYS` whose `DURATION` has passed.
    pub fn tick(&mut self, settings: &Observing, clock: &Clock) {
        if self.hot_keys.as_ref().is_some_and(|session| session.is_overdue(clock)) {
            self.stop_tracking_keys(settings, clock);
        }
    }

    /// Takes note of a command that has taken [`Self::notable_nanos`] or longer.
    #[cold]
    pub fn note_slow(&mut self, call: Call<'_>, settings: &Observing, clock: &Clock) {
        let event = if call.command.has(Flag::Fast) {
            latency::Event::FastCommand
        } else {
            latency::Event::Command
        };
        self.latency.record(event, call.took, clock);
        let micros = call.took.as_micros() as u64;
        self.logs.offer(Measure::Micros, micros, call, clock.unix(), settings);
    }

    /// Takes note of a command whose request or reply may have [`Self::notable_bytes`].
    pub fn note_sizes(
        &mut self,
        call: Call<'_>,
        [request, reply]: [u64; 2],
        settings: &Observing,
        clock: &Clock,
    ) {
        self.logs.offer(Measure::RequestBytes, request, call, clock.unix(), settings);
        self.logs.offer(Measure::ReplyBytes, reply, call, clock.unix(), settings);
    }
}
