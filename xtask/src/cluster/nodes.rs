//! Nodes of a cluster, and what an operator does with them.

use std::collections::HashSet;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::slots::{SLOTS, Slot};
use crate::replication::PROMPT;
use crate::server::{Server, free_address};
use crate::wait::wait_for;

/// A program, with the flags that it needs in this cluster.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Kind<'a> {
    pub program: &'a Path,
    pub flags: &'a [&'a str],
}

pub struct Node<'a> {
    pub server: Server,
    pub kind: Kind<'a>,
    pub id: String,
    bus_port: String,
}

fn flags<'a>(kind: Kind<'a>, bus_port: &'a str) -> Vec<&'a str> {
    let cluster = ["--cluster-enabled", "yes", "--cluster-node-timeout", "3000", "--cluster-port"];
    [&cluster, &[bus_port][..], &["--appendonly", "yes"], PROMPT, kind.flags].concat()
}

impl<'a> Node<'a> {
    pub fn start(kind: Kind<'a>) -> Result<Self> {
        let bus_port = free_address()?.port().to_string();
        let server = Server::start(kind.program, &flags(kind, &bus_port))?;
        Ok(Self { id: server.ask("CLUSTER MYID")?, server, kind, bus_port })
    }

    pub fn start_many(kind: Kind<'a>, count: usize) -> Result<Vec<Self>> {
        (0..count).map(|_| Self::start(kind)).collect()
    }

    /// Starts it anew, in its folder and at its address. If it still runs, it is killed first.
    pub fn restart(&mut self, kind: Kind<'a>) -> Result<()> {
        self.kind = kind;
        self.server.restart(kind.program, &flags(kind, &self.bus_port))?;
        ensure!(self.server.ask("CLUSTER MYID")? == self.id, "it has come back as another node");
        Ok(())
    }

    pub fn address(&self) -> String {
        self.server.address().to_string()
    }

    pub fn is_primary(&self) -> Result<bool> {
        Ok(self.server.figure("role")? == "master")
    }

    pub fn follow(&self, primary: &Node<'_>) -> Result<()> {
        self.server.ask(&format!("CLUSTER REPLICATE {}", primary.id)).map(drop)
    }

    /// The slots that it takes for its own. It fails if one is open.
    pub fn slots(&self) -> Result<HashSet<Slot>> {
        let text = self.server.ask("CLUSTER NODES")?;
        let line = text.lines().find(|line| line.starts_with(&self.id)).unwrap_or_default();
        let mut slots = HashSet::new();
        for range in line.split(' ').skip(8) {
            ensure!(!range.starts_with('['), "a slot is open: {range}");
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            slots.extend((first.parse()?..=last.parse()?).map(Slot));
        }
        Ok(slots)
    }

    /// The ID, the primary and the slots of each node but the `absent` one, unless this one has any
    /// of them in doubt.
    fn view(&self, absent: Option<&Node<'_>>) -> Result<Vec<String>> {
        let text = self.server.ask("CLUSTER NODES")?;
        let is_present = |line: &&str| absent.is_none_or(|node| !line.starts_with(&node.id));
        let text = Vec::from_iter(text.lines().filter(is_present)).join("\n");
        ensure!(!["fail", "handshake", "disconnected"].iter().any(|flag| text.contains(flag)));
        let lasting = |line: &str| {
            let words = Vec::from_iter(line.split(' '));
            [&[words[0], words[3]], &words[8..]].concat().join(" ")
        };
        let mut lines = Vec::from_iter(text.lines().map(lasting));
        lines.sort();
        Ok(lines)
    }
}

/// The slots that [`form`] gives to one of so many shards.
pub fn first_slots(shard: usize, shards: usize) -> Range<u16> {
    let bound = |shard| (usize::from(SLOTS) * shard / shards) as u16;
    bound(shard)..bound(shard + 1)
}

/// Makes a cluster of new nodes without a tool. Each primary is followed by its replica.
pub fn form(nodes: &[Node<'_>]) -> Result<()> {
    let (shards, _) = nodes.as_chunks();
    for (number, [primary, _]) in shards.iter().enumerate() {
        let Range { start, end } = first_slots(number, shards.len());
        primary.server.ask(&format!("CLUSTER ADDSLOTSRANGE {start} {}", end - 1))?;
        primary.server.ask(&format!("CLUSTER SET-CONFIG-EPOCH {}", number + 1))?;
    }
    for node in &nodes[1..] {
        let (port, bus_port) = (node.server.address().port(), &node.bus_port);
        nodes[0].server.ask(&format!("CLUSTER MEET 127.0.0.1 {port} {bus_port}"))?;
    }
    settle(nodes)?;
    for [primary, replica] in shards {
        replica.follow(primary)?;
    }
    settle(nodes)
}

/// Waits until the cluster is up, all agree, and each replica has its link.
pub fn settle(nodes: &[Node<'_>]) -> Result<()> {
    settle_without(nodes, None)
}

/// The same while a node that has no slots may be `absent`.
pub fn settle_without(nodes: &[Node<'_>], absent: Option<usize>) -> Result<()> {
    let absent = absent.map(|index| &nodes[index]);
    let nodes =
        Vec::from_iter(nodes.iter().filter(|node| absent.is_none_or(|it| it.id != node.id)));
    let is_settled = |node: &Node<'_>, first: &[String]| -> Result<bool> {
        let has_data = node.is_primary()? || node.server.is_linked()?;
        Ok(has_data
            && node.view(absent)? == first
            && node.server.ask("CLUSTER INFO")?.contains("state:ok"))
    };
    wait_for("the cluster to settle", || {
        let first = nodes[0].view(absent)?;
        Ok(first.len() == nodes.len()
            && nodes.iter().all(|it| is_settled(it, &first).unwrap_or(false)))
    })
    .with_context(|| nodes[0].server.ask("CLUSTER NODES").unwrap_or_default())
}

/// `CLUSTER FAILOVER` on a replica.
pub fn hand_over(nodes: &[Node<'_>], replica: usize) -> Result<()> {
    nodes[replica].server.ask("CLUSTER FAILOVER")?;
    wait_for("the manual failover", || nodes[replica].is_primary())?;
    settle(nodes)
}

/// Kills a primary, and starts it again once its replica has taken over.
pub fn crash(nodes: &mut [Node<'_>], primary: usize, replica: usize) -> Result<()> {
    depose(nodes, primary, replica)?;
    nodes[primary].restart(nodes[primary].kind)?;
    settle(nodes)
}

/// Kills a primary, and waits until its replica has taken over.
pub fn depose(nodes: &mut [Node<'_>], primary: usize, replica: usize) -> Result<()> {
    ensure!(
        nodes[primary].is_primary()? && !nodes[replica].is_primary()?,
        "the roles have changed"
    );
    let written = nodes[primary].server.offset()?;
    wait_for("the writes so far to be replicated", || {
        Ok(nodes[replica].server.offset()? >= written)
    })?;
    nodes[primary].server.ensure_sound()?;
    nodes[primary].server.kill();
    wait_for("the election", || nodes[replica].is_primary())
}
