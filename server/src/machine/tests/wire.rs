//! The network: connections that keep their order, with seeded delays.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use fastrand::Rng;

/// One end of a connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct End {
    pub connection: usize,
    /// 0 for the one that has dialled.
    side: usize,
}

pub enum Packet {
    Bytes(Vec<u8>),
    Closed,
}

struct Connection {
    nodes: [usize; 2],
    /// What is on its way to each side, and when it arrives.
    queues: [VecDeque<(Duration, Packet)>; 2],
    is_accepted: bool,
}

pub struct Wire {
    pub now: Duration,
    pub rng: Rng,
    /// Nothing passes to or from these nodes. It arrives once they are back, as with TCP.
    pub isolated: BTreeSet<usize>,
    pub max_delay_millis: u64,
    connections: Vec<Connection>,
}

impl Wire {
    /// As on a real machine, the monotonic clock starts far from zero.
    pub const START: Duration = Duration::from_hours(24);

    pub fn new(rng: Rng) -> Self {
        Self {
            now: Self::START,
            rng,
            isolated: BTreeSet::new(),
            max_delay_millis: 30,
            connections: Vec::new(),
        }
    }

    pub fn dial(&mut self, from: usize, to: usize) -> End {
        self.connections.push(Connection {
            nodes: [from, to],
            queues: Default::default(),
            is_accepted: false,
        });
        End { connection: self.connections.len() - 1, side: 0 }
    }

    pub fn accept(&mut self, node: usize) -> Option<End> {
        let is_waiting =
            |it: &Connection| it.nodes[1] == node && !it.is_accepted && self.passes(it);
        let connection = self.connections.iter().position(is_waiting)?;
        self.connections[connection].is_accepted = true;
        Some(End { connection, side: 1 })
    }

    pub fn is_accepted(&self, end: End) -> bool {
        self.connections[end.connection].is_accepted
    }

    pub fn is_cut(&self, end: End) -> bool {
        !self.passes(&self.connections[end.connection])
    }

    pub fn send(&mut self, from: End, packet: Packet) {
        let arrival = self.now + Duration::from_millis(self.rng.u64(..=self.max_delay_millis));
        self.connections[from.connection].queues[1 - from.side].push_back((arrival, packet));
    }

    pub fn receive(&mut self, at: End) -> Option<Packet> {
        let now = self.now;
        let is_cut = self.is_cut(at);
        let queue = &mut self.connections[at.connection].queues[at.side];
        queue.pop_front_if(|(arrival, _)| *arrival <= now && !is_cut).map(|(_, packet)| packet)
    }

    /// Breaks every connection of a node. What was on its way is lost.
    pub fn reset(&mut self, node: usize) {
        for connection in self.connections.iter_mut().filter(|it| it.nodes.contains(&node)) {
            connection.queues = [(), ()].map(|()| [(self.now, Packet::Closed)].into());
        }
    }

    fn passes(&self, connection: &Connection) -> bool {
        !connection.nodes.iter().any(|node| self.isolated.contains(node))
    }
}
