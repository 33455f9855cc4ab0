//! Failure detection and the changes of primary. Node 3 is the replica of node 0, and so is node 6.

use db::HashSlot;

use super::world::{World, endpoint};
use crate::machine::cluster::Event;
use crate::machine::cluster::requests::{Reset, Urgency};
use crate::spec::ChannelKind;

fn fail_over(world: &mut World, node: usize, urgency: Urgency) {
    world.on(node, |it, context| it.fail_over(context, urgency)).unwrap();
}

#[test]
fn the_replica_with_most_of_the_stream_is_elected_and_the_others_follow_it() {
    for (behind, ahead) in [(3, 6), (6, 3)] {
        let mut world = World::formed(1, 3, 7, "");
        world.servers[behind].lag = 1;
        world.run(2.0);
        world.kill(0);
        world.run_until("a failover", |world| world.leads(ahead) && world.agrees());
        world.start(0);
        assert!(!world[0].is_up(), "it must not take writes before it has heard the others");
        world.run_until("its return", |world| {
            assert!(!(world.leads(0) && world[0].is_up()));
            world.agrees()
        });
        assert!(world.follows(0, ahead) && world.follows(behind, ahead));
    }
}

#[test]
fn a_silent_primary_is_replaced_within_a_ping_the_timeout_and_the_random_delay() {
    for seed in 0..4 {
        let mut world = World::formed(seed, 3, 6, "");
        world.wire.sides[0] = 1;
        let time = world.run_until("a failover", |world| world.leads(3));
        assert!((2.0..3.9).contains(&time), "{time}");
    }
}

#[test]
fn a_minority_stops_serving_within_the_timeouts_and_elects_nobody() {
    let mut world = World::formed(1, 3, 6, "");
    world.wire.sides = vec![1, 0, 0, 1, 1, 1];
    let time = world.run_until("the minority's stop", |world| !world[0].is_up());
    assert!((2.0..3.5).contains(&time), "{time}");
    world.run(15.0);
    assert!(world.winners.is_empty());
    world.wire.sides.fill(0);
    world.run_until("healing", World::agrees);
}

#[test]
fn a_replica_is_not_elected_against_its_setting_or_without_the_data() {
    let mut world = World::formed(1, 3, 6, "--cluster-replica-no-failover yes");
    world.kill(0);
    world.run(15.0);
    assert!(!world.leads(3) && !world[1].is_up());

    let mut world = World::formed(1, 3, 6, "");
    [0, 3].into_iter().for_each(|node| world.kill(node));
    world.start(3);
    world.run(15.0);
    assert!(!world.leads(3));
    fail_over(&mut world, 3, Urgency::Force);
    world.run_until("a forced failover", |world| world.leads(3) && world.agrees());
}

#[test]
fn an_orderly_failover_waits_for_a_script_and_then_for_the_last_write() {
    let mut world = World::formed(1, 3, 6, "");
    (world.servers[0].is_busy, world.servers[3].lag) = (true, 1);
    fail_over(&mut world, 3, Urgency::Orderly);
    world.run(1.0);
    assert!(!world[0].pauses_writes());
    world.servers[0].is_busy = false;
    world.run(1.0);
    assert!(world[0].pauses_writes() && !world.leads(3));
    world.servers[3].lag = 0;
    world.run_until("the handover", |world| {
        assert!(world[0].pauses_writes() || world.follows(0, 3));
        world.follows(0, 3) && world.agrees()
    });
    assert!(!world[0].pauses_writes());
}

#[test]
fn an_orderly_failover_waits_for_lost_keys_and_shard_messages_go_on_at_once() {
    let mut world = World::formed(1, 3, 7, "");
    world.on(0, |it, _| it.strays.extend(HashSlot::new(9000)));
    fail_over(&mut world, 3, Urgency::Orderly);
    world.run(1.0);
    assert!(!world[0].pauses_writes() && world.leads(0));
    world.on(0, |it, _| it.strays.clear());
    world.run_until("the handover", |world| world.leads(3));
    world.on(3, |it, context| it.publish(context, ChannelKind::Shard, b"b", b"news")).unwrap();
    world.run(0.1);
    let heard = (0..7).filter(|&node| world[node].traffic.received[10] == 1);
    assert_eq!(Vec::from_iter(heard), [0, 6]);
}

