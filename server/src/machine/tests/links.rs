//! Links between a primary and its replicas: timeouts, pings, the backlog, and full syncs.

use std::time::Duration;

use super::disk::Job;
use super::{World, address, assert_took, seconds};
use crate::machine::primary::{Resync, Stage};
use crate::machine::replica::{self, Follower};
use crate::machine::waits::{Goal, Wait};

fn children(world: &World, node: usize) -> Vec<Job> {
    world[node].disk.started.iter().map(|&(job, _)| job).collect()
}

fn link_state(world: &World, node: usize) -> &'static str {
    world[node].follower.as_ref().expect("it is a replica").state()
}

#[test]
fn each_side_gives_up_after_repl_timeout_and_the_link_heals_by_a_partial_resync() {
    let mut world = World::replicating(2, "--repl-timeout 20");
    world.write(0);
    world.run_until("the write", World::agrees);
    world.wire.isolated.insert(1);

    world.write(0);

    assert_took(
        world.run_until("the replica to give up", |world| !world[1].is_linked()),
        20.0,
        0.3,
    );
    let follower = world[1].follower.as_ref().unwrap();
    assert_eq!(follower.lost(), Some(world.now()));
    assert!(follower.last_failure().unwrap().contains("repl-timeout"));

    let mut world = World::replicating(2, "--repl-timeout 20");
    world.wire.isolated.insert(1);
    world.write(0);
    // Its last ACK is up to a second old, and the primary looks once a second.
    let took =
        world.run_until("the primary to give up", |world| world[0].primary.replicas().is_empty());
    assert_took(took, 19.0, 2.2);

    world.wire.isolated.clear();
    world.run_until("the link to heal", World::agrees);
    assert_eq!(world[0].resyncs, [Resync::Full, Resync::Partial]);
    assert_eq!(world[1].follower.as_ref().unwrap().last_failure(), None);
}

#[test]
fn a_cut_shorter_than_repl_timeout_ends_no_link() {
    let mut world = World::replicating(2, "--repl-timeout 20");
    for _ in 0..3 {
        world.wire.isolated.insert(1);
        world.write(0);
        world.run(18.0);
        assert_eq!(world[0].primary.replicas()[0].lag(world.now()) / 2, 9);
        world.wire.isolated.clear();
        world.run(1.0);
    }
    assert!(world.agrees());
    assert_eq!(world[0].resyncs, [Resync::Full]);
}

#[test]
fn an_attempt_to_connect_times_out_and_is_repeated_a_second_later() {
    let mut world = World::new(1, 2, "--repl-timeout 5");
    world.wire.isolated.insert(0);
    world.follow(1, 0);
    assert_eq!(link_state(&world, 1), "connect");
    world.step();
    assert_eq!(link_state(&world, 1), "connecting");
    assert_took(
        world.run_until("the timeout", |world| link_state(world, 1) == "connect"),
        5.0,
        0.2,
    );
    assert_eq!(world[1].follower.as_ref().unwrap().lost(), None);
    assert!(!world[1].follower.as_ref().unwrap().is_due_to_dial(world.now()));
    assert!(world[1].follower.as_ref().unwrap().is_due_to_dial(world.now() + seconds(1.0)));
    assert_took(world.run_until("the next", |world| link_state(world, 1) != "connect"), 1.0, 0.1);
}

#[test]
fn a_primary_that_hangs_up_at_once_is_dialled_ten_times_a_second() {
    let mut follower = Follower::new(address(0));
    let mut dials = 0;
    for millis in 0..3000 {
        let now = Duration::from_millis(millis);
        follower.handle(now, replica::Event::Turn);
        if follower.poll() == Some(replica::Action::Dial) {
            dials += 1;
            follower.handle(now, replica::Event::Lost);
        }
    }
    assert_eq!(dials, 30);
}

#[test]
fn role_names_each_state_of_a_link_in_turn() {
    let mut world = World::new(1, 2, "");
    world[0].disk.device.child_time = seconds(1.0);
    world.follow(1, 0);
    let mut states = Vec::new();
    for _ in 0..200 {
        states.push(link_state(&world, 1));
        world.step();
    }
    states.dedup();
    assert_eq!(states, ["connect", "connecting", "handshake", "sync", "connected"]);
}

#[test]
fn pings_come_at_their_period_and_keep_an_idle_link_up() {
    for (period, pings) in [(3, 20), (10, 6)] {
        let mut world = World::replicating(
            2,
            &format!("--repl-timeout 12 --repl-ping-replica-period {period}"),
        );
        world.run(60.0);
        assert_eq!(world[1].pings_received, pings);
        assert_eq!(world[0].resyncs, [Resync::Full]);
    }
    let mut world = World::replicating(2, "--repl-timeout 12 --repl-ping-replica-period 15");
    world.run(15.0);
    assert_eq!(world[0].resyncs, [Resync::Full, Resync::Partial]);
}

