//! Several servers' machines, joined in virtual time.
//!
//! A [`node`] drives its machines as the server does, with a list of numbers for a data set and a
//! [`disk`] that can fail. The [`wire`] between the nodes has seeded delays, and can be cut. A node
//! can be killed and started again.

mod disk;
mod durability;
mod handovers;
mod links;
mod node;
mod wire;

use std::ffi::OsString;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use fastrand::Rng;

use crate::config::{self, Address};
use crate::support::log::{self, Level};
use node::Node;
use wire::Wire;

/// The time between two turns of each node.
const STEP: Duration = Duration::from_millis(20);

struct World {
    nodes: Vec<Node>,
    wire: Wire,
}

/// A node's port is its number.
fn address(node: usize) -> Address {
    Address::new(b"node", 7000 + node as u16)
}

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

impl World {
    /// So many primaries, each with these command-line flags.
    fn new(seed: u64, nodes: usize, flags: &str) -> Self {
        log::set_level(Level::Nothing);
        let flags = format!("--repl-diskless-sync-delay 0 {flags}");
        let flags: Vec<_> = flags.split_whitespace().map(OsString::from).collect();
        let config = config::load(&flags).expect("the flags are valid");
        let mut rng = Rng::with_seed(seed);
        let nodes =
            (0..nodes).map(|number| Node::new(number, config.clone(), rng.fork())).collect();
        Self { nodes, wire: Wire::new(rng) }
    }

    /// Node 0 is the primary of the others, and all have one write.
    fn replicating(nodes: usize, flags: &str) -> Self {
        let mut world = Self::new(1, nodes, flags);
        world.write(0);
        (1..nodes).for_each(|node| world.follow(node, 0));
        world.run_until("the first sync", Self::agrees);
        world.run(1.5);
        world
    }

    fn now(&self) -> Duration {
        self.wire.now
    }

    fn step(&mut self) {
        self.wire.now += STEP;
        self.nodes.iter_mut().for_each(|node| node.turn(&mut self.wire));
    }

    fn run(&mut self, length: f64) {
        let end = self.now() + seconds(length);
        while self.now() < end {
            self.step();
        }
    }

    /// Returns the seconds that it has taken.
    #[track_caller]
    fn run_until(&mut self, what: &str, holds: impl Fn(&Self) -> bool) -> f64 {
        let start = self.now();
        while !holds(self) {
            assert!(self.now() < start + Duration::from_hours(2), "waited in vain for {what}");
            self.step();
        }
        (self.now() - start).as_secs_f64()
    }

    /// Runs a write, and returns whether it was taken.
    fn write(&mut self, node: usize) -> bool {
        let value = self.wire.rng.u64(..);
        self[node].write(value)
    }

    fn follow(&mut self, node: usize, primary: usize) {
        self.nodes[node].follow(address(primary), &mut self.wire);
    }

    /// Ends a node's process, and starts another on its disk.
    fn restart(&mut self, node: usize) {
        self.wire.reset(node);
        self[node].restart();
    }

    /// Whether there is one primary, and the others get its stream and have its data.
    fn agrees(&self) -> bool {
        let first = &self.nodes[0];
        self.nodes.iter().filter(|node| node.follower.is_none()).count() == 1
            && self.nodes.iter().all(|node| {
                (node.follower.is_none() || node.is_linked())
                    && node.data == first.data
                    && node.history.position() == first.history.position()
            })
    }
}

impl Index<usize> for World {
    type Output = Node;

    fn index(&self, node: usize) -> &Node {
        &self.nodes[node]
    }
}

impl IndexMut<usize> for World {
    fn index_mut(&mut self, node: usize) -> &mut Node {
        &mut self.nodes[node]
    }
}

/// Fails unless `took` is `expected` seconds, or up to `slack` more.
#[track_caller]
fn assert_took(took: f64, expected: f64, slack: f64) {
    assert!(
        (expected - 0.001..=expected + slack).contains(&took),
        "{took} s instead of {expected}"
    );
}