#[test]
fn the_pause_outlasts_a_replica_that_gives_up() {
    let mut world = World::formed(1, 3, 6, "");
    world.servers[3].lag = 1;
    fail_over(&mut world, 3, Urgency::Orderly);
    world.run(5.5);
    world.servers[3].lag = 0;
    assert!(world[0].pauses_writes());
    world.run(5.0);
    assert!(!world[0].pauses_writes() && world.leads(0) && world.winners.is_empty());
}

#[test]
fn only_a_takeover_needs_no_majority() {
    let mut world = World::formed(1, 3, 6, "");
    (0..3).for_each(|node| world.kill(node));
    fail_over(&mut world, 3, Urgency::Force);
    world.run(10.0);
    assert!(!world.leads(3));
    for node in 3..6 {
        fail_over(&mut world, node, Urgency::Takeover);
        world.run(0.1);
    }
    world.run_until("the takeovers", World::agrees);
}

#[test]
fn two_shards_fail_over_at_once() {
    for seed in 0..3 {
        let mut world = World::formed(seed, 5, 10, "");
        [0, 1].into_iter().for_each(|node| world.kill(node));
        world.run_until("both failovers", |world| {
            world.leads(5) && world.leads(6) && world.agrees()
        });
    }
}

#[test]
fn a_node_that_cannot_save_gives_no_vote_and_serves_nothing_until_it_can() {
    let mut world = World::formed(1, 3, 6, "");
    world.servers[1].has_broken_disk = true;
    world.run(3.0);
    assert!(world.agrees());
    world.kill(0);
    world.run(15.0);
    assert!(world.winners.is_empty() && !world[1].is_up());
    world.servers[1].has_broken_disk = false;
    world.run_until("the election", |world| world.leads(3) && world.agrees());
}

#[test]
fn a_replica_that_comes_from_another_shard_is_not_elected_before_it_has_the_data() {
    for (primary, way) in [(4, "behind its primary"), (5, "by itself")] {
        let mut world = World::formed(1, 3, 6, "");
        for node in [4, 5] {
            world.on(node, |it, context| it.reset(context, Reset::Soft)).unwrap();
            world.on(node, |it, context| it.meet(context, endpoint(0)));
        }
        world.run_until("their return", World::agrees);
        world.replicate(5, 4);
        world.run(2.0);
        (world.servers[4].cannot_sync, world.servers[5].cannot_sync) = (true, true);
        world.servers[3].lag = 900;
        world.replicate(primary, 0);
        world.run_until(way, |world| world.follows(5, 0));
        world.run(2.0);
        world.kill(0);
        world.run_until("the replica with the data", |world| world.leads(3));
    }
}

#[test]
fn of_two_replicas_that_are_asked_at_once_only_one_takes_over() {
    for seed in 0..4 {
        let mut world = World::formed(seed, 3, 7, "");
        fail_over(&mut world, 3, Urgency::Orderly);
        world.run(0.0005 * seed as f64);
        fail_over(&mut world, 6, Urgency::Orderly);
        world.run(6.0);
        assert_eq!(world.winners.len(), 1);
    }
}

#[test]
fn every_shard_can_be_handed_over_at_once() {
    let mut world = World::formed(1, 8, 16, "");
    (8..16).for_each(|node| fail_over(&mut world, node, Urgency::Orderly));
    assert!(world.run_until("all handovers", |world| (8..16).all(|node| world.leads(node))) < 5.0);
}

#[test]
fn a_primary_that_has_stood_still_hears_the_others_before_it_takes_a_write() {
    let mut world = World::formed(1, 3, 6, "");
    (world.servers[0].is_stalled, world.wire.sides[0]) = (true, 1);
    world.run_until("a failover", |world| world.leads(3));
    (world.servers[0].is_stalled, world.wire.sides[0]) = (false, 0);
    world.on(0, |it, context| it.handle(context, Event::Tick));
    world.run_until("its return", |world| {
        assert!(!(world.leads(0) && world[0].is_up()));
        world.agrees()
    });
}
