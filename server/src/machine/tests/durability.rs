//! Save points, syncs and rewrites of the AOF, and a disk that fails.

use super::disk::Job;
use super::{World, assert_took, seconds};
use crate::machine::aof::{Action, Aof, Event};
use crate::machine::{rewrites, saves};

/// Runs until the next child starts, and returns the seconds that this has taken.
#[track_caller]
fn next_child(world: &mut World, job: Job) -> f64 {
    let count = world[0].disk.started.len();
    let took = world.run_until("a child", |world| world[0].disk.started.len() > count);
    assert_eq!(world[0].disk.started[count].0, job);
    took
}

fn write(world: &mut World, count: usize) {
    (0..count).for_each(|_| assert!(world.write(0)));
    world.step();
}

#[test]
fn a_save_point_needs_both_its_seconds_and_its_changes() {
    let mut world = World::new(1, 1, "--save 60 1 10 5");
    write(&mut world, 5);
    assert_took(next_child(&mut world, Job::Save), 9.98, 0.15);
    write(&mut world, 4);
    assert_took(next_child(&mut world, Job::Save), 60.0, 0.3);
    world.run(300.0);
    assert_eq!(world[0].disk.started.len(), 2, "nothing has changed");
    write(&mut world, 1);
    assert_took(next_child(&mut world, Job::Save), 0.0, 0.1);
}

#[test]
fn what_the_aof_has_brought_counts_as_saved() {
    let mut world = World::new(1, 1, "--save 1 1");
    write(&mut world, 5);
    let now = world.now();
    world[0].disk.saves.handle(now, saves::Event::Loaded(5));
    world.run(30.0);
    assert!(world[0].disk.started.is_empty());
}

#[test]
fn a_scheduled_save_runs_once() {
    let mut world = World::new(1, 1, "");
    let now = world.now();
    world[0].disk.saves.handle(now, saves::Event::Schedule);
    world.run(30.0);
    assert_eq!(world[0].disk.started.len(), 1);
}

#[test]
fn a_failed_save_is_tried_again_after_five_seconds_and_may_stop_writes() {
    for (flags, stops_writes) in [("", true), ("--stop-writes-on-bgsave-error no", false)] {
        let mut world = World::new(1, 1, &format!("--save 1 1 {flags}"));
        world[0].disk.device.is_full = true;
        write(&mut world, 1);
        next_child(&mut world, Job::Save);
        assert_took(next_child(&mut world, Job::Save), 5.0, 0.2);
        assert!(world[0].disk.saves.has_failed());
        assert_eq!(world.write(0), !stops_writes);
        world.run(1.0);
        world[0].disk.device.is_full = false;
        assert_took(world.run_until("a save", |world| !world[0].disk.saves.has_failed()), 4.0, 0.4);
        assert!(world.write(0));
    }
}

#[test]
fn refused_writes_are_reason_enough_to_save_again() {
    let mut world = World::new(1, 1, "--save 3600 100");
    let now = world.now();
    world[0].disk.saves.handle(now, saves::Event::Failed);
    assert!(!world.write(0));
    assert_took(next_child(&mut world, Job::Save), 5.0, 0.15);

    world[0].disk.saves.handle(now, saves::Event::Failed);
    world[0].config.snapshots.points.clear();
    assert!(world.write(0), "without save points nothing is promised");
}

#[test]
fn the_aof_is_rewritten_once_it_has_grown_enough_and_is_big_enough() {
    // The base counts as one write of 1,000 bytes.
    for (percentage, min_size, writes) in [(500, 0, 5), (100, 8000, 8)] {
        let flags = format!(
            "--appendonly yes --auto-aof-rewrite-percentage {percentage} --auto-aof-rewrite-min-size {min_size}"
        );
        let mut world = World::new(1, 1, &flags);
        for earlier in 0..2 {
            write(&mut world, writes - 1);
            world.run(10.0);
            assert_eq!(world[0].disk.started.len(), earlier);
            write(&mut world, 1);
            world.run(1.0);
            assert_eq!(world[0].disk.started.len(), earlier + 1);
        }
    }
    let mut world = World::new(
        1,
        1,
        "--appendonly yes --auto-aof-rewrite-percentage 0 --auto-aof-rewrite-min-size 0",
    );
    write(&mut world, 100);
    world.run(10.0);
    assert!(world[0].disk.started.is_empty());
}

