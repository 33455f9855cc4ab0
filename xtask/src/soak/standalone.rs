//! The soak of one primary that evicts, rewrites its AOF and feeds a replica.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::clients::{Kind, Link, steady, under_load};
use super::memory::Sizes;
use super::{Digest, INSPECTABLE, STEPS, bring_to_rest, ensure_counted};
use crate::connection::{Command, Connection, command, ensure_no_error};
use crate::replication::{PROMPT, attach};
use crate::server::Server;

const LOGGING: &[&str] = &["--appendonly", "yes", "--auto-aof-rewrite-min-size", "32mb"];
#[rustfmt::skip]
const BUSY: &[&str] = &[
    "--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru",
    "--notify-keyspace-events", "EA", "--save", "60 1",
];
const SHOWN: &[&str] =
    &["evicted_keys", "expired_keys", "aof_rewrites", "sync_full", "sync_partial_ok"];

#[rustfmt::skip]
const KINDS: &[Kind] = &[
    // A cache, which needs many times the memory that it gets.
    steady(30, &[
        "SET s:###### ^;GET s:######",
        "SET s:###### ^ EX 100000;MGET s:###### s:######",
        "SET brief:#### ^ PX 1###",
        "INCR n:#####;APPEND a:#### #;UNLINK a:####",
    ]),
    // Collections, small and big.
    steady(10, &[
        "HSET h:##### ## ^;HGETALL h:#####;HSET hash:# ### ^;HPEXPIRE hash:# 1### FIELDS 1 ###",
        "LPUSH l:### ^;LTRIM l:### 0 4#;RPUSH list:# ^;LTRIM list:# -1000 -1;LRANGE list:# 0 9",
        "SADD set:#### ###;SPOP set:####;SADD members:# m####;SUNIONSTORE union members:# set:####",
        "ZADD z:#### ## ##;ZINCRBY ranking:# #.5 ####;ZPOPMIN z:####;ZRANGE ranking:# 0 9",
        "PFADD p:## ######;SETBIT b:## 1#### 1;GEOADD g:## #.# #.# ###",
    ]),
    // Transactions, scripts and producers, in another database.
    Kind { greeting: &["SELECT 1"], ..steady(5, &[
        "WATCH n:#;MULTI;INCR n:#;RPUSH queue ^;LTRIM queue -100 -1;EXEC",
        "EVAL redis.call('hset',KEYS[1],'t',cjson.encode({redis.call('time'),####})) 1 h:####",
        "XADD stream:# MAXLEN 1000 * field ^;PUBLISH news:# ^",
    ]) },
    // A consumer.
    Kind { greeting: &["SELECT 1"], ..steady(1, &[
        "BLPOP queue 0.01",
        "XREAD BLOCK 10 STREAMS stream:# $",
        "MULTI;XGROUP CREATE stream:1 g 0 MKSTREAM;XREADGROUP GROUP g c# COUNT 9 STREAMS stream:1 >;\
         XGROUP DESTROY stream:1 g;EXEC",
    ]) },
    // A subscriber that also caches what it reads.
    Kind {
        greeting: &["HELLO 3", "CLIENT TRACKING ON"],
        pipelines_per_connection: 1000,
        ..steady(5, &["GET s:000###;HGET hash:# ###;SCAN 0", "PSUBSCRIBE news:* __keyevent@1__:*"])
    },
    // Clients that come and go, some in the middle of a transaction.
    Kind { pipelines_per_connection: 1, ..steady(1, &["GET s:######", "WATCH n:#;MULTI;SET never 1"]) },
];

/// A client's connection to the primary.
struct Direct {
    address: SocketAddr,
    greeting: Vec<Command>,
    connection: Option<Connection>,
}

impl Link for Direct {
    const REST: Duration = Duration::from_millis(5);

    fn reconnect(&mut self, greeting: Vec<Command>) {
        (self.greeting, self.connection) = (greeting, None);
    }

    fn exchange(&mut self, commands: &[Command], _: &AtomicBool) -> Result<()> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            none => none.insert(Connection::greeted(self.address, &self.greeting)?),
        };
        ensure_no_error(commands, &connection.pipeline_among_pushes(commands)?)
    }
}

/// Runs it for [`STEPS`] steps of this length.
pub fn run(program: &Path, step: Duration, seed: u64) -> Result<()> {
    let primary = Server::start(program, &[INSPECTABLE, LOGGING, BUSY, PROMPT].concat())?;
    let replica = Server::start(program, INSPECTABLE)?;
    attach(&replica, &primary)?;

    let link = || Direct { address: primary.address(), greeting: Vec::new(), connection: None };
    let (_, sizes) =
        under_load(KINDS, link, seed, |is_over| watch(&primary, &replica, step, is_over))?;
    ensure_counted(&primary, &["evicted_keys", "expired_keys", "aof_rewrites", "sync_full"])?;
    sizes.ensure_flat()?;

    bring_to_rest([&primary])?;
    let digest = Digest::agreed(&primary, &replica)?;
    let restarted = Server::start_in(program, &[INSPECTABLE, LOGGING].concat(), primary.stop()?)?;
    digest.ensure_kept_by(&restarted)?;
    println!("The primary, the replica and a restart from the AOF agree.");
    Ok(())
}

/// Measures both after each step, and then cuts the replica's link.
fn watch(
    primary: &Server,
    replica: &Server,
    step: Duration,
    is_over: &AtomicBool,
) -> Result<Sizes<2>> {
    let mut sizes = Sizes::new(["primary", "replica"], SHOWN);
    for number in (1..=STEPS).take_while(|_| !is_over.load(Relaxed)) {
        thread::sleep(step);
        sizes.add_step([primary, replica])?;
        // A replica that has been its own primary needs a full sync.
        match number % 4 {
            0 if number < STEPS => {
                replica.connect()?.run(&[command("REPLICAOF NO ONE")])?;
                attach(replica, primary)?;
            }
            _ => replica.connect()?.run(&[command("CLIENT KILL TYPE master")])?,
        }
    }
    Ok(sizes)
}
