//! Nodes of a cluster, and what an operator does with them.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use resp::Frame;

use crate::connection::command;
use crate::replication::PROMPT;
use crate::server::{Server, free_address};
use crate::wait::wait_for;
use crate::workspace::{self, CLIENT};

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
        let mut node = Self { server, kind, id: String::new(), bus_port };
        node.id = node.ask("CLUSTER MYID")?;
        Ok(node)
    }

    /// Starts a node that has ended, in its folder and at its address.
    pub fn restart(&mut self, kind: Kind<'a>) -> Result<()> {
        self.kind = kind;
        self.server.restart(kind.program, &flags(kind, &self.bus_port))?;
        ensure!(self.ask("CLUSTER MYID")? == self.id, "it has come back as another node");
        Ok(())
    }

    pub fn ask(&self, line: &str) -> Result<String> {
        match self.server.connect()?.ask(&[command(line)])?.pop() {
            Some(Frame::Bulk(text) | Frame::Status(text)) => Ok(String::from_utf8(text)?),
            Some(Frame::Integer(number)) => Ok(number.to_string()),
            other => bail!("{line} gave {other:?}"),
        }
    }

    pub fn address(&self) -> String {
        self.server.address().to_string()
    }

    pub fn is_primary(&self) -> Result<bool> {
        Ok(self.server.figure("role")? == "master")
    }

    /// Each node's ID, its primary and its slots, unless this one has a node in doubt.
    fn view(&self) -> Result<Vec<String>> {
        let text = self.ask("CLUSTER NODES")?;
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

/// Waits until the cluster is up, all agree, and each replica has its link.
pub fn settle(nodes: &[Node<'_>]) -> Result<()> {
    let is_settled = |node: &Node<'_>, first: &[String]| -> Result<bool> {
        let has_data = node.is_primary()? || node.server.figure("master_link_status")? == "up";
        Ok(has_data && node.view()? == first && node.ask("CLUSTER INFO")?.contains("state:ok"))
    };
    wait_for("the cluster to settle", || {
        let first = nodes[0].view()?;
        Ok(first.len() == nodes.len()
            && nodes.iter().all(|it| is_settled(it, &first).unwrap_or(false)))
    })
    .with_context(|| nodes[0].ask("CLUSTER NODES").unwrap_or_default())
}

/// Reshards without a tool of Redis's.
pub fn move_slots(nodes: &[Node<'_>], from: usize, to: usize, slots: Range<u16>) -> Result<()> {
    let (source, target) = (&nodes[from], &nodes[to]);
    let migrate =
        command(&format!("MIGRATE 127.0.0.1 {}  0 5000 KEYS", target.server.address().port()));
    let mut connection = source.server.connect()?;
    for slot in slots {
        target.ask(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", source.id))?;
        source.ask(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", target.id))?;
        let list = [command(&format!("CLUSTER GETKEYSINSLOT {slot} 10"))];
        while let Some(Frame::Array(keys)) = connection.ask(&list)?.pop()
            && !keys.is_empty()
        {
            let names = keys
                .into_iter()
                .filter_map(|key| if let Frame::Bulk(name) = key { Some(name) } else { None });
            connection.run(&[migrate.iter().cloned().chain(names).collect()])?;
        }
        for node in [target, source] {
            node.ask(&format!("CLUSTER SETSLOT {slot} NODE {}", target.id))?;
        }
    }
    settle(nodes)
}

/// `CLUSTER FAILOVER` on a replica.
pub fn hand_over(nodes: &[Node<'_>], replica: usize) -> Result<()> {
    nodes[replica].ask("CLUSTER FAILOVER")?;
    wait_for("the manual failover", || nodes[replica].is_primary())?;
    settle(nodes)
}

/// Kills a primary, and starts it again once its replica has taken over.
pub fn crash(nodes: &mut [Node<'_>], primary: usize, replica: usize) -> Result<()> {
    ensure!(
        nodes[primary].is_primary()? && !nodes[replica].is_primary()?,
        "the roles have changed"
    );
    let offset = |node: &Node<'_>| {
        Ok::<u64, anyhow::Error>(node.server.figure("master_repl_offset")?.parse()?)
    };
    let written = offset(&nodes[primary])?;
    wait_for("the writes so far to be replicated", || Ok(offset(&nodes[replica])? >= written))?;
    nodes[primary].server.kill();
    wait_for("the election", || nodes[replica].is_primary())?;
    let kind = nodes[primary].kind;
    nodes[primary].restart(kind)?;
    settle(nodes)
}

/// Runs our client's `--cluster` with these words.
pub fn our_tool(words: &str) -> Result<()> {
    run_tool(workspace::cargo("run", CLIENT).args(["--quiet", "--"]), words)
}

/// Makes a cluster of new nodes. The first are its primaries, and the others their replicas in turn.
pub fn create(nodes: &[Node<'_>], replicas: usize) -> Result<()> {
    let addresses = Vec::from_iter(nodes.iter().map(Node::address)).join(" ");
    our_tool(&format!("create {addresses} --cluster-replicas {replicas} --cluster-yes"))?;
    settle(nodes)
}

fn run_tool(tool: &mut Command, words: &str) -> Result<()> {
    let output = tool.arg("--cluster").args(words.split(' ')).stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {}", tool.get_program().display()))?;
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let lines = Vec::from_iter(text.lines());
    let tail = lines[lines.len().saturating_sub(10)..].join("\n");
    ensure!(output.status.success(), "--cluster {words} failed:\n{tail}");
    Ok(())
}

/// Redis's own tool.
#[derive(clap::Args)]
pub struct RedisCli {
    /// Redis's client, which reshards
    #[arg(long, value_name = "PATH", default_value = "redis-cli")]
    cli: PathBuf,
}

impl RedisCli {
    pub fn run(&self, words: &str) -> Result<()> {
        run_tool(&mut Command::new(&self.cli), words)
    }

    /// Moves the lowest slots of one primary to another.
    pub fn reshard(&self, nodes: &[Node<'_>], from: usize, to: usize, slots: usize) -> Result<()> {
        let (address, from, to) = (nodes[from].address(), &nodes[from].id, &nodes[to].id);
        self.run(&format!(
            "reshard {address} --cluster-from {from} --cluster-to {to} --cluster-slots {slots} --cluster-yes"
        ))?;
        settle(nodes)
    }
}
