//! Well-formed packets that say anything at all, between an operator's commands. The bus has no password,
//! so a node must survive them, and be able to start again from its file.

use fastrand::Rng;

use super::world::{World, endpoint, read_view, share};
use crate::machine::cluster::names::{NodeId, ShardId};
use crate::machine::cluster::packet::{
    Beat, Body, Extension, Flags, Gossip, Header, Heartbeat, Packet, Signals,
};
use crate::machine::cluster::requests::{Reset, SlotChange, Urgency};
use crate::machine::cluster::slots::SlotSet;
use crate::machine::cluster::{Cluster, Context, Event};

const NODES: usize = 5;

struct Dice {
    rng: Rng,
    /// Those of the nodes, and a stranger's.
    ids: Vec<NodeId>,
}

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn id(&mut self) -> NodeId {
        self.ids[self.rng.usize(..self.ids.len())]
    }

    fn epoch(&mut self) -> u64 {
        if self.rng.u8(..) == 0 { u64::MAX } else { self.rng.u64(..16) }
    }

    fn slots(&mut self) -> SlotSet {
        let count = self.pick(&[0, 1, usize::MAX]);
        share(self.rng.usize(..3), 3).take(count).collect()
    }

    fn header(&mut self) -> Header {
        Header {
            sender: self.id(),
            endpoint: endpoint(self.rng.usize(..NODES)),
            flags: Flags::from_bits_truncate(self.rng.u16(..)),
            primary: self.rng.bool().then(|| self.id()),
            current_epoch: self.epoch(),
            config_epoch: self.epoch(),
            slots: self.slots(),
            offset: self.pick(&[0, 1000, u64::MAX]),
            is_down: false,
            signals: Signals::from_bits_truncate(self.rng.u8(..)),
        }
    }

    fn body(&mut self) -> Body<'static> {
        let gossip = vec![Gossip {
            id: self.id(),
            endpoint: endpoint(self.rng.usize(..NODES)),
            flags: Flags::from_bits_truncate(self.rng.u16(..)),
            ping_sent: self.rng.u32(..),
            pong_received: self.rng.u32(..),
        }];
        let forgotten = Extension::Forgotten { id: self.id(), seconds: self.pick(&[0, u64::MAX]) };
        let shard = Extension::Shard(ShardId::random(&mut self.rng));
        let extensions = vec![if self.rng.u8(..16) == 0 { forgotten } else { shard }];
        let beat = self.pick(&[Beat::Ping, Beat::Pong, Beat::Meet]);
        match self.rng.u8(..12) {
            0 => Body::Fail(self.id()),
            1 => Body::VoteRequest,
            2 => Body::Vote,
            3 => Body::PauseRequest,
            4 | 5 => {
                Body::Update { owner: self.id(), config_epoch: self.epoch(), slots: self.slots() }
            }
            _ => Body::Heartbeat(Heartbeat { beat, gossip, extensions }),
        }
    }

    fn disturb(&mut self, cluster: &mut Cluster, context: &Context<'_>) {
        let (id, slot) = (self.id(), share(self.rng.usize(..3), 3).next().unwrap());
        let (name, is_primary) = (id.as_ref(), cluster.view().myself().is_primary());
        let change = self.pick(&[
            SlotChange::Migrating(name),
            SlotChange::Importing(name),
            SlotChange::Node(name),
        ]);
        let urgency = self.pick(&[Urgency::Orderly, Urgency::Force, Urgency::Takeover]);
        let _ = match self.rng.u8(..100) {
            0 => cluster.reset(context, Reset::Soft),
            1 => cluster.forget(context, name),
            2..8 => cluster.replicate(context, name, false),
            8..16 if is_primary => cluster.set_slot(context, slot, change, false),
            16..20 => cluster.fail_over(context, urgency),
            _ => {
                let link = self.rng.choice(cluster.links.keys().copied());
                let packet = Packet { header: self.header(), body: self.body() };
                link.into_iter()
                    .for_each(|link| cluster.handle(context, Event::Packet(link, &packet)));
                Ok(())
            }
        };
    }
}

#[test]
fn a_node_survives_any_packet_with_a_file_that_it_can_read() {
    for seed in 0..super::size_from(super::SEEDS, 3) as u64 {
        println!("seed {seed}");
        let (mut world, mut rng) = (World::formed(seed, 3, NODES, ""), Rng::with_seed(seed));
        let ids = (0..NODES).map(|node| world.id(node)).chain([NodeId::random(&mut rng)]).collect();
        let mut dice = Dice { rng, ids };
        for _ in 0..100 {
            let node = dice.rng.usize(..NODES);
            // Nonsense can give an epoch any number of winners and votes.
            world.forget_elections();
            world.on(node, |cluster, context| dice.disturb(cluster, context));
            world.run(dice.pick(&[0.0, 0.0, 0.1]));
            let view = read_view(&world.servers[node].file, world.wire.now, &mut dice.rng);
            assert_eq!(view.myself().id, world.id(node));
        }
    }
}