#[test]
fn only_the_top_of_a_chain_pings() {
    let mut world = World::replicating(3, "--repl-ping-replica-period 5");
    world.follow(2, 1);
    world.run(30.0);
    assert_eq!([world[1].pings_received, world[2].pings_received], [6, 6]);
    assert!(world.agrees());
}

#[test]
fn the_backlog_is_freed_after_its_ttl_without_replicas() {
    for (ttl, away, resync) in
        [(30, 29.0, Resync::Partial), (30, 31.0, Resync::FullInstead), (0, 300.0, Resync::Partial)]
    {
        let mut world =
            World::replicating(2, &format!("--repl-backlog-ttl {ttl} --repl-timeout 900"));
        // While there is a replica, the time does not count.
        world.run(60.0);
        let id = world[0].history.id;
        world.wire.reset(1);
        world.step();
        world.wire.isolated.insert(1);
        world.write(0);
        world.run(away);
        assert_eq!(world[0].history.is_kept, resync == Resync::Partial);
        assert_eq!(world[0].history.id == id, resync == Resync::Partial);
        world.write(0);
        world.wire.isolated.clear();
        world.run_until("the link to heal", World::agrees);
        assert_eq!(world[0].resyncs, [Resync::Full, resync]);
    }
}

#[test]
fn a_replica_keeps_its_backlog_and_the_ttl_starts_at_its_promotion() {
    let mut world = World::replicating(2, "--repl-backlog-ttl 30");
    world.run(100.0);
    world.nodes[1].promote(&mut world.wire);
    assert_took(world.run_until("the TTL", |world| !world[1].history.is_kept), 30.0, 0.2);
}

#[test]
fn a_replica_that_the_backlog_no_longer_reaches_gets_a_full_sync() {
    let mut world = World::replicating(2, "--repl-backlog-size 16kb");
    world.wire.reset(1);
    world.step();
    world.wire.isolated.insert(1);
    (0..2000).for_each(|_| assert!(world.write(0)));
    world.step();
    world.wire.isolated.clear();
    world.run_until("the link to heal", World::agrees);
    assert_eq!(world[0].resyncs, [Resync::Full, Resync::FullInstead]);
}

#[test]
fn a_snapshot_that_takes_longer_than_repl_timeout_misses_no_write() {
    let mut world =
        World::new(1, 2, "--repl-timeout 5 --repl-diskless-sync no --repl-backlog-size 16kb");
    world[0].disk.device.child_time = seconds(30.0);
    world.follow(1, 0);
    world.run(1.0);
    (0..2000).for_each(|_| assert!(world.write(0)));
    world.run(20.0);
    assert_eq!(
        [world[0].primary.replicas()[0].state(), link_state(&world, 1)],
        ["wait_bgsave", "sync"]
    );
    world.run_until("the sync", World::agrees);
    assert_eq!(
        [world[0].primary.replicas()[0].state(), link_state(&world, 1)],
        ["online", "connected"]
    );
    assert_eq!(world[0].resyncs, [Resync::Full]);
}

#[test]
fn a_replica_that_takes_none_of_its_snapshot_times_out() {
    for (flags, stage) in [("--repl-diskless-sync no", Stage::SendingFile), ("", Stage::Relaying)] {
        let mut world = World::new(1, 2, &format!("--repl-timeout 10 {flags}"));
        world[0].disk.device.child_time = seconds(0.5);
        world.follow(1, 0);
        world.run_until("the child", |world| world[0].disk.child.is_some());
        world.wire.isolated.insert(1);
        world.run(8.0);
        assert_eq!(world[0].primary.replicas()[0].stage(), stage);
        assert_took(
            world.run_until("the timeout", |world| world[0].primary.replicas().is_empty()),
            2.0,
            2.2,
        );
    }
}

#[test]
fn a_diskless_sync_waits_for_more_replicas_to_share_it() {
    for (quorum, wait) in [(0, 5.0), (2, 2.0), (3, 5.0)] {
        let flags =
            format!("--repl-diskless-sync-delay 5 --repl-diskless-sync-max-replicas {quorum}");
        let mut world = World::new(1, 3, &flags);
        world.follow(1, 0);
        world.run(2.0);
        world.follow(2, 0);
        assert_took(
            2.0 + world.run_until("the child", |world| world[0].disk.started.len() == 1),
            wait,
            0.5,
        );
        world.run_until("the sync", World::agrees);
        assert_eq!(children(&world, 0), [Job::Transfer]);
    }
}

