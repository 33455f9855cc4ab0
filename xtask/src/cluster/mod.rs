//! `cargo xtask cluster`: our nodes and a peer's in one cluster, under checked writes.

pub mod migration;
pub mod nodes;
pub mod router;
pub mod slots;
pub mod tools;
pub mod writer;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::peers;
use crate::results::Results;
use nodes::{Kind, Node, crash, hand_over, settle};
use router::Router;
use tools::{RedisCli, create, our_tool};
use writer::Writer;

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    servers: peers::Options,
    #[command(flatten)]
    cli: RedisCli,
}

/// The places of the two shards that have a node of each kind. Two more shards are the peer's alone.
const THEIR_PRIMARY: usize = 0;
const OUR_PRIMARY: usize = 3;
const OUR_REPLICA: usize = 4;
const THEIR_REPLICA: usize = 5;

struct Trial<'a> {
    nodes: Vec<Node<'a>>,
    writer: Writer,
    ours: Kind<'a>,
    theirs: Kind<'a>,
    cli: &'a RedisCli,
}

type Step = fn(&mut Trial<'_>) -> Result<()>;

const STEPS: [(&str, Step); 6] = [
    ("ours join", join),
    ("slots move both ways", reshard),
    ("each kind hands over to the other", hand_over_both_ways),
    ("each kind replaces the other after a crash", crash_both_ways),
    ("every node is replaced in place by ours", |trial| replace_all(trial, trial.ours)),
    ("and by the peer again", |trial| replace_all(trial, trial.theirs)),
];

/// Takes each peer through the steps, up to the first that fails.
pub fn run(options: &Options) -> Result<ExitCode> {
    let (program, mut results) = (options.servers.subject.program()?, Results::default());
    for peer in options.servers.peers()? {
        let ours = Kind { program: &program, flags: &peer.flags_for_ours() };
        let theirs = Kind { program: &peer.program, flags: &[] };
        let nodes = Node::start_many(theirs, 3)?;
        create(&nodes, 0)?;
        let seeds = nodes.iter().map(|node| node.server.address()).collect();
        let writer = Writer::start(Router::new(seeds, Vec::new()), Duration::ZERO);
        let mut trial = Trial { nodes, writer, ours, theirs, cli: &options.cli };
        for (name, step) in STEPS {
            let outcome = step(&mut trial).and_then(|()| check(&mut trial));
            let has_failed = outcome.is_err();
            results.add(&format!("{peer}: {name}"), outcome);
            if has_failed {
                break;
            }
        }
        println!("{peer}: {} writes were checked", trial.writer.written());
    }
    Ok(results.exit_code())
}

fn check(Trial { nodes, writer, cli, .. }: &mut Trial<'_>) -> Result<()> {
    let request = format!("check {}", nodes[OUR_PRIMARY].address());
    cli.run(&request)?;
    our_tool(&request)?;
    writer.check()
}

fn join(Trial { nodes, ours, theirs, cli, .. }: &mut Trial<'_>) -> Result<()> {
    for (kind, primary) in
        [(*ours, None), (*ours, Some(THEIR_PRIMARY)), (*theirs, Some(OUR_PRIMARY))]
    {
        let node = Node::start(kind)?;
        let role =
            primary.map(|it| format!(" --cluster-slave --cluster-master-id {}", nodes[it].id));
        cli.run(&format!(
            "add-node {} {}{}",
            node.address(),
            nodes[0].address(),
            role.unwrap_or_default()
        ))?;
        nodes.push(node);
        settle(nodes)?;
    }
    Ok(())
}

fn reshard(Trial { nodes, cli, .. }: &mut Trial<'_>) -> Result<()> {
    cli.reshard(nodes, THEIR_PRIMARY, OUR_PRIMARY, 600)?;
    cli.reshard(nodes, OUR_PRIMARY, 1, 300)?;
    ensure!(nodes[OUR_PRIMARY].server.key_count()? > 0, "no key has moved");
    Ok(())
}

fn hand_over_both_ways(trial: &mut Trial<'_>) -> Result<()> {
    let replicas = [OUR_REPLICA, THEIR_REPLICA, THEIR_PRIMARY, OUR_PRIMARY];
    replicas.into_iter().try_for_each(|replica| hand_over(&trial.nodes, replica))
}

fn crash_both_ways(Trial { nodes, writer, .. }: &mut Trial<'_>) -> Result<()> {
    writer.expect_crash(true)?;
    crash(nodes, THEIR_PRIMARY, OUR_REPLICA)?;
    crash(nodes, OUR_PRIMARY, THEIR_REPLICA)?;
    writer.expect_crash(false)
}

fn replace_all<'a>(Trial { nodes, .. }: &mut Trial<'a>, kind: Kind<'a>) -> Result<()> {
    for index in 0..nodes.len() {
        if nodes[index].kind != kind {
            nodes[index].server.shut_down()?;
            nodes[index].restart(kind)?;
            settle(nodes)?;
        }
    }
    Ok(())
}
