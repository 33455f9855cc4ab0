//! `--cluster create`: gives empty nodes their slots and roles, and has them meet.

use std::collections::HashMap;
use std::net::ToSocketAddrs;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::check;
use super::node::{Node, SLOTS, SlotRange, show_slots};
use crate::endpoint::{Address, Endpoint};
use crate::error::{Error, Result};
use crate::options::ClusterOptions;
use crate::output::print;
use crate::reply::Reply;

/// With fewer, no majority is left when one fails.
const FEWEST_PRIMARIES: usize = 3;
const PATIENCE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Part {
    Primary(SlotRange),
    /// Of the node with this index.
    Replica(usize),
}

/// The parts of the nodes on these hosts. The primaries are spread over the hosts, and so is each shard.
fn plan(hosts: &[&str], primaries: usize) -> Vec<Part> {
    let mut turns = HashMap::new();
    let mut order =
        Vec::from_iter(hosts.iter().enumerate().map(|(node, host)| {
            (*turns.entry(host).and_modify(|turn| *turn += 1).or_insert(0), node)
        }));
    order.sort_unstable();
    let mut spare = Vec::from_iter(order.into_iter().map(|(_, node)| node));
    let leaders = Vec::from_iter(spare.drain(..primaries));
    // Each column is a shard.
    let mut seats = [leaders.clone(), spare].concat();
    let crowding = |seats: &[usize], shard: usize| {
        let members = || seats.iter().skip(shard).step_by(primaries);
        members()
            .map(|&one| members().filter(|&&it| hosts[it] == hosts[one]).count())
            .sum::<usize>()
    };
    for one in primaries..seats.len() {
        for other in primaries..seats.len() {
            let both = |seats: &[usize]| {
                crowding(seats, one % primaries) + crowding(seats, other % primaries)
            };
            let before = both(&seats);
            seats.swap(one, other);
            if both(&seats) >= before {
                seats.swap(one, other);
            }
        }
    }
    let start = |shard: usize| (SLOTS * shard + primaries / 2) / primaries;
    let mut parts =
        Vec::from_iter(seats.iter().enumerate().map(|(seat, &node)| match seat < primaries {
            true => (node, Part::Primary((start(seat), start(seat + 1) - 1))),
            false => (node, Part::Replica(leaders[seat % primaries])),
        }));
    parts.sort_by_key(|&(node, _)| node);
    parts.into_iter().map(|(_, part)| part).collect()
}

pub fn run(addresses: &[Address], options: &ClusterOptions, endpoint: &Endpoint) -> Result<()> {
    let per_shard = usize::from(options.cluster_replicas) + 1;
    let primaries = addresses.len() / per_shard;
    if !(FEWEST_PRIMARIES..=SLOTS).contains(&primaries) {
        let needed = FEWEST_PRIMARIES * per_shard;
        return Err(Error::Usage(format!(
            "a cluster needs three primaries, so {needed} nodes here"
        )));
    }
    let mut nodes = open_empty(addresses, endpoint)?;
    let parts = plan(&Vec::from_iter(addresses.iter().map(Address::host)), primaries);
    for (address, part) in addresses.iter().zip(&parts) {
        print(match *part {
            Part::Primary(slots) => {
                format!("{address} primary of slots {}\n", show_slots(&[slots]))
            }
            Part::Replica(primary) => format!("{address} replica of {}\n", addresses[primary]),
        })?;
    }
    if !options.cluster_yes {
        confirm()?;
    }
    build(&mut nodes, &parts)?;
    check::run(&addresses[0], endpoint)
}

fn open_empty(addresses: &[Address], endpoint: &Endpoint) -> Result<Vec<Node>> {
    let mut nodes = Vec::<Node>::new();
    for address in addresses {
        let mut node = Node::open(address, endpoint)?;
        if node.view.len() > 1 || !node.myself().slots.is_empty() || node.key_count()? > 0 {
            let fault = "is not empty: it has keys or slots, or knows other nodes";
            return Err(Error::Cluster(format!("{address} {fault}")));
        }
        if let Some(same) = nodes.iter().find(|it| it.myself().id == node.myself().id) {
            return Err(Error::Cluster(format!("{address} and {} are one node", same.address)));
        }
        nodes.push(node);
    }
    Ok(nodes)
}

