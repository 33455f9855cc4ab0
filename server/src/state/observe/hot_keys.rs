//! A session of `HOTKEYS`: the keys that take the most time, or the most bytes on the network.

use std::time::Duration;

use db::HashSlot;
use fastrand::Rng;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use super::command_log::Call;
use super::heaviest::Heaviest;
pub use super::heaviest::MAX_COUNT;
use crate::machine::cluster::slots::SlotSet;
use crate::spec::KeyFlag;
use crate::support::clock::Clock;

/// What `HOTKEYS START` asks for.
pub struct Plan {
    pub by_time: bool,
    pub by_bytes: bool,
    /// How many keys are reported.
    pub count: usize,
    pub duration: Option<Duration>,
    /// One command in this many is charged to its keys.
    pub sample_ratio: u32,
    /// In a cluster, only the keys of these slots may be charged.
    pub slots: Option<SlotSet>,
}

/// The clock and the process's CPU time, at one moment or between two.
#[derive(Clone, Copy)]
pub struct Times {
    pub wall: Duration,
    pub user_millis: i64,
    pub system_millis: i64,
}

impl Times {
    fn now(clock: &Clock) -> Self {
        let usage = getrusage(UsageWho::RUSAGE_SELF).ok();
        Self {
            wall: clock.now(),
            user_millis: usage.map_or(0, |usage| usage.user_time().num_milliseconds()),
            system_millis: usage.map_or(0, |usage| usage.system_time().num_milliseconds()),
        }
    }
}

pub struct HotKeys {
    pub plan: Plan,
    pub started_unix: Duration,
    /// The time and the bytes of all commands that have keys, sampled or not.
    pub command_time: Duration,
    pub command_bytes: u64,
    /// The same for the commands on the selected slots, and for the sample of those.
    pub selected_time: Duration,
    pub selected_bytes: u64,
    pub sampled_time: Duration,
    pub sampled_bytes: u64,
    /// The time that the tracking itself has taken.
    pub overhead: Duration,
    started: Times,
    stopped: Option<Times>,
    by_nanos: Heaviest,
    by_bytes: Heaviest,
}

impl HotKeys {
    pub fn start(plan: Plan, clock: &Clock) -> Self {
        Self {
            plan,
            started_unix: clock.unix(),
            command_time: Duration::ZERO,
            command_bytes: 0,
            selected_time: Duration::ZERO,
            selected_bytes: 0,
            sampled_time: Duration::ZERO,
            sampled_bytes: 0,
            overhead: Duration::ZERO,
            started: Times::now(clock),
            stopped: None,
            by_nanos: Heaviest::default(),
            by_bytes: Heaviest::default(),
        }
    }

    pub fn is_active(&self) -> bool {
        self.stopped.is_none()
    }

    pub(super) fn is_overdue(&self, clock: &Clock) -> bool {
        let has_passed = |duration| clock.now() >= self.started.wall + duration;
        self.is_active() && self.plan.duration.is_some_and(has_passed)
    }

    /// Returns whether it was running.
    pub(super) fn stop(&mut self, clock: &Clock) -> bool {
        let was_active = self.is_active();
        self.stopped.get_or_insert_with(|| Times::now(clock));
        was_active
    }

    /// How long it has run.
    pub fn elapsed(&self, clock: &Clock) -> Times {
        let end = self.stopped.unwrap_or_else(|| Times::now(clock));
        Times {
            wall: end.wall - self.started.wall,
            user_millis: end.user_millis - self.started.user_millis,
            system_millis: end.system_millis - self.started.system_millis,
        }
    }

    /// Divides a command's time, and the `bytes` of its request and reply, evenly among its keys.
    pub fn charge(&mut self, call: Call<'_>, bytes: u64, rng: &mut Rng, clock: &mut Clock) {
        let began = clock.nanos();
        let mut keys = call.command.find_keys(call.argv).unwrap_or_default();
        keys.retain(|(_, flags)| !flags.contains(&KeyFlag::NotKey));
        if !keys.is_empty() {
            self.command_time += call.took;
            self.command_bytes += bytes;
        }
        if let Some(slots) = &self.plan.slots {
            keys.retain(|&(position, _)| slots.contains(HashSlot::of(&call.argv[position])));
        }
        if !keys.is_empty() {
            self.selected_time += call.took;
            self.selected_bytes += bytes;
        }
        let share = |total: u64| total / keys.len() as u64;
        if !keys.is_empty() && rng.u32(..self.plan.sample_ratio) == 0 {
            self.sampled_time += call.took;
            self.sampled_bytes += bytes;
            for key in keys.iter().map(|&(position, _)| &call.argv[position]) {
                if self.plan.by_time {
                    self.by_nanos.add(key, share(call.took.as_nanos() as u64));
                }
                if self.plan.by_bytes {
                    self.by_bytes.add(key, share(bytes));
                }
            }
        }
        self.overhead += Duration::from_nanos(clock.tick() - began);
    }

    /// The slowest keys with their microseconds, the slowest first.
    pub fn by_micros(&self) -> Vec<(&[u8], u64)> {
        let top = self.by_nanos.top(self.plan.count).into_iter();
        top.map(|(key, nanos)| (key, nanos.div_ceil(1000))).collect()
    }

    /// The busiest keys with their bytes, the busiest first.
    pub fn by_bytes(&self) -> Vec<(&[u8], u64)> {
        self.by_bytes.top(self.plan.count)
    }
}
