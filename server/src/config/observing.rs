//! The settings of the slow log, the other command logs, and the latency monitor.

use std::time::Duration;

use object::number::parse_double;

use super::setting::Words;
use super::syntax::{Integer, Syntax, YesNo};

settings!(OBSERVING for observing: Observing {
    /// A command that takes this many microseconds or more enters the slow log; -1 for never.
    "slowlog-log-slower-than" | "commandlog-execution-slower-than" => slowlog_micros: i64 = "10000", Integer(-1, i64::MAX), Live;
    /// The most entries in the slow log.
    "slowlog-max-len" | "commandlog-slow-execution-max-len" => slowlog_max_len: usize = "128", Integer(0, i64::MAX), Live;
    /// A request of this many bytes or more enters the `large-request` log of `COMMANDLOG`; -1 for
    /// never.
    "commandlog-request-larger-than" => large_request_bytes: i64 = "1048576", Integer(-1, i64::MAX), Live;
    /// The most entries in that log.
    "commandlog-large-request-max-len" => large_request_max_len: usize = "128", Integer(0, i64::MAX), Live;
    /// A reply of this many bytes or more enters the `large-reply` log; -1 for never.
    "commandlog-reply-larger-than" => large_reply_bytes: i64 = "1048576", Integer(-1, i64::MAX), Live;
    /// The most entries in that log.
    "commandlog-large-reply-max-len" => large_reply_max_len: usize = "128", Integer(0, i64::MAX), Live;
    /// The latency monitor records events that take this many milliseconds or more; 0 turns it off.
    "latency-monitor-threshold" => spike_millis: u64 = "0", Integer(0, i64::MAX), Live;
    /// Whether a latency histogram is kept for each command.
    "latency-tracking" => latency_tracking: bool = "yes", YesNo, Live;
    /// The percentiles that `INFO latencystats` gives.
    "latency-tracking-info-percentiles" => percentiles: Vec<f64> = "50 99 99.9", Percentiles, Live;
});

impl Observing {
    /// The slow log's threshold.
    pub fn slow(&self) -> Option<Duration> {
        self.slowlog_micros.try_into().ok().map(Duration::from_micros)
    }

    /// The latency monitor's threshold.
    pub fn spike(&self) -> Option<Duration> {
        (self.spike_millis > 0).then(|| Duration::from_millis(self.spike_millis))
    }
}

struct Percentiles;

impl Syntax<Vec<f64>> for Percentiles {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], value: &mut Vec<f64>) -> Result<(), String> {
        let words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let read = |word| match parse_double(word) {
            Some(percent @ 0.0..=100.0) => Ok(percent),
            Some(_) => {
                Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
            }
            None => Err("Invalid latency-tracking-info-percentiles parameters"),
        };
        *value = words.map(read).collect::<Result<_, _>>()?;
        Ok(())
    }

    fn show(&self, value: &Vec<f64>) -> Vec<u8> {
        value.iter().map(f64::to_string).collect::<Vec<_>>().join(" ").into()
    }
}
