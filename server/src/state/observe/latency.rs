//! The latency monitor: the spikes of each kind of event.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::support::clock::Clock;

/// The spikes kept for each event, at most one to a second.
const KEPT: usize = 160;

/// A kind of work that can block the server.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    Command,
    FastCommand,
    ExpireCycle,
    EvictionCycle,
    DefragCycle,
    Fork,
    SnapshotSlice,
    AofWrite,
    AofFsyncAlways,
}

impl Event {
    pub fn name(self) -> &'static str {
        self.texts().0
    }

    /// The advice that `LATENCY DOCTOR` gives.
    pub fn advice(self) -> &'static str {
        self.texts().1
    }

    fn texts(self) -> (&'static str, &'static str) {
        match self {
            Self::Command => (
                "command",
                "SLOWLOG GET lists the slow commands. Iterate over big keys with the SCAN family.",
            ),
            Self::FastCommand => (
                "fast-command",
                "These commands do little work, so look for swapping or a shortage of CPU time.",
            ),
            Self::ExpireCycle => {
                ("expire-cycle", "Many keys expired at the same time. Add jitter to their TTLs.")
            }
            Self::EvictionCycle => (
                "eviction-cycle",
                "Lower maxmemory-eviction-tenacity, or change maxmemory in smaller steps.",
            ),
            Self::DefragCycle => (
                "active-defrag-cycle",
                "Lower active-defrag-cycle-us, or look for a shortage of CPU time.",
            ),
            Self::Fork => {
                ("fork", "A fork takes longer as the data set grows. See snapshot-method.")
            }
            Self::SnapshotSlice => (
                "snapshot-slice",
                "A snapshot copies each element whole. Look for huge ones, or a shortage of CPU time.",
            ),
            Self::AofWrite => {
                ("aof-write", "The disk is slow or busy. See no-appendfsync-on-rewrite.")
            }
            Self::AofFsyncAlways => {
                ("aof-fsync-always", "Use a faster disk, or appendfsync everysec.")
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Spike {
    pub unix_seconds: u64,
    pub millis: u64,
}

/// The record of one event.
#[derive(Default)]
pub struct History {
    /// The oldest first. There is at least one.
    pub spikes: VecDeque<Spike>,
    /// The longest ever, even if it is no longer kept.
    pub worst_millis: u64,
}

#[derive(Default)]
pub struct Events {
    histories: BTreeMap<Event, History>,
    /// `latency-monitor-threshold`.
    pub(super) threshold: Option<Duration>,
}

impl Events {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Event, &History)> {
        self.histories.iter().map(|(&event, history)| (event, history))
    }

    pub fn named(&self, name: &[u8]) -> Option<(Event, &History)> {
        self.iter().find(|(event, _)| event.name().as_bytes() == name)
    }

    /// Records a spike, if the work took at least `latency-monitor-threshold`.
    pub fn record(&mut self, event: Event, took: Duration, clock: &Clock) {
        if self.threshold.is_none_or(|threshold| took < threshold) {
            return;
        }
        let unix_seconds = clock.unix().as_secs();
        let millis = took.as_millis() as u64;
        let history = self.histories.entry(event).or_default();
        history.worst_millis = history.worst_millis.max(millis);
        match history.spikes.back_mut() {
            Some(last) if last.unix_seconds == unix_seconds => {
                last.millis = last.millis.max(millis)
            }
            _ => history.spikes.push_back(Spike { unix_seconds, millis }),
        }
        if history.spikes.len() > KEPT {
            history.spikes.pop_front();
        }
    }

    /// Forgets the events that are `chosen`, and returns their number.
    pub fn reset(&mut self, chosen: impl Fn(Event) -> bool) -> usize {
        let before = self.histories.len();
        self.histories.retain(|&event, _| !chosen(event));
        before - self.histories.len()
    }
}