#[test]
fn a_rewrite_leaves_a_sound_aof_durable_and_keeps_a_request_that_comes_meanwhile() {
    let mut world = World::new(1, 1, "--appendonly yes --appendfsync always");
    world[0].disk.device.child_time = seconds(2.0);
    for wait in [0.0, 2.0] {
        let now = world.now();
        world[0].disk.rewrites.handle(now, rewrites::Event::Schedule);
        assert_took(next_child(&mut world, Job::Rewrite), wait, 0.1);
        assert!(world[0].disk.durable().is_some());
    }
}

#[test]
fn failing_rewrites_back_off_up_to_an_hour_until_one_is_asked_for_or_works() {
    let mut world = World::new(1, 1, "--appendonly yes --auto-aof-rewrite-min-size 0 --save");
    write(&mut world, 5);
    world[0].disk.device.is_full = true;
    world.run_until("the first", |world| world[0].disk.started.len() == 1);
    for minutes in [0, 0, 1, 2, 4, 8, 16, 32, 60, 60] {
        assert_took(next_child(&mut world, Job::Rewrite), f64::from(60 * minutes), 0.25);
    }
    world.run(1.0);
    assert_eq!(
        (world[0].disk.rewrites.failures(), world[0].disk.rewrites.has_failed()),
        (11, true)
    );

    let now = world.now();
    world[0].disk.rewrites.handle(now, rewrites::Event::Schedule);
    assert!(world[0].disk.rewrites.is_scheduled());
    world[0].disk.device.is_full = false;
    assert_took(next_child(&mut world, Job::Rewrite), 0.0, 0.1);
    world.run(1.0);
    let rewrites = &world[0].disk.rewrites;
    assert_eq!(
        (rewrites.failures(), rewrites.has_failed(), rewrites.is_scheduled()),
        (0, false, false)
    );
    assert_eq!(rewrites.base_size(), 1000);
}

#[test]
fn everysec_syncs_once_a_second_and_only_one_sync_runs_at_a_time() {
    for (flags, sync_time, syncs) in
        [("everysec", 0.0, 10), ("everysec", 2.5, 4), ("no", 0.0, 0), ("always", 0.0, 0)]
    {
        let mut world = World::new(1, 1, &format!("--appendonly yes --appendfsync {flags}"));
        world[0].disk.device.sync_time = seconds(sync_time);
        (0..500).for_each(|_| write(&mut world, 1));
        assert_eq!(world[0].disk.syncs.len(), syncs, "{flags}");
        world.run(10.0);
        assert!(world[0].disk.syncs.len() <= syncs + 1, "an idle AOF is not synced");
        assert_eq!(world[0].disk.device.synced, if flags == "no" { 0 } else { 500 });
    }
}

#[test]
fn a_full_disk_refuses_writes_until_the_cron_has_written_what_waits() {
    let mut world = World::new(1, 1, "--appendonly yes");
    write(&mut world, 1);
    world[0].disk.device.is_full = true;
    write(&mut world, 1);
    world.run(5.0);
    assert!(!world.write(0));
    assert_eq!((world[0].acknowledged.len(), world[0].disk.durable()), (1, None));
    world[0].disk.device.is_full = false;
    world.run(0.1);
    assert_eq!(world[0].disk.device.synced, 2);
    assert!(world.write(0) && world[0].disk.started.is_empty());
}

