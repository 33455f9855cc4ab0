//! Clusters under seeded mishaps. `CLUSTER_SEEDS=1000` in the environment runs that many.

use db::HashSlot;

use super::world::{World, seconds};
use crate::machine::cluster::requests::{SlotChange, Urgency};

const MISHAPS: usize = 16;

fn mishap(world: &mut World) {
    let mut rng = world.wire.rng.fork();
    let node = rng.usize(..world.servers.len());
    match rng.u8(..12) {
        _ if !world.is_running(node) => world.start(node),
        0 | 1 => world.kill(node),
        2 => {
            world.kill(node);
            world.start(node);
        }
        3 => world.wire.sides.fill_with(|| rng.u8(..2)),
        4 => world.wire.sides[node] = 2,
        5 | 6 => world.wire.sides.fill(0),
        7 => world.wire.loss = [0.0, 0.02, 0.3][rng.usize(..3)],
        8 => world.wire.longest_delay = seconds([0.001, 0.1, 1.5][rng.usize(..3)]),
        9 => world.servers[node].has_broken_disk ^= true,
        10 if world.leads(node) => take_slot(world, node, HashSlot::new(rng.u16(..16384)).unwrap()),
        _ => {
            let urgency = if rng.bool() { Urgency::Orderly } else { Urgency::Force };
            let _ = world.on(node, |it, context| it.fail_over(context, urgency));
        }
    }
}

/// The end of a resharding, of which only the target is told.
fn take_slot(world: &mut World, node: usize, slot: HashSlot) {
    let view = world[node].view();
    let Some(source) = view.owner(slot).map(|owner| view[owner].id) else { return };
    let target = world.id(node);
    for change in [SlotChange::Importing(source.as_ref()), SlotChange::Node(target.as_ref())] {
        let _ = world.on(node, |it, context| it.set_slot(context, slot, change, false));
    }
}

fn heal(world: &mut World) {
    world.wire.sides.fill(0);
    (world.wire.loss, world.wire.longest_delay) = (0.0, seconds(0.001));
    for node in 0..world.servers.len() {
        world.servers[node].has_broken_disk = false;
        if !world.is_running(node) {
            world.start(node);
        }
    }
}

/// The world itself fails the test at a second winner.
#[test]
fn no_epoch_has_two_winners_and_a_healed_cluster_agrees() {
    let seeds = super::size_from(super::SEEDS, 4) as u64;
    let mut elections = 0;
    for seed in 0..seeds {
        println!("seed {seed}");
        let shards = 3 + seed as usize % 2;
        let mut world = World::formed(seed, shards, 2 * shards + seed as usize % 3, "");
        for _ in 0..MISHAPS {
            mishap(&mut world);
            let pause = world.wire.rng.f64().powi(2) * 8.0;
            world.run(pause);
        }
        heal(&mut world);
        world.run_until("agreement", World::agrees);
        // An election that was under way may yet be won.
        world.run(5.0);
        world.run_until("lasting agreement", World::agrees);
        elections += world.winners.len();
    }
    println!("{elections} elections were won");
    assert!(elections as u64 >= seeds / 2);
}
