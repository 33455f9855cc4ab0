//! The network of a simulated cluster. Each link keeps its order, as TCP does, but a packet can be late
//! or lost, and a partition swallows all that would cross it.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;

use crate::machine::cluster::LinkId;

/// One run of one node.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Life {
    pub node: usize,
    pub start: u32,
}

pub type End = (Life, LinkId);

pub enum Arrival {
    Tick(Life),
    Call { from: End, to: usize },
    Connected(End),
    Packet(End, Bytes),
    Closed(End),
}

pub struct Wire {
    pub now: Duration,
    pub rng: Rng,
    pub longest_delay: Duration,
    /// The same for making a connection.
    pub longest_call: Duration,
    /// The share of the packets that is lost.
    pub loss: f64,
    /// Only nodes on the same side reach each other.
    pub sides: Vec<u8>,
    /// For each end: the other, and when the last thing that was sent to that arrives.
    links: HashMap<End, (End, Duration)>,
    arrivals: BTreeMap<(Duration, u64), Arrival>,
    scheduled: u64,
}

impl Wire {
    pub fn new(nodes: usize, rng: Rng) -> Self {
        Self {
            now: Duration::from_secs(1000),
            rng,
            longest_delay: Duration::from_millis(1),
            longest_call: Duration::from_millis(1),
            loss: 0.0,
            sides: vec![0; nodes],
            links: HashMap::new(),
            arrivals: BTreeMap::new(),
            scheduled: 0,
        }
    }

    pub fn joins(&self, one: usize, other: usize) -> bool {
        self.sides[one] == self.sides[other]
    }

    pub fn within(&mut self, longest: Duration) -> Duration {
        self.now + longest.mul_f64(self.rng.f64())
    }

    pub fn schedule(&mut self, time: Duration, arrival: Arrival) {
        self.scheduled += 1;
        self.arrivals.insert((time, self.scheduled), arrival);
    }

    /// Moves the clock to the next arrival, but not beyond `end`.
    pub fn next(&mut self, end: Duration) -> Option<Arrival> {
        let first = self.arrivals.first_entry().filter(|first| first.key().0 <= end);
        self.now = first.as_ref().map_or(end, |first| first.key().0);
        first.map(|first| first.remove())
    }

    pub fn call(&mut self, from: End, to: usize) {
        if self.joins(from.0.node, to) {
            let time = self.within(self.longest_call);
            self.schedule(time, Arrival::Call { from, to });
        }
    }

    pub fn connect(&mut self, caller: End, callee: End) {
        self.links.insert(caller, (callee, self.now));
        self.links.insert(callee, (caller, self.now));
        self.pass(callee, Arrival::Connected);
    }

    pub fn send(&mut self, from: End, packet: Bytes) {
        if self.rng.f64() >= self.loss {
            self.pass(from, |to| Arrival::Packet(to, packet));
        }
    }

    pub fn close(&mut self, end: End) {
        self.pass(end, Arrival::Closed);
        self.swallow(end);
    }

    pub fn swallow(&mut self, end: End) {
        self.links.remove(&end);
    }

    pub fn ends_of(&self, life: Life) -> Vec<End> {
        let mut ends = Vec::from_iter(self.links.keys().copied().filter(|end| end.0 == life));
        ends.sort_by_key(|end| end.1);
        ends
    }

    fn pass(&mut self, from: End, arrival: impl FnOnce(End) -> Arrival) {
        let time = self.within(self.longest_delay);
        let Some((to, last)) = self.links.get_mut(&from) else { return };
        *last = time.max(*last);
        let (to, time) = (*to, *last);
        if self.joins(from.0.node, to.0.node) {
            self.schedule(time, arrival(to));
        }
    }
}
