//! Nodes that join, leave and change shards, and slots that change hands.

use db::HashSlot;

use super::world::{World, endpoint, seconds};
use crate::machine::cluster::Event;
use crate::machine::cluster::requests::{Reset, SlotChange, Urgency};
use crate::machine::cluster::view::Transit;

fn slot() -> HashSlot {
    HashSlot::new(0).unwrap()
}

fn set_slot(world: &mut World, node: usize, change: SlotChange<'_>) {
    world.on(node, |it, context| it.set_slot(context, slot(), change, false)).unwrap();
}

#[test]
fn primaries_that_start_with_one_epoch_end_with_one_each() {
    let mut world = World::formed(1, 5, 5, "");
    world.run(5.0);
    let mut epochs = Vec::from_iter(world.running().map(|it| it.view().myself().config_epoch));
    epochs.sort_unstable();
    assert!(epochs.is_sorted_by(|a, b| a < b), "{epochs:?}");
}

#[test]
fn the_longest_times_and_an_odd_name_do_no_harm() {
    let times = ["node-timeout", "manual-failover-timeout", "blacklist-ttl"]
        .map(|it| format!("--cluster-{it} {}", i64::MAX));
    let mut world = World::formed(
        1,
        3,
        5,
        &format!("{} --cluster-announce-human-nodename a,b=c", times.join(" ")),
    );
    let id = world.id(4);
    world.on(0, |it, context| it.forget(context, id.as_ref())).unwrap();
    world.on(3, |it, context| it.fail_over(context, Urgency::Orderly)).unwrap();
    world.run_until("a handover", |world| world.follows(0, 3));
    world.kill(1);
    world.start(1);
    world.run(3.0);
    assert!(world[1].is_up() && world[1].view().nodes().iter().all(|it| it.nodename == "a,b=c"));
}

#[test]
fn a_handshake_that_nobody_answers_is_given_up() {
    let mut world = World::new(1, 2, "--cluster-node-timeout 2000");
    world.start(0);
    world.on(0, |it, context| it.meet(context, endpoint(1)));
    world.run(1.5);
    assert_eq!(world[0].view().nodes().len(), 2);
    world.run(1.0);
    assert_eq!(world[0].view().nodes().len(), 1);
}

#[test]
fn a_node_that_one_forgets_is_forgotten_by_all_and_stays_out() {
    let mut world = World::formed(1, 3, 6, "--cluster-blacklist-ttl 10");
    let id = world.id(5);
    world.on(0, |it, context| it.forget(context, id.as_ref())).unwrap();
    world.run(20.0);
    assert!((0..5).all(|node| world[node].view().find(id).is_none()));
}

#[test]
fn a_node_that_has_itself_forgotten_takes_only_its_own_links_along() {
    let mut world = World::formed(1, 3, 6, "");
    let id = world.id(5);
    world.on(5, |it, context| it.forgotten.insert(id, context.now + seconds(60.0)));
    world.run(10.0);
    assert!((0..5).all(|node| world[node].is_up() && world[node].view().nodes().len() == 5));
}

#[test]
fn another_node_at_a_known_address_is_not_taken_for_the_old_one() {
    let mut world = World::formed(1, 3, 6, "");
    let id = world.id(5);
    world.on(5, |it, context| it.reset(context, Reset::Hard)).unwrap();
    world.run(10.0);
    let view = world[0].view();
    let old = &view[view.find(id).unwrap()];
    assert!(old.has_lost_address && old.has_failed());
    assert_eq!((view.nodes().len(), world[5].view().nodes().len()), (6, 1));
}

#[test]
fn a_spare_replica_moves_to_a_primary_that_has_lost_its_own() {
    for (flags, moved) in [("", 1), ("--cluster-migration-barrier 2", 0)] {
        let mut world = World::formed(1, 3, 7, flags);
        world.kill(4);
        world.run(15.0);
        assert_eq!([3, 6].into_iter().filter(|&node| world.follows(node, 1)).count(), moved);
    }
}

#[test]
fn a_source_that_is_not_told_learns_that_its_slot_has_left() {
    let mut world = World::formed(1, 3, 6, "");
    let (source, target) = (world.id(0), world.id(1));
    set_slot(&mut world, 1, SlotChange::Importing(source.as_ref()));
    set_slot(&mut world, 0, SlotChange::Migrating(target.as_ref()));
    set_slot(&mut world, 1, SlotChange::Node(target.as_ref()));
    assert!(world.run_until("agreement", World::agrees) < 0.2);
    assert!(world[1].serves(slot()) && world[0].view().transits.is_empty());
    assert!(world[0].strays.contains(&slot()));
}

#[test]
fn a_resharding_survives_a_restart_and_follows_a_failover() {
    let mut world = World::formed(1, 3, 6, "");
    let target = world.id(1);
    set_slot(&mut world, 0, SlotChange::Migrating(target.as_ref()));
    world.kill(0);
    world.start(0);
    assert_eq!(world[0].view().transits[&slot()], Transit::Migrating(target));
    world.kill(1);
    world.run_until("a failover", |world| world.leads(4) && world.agrees());
    assert_eq!(world[0].view().transits[&slot()], Transit::Migrating(world.id(4)));
}

#[test]
fn a_link_is_kept_while_it_takes_output_and_replaced_once_it_is_stuck() {
    let mut world = World::formed(1, 3, 3, "");
    let link = |world: &World| {
        let view = world[0].view();
        view[view.find(world.id(1)).unwrap()].link()
    };
    let first = link(&world).unwrap();
    world.swallow(0, first);
    for _ in 0..20 {
        world.run(0.5);
        world.on(0, |it, context| it.handle(context, Event::Progress(first)));
    }
    assert_eq!(link(&world), Some(first));
    world.run_until("a new link", |world| link(world).is_some_and(|it| it != first));
}
