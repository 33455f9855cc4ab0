//! The `--cluster` commands of our client and of Redis's.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::nodes::{Node, settle};
use crate::log::last_lines;
use crate::workspace::{self, CLIENT};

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
    let tail = last_lines(&text, 10);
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
