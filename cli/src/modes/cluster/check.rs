//! `--cluster check`: whether all nodes can be reached and agree, and every slot has a settled owner.

use super::node::{Node, SLOTS, show_slots};
use crate::endpoint::{Address, Endpoint};
use crate::error::{Error, Result};
use crate::output::print;

pub fn run(address: &Address, endpoint: &Endpoint) -> Result<()> {
    let (first, mut faults) = (Node::open(address, endpoint)?, Vec::new());
    let mut nodes = Vec::new();
    for line in &first.view[1..] {
        let (id, address) = (&line.id, &line.address);
        match (!line.is("noaddr")).then(|| Node::open(address, endpoint)) {
            Some(Ok(node)) if node.myself().id == *id => nodes.push(node),
            Some(Err(error)) => faults.push(format!("Node {id} is out of reach. {error}")),
            _ => faults.push(format!("Node {id} is no longer at its address.")),
        }
    }
    nodes.push(first);
    nodes
        .sort_by_key(|node| (node.myself().slots.is_empty(), node.myself().slots.first().copied()));
    for node in &mut nodes {
        let role = match (node.myself().primary.clone(), node.myself().slot_count()) {
            (Some(primary), _) => format!("replica of {primary}"),
            (None, 0) => format!("primary with {} keys and no slots", node.key_count()?),
            (None, count) => {
                let slots = show_slots(&node.myself().slots);
                format!("primary with {} keys in {count} slots: {slots}", node.key_count()?)
            }
        };
        print(format!("{} {} {role}\n", node.address, node.myself().id))?;
    }
    faults.extend(faults_of(&nodes));
    faults.iter().try_for_each(|fault| print(format!("[ERR] {fault}\n")))?;
    if !faults.is_empty() {
        return Err(Error::Cluster("The cluster has faults".into()));
    }
    print(format!("[OK] All nodes agree, and all {SLOTS} slots are covered.\n"))
}

fn faults_of(nodes: &[Node]) -> Vec<String> {
    let (mut faults, mut is_covered) = (Vec::new(), vec![false; SLOTS]);
    for node in nodes {
        let (address, myself) = (&node.address, node.myself());
        if node.owners() != nodes[0].owners() {
            faults.push(format!("{address} and {} disagree about the slots.", nodes[0].address));
        }
        if !myself.open_slots.is_empty() {
            faults.push(format!("{address} has open slots: {}", myself.open_slots.join(" ")));
        }
        myself.slots.iter().for_each(|&(first, last)| is_covered[first..=last].fill(true));
    }
    let uncovered = is_covered.iter().filter(|&&it| !it).count();
    faults.extend((uncovered > 0).then(|| format!("{uncovered} slots are not covered.")));
    faults
}
