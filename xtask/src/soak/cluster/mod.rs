//! The soak of a cluster: three primaries with a replica each, and with I/O threads, snapshots,
//! defragmentation and every type at once. The [`operator`] moves slots and kills nodes, and a
//! [`Writer`] checks that no confirmed write is lost or doubled.

mod clients;
mod operator;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use resp::quoting::quote;

use self::clients::KINDS;
use self::operator::{Mishap, Operator, SHARDS, SPARED, Shard};
use super::clients::under_load;
use super::memory::Sizes;
use super::{Digest, INSPECTABLE, STEPS, bring_to_rest, ensure_counted};
use crate::cluster::nodes::{Kind, Node, form};
use crate::cluster::router::{Detour, Router};
use crate::cluster::slots::Slot;
use crate::cluster::writer::Writer;
use crate::connection::command;
use crate::files;
use crate::frames::strings;
use crate::workspace::target_folder;

/// The writer's counters have no TTL, so this policy leaves them alone. The barrier keeps each
/// replica in its shard.
#[rustfmt::skip]
const BUSY: &[&str] = &[
    "--io-threads", "2", "--maxmemory", "24mb", "--maxmemory-policy", "volatile-lru",
    "--notify-keyspace-events", "EA", "--save", "30 1", "--auto-aof-rewrite-min-size", "8mb",
    "--active-defrag-ignore-bytes", "256kb", "--active-defrag-threshold-lower", "2",
    "--cluster-migration-barrier", "9",
];
/// What each spared node must have done.
const WORK: &[&str] = &[
    "evicted_keys",
    "expired_keys",
    "aof_rewrites",
    "rdb_saves",
    "active_defrag_hits",
    "io_threaded_reads_processed",
];
/// It keeps the load moderate.
const REST_AFTER_WRITE: Duration = Duration::from_millis(1);

/// Runs it for [`STEPS`] steps of this length. After a failure the nodes' logs are kept.
pub fn run(program: &Path, step: Duration, seed: u64) -> Result<()> {
    let flags = [INSPECTABLE, BUSY].concat();
    let mut nodes = Node::start_many(Kind { program, flags: &flags }, 2 * SHARDS)?;
    let outcome = soak(&mut nodes, step, seed);
    if outcome.is_err() {
        let folder = target_folder().join("soak");
        for node in &mut nodes {
            // The failure may be no more than the effect of this.
            if let Err(error) = node.server.ensure_sound() {
                eprintln!("{error}\n");
            }
            let name = format!("{}.log", node.server.address().port());
            files::copy(&node.server.log_path(), &folder.join(name))?;
        }
        eprintln!("The logs of the nodes are in {}, by their ports.", folder.display());
    }
    outcome
}

fn soak(nodes: &mut [Node<'_>], step: Duration, seed: u64) -> Result<()> {
    form(nodes)?;
    let addresses = Vec::from_iter(nodes.iter().map(|node| node.server.address()));
    let router = || Router::new(addresses.clone(), SPARED.map(|it| addresses[it]).into());
    let mut writer = Writer::start(router(), REST_AFTER_WRITE);
    let mut operator = Operator::new(nodes, &mut writer, seed);
    let (routers, sizes) =
        under_load(KINDS, router, seed, |is_over| watch(&mut operator, step, is_over))?;
    let Operator { slots_moved, kills, strays, .. } = operator;
    println!("Slots moved: {slots_moved}, kills: {kills}, returns into another shard: {strays}.");
    writer.check()?;
    println!("{} writes to counters were checked.", writer.finish()?);
    ensure_redirected(&routers)?;
    for server in SPARED.map(|index| &nodes[index].server) {
        ensure_counted(server, WORK)?;
        ensure!(server.figure("total_forks")? == "0", "a snapshot has forked");
    }
    compare_copies(nodes)?;
    println!("Each primary, its replica and their restarts agree, and hold only their own slots.");
    sizes.ensure_flat()
}

/// Moves slots all the while. After each step it measures the spared nodes, and causes a mishap.
fn watch(operator: &mut Operator, step: Duration, is_over: &AtomicBool) -> Result<Sizes<3>> {
    let mut sizes = Sizes::new(["first node", "second node", "third node"], WORK);
    let started = Instant::now();
    for (number, mishap) in (1..=STEPS).zip(Mishap::ROUND.into_iter().cycle()) {
        loop {
            operator.nodes.iter_mut().try_for_each(|node| node.server.ensure_sound())?;
            operator.writer.ensure_content()?;
            if is_over.load(Relaxed) {
                return Ok(sizes);
            }
            operator.reshard(None)?;
            if started.elapsed() >= step * number {
                break;
            }
        }
        sizes.add_step(SPARED.map(|index| &operator.nodes[index].server))?;
        if number < STEPS {
            operator.cause(mishap).with_context(|| format!("in the mishap {mishap:?}"))?;
        }
    }
    Ok(sizes)
}

/// Prints the clients' detours, which must show that they have felt the moves and the kills.
fn ensure_redirected(routers: &[Router]) -> Result<()> {
    let mut detours = BTreeMap::<Detour, usize>::new();
    for (&detour, count) in routers.iter().flat_map(|router| &router.detours) {
        *detours.entry(detour).or_default() += count;
    }
    let counts =
        Vec::from_iter(detours.iter().map(|(detour, count)| format!("{detour:?} {count}")));
    println!("Requests that were sent again: {}.", counts.join(", "));
    for detour in [Detour::Moved, Detour::Ask, Detour::TryAgain, Detour::ClusterDown] {
        ensure!(detours.contains_key(&detour), "the run was too short: no client met {detour:?}");
    }
    Ok(())
}

/// Leaves all nodes shut down.
fn compare_copies(nodes: &mut [Node<'_>]) -> Result<()> {
    let shards = (0..SHARDS).map(|it| Shard::find(nodes, it)).collect::<Result<Vec<_>>>()?;
    bring_to_rest(shards.iter().map(|shard| &nodes[shard.primary].server))?;
    let mut digests = Vec::new();
    for shard in &shards {
        let (primary, replica) = (&nodes[shard.primary], &nodes[shard.replica]);
        let digest = Digest::agreed(&primary.server, &replica.server);
        digests.push(digest.with_context(|| format!("in the shard of {}", primary.address()))?);
        ensure_only_slots_of(primary, primary).and(ensure_only_slots_of(primary, replica))?;
    }
    // With the replicas gone first there is no failover, and alone a node has only its files.
    let stop =
        |node: &mut Node<'_>| node.server.ensure_sound().and_then(|()| node.server.shut_down());
    shards.iter().try_for_each(|shard| stop(&mut nodes[shard.replica]))?;
    shards.iter().try_for_each(|shard| stop(&mut nodes[shard.primary]))?;
    for (shard, digest) in shards.iter().zip(digests) {
        for index in [shard.primary, shard.replica] {
            let node = &mut nodes[index];
            node.restart(Kind { flags: INSPECTABLE, ..node.kind })?;
            digest
                .ensure_kept_by(&node.server)
                .with_context(|| format!("on {}", node.address()))?;
            stop(node)?;
        }
    }
    Ok(())
}

fn ensure_only_slots_of(primary: &Node<'_>, holder: &Node<'_>) -> Result<()> {
    let (owned, address) = (primary.slots()?, holder.address());
    let keys = strings(&holder.server.connect()?.ask(&[command("KEYS *")])?[0]);
    ensure!(!keys.is_empty(), "{address} has no keys");
    for key in keys {
        ensure!(
            owned.contains(&Slot::of_key(&key)),
            "{address} holds {} of another shard",
            quote(&key)
        );
    }
    Ok(())
}