#[test]
fn a_latecomer_shares_a_file_but_not_a_diskless_snapshot() {
    for (flags, jobs) in [("--repl-diskless-sync no", &[Job::Save][..]), ("", &[Job::Transfer; 2])]
    {
        let mut world = World::new(1, 3, flags);
        world[0].disk.device.child_time = seconds(5.0);
        world.follow(1, 0);
        world.run(2.0);
        world.write(0);
        world.follow(2, 0);
        world.run_until("the sync", World::agrees);
        assert_eq!(children(&world, 0), jobs);
    }
}

#[test]
fn a_snapshot_that_cannot_be_saved_ends_the_attempt() {
    let mut world = World::new(1, 2, "--repl-diskless-sync no");
    world[0].disk.device.is_full = true;
    world.follow(1, 0);
    world.run_until("a failure", |world| {
        world[1].follower.as_ref().unwrap().last_failure().is_some()
    });
    assert!(world[0].primary.replicas().is_empty());
    world[0].disk.device.is_full = false;
    world.run_until("the sync", World::agrees);
}

#[test]
fn full_syncs_after_commands_that_are_not_understood_back_off() {
    let mut world = World::replicating(2, "");
    for pause in [1.0, 2.0, 4.0, 8.0] {
        world.nodes[1].break_off(&mut world.wire);
        assert_took(
            world.run_until("the next attempt", |world| link_state(world, 1) != "connect"),
            pause,
            0.1,
        );
        world.run_until("the sync", World::agrees);
    }
    world.run(600.0);
    world.nodes[1].break_off(&mut world.wire);
    assert_took(
        world.run_until("the next attempt", |world| link_state(world, 1) != "connect"),
        1.0,
        0.1,
    );
    assert_eq!(world[0].resyncs[1..], [Resync::FullInstead; 4]);
}

#[test]
fn wait_counts_the_replicas_that_have_applied_a_write_and_waitaof_those_that_have_synced_it() {
    let mut world = World::replicating(3, "--appendonly yes");
    world[1].disk.device.sync_time = seconds(3.0);
    world.wire.isolated.insert(2);
    world.write(0);
    let applied = world[0].wait(Goal::Applied { replicas: 1 });
    let durable = Wait { goal: Goal::Durable { locally: true, replicas: 1 }, ..applied };
    let is_met = |wait: Wait| move |world: &World| wait.goal.is_met_by(world[0].reach(wait));
    assert!(!world[0].reach(durable).is_durable);
    assert_took(world.run_until("WAIT", is_met(applied)), 0.02, 0.15);
    assert_eq!(world[0].reach(applied).replicas, 1);
    // The replica's AOF goes on being written, so it is never synced to its end.
    while !is_met(durable)(&world) {
        assert_eq!(world[0].reach(durable).replicas, 0);
        world.write(0);
        world.run(0.1);
    }
    assert!(world[1].disk.device.synced >= 2 && world[0].disk.device.synced >= 2);
}

#[test]
fn replicas_agree_again_after_any_cuts_and_restarts() {
    for seed in 0..40 {
        let flags = ["--repl-diskless-sync no --save 2 1", "--appendonly yes"][seed as usize % 2];
        let mut world = World::new(
            seed,
            4,
            &format!("--repl-timeout 4 --repl-ping-replica-period 1 --repl-backlog-ttl 6 {flags}"),
        );
        let mut rng = fastrand::Rng::with_seed(seed);
        world.wire.max_delay_millis = rng.u64(..400);
        world.nodes.iter_mut().for_each(|node| node.disk.device.child_time = seconds(rng.f64()));
        [(1, 0), (2, 0), (3, 2)]
            .into_iter()
            .for_each(|(node, primary)| world.follow(node, primary));
        for _ in 0..150 {
            let node = rng.usize(..4);
            match rng.u8(..12) {
                0 => _ = world.wire.isolated.insert(node),
                1 | 2 => world.wire.isolated.clear(),
                3 => world.wire.reset(node),
                4 => world.restart(node),
                _ => _ = world.write(0),
            }
            world.run(rng.f64());
            // Whoever has the same ID and offset has the same data.
            for (a, b) in world.nodes.iter().flat_map(|a| world.nodes.iter().map(move |b| (a, b))) {
                assert!(
                    a.history.position() != b.history.position()
                        || !a.history.is_kept
                        || a.data == b.data,
                    "seed {seed}"
                );
            }
        }
        world.wire.isolated.clear();
        world.run_until(&format!("agreement with seed {seed}"), World::agrees);
    }
}
