//! What is done to the cluster while its clients work: slots move, and nodes are killed.
//!
//! No node is killed while a slot is open, since a cluster may then lose the keys that have just
//! moved. Slots do move while a killed node is away, so it comes back with an outdated view.

use std::ops::Range;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;

use crate::cluster::migration::Migration;
use crate::cluster::nodes::{self, Node, first_slots, hand_over, settle, settle_without};
use crate::cluster::writer::Writer;

pub const SHARDS: usize = 3;
/// The nodes that are never killed: both of the first shard, and the primary of the second.
pub const SPARED: [usize; 3] = [0, 1, 2];
const SLOTS_PER_MOVE: u16 = 64;
/// It keeps the load moderate, and the other slots open for long enough that clients meet them.
const REST_AFTER_SLOT: Duration = Duration::from_millis(4);

#[derive(Clone, Copy, Debug)]
pub enum Mishap {
    /// The second shard's replica is killed.
    ReplicaKilled,
    /// The third shard's primary is killed, and is away until its replica has been elected.
    PrimaryReplaced,
    /// The first shard's nodes change places.
    ManualFailover,
    /// The third shard's primary is killed and started at once, so its replica copies its files.
    PrimaryRestarted,
    /// The third shard's replica is killed.
    FormerPrimaryKilled,
}

impl Mishap {
    /// One round takes a quarter of the run, so the quarters can be compared.
    pub const ROUND: [Self; 5] = [
        Self::ReplicaKilled,
        Self::PrimaryReplaced,
        Self::ManualFailover,
        Self::PrimaryRestarted,
        Self::FormerPrimaryKilled,
    ];
}

/// The places of a shard's nodes, by their roles just now.
pub struct Shard {
    pub primary: usize,
    pub replica: usize,
}

impl Shard {
    pub fn find(nodes: &[Node<'_>], number: usize) -> Result<Self> {
        let (one, other) = (2 * number, 2 * number + 1);
        // A node that is away gives no answer.
        let is_first = nodes[one].is_primary().or_else(|_| nodes[other].is_primary().map(|it| !it));
        let (primary, replica) = if is_first? { (one, other) } else { (other, one) };
        Ok(Self { primary, replica })
    }
}

/// Slots on their way from one shard to another.
struct Move {
    from: usize,
    to: usize,
    slots: Range<u16>,
}

pub struct Operator<'a, 'k> {
    pub nodes: &'a mut [Node<'k>],
    pub writer: &'a mut Writer,
    rng: Rng,
    /// What would undo the last move. Every other move does, so the shards stay of one size.
    way_back: Option<Move>,
    pub slots_moved: usize,
    pub kills: usize,
    /// The former primaries that came back into another shard, and were sent to their own.
    pub strays: usize,
}

impl<'a, 'k> Operator<'a, 'k> {
    pub fn new(nodes: &'a mut [Node<'k>], writer: &'a mut Writer, seed: u64) -> Self {
        Self {
            nodes,
            writer,
            rng: Rng::with_seed(seed),
            way_back: None,
            slots_moved: 0,
            kills: 0,
            strays: 0,
        }
    }

    /// Moves some slots, and waits until all nodes but the `absent` one know.
    pub fn reshard(&mut self, absent: Option<usize>) -> Result<()> {
        let Move { from, to, slots } = self.way_back.take().unwrap_or_else(|| {
            let from = self.rng.usize(..SHARDS);
            let to = (from + self.rng.usize(1..SHARDS)) % SHARDS;
            let home = first_slots(from, SHARDS);
            let first = self.rng.u16(home.start..=home.end - SLOTS_PER_MOVE);
            let slots = first..first + SLOTS_PER_MOVE;
            self.way_back = Some(Move { from: to, to: from, slots: slots.clone() });
            Move { from, to, slots }
        });
        let primary = |shard| anyhow::Ok(&self.nodes[Shard::find(self.nodes, shard)?.primary]);
        let mut migration = Migration::new(primary(from)?, primary(to)?)?;
        let context = |slot| format!("moving slot {slot} from shard {from} to shard {to}");
        for slot in slots.clone() {
            migration.open(slot).with_context(|| context(slot))?;
        }
        for slot in slots.clone() {
            migration.finish(slot).with_context(|| context(slot))?;
            thread::sleep(REST_AFTER_SLOT);
        }
        self.slots_moved += slots.len();
        settle_without(self.nodes, absent)
    }

    /// Brings it about, and waits until the cluster is whole again.
    pub fn cause(&mut self, mishap: Mishap) -> Result<()> {
        let shard = |number| Shard::find(self.nodes, number);
        match mishap {
            Mishap::ReplicaKilled => self.kill_replica(shard(1)?),
            Mishap::FormerPrimaryKilled => self.kill_replica(shard(2)?),
            Mishap::ManualFailover => hand_over(self.nodes, shard(0)?.replica),
            Mishap::PrimaryReplaced => self.replace_primary(shard(2)?),
            Mishap::PrimaryRestarted => {
                // The AOF has every acknowledged write, so the writer need not ask for more.
                let primary = shard(2)?.primary;
                self.nodes[primary].server.ensure_sound()?;
                self.bring_back(primary)
            }
        }
    }

    fn kill_replica(&mut self, Shard { replica, .. }: Shard) -> Result<()> {
        self.nodes[replica].server.ensure_sound()?;
        self.nodes[replica].server.kill();
        self.reshard(Some(replica))?;
        self.bring_back(replica)
    }

    fn replace_primary(&mut self, Shard { primary, replica }: Shard) -> Result<()> {
        self.writer.expect_crash(true)?;
        nodes::depose(self.nodes, primary, replica)?;
        settle_without(self.nodes, Some(primary))?;
        self.writer.expect_crash(false)?;
        self.reshard(Some(primary))?;
        self.bring_back(primary)?;
        // As in Redis, it follows whoever it last hears of among the new owners of its slots.
        let (returned, successor) = (&self.nodes[primary], &self.nodes[replica]);
        if returned.server.figure("master_port")? != successor.server.address().port().to_string() {
            self.strays += 1;
            returned.follow(successor)?;
        }
        settle(self.nodes)
    }

    /// Starts a node from its files, after killing it if it still runs.
    fn bring_back(&mut self, index: usize) -> Result<()> {
        self.kills += 1;
        let node = &mut self.nodes[index];
        node.restart(node.kind)?;
        settle(self.nodes)
    }
}
