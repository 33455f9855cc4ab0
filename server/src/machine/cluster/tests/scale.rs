//! The time to fail over and the traffic of the bus, with default settings. `CLUSTER_NODES=1000` in the
//! environment simulates that many nodes, and `--nocapture` shows the figures.

use super::world::{World, endpoint, seconds, share};
use crate::machine::cluster::names::NodeId;

/// The files of a cluster in which each primary has one replica.
fn write_files(world: &mut World) {
    let (nodes, shards) = (world.servers.len(), world.servers.len() / 2);
    let ids = Vec::from_iter((0..nodes).map(|_| NodeId::random(&mut world.wire.rng)));
    let lines = Vec::from_iter((0..nodes).map(|node| {
        let (start, shard) =
            (format!("{} {}:6379@16379", ids[node], endpoint(node).host), node % shards);
        let (slots, epoch) = (Vec::from_iter(share(shard, shards)), shard + 1);
        match node == shard {
            true => format!(
                "{start} master - 0 0 {epoch} connected {}-{}\n",
                slots[0],
                slots[slots.len() - 1]
            ),
            false => format!("{start} slave {} 0 0 {epoch} connected\n", ids[shard]),
        }
    }));
    let file = format!("{}vars currentEpoch {shards} lastVoteEpoch 0\n", lines.concat());
    for (server, line) in world.servers.iter_mut().zip(&lines) {
        server.file = file.replace(line, &line.replace("@16379 ", "@16379 myself,"));
    }
}

#[test]
fn a_failover_takes_little_more_than_the_node_timeout_at_any_size() {
    let nodes = super::size_from(super::NODES, 10);
    let mut world = World::new(1, nodes, "");
    write_files(&mut world);
    // The first packets of all links would not fit in memory at once.
    (world.keeps_files, world.wire.longest_call) = (false, seconds(5.0));
    (0..nodes).for_each(|node| world.start(node));
    world.run(30.0);
    assert!(world.agrees());

    (world.sent_bytes, world.wire.longest_call) = (0, seconds(0.001));
    world.run(30.0);
    let traffic = world.sent_bytes / nodes / 30;

    let mut times = Vec::from_iter((0..3).map(|primary| {
        let (slot, replica) =
            (share(primary, nodes / 2).next().unwrap(), world.id(primary + nodes / 2));
        world.kill(primary);
        world.run_until("a failover", |world| {
            let owners =
                world.running().map(|it| it.view().owner(slot).map(|owner| it.view()[owner].id));
            world.running().zip(owners).all(|(node, owner)| node.is_up() && owner == Some(replica))
        })
    }));
    times.sort_by(f64::total_cmp);
    println!("{nodes} nodes: {times:.1?} s to fail over, and each sends {traffic} bytes a second");
    assert!(times[0] > 15.0 && times[2] < 25.0, "{times:?}");
}
