//! `FAILOVER` and `SHUTDOWN`: the two that pause writes until replicas have caught up.

use super::{World, address, assert_took, seconds};
use crate::client::ClientKey;
use crate::config::ShutdownOptions;
use crate::machine::failover::{self, Plan};
use crate::machine::primary::Resync;
use crate::machine::shutdown;

/// Node 1 is behind, and stays so: it reads nothing, but sends its ACKs.
fn with_lagging_replica(nodes: usize, flags: &str) -> World {
    let mut world = World::replicating(nodes, flags);
    world[1].is_deferring = true;
    world.write(0);
    world.step();
    world
}

fn plan(world: &World, target: Option<usize>, timeout: Option<f64>, force: bool) -> Plan {
    let deadline = timeout.map(|timeout| world.now() + seconds(timeout));
    Plan { target: target.map(address), deadline, force }
}

fn fail_over(world: &mut World, target: Option<usize>, timeout: Option<f64>, force: bool) {
    let plan = plan(world, target, timeout, force);
    world[0].fail_over(plan).expect("the failover begins");
    world.step();
}

fn is_over(world: &World) -> bool {
    !world[0].failover.is_under_way()
}

fn primaries(world: &World) -> Vec<usize> {
    (0..world.nodes.len()).filter(|&node| world[node].follower.is_none()).collect()
}

#[test]
fn a_failover_goes_to_the_replica_that_catches_up_and_needs_no_full_sync() {
    let mut world = with_lagging_replica(3, "");
    fail_over(&mut world, None, None, false);
    assert_eq!(world[0].failover.state(), "waiting-for-sync");
    assert!(!world.write(0));
    assert!(world.run_until("the failover", is_over) < 0.8, "it does not wait for the next ACK");
    assert_eq!(world[0].failover.state(), "no-failover");
    assert_eq!(primaries(&world), [2]);
    assert!(!world[0].is_paused() && world.write(2));
    world[1].is_deferring = false;
    world.run_until("agreement", World::agrees);
    assert_eq!(world[2].data.len(), 3);
    assert_eq!(world[2].resyncs, [Resync::Partial]);
}

#[test]
fn a_failover_is_called_off_at_its_timeout() {
    let mut world = with_lagging_replica(3, "--repl-ping-replica-period 1");
    fail_over(&mut world, Some(1), Some(5.0), false);
    let offset = world[0].offset();
    world.run(4.0);
    assert_eq!(world[0].offset(), offset, "no ping moves the offset");
    assert_took(world.run_until("the timeout", is_over), 0.98, 0.03);
    assert_eq!(primaries(&world), [0]);
    assert!(world.write(0));
}

#[test]
fn force_hands_over_at_the_timeout_and_the_old_primary_takes_a_full_sync() {
    let mut world = with_lagging_replica(2, "");
    fail_over(&mut world, Some(1), Some(5.0), true);
    assert_took(world.run_until("the timeout", |world| world[0].follower.is_some()), 4.98, 0.03);
    assert_eq!(world[0].failover.state(), "failover-in-progress");
    world.run_until("the failover", is_over);
    world.run_until("agreement", World::agrees);
    assert_eq!((primaries(&world), world[0].data.len()), (vec![1], 1));
    assert_eq!(world[1].resyncs, [Resync::FullInstead]);
}

#[test]
fn abort_ends_the_pause_at_any_stage() {
    for is_handing_over in [false, true] {
        let mut world = with_lagging_replica(2, "");
        world.wire.isolated.insert(1);
        fail_over(&mut world, Some(1), Some(5.0), true);
        world.run(if is_handing_over { 6.0 } else { 4.0 });
        assert_eq!(world[0].follower.is_some(), is_handing_over);
        let now = world.now();
        world[0].failover.handle(now, failover::Event::Abort);
        world.step();
        assert!(is_over(&world) && world.write(0));
        world.run(10.0);
        world.wire.isolated.clear();
        world[1].is_deferring = false;
        world.run_until("agreement", World::agrees);
        assert_eq!((primaries(&world), world[1].data.len()), (vec![0], 3));
    }
}

#[test]
fn a_target_that_cannot_be_reached_or_refuses_leaves_all_as_it_was() {
    for is_reachable in [false, true] {
        let mut world = World::replicating(2, "--repl-timeout 15");
        fail_over(&mut world, Some(1), None, false);
        world.run_until("the handover", |world| world[0].follower.is_some());
        if is_reachable {
            world.nodes[1].break_off(&mut world.wire);
        } else {
            world.wire.isolated.insert(1);
        }
        let took = world.run_until("the failover", is_over);
        assert_took(took, if is_reachable { 0.0 } else { 15.0 }, 0.9);
        assert_eq!(primaries(&world), [0]);
        assert!(world.write(0));
    }
}

#[test]
fn a_lost_answer_keeps_writes_paused_until_the_target_is_asked_again() {
    let mut world = World::replicating(2, "--repl-timeout 15");
    world.wire.max_delay_millis = 0;
    fail_over(&mut world, Some(1), None, false);
    world.run_until("the promotion", |world| world[1].follower.is_none());
    world.wire.isolated.insert(1);
    world.run(60.0);
    assert!(!is_over(&world) && world[0].is_paused());
    world.wire.isolated.clear();
    world.run_until("the failover", is_over);
    world.run_until("agreement", World::agrees);
    assert_eq!(primaries(&world), [1]);
}