#[test]
fn after_a_failed_sync_nothing_is_durable_until_a_rewrite_has_ended() {
    let mut world = World::new(1, 1, "--appendonly yes");
    world[0].disk.device.child_time = seconds(5.0);
    world[0].disk.device.fails_syncs = true;
    write(&mut world, 1);
    assert_took(next_child(&mut world, Job::Rewrite), 0.0, 0.2);
    assert!(!world.write(0) && world[0].disk.aof.is_repairing());
    world[0].disk.device.fails_syncs = false;
    world.run(1.0);
    write(&mut world, 1);
    assert_took(
        world.run_until("durability", |world| world[0].disk.durable().is_some()),
        3.98,
        0.15,
    );
    world.run(10.0);
    assert_eq!(world[0].disk.started.len(), 1);
}

#[test]
fn lost_files_are_noticed_within_a_second_and_stop_writes_only_if_the_rewrite_fails() {
    let mut world = World::new(1, 1, "--appendonly yes");
    world[0].disk.device.child_time = seconds(3.0);
    world.step();
    world[0].disk.device.has_lost_files = true;
    assert_took(next_child(&mut world, Job::Rewrite), 1.0, 0.1);
    world.run(2.0);
    write(&mut world, 1);
    assert!(world[0].disk.aof.is_repairing());
    world[0].disk.device.is_full = true;
    next_child(&mut world, Job::Rewrite);
    assert!(!world.write(0) && world[0].disk.aof.awaits_base());
    world[0].disk.device.is_full = false;
    assert_took(world.run_until("the repair", |world| world[0].disk.aof.is_sound()), 3.0, 0.15);
    assert!(world.write(0) && !world[0].disk.aof.needs_new_files());
}

#[test]
fn only_a_replica_gives_up_on_an_aof_for_which_much_waits() {
    let mut aof = Aof::default();
    aof.handle(Event::Resumed);
    aof.handle(Event::WriteFailed("full".into()));
    assert_eq!([aof.poll(), aof.poll()], [Some(Action::CloseUnwritten), None]);
    for (pending, is_replica, last) in
        [(64 << 20, true, None), (65 << 20, false, None), (65 << 20, true, Some(Action::Abandon))]
    {
        aof.handle(Event::Queued { pending, is_replica });
        assert_eq!([aof.poll(), aof.poll()], [Some(Action::CloseUnwritten), last]);
    }
    aof.handle(Event::SyncFailed);
    aof.handle(Event::Disabled);
    aof.handle(Event::FilesLost);
    aof.handle(Event::SuccessorInstalled);
    assert!(aof.is_sound() && !aof.is_enabled() && aof.durable(false).is_none());
}

#[test]
fn no_acknowledged_write_is_lost_whatever_the_disk_does() {
    for seed in 0..60 {
        let fsync = ["always", "everysec", "no"][seed as usize % 3];
        let mut world = World::new(
            seed,
            1,
            &format!("--appendonly yes --appendfsync {fsync} --auto-aof-rewrite-min-size 20000"),
        );
        let mut rng = fastrand::Rng::with_seed(seed);
        for _ in 0..400 {
            let device = &mut world[0].disk.device;
            match rng.u8(..40) {
                0 => device.is_full = true,
                1 => device.fails_syncs = true,
                2..6 => (device.is_full, device.fails_syncs) = (false, false),
                6 => device.child_time = seconds(rng.f64()),
                7 => {
                    // Only `always` promises anything of a power cut.
                    if fsync == "always" {
                        device.aof.truncate(device.synced);
                    }
                    world.restart(0);
                }
                _ => _ = world.write(0),
            }
            world.run(rng.f64() / 10.0);
        }
        world.restart(0);
        assert!(world[0].acknowledged.len() > 50, "seed {seed}");
        assert!(
            world[0].acknowledged.iter().all(|value| world[0].data.contains(value)),
            "seed {seed}"
        );
    }
}
