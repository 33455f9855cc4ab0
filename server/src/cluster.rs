//! Keeps the server in step with its node's view of the cluster: its role, its clients and its keys.
//!
//! *Strays* are the slots that another primary has taken while this node has keys in them: Redis's dirty
//! slots. Their keys are deleted in slices.

use std::time::Duration;

use db::{Class, DbIndex, Event, HashSlot, Keyspace};
use resp::OwnedArgv;

use crate::effects::Removal;
use crate::machine::cluster::names::Transport;
use crate::machine::cluster::view::View;
use crate::machine::cluster::{self as machine, Cluster, TICK};
use crate::replication::role;
use crate::server::Server;
use crate::state::Timer;
use crate::state::cluster::{ConfigFile, Node};
use crate::state::nesting::Work;
use crate::state::pause::Purpose;
use crate::{bus, dispatch};

/// The key still exists in the cluster, so subscribers do not hear of this.
const LEFT: Event = Event::new(Class::Silent, "del");
/// The keys of lost slots are deleted for this long in a turn, and this many at a time.
const STRAY_SLICE: Duration = Duration::from_micros(500);
const STRAY_BATCH: usize = 64;

/// Makes the server the node that its `nodes.conf` describes, or a new one. No data has been loaded.
pub fn start(server: &mut Server) -> Result<(), String> {
    if !server.config.cluster.is_enabled {
        return Ok(());
    }
    if server.config.replication.primary.is_some() {
        return Err("replicaof directive not allowed in cluster mode".into());
    }
    server
        .config
        .check_for_node()
        .map_err(|(name, cause)| format!("Bad {name} for a cluster: {cause}"))?;
    if !server.config.tls.cluster {
        log!(
            Warning,
            "The cluster bus has no password. Keep its port from strangers, or set tls-cluster yes."
        );
    }
    let path = ConfigFile::path(&server.config);
    let (file, lines) = ConfigFile::open(&path).map_err(|error| {
        format!("Can't use the cluster config file {}: {error}", path.display())
    })?;
    let transport = Transport::tls_if(server.config.tls.cluster);
    let view = View::from_file(&lines, transport, server.clock.now(), &mut server.rng).map_err(
        |damage| {
            format!(
                "Unrecoverable error: corrupted cluster config file {}: {damage}",
                path.display()
            )
        },
    )?;
    let how =
        if view.is_some() { "Node configuration loaded" } else { "No cluster configuration found" };
    let view = view.unwrap_or_else(|| View::fresh(&mut server.rng));
    log!(Notice, "{how}, I'm {}", view.myself().id);

    let seed = server.rng.u64(..);
    let machine = Cluster::new(view, &server.cluster_context(), seed);
    let next_tick = server.clock.now() + TICK;
    server.cluster =
        Some(Box::new(Node { machine, file, next_tick, is_pausing: false, overflows: 0 }));
    server.event_loop.schedule(next_tick, Timer::Cluster);
    bus::drive(server);
    if server.cluster.as_ref().is_some_and(|node| node.machine.has_save_failed()) {
        return Err(format!("Can't write the cluster config file {}", path.display()));
    }
    settle(server);
    Ok(())
}

/// Follows the load at the start, which may have brought keys of slots that the node does not own.
pub fn account_for_keys(server: &mut Server) {
    let database = server.keyspace.database(DbIndex::FIRST);
    let slots = Vec::from_iter(HashSlot::all().filter(|&slot| database.slot_len(slot) > 0));
    if let Some((node, context)) = server.node() {
        node.machine.account_for(&context, slots.into_iter());
    }
    bus::drive(server);
}

/// Acts on what has changed in the view, unless a load or a script is in the way. No request may run
/// between a change and this.
#[inline]
pub fn settle(server: &mut Server) {
    if server.cluster.is_some() && may_change_data(server) {
        reroute(server);
        take_role(server);
        if server.cluster.as_ref().is_some_and(|node| node.machine.awaits_link()) {
            bus::handle(server, machine::Event::Turn);
        }
        drop_strays(server);
    }
}

