//! The servers that are measured: each has many of one thing, and ten of everything else.

use anyhow::Result;

use crate::connection::{Command, Connection, command};
use crate::server::Server;

/// What there are many of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    Keys,
    /// Hashes whose fields have a TTL, beside a few keys that a volatile policy may evict.
    Evictions,
    Elements,
    /// The bytes of each element.
    Bytes,
    Groups,
    Consumers,
    Pending,
    Clients,
    Channels,
    Patterns,
    Tracked,
    Prefixes,
    Watched,
    Scripts,
    Functions,
    /// Those that one script makes, and the functions of one library.
    Strings,
    Users,
    Databases,
}

pub struct World {
    pub name: &'static str,
    pub subject: Subject,
    /// The smaller of the two sizes.
    pub n: usize,
    settings: &'static str,
    /// Whether the form of the data makes most work linear, so that only the peer is a yardstick.
    pub is_linear: bool,
}

const FEW: usize = 10;

const fn world(name: &'static str, subject: Subject, n: usize) -> World {
    World { name, subject, n, settings: "", is_linear: false }
}

const LISTPACKS: &str = "hash-max-listpack-entries 99999\nset-max-listpack-entries 99999\n\
    zset-max-listpack-entries 99999\nlist-max-listpack-size -5\nstream-node-max-entries 0\n\
    stream-node-max-bytes 0";
const NO_LISTPACKS: &str = "hash-max-listpack-entries 0\nset-max-listpack-entries 0\n\
    set-max-intset-entries 0\nzset-max-listpack-entries 0\nlist-max-listpack-size 1\n\
    stream-node-max-entries 1";

#[rustfmt::skip]
pub const ALL: &[World] = &[
    world("keys", Subject::Keys, 30_000),
    World { settings: "maxmemory-policy volatile-random", ..world("evictions", Subject::Evictions, 20_000) },
    world("elements", Subject::Elements, 5000),
    World { settings: NO_LISTPACKS, ..world("elements without listpacks", Subject::Elements, 3000) },
    World { settings: "list-compress-depth 1", ..world("elements of compressed lists", Subject::Elements, 5000) },
    World { settings: LISTPACKS, is_linear: true, ..world("elements in one listpack", Subject::Elements, 300) },
    World { is_linear: true, ..world("bytes of an element", Subject::Bytes, 50_000) },
    world("consumer groups", Subject::Groups, 500),
    world("consumers", Subject::Consumers, 2000),
    world("pending entries", Subject::Pending, 5000),
    World { settings: "maxmemory-clients 1gb", ..world("clients", Subject::Clients, 90) },
    world("channels", Subject::Channels, 5000),
    world("patterns", Subject::Patterns, 1000),
    world("tracked keys", Subject::Tracked, 20_000),
    world("tracked prefixes", Subject::Prefixes, 500),
    world("watched keys", Subject::Watched, 2000),
    world("scripts", Subject::Scripts, 2000),
    world("functions", Subject::Functions, 1000),
    world("strings of a script", Subject::Strings, 1000),
    world("users", Subject::Users, 500),
    world("databases", Subject::Databases, 1000),
    World { settings: "maxmemory-policy volatile-random", ..world("databases under eviction", Subject::Databases, 1000) },
];

/// The commands that `line` makes of each number from 1 to `count`, which stands for `#`.
fn each(count: usize, line: &str) -> Vec<Command> {
    let for_one = |number: usize| {
        Vec::from_iter(line.replace('#', &number.to_string()).split(" ; ").map(command))
    };
    (1..=count).flat_map(for_one).collect()
}

fn library(name: &str, function: &str) -> Command {
    let code = format!(
        "#!lua name={name}\nredis.register_function{{function_name='{function}', \
         callback=function() end, flags={{'no-writes'}}}}"
    );
    vec!["FUNCTION".into(), "LOAD".into(), code.into()]
}

impl World {
    /// How many each collection has.
    pub fn elements(&self, n: usize) -> usize {
        if self.subject == Subject::Elements { n } else { FEW }
    }

    pub fn has_a_node_for_each(&self) -> bool {
        self.settings == NO_LISTPACKS
    }

    /// Whether it has a `maxmemory`, which it has reached.
    pub fn evicts(&self) -> bool {
        self.settings.contains("maxmemory-policy")
    }

    /// The lines of its configuration file.
    pub fn settings(&self, n: usize) -> String {
        let databases = if self.subject == Subject::Databases { n + 1 } else { 16 };
        // A pass of defragmentation after the fill would count as the cron's.
        format!("save ''\nactivedefrag no\nhz 100\ndatabases {databases}\n{}", self.settings)
    }