#[test]
fn failover_says_why_it_cannot_begin() {
    let mut world = World::new(1, 3, "");
    let refusal = |world: &mut World, node: usize, target, timeout, force| {
        let plan = plan(world, target, timeout, force);
        world[node].fail_over(plan).expect_err("it is refused")
    };
    assert!(refusal(&mut world, 0, None, None, false).contains("requires connected replicas"));
    world[0].disk.device.child_time = seconds(2.0);
    world.follow(1, 0);
    world.run(1.0);
    assert!(refusal(&mut world, 0, Some(1), None, false).contains("not online"));
    world.run(2.0);
    assert!(refusal(&mut world, 1, None, None, false).contains("when server is a replica"));
    assert!(refusal(&mut world, 0, Some(2), None, false).contains("is not a replica"));
    assert!(refusal(&mut world, 0, Some(1), None, true).contains("requires both"));
    assert!(refusal(&mut world, 0, None, Some(1.0), true).contains("requires both"));
    fail_over(&mut world, None, None, false);
    assert!(refusal(&mut world, 0, None, None, false).contains("already in progress"));
}

#[test]
fn no_failover_loses_a_write_or_leaves_two_primaries_that_take_writes() {
    for seed in 0..150 {
        let mut world = World::replicating(2, "--repl-timeout 3 --repl-ping-replica-period 1");
        let mut rng = fastrand::Rng::with_seed(seed);
        world.wire.rng = rng.fork();
        world.wire.max_delay_millis = rng.u64(..200);
        world.write(0);
        fail_over(&mut world, None, Some(4.0), false);
        for _ in 0..300 {
            match rng.u8(..60) {
                0 => world.wire.reset(1),
                1 => _ = world.wire.isolated.insert(1),
                2..6 => world.wire.isolated.clear(),
                _ => {}
            }
            assert!(!(world.write(0) & world.write(1)), "seed {seed}");
            world.step();
        }
        world.wire.isolated.clear();
        world.run_until(&format!("agreement with seed {seed}"), |world| {
            is_over(world) && world.agrees()
        });
        for value in world.nodes.iter().flat_map(|node| &node.acknowledged) {
            assert!(world[0].data.contains(value), "seed {seed}");
        }
    }
}

const CLIENT: u32 = 1000;

fn shut_down(world: &mut World, options: ShutdownOptions, client: u32) {
    world[0].shut_down(options, ClientKey::imagined(client));
    world.step();
}

fn is_stopped(world: &World) -> bool {
    world[0].shutdown.is_stopped()
}

#[test]
fn a_shutdown_waits_until_the_replicas_have_caught_up() {
    let mut world = with_lagging_replica(3, "");
    shut_down(&mut world, ShutdownOptions::default(), CLIENT);
    world.run(4.0);
    assert!(!world.write(0) && !is_stopped(&world));
    assert_eq!(world[0].held, [ClientKey::imagined(CLIENT)]);
    assert_eq!(world[0].shutdown.time_left(world.now()), Some(seconds(5.98)));
    world[1].is_deferring = false;
    assert_took(world.run_until("the shutdown", is_stopped), 0.0, 0.15);
    assert_eq!(world[1].data, world[0].data);

    // Its last snapshot has the position at which they are.
    world.restart(0);
    world.run_until("agreement", World::agrees);
    assert_eq!(world[0].resyncs, [Resync::Partial; 2]);
}

#[test]
fn a_shutdown_waits_no_longer_than_shutdown_timeout() {
    let now = ShutdownOptions { now: true, ..ShutdownOptions::default() };
    for (timeout, options, wait) in
        [(7, ShutdownOptions::default(), 6.98), (0, ShutdownOptions::default(), 0.0), (7, now, 0.0)]
    {
        let mut world = with_lagging_replica(2, &format!("--shutdown-timeout {timeout}"));
        shut_down(&mut world, options, CLIENT);
        assert_took(world.run_until("the shutdown", is_stopped), wait, 0.03);
        assert!(world[0].refused.is_empty());
    }
    let mut world = World::replicating(2, "");
    shut_down(&mut world, ShutdownOptions::default(), CLIENT);
    assert!(is_stopped(&world) && world[0].held.is_empty(), "nobody lags");
}

#[test]
fn a_second_request_changes_the_options_but_not_the_timeout() {
    let mut world = with_lagging_replica(2, "");
    world[0].disk.device.is_full = true;
    shut_down(&mut world, ShutdownOptions::default(), CLIENT);
    world.run(5.98);
    shut_down(
        &mut world,
        ShutdownOptions { force: true, ..ShutdownOptions::default() },
        CLIENT + 1,
    );
    assert_took(world.run_until("the shutdown", is_stopped), 3.98, 0.03);
}

#[test]
fn a_shutdown_that_fails_or_is_aborted_tells_those_who_still_wait() {
    for is_aborted in [false, true] {
        let mut world = with_lagging_replica(2, "");
        world[0].disk.device.is_full = true;
        (0..3).for_each(|nth| shut_down(&mut world, ShutdownOptions::default(), CLIENT + nth));
        let now = world.now();
        world[0].shutdown.handle(now, shutdown::Event::Gone(ClientKey::imagined(CLIENT + 1)));
        if is_aborted {
            world[0].shutdown.handle(now, shutdown::Event::Abort);
        }
        let took = world.run_until("the end of the pause", |world| !world[0].is_paused());
        assert_took(took, if is_aborted { 0.0 } else { 9.9 }, 0.1);
        assert_eq!(world[0].refused, [CLIENT, CLIENT + 2].map(ClientKey::imagined));
        world.run(20.0);
        assert!(!is_stopped(&world) && world.write(0));
    }
}