fn may_change_data(server: &Server) -> bool {
    Work::ChangeRoles.runs(server.nested) && server.scripting.running().is_none()
}

/// Whether the loop must turn again without waiting for an event.
pub fn has_work(server: &Server) -> bool {
    let has_strays = server.cluster.as_ref().is_some_and(|node| !node.machine.strays.is_empty());
    server.network.bus.has_work()
        || (has_strays && server.pause.scope().is_none() && may_change_data(server))
}

fn reroute(server: &mut Server) {
    let Some(node) = server.cluster.as_mut() else { return };
    if node.machine.take_rerouted() {
        let served = node.machine.view().served();
        server.pubsub.close_shard_channels(&mut server.clients, |slot| !served.contains(slot));
        server.observers.slots.retain(|slot| served.contains(slot));
        dispatch::route::redirect_blocked(server);
    }
}

fn take_role(server: &mut Server) {
    let Some(node) = &mut server.cluster else { return };
    let is_pause_over = node.is_pausing && !node.machine.pauses_writes();
    node.is_pausing &= !is_pause_over;
    let present = server.replication.upstream.as_ref().map(|it| &it.machine.address);
    match (node.machine.primary_address(&server.config), present) {
        (None, Some(_)) => role::promote(server),
        // A primary whose address is lost may yet be where it was.
        (Some(wanted), Some(present)) if wanted == *present || wanted.host.is_empty() => {}
        (Some(wanted), _) => role::follow(server, wanted),
        (None, None) => {}
    }
    if is_pause_over {
        server.end_pause(Purpose::ClusterFailover);
    }
}

/// Deletes the keys of the slots that another primary has taken, a few in each turn. A slot that is
/// served or imported again loses the rest at once.
fn drop_strays(server: &mut Server) {
    let Some(node) = server.cluster.as_ref().filter(|node| !node.machine.strays.is_empty()) else {
        return;
    };
    let view = node.machine.view();
    let is_back =
        |slot: &HashSlot| view.served().contains(*slot) || view.transits.contains_key(slot);
    let (back, gone): (Vec<_>, Vec<_>) = node.machine.strays.iter().copied().partition(is_back);
    back.into_iter().for_each(|slot| while !drop_some(server, slot) {});
    let end = server.clock.read() + STRAY_SLICE;
    for slot in gone {
        while server.pause.scope().is_none() && server.clock.now() < end && !drop_some(server, slot)
        {
            server.clock.tick();
        }
    }
}

/// Deletes them all before a shutdown, for only this process knows that they are of no use.
pub fn finish_strays(server: &mut Server) {
    let Some(node) = server.cluster.as_ref().filter(|_| may_change_data(server)) else { return };
    node.machine.strays.clone().into_iter().for_each(|slot| while !drop_some(server, slot) {});
}

/// Deletes a few of a slot's keys.
pub fn delete_some(keyspace: &mut Keyspace, slot: HashSlot, mut deleted: impl FnMut(&[u8])) {
    let keys = OwnedArgv::from_iter(keyspace.database(DbIndex::FIRST).slot_keys(slot, STRAY_BATCH));
    for key in keys.argv().iter() {
        if keyspace.db(DbIndex::FIRST).place(key).remove(LEFT) {
            deleted(key);
        }
    }
}

/// Returns whether the slot is empty now.
fn drop_some(server: &mut Server, slot: HashSlot) -> bool {
    let Server { keyspace, effects, .. } = server;
    delete_some(keyspace, slot, |key| effects.add_removal(DbIndex::FIRST, key, Removal::Implied));
    server.effects.commit_apart();
    dispatch::read_journal(server, None);
    let is_empty = server.keyspace.database(DbIndex::FIRST).slot_len(slot) == 0;
    if let Some(node) = server.cluster.as_mut().filter(|_| is_empty) {
        node.machine.strays.remove(&slot);
    }
    is_empty
}