    /// Fills a server, and returns the connections that must stay open.
    pub fn build(&self, server: &Server, n: usize) -> Result<Vec<Connection>> {
        let mut own = server.connect()?;
        self.add_values(&mut own, n, server.has_modules()?)?;
        let many = |line| each(n, line);
        own.run(&match self.subject {
            Subject::Keys => many("SET plain:# v ; SET volatile:# v EX 9999"),
            Subject::Evictions => many("HSETEX timed:# EX 9999 FIELDS 1 f v"),
            Subject::Elements | Subject::Bytes | Subject::Strings => Vec::new(),
            Subject::Groups => {
                many("XGROUP CREATE x g# 0 ; XREADGROUP GROUP g# c COUNT 1 STREAMS x >")
            }
            Subject::Consumers => many("XADD x * f v ; XREADGROUP GROUP g c# STREAMS x >"),
            Subject::Pending => many("XADD x * f v ; XREADGROUP GROUP g c STREAMS x >"),
            Subject::Clients => return (0..n).map(|number| idle_client(server, number)).collect(),
            Subject::Channels => many("SUBSCRIBE c# ; SSUBSCRIBE c#"),
            Subject::Patterns => many("PSUBSCRIBE p#*"),
            Subject::Tracked => [vec![command("CLIENT TRACKING ON")], many("GET read:#")].concat(),
            Subject::Prefixes => many("CLIENT TRACKING ON BCAST PREFIX p#:"),
            Subject::Watched => many("WATCH watched:#"),
            Subject::Scripts => many("SCRIPT LOAD return(#)"),
            Subject::Functions => {
                (0..n).map(|it| library(&format!("l{it}"), &format!("f{it}"))).collect()
            }
            Subject::Users => many("ACL SETUSER u# on ~* +get"),
            Subject::Databases if self.evicts() => many("SELECT # ; SET other v"),
            Subject::Databases => many("SELECT # ; SET other v EX 9999"),
        })?;
        if self.evicts() {
            let limit = server.figure("used_memory")?.parse::<usize>()? + (1 << 20);
            own.run(&[command(&format!("CONFIG SET maxmemory {limit}"))])?;
            // The probe is to meet a full server, whose first evictions are over.
            own.run(&each(4000, &format!("SET filler:# {} EX 9999", "x".repeat(5000))))?;
        }
        Ok(vec![own])
    }

    /// The keys that the probes name.
    fn add_values(&self, own: &mut Connection, n: usize, has_modules: bool) -> Result<()> {
        let count = self.elements(n);
        let padding = "x".repeat(if self.subject == Subject::Bytes { n } else { 1 });
        let big = format!(
            "APPEND s {padding}-------- ; RPUSH l e#{padding} ; HSET h e# {padding} ; SADD t e#{padding} ; \
             ZADD lex 0 e#{padding} ; XADD x # f {padding} ; HSETEX timed EX 9999 FIELDS 1 e# {padding}"
        );
        own.run(&each(count, &big))?;
        own.run(&each(count, "ZADD z # e# ; PFADD hll # ; GEOADD geo 1.# 1.# e#"))?;
        let once = "SADD few e1 e2 ; SADD t e1 ; XGROUP CREATE x g 0 ; XREADGROUP GROUP g c COUNT 5 STREAMS x >";
        own.run(&[each(1, once), vec![library("first", "one")]].concat())?;
        if has_modules {
            let room = 10 * count;
            own.run(&each(1, &format!(
                r#"JSON.SET j $ {{"a":[],"o":{{}}}} ; BF.RESERVE bf 0.01 {room} ; CF.RESERVE cf {room} ; CMS.INITBYDIM cms {count} 2 ; TOPK.RESERVE topk 5 {count} 2 0.9 ; TDIGEST.CREATE digest"#
            )))?;
            own.run(&each(count, r#"JSON.SET j $.o.e# # ; JSON.ARRAPPEND j $.a # ; BF.ADD bf # ; CF.ADD cf # ; TDIGEST.ADD digest #"#))?;
        }
        Ok(())
    }
}

/// In turn they block on a key of their own, block on one key, subscribe to one channel and watch one key.
fn idle_client(server: &Server, number: usize) -> Result<Connection> {
    let mut client = server.connect()?;
    client.run(&[command("PING")])?;
    let lines = ["BLPOP empty:# 9999", "BLPOP queue 9999", "SUBSCRIBE shared", "WATCH shared"];
    client.send(&[command(&lines[number % lines.len()].replace('#', &number.to_string()))])?;
    Ok(client)
}
