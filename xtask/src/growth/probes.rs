//! What is measured: the lines of `probes.txt`.

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::{Result, anyhow};

use super::worlds::{Subject, World};
use crate::connection::Command;

/// The commands that no probe has, by how their names start, and why.
#[rustfmt::skip]
pub const LEFT_OUT: &[(&str, &[&str])] = &[
    ("they read, write or drop all that there is", &[
        "save", "bgsave", "bgrewriteaof", "flushall", "script|flush", "function|flush",
        "function|restore", "acl|load", "acl|save", "config|rewrite", "memory|purge",
    ]),
    ("they end the connection, or take it over", &[
        "quit", "shutdown", "monitor", "sync", "psync", "replconf", "script|debug",
    ]),
    ("they need a cluster, another server or a state of their own", &[
        "cluster", "asking", "readonly", "readwrite", "trimslots", "restore-asking", "migrate",
        "failover", "script|kill", "function|kill", "module|load", "module|unload", "object|freq",
        "latency|graph", "xidmprecord", "bf.loadchunk", "cf.loadchunk",
    ]),
    ("they are for debugging or for show", &[
        "debug", "pfdebug", "pfselftest", "lolwut", "memory|malloc-stats",
    ]),
];

pub struct Probe {
    pub text: &'static str,
    /// The subjects that the job grows with.
    linear_in: &'static str,
}

pub fn all() -> Vec<Probe> {
    let lines = include_str!("probes.txt").lines();
    let probe = |line: &'static str| {
        let (text, linear_in) = line.split_once(" | ").unwrap_or((line, ""));
        Probe { text, linear_in }
    };
    lines.filter(|line| !line.is_empty() && !line.starts_with('#')).map(probe).collect()
}

impl Probe {
    pub fn may_grow_in(&self, world: &World) -> bool {
        self.linear_in.split(' ').any(|name| {
            name.eq_ignore_ascii_case(&format!("{:?}", world.subject))
                || (name == "nodes" && world.has_a_node_for_each())
        })
    }

    /// Its commands in a world of size `n`, once for each of `rounds`.
    pub fn commands(&self, world: &World, n: usize, rounds: Range<usize>) -> Result<Vec<Command>> {
        let elements = world.elements(n);
        let strings = if world.subject == Subject::Strings { n } else { 1 };
        let life = if world.evicts() { 9_999_999 } else { -1 };
        let mut text = self.text.replace("{sha}", "e0e1f9fabfc9d4800c877a703b823ac0578ff8db");
        for (name, number) in [
            ("{n}", n),
            ("{entries}", if world.subject == Subject::Elements { n } else { 2 * n }),
            ("{half}", elements / 2),
            ("{strings}", strings),
        ] {
            text = text.replace(name, &number.to_string());
        }
        let text = text.replace("{life}", &life.to_string()).replace("{5 KB}", &"x".repeat(5000));
        let split =
            |line: &str| resp::quoting::split(line.as_bytes()).map_err(|it| anyhow!("{it}"));
        let once = text.split(" ; ").map(split).collect::<Result<Vec<_>>>()?;
        let mut commands = Vec::new();
        for round in rounds {
            commands.extend(once.iter().cloned().map(|mut command| {
                // Such a key is another in each round.
                if let Some(key) = command.get_mut(1).filter(|key| key.ends_with(b":#")) {
                    key.extend(round.to_string().bytes());
                }
                command
            }));
        }
        Ok(commands)
    }
}

/// Those of the commands and subcommands in `names` that have neither a probe nor a reason.
pub fn missing(names: &[String]) -> Vec<&str> {
    let mut probed = BTreeSet::new();
    for line in all().iter().flat_map(|probe| probe.text.split(" ; ")) {
        let words = Vec::from_iter(line.split(' ').take(2).map(str::to_lowercase));
        probed.extend([words[0].clone(), words.join("|")]);
    }
    let has_reason = |name: &str| {
        let mut starts = LEFT_OUT.iter().flat_map(|(_, starts)| *starts);
        name.ends_with("|help") || starts.any(|start| name.starts_with(start))
    };
    names
        .iter()
        .filter(|name| !probed.contains(*name) && !has_reason(name))
        .map(String::as_str)
        .collect()
}
