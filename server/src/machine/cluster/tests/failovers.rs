//! Failure detection and the changes of primary. Node 3 is the replica of node 0, and so is node 6.

use super::world::World;
use crate::machine::cluster::requests::Urgency;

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
