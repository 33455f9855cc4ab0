//! The counters that `INFO` reports and `CONFIG RESETSTAT` clears.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::Histogram;
use crate::acl::Reason;
use crate::spec::CommandId;
use crate::support::log;

/// Scripts can make up error codes. Beyond this many, all their counts are replaced by
/// [`DISABLED`].
const MAX_ERROR_CODES: usize = 128;
const DISABLED: &[u8] = b"ERRORSTATS_DISABLED";
/// Rates are taken over this many cron ticks.
const SAMPLES: usize = 16;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct CommandStats {
    pub calls: u64,
    pub nanos: u64,
    /// Refused by a gate.
    pub rejected: u64,
    /// Called, and answered with an error.
    pub failed: u64,
}

#[derive(Default)]
pub struct ReplicationCounters {
    pub full_syncs: u64,
    pub partial_syncs: u64,
    pub refused_partial_syncs: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub unexpected_errors: u64,
}

/// The share of the I/O threads.
#[derive(Default)]
pub struct Threaded {
    pub reads: u64,
    pub writes: u64,
    /// The batches of requests that were prefetched while there were such threads, and their keys.
    pub prefetches: u64,
    pub prefetched_keys: u64,
}

/// The counters whose rates are reported, at one moment.
pub struct Sample {
    pub commands: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub replication_input_bytes: u64,
    pub replication_output_bytes: u64,
    pub turns: u64,
    pub busy_nanos: u64,
}

/// The turns of the event loop, each from the end of a wait to the start of the next.
#[derive(Default)]
pub struct Turns {
    pub count: u64,
    pub busy_nanos: u64,
    pub longest_nanos: u64,
    pub most_commands: u64,
    /// The time and the count of commands when the present one began.
    began: Option<(u64, u64)>,
}

impl Turns {
    pub fn begin_turn(&mut self, nanos: u64, commands: u64) {
        self.count += 1;
        self.began = Some((nanos, commands));
    }

    pub fn end_turn(&mut self, nanos: u64, commands: u64) {
        let Some((start, earlier_commands)) = self.began.take() else { return };
        self.busy_nanos += nanos - start;
        self.longest_nanos = self.longest_nanos.max(nanos - start);
        self.most_commands = self.most_commands.max(commands - earlier_commands);
    }
}

#[derive(Default)]
pub struct Stats {
    /// Indexed by [`CommandId`].
    pub per_command: Vec<CommandStats>,
    /// Indexed alike. A command gets one at its first call.
    pub histograms: Vec<Option<Box<Histogram>>>,
    pub commands: u64,
    pub errors: u64,
    pub error_codes: BTreeMap<Vec<u8>, u64>,
    pub connections: u64,
    pub rejected_connections: u64,
    /// The sampled commands that a cluster would refuse.
    pub cluster_incompatible: u64,
    pub query_buffer_disconnections: u64,
    /// Indexed by [`Reason`].
    pub access_denied: [u64; Reason::COUNT],
    pub reads: u64,
    pub writes: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub threaded: Threaded,
    pub event_loop: Turns,
    pub cron_time: Duration,
    pub aof_time: Duration,
    pub delayed_fsyncs: u64,
    pub expiry_time: Duration,
    pub expiry_slices_exhausted: u64,
    /// Deleted by the active expire cycle, not by a lookup.
    pub actively_expired_keys: u64,
    pub actively_expired_fields: u64,
    pub evicted_scripts: u64,
    pub defrag: object::defrag::Tally,
    /// From start to end of each pass that is over.
    pub defrag_time: Duration,
    pub peak_memory: usize,
    pub peak_memory_time: Duration,
    pub replication: ReplicationCounters,
    samples: VecDeque<(Duration, Sample)>,
}

impl Stats {
    pub fn new(commands: usize) -> Self {
        Self {
            per_command: vec![CommandStats::default(); commands],
            histograms: (0..commands).map(|_| None).collect(),
            ..Self::default()
        }
    }

    pub fn histogram(&self, command: CommandId) -> Option<&Histogram> {
        self.histograms[command.index()].as_deref()
    }

    /// Counts an error reply under its code, the first word.
    pub fn count_error(&mut self, text: &[u8]) {
        self.errors += 1;
        let code = text
            .iter()
            .take(32)
            .position(|&byte| byte == b' ')
            .map_or(&b"ERR"[..], |end| &text[..end]);
        if let Some(count) = self.error_codes.get_mut(code) {
            *count += 1;
        } else if self.error_codes.len() == MAX_ERROR_CODES {
            self.disable_error_codes();
        } else if !self.error_codes.contains_key(DISABLED) {
            self.error_codes.insert(code.to_vec(), 1);
        }
    }

    fn disable_error_codes(&mut self) {
        let counts = std::mem::replace(&mut self.error_codes, [(DISABLED.to_vec(), 1)].into());
        let codes = counts.into_keys().collect::<Vec<_>>().join(&b", "[..]);
        log!(Warning, "Errorstats stopped adding new errors until the next CONFIG RESETSTAT");
        log!(Warning, "Current errors code list: {}", log::private(codes.escape_ascii()));
    }

    /// Notes the bytes in use at a time since the Unix epoch.
    pub fn observe_memory(&mut self, used: usize, time: Duration) {
        if used > self.peak_memory {
            self.peak_memory = used;
            self.peak_memory_time = time;
        }
    }

    /// Takes a reading of the counters, for [`Self::rate`].
    pub fn sample(&mut self, now: Duration) {
        if self.samples.len() > SAMPLES {
            self.samples.pop_front();
        }
        let sample = Sample {
            commands: self.commands,
            input_bytes: self.input_bytes,
            output_bytes: self.output_bytes,
            replication_input_bytes: self.replication.input_bytes,
            replication_output_bytes: self.replication.output_bytes,
            turns: self.event_loop.count,
            busy_nanos: self.event_loop.busy_nanos,
        };
        self.samples.push_back((now, sample));
    }

    /// A counter's recent growth per second.
    pub fn rate(&self, counter: fn(&Sample) -> u64) -> f64 {
        match (self.samples.front(), self.samples.back()) {
            (Some((start, first)), Some((end, last))) if end > start => {
                (counter(last) - counter(first)) as f64 / (*end - *start).as_secs_f64()
            }
            _ => 0.0,
        }
    }
}