fn confirm() -> Result<()> {
    print("Create this cluster? (type 'yes' to accept): ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).map_err(Error::Input)?;
    (answer.trim() == "yes").then_some(()).ok_or(Error::Cluster("Nothing was changed".into()))
}

fn build(nodes: &mut [Node], parts: &[Part]) -> Result<()> {
    let invitation = invitation_to(&nodes[0])?;
    for (index, (node, part)) in nodes.iter_mut().zip(parts).enumerate() {
        if let Part::Primary((first, last)) = part {
            node.ask(&format!("CLUSTER ADDSLOTSRANGE {first} {last}"))?;
        }
        // A node that has been in a cluster keeps its epoch, and the bus settles any collision.
        match node.ask(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1)) {
            Ok(_) | Err(Error::Refused(..)) => {}
            Err(error) => return Err(error),
        }
    }
    nodes[1..].iter_mut().try_for_each(|node| node.ask(&invitation).map(drop))?;
    print("Waiting for the nodes to meet\n")?;
    wait_for(nodes, |node| Ok(node.view.len() == parts.len()))?;

    for (index, part) in parts.iter().enumerate() {
        if let Part::Replica(primary) = *part {
            let request = format!("CLUSTER REPLICATE {}", nodes[primary].myself().id);
            nodes[index].ask(&request)?;
        }
    }
    wait_for(nodes, |node| {
        let has_parts = node.view.iter().all(|it| it.primary.is_some() || !it.slots.is_empty());
        Ok(has_parts && node.ask("CLUSTER INFO")?.text().contains("cluster_state:ok"))
    })
}

/// `CLUSTER MEET` takes no host name. A name with an address of each kind stands for that of IPv4.
fn invitation_to(node: &Node) -> Result<String> {
    let name = node.address.to_string();
    let found = name.to_socket_addrs().map_err(|cause| Error::Connect(name.clone(), cause))?;
    let found = found.min_by_key(|it| it.is_ipv6());
    let found = found.ok_or_else(|| Error::Cluster(format!("{name} has no address")))?;
    Ok(format!("CLUSTER MEET {} {} {}", found.ip(), found.port(), node.myself().bus_port))
}

fn wait_for(nodes: &mut [Node], holds: impl Fn(&mut Node) -> Result<bool>) -> Result<()> {
    let started = Instant::now();
    for node in nodes {
        while !node.refresh().and_then(|()| holds(node))? {
            if started.elapsed() > PATIENCE {
                let (address, bus_port) = (&node.address, &node.myself().bus_port);
                return Err(Error::Cluster(format!(
                    "{address} has not heard from all nodes. Each bus port, such as {bus_port}, must be open to all"
                )));
            }
            thread::sleep(POLL);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slots_are_shared_as_by_redis_cli() {
        let [a, b, c] = [(0, 5460), (5461, 10922), (10923, 16383)].map(Part::Primary);
        let [x, y, z] = [0, 1, 2].map(Part::Replica);
        assert_eq!(plan(&["h"; 7], 3), [a, b, c, x, y, z, x]);
    }

    #[test]
    fn no_shard_has_two_nodes_on_a_host_if_there_are_enough() {
        for hosts in ["a a b b c c", "a b c a b c", "a a a b b b", "a a a b b b c c c"] {
            let hosts = Vec::from_iter(hosts.split(' '));
            let mut places =
                Vec::from_iter(plan(&hosts, 3).into_iter().enumerate().map(|(node, part)| {
                    (if let Part::Replica(primary) = part { primary } else { node }, hosts[node])
                }));
            places.sort_unstable();
            assert!(places.is_sorted_by(|a, b| a < b), "{places:?}");
        }
    }
}
