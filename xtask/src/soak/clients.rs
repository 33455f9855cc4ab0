//! The clients of the soak. Each keeps to the lines of its kind, in the notation of [`draw`].

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use fastrand::Rng;
use resp::Frame;
use resp::quoting::quote;

use crate::connection::{Command, Connection, command, error_in};
use crate::workload::draw;

/// The rest between two pipelines, which lets the replica keep up on any machine.
const REST: Duration = Duration::from_millis(5);
/// No deadline that passes during the soak is further off than this.
pub const LONGEST_BRIEF_TTL: Duration = Duration::from_secs(2);

pub struct Kind {
    /// The first commands on each connection.
    greeting: &'static [&'static str],
    lines: &'static [&'static str],
    lines_per_pipeline: usize,
    pipelines_per_connection: usize,
}

const fn steady(lines_per_pipeline: usize, lines: &'static [&'static str]) -> Kind {
    Kind { greeting: &[], lines, lines_per_pipeline, pipelines_per_connection: usize::MAX }
}

#[rustfmt::skip]
pub const KINDS: &[Kind] = &[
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

impl Kind {
    /// Works until `is_over`, and returns the number of commands. An error reply is a failure.
    pub fn run(&self, address: SocketAddr, seed: u64, is_over: &AtomicBool) -> Result<usize> {
        let (mut rng, mut count) = (Rng::with_seed(seed), 0);
        while !is_over.load(Relaxed) {
            let mut connection = Connection::open(address)?;
            exchange(&mut connection, &Vec::from_iter(self.greeting.iter().map(|it| command(it))))?;
            for _ in (0..self.pipelines_per_connection).take_while(|_| !is_over.load(Relaxed)) {
                let lines = (0..self.lines_per_pipeline).flat_map(|_| draw(self.lines, &mut rng));
                count += exchange(&mut connection, &Vec::from_iter(lines))?;
                thread::sleep(REST);
            }
        }
        Ok(count)
    }
}

/// Sends `commands` and reads their replies, passing over pushed messages. Returns their number.
fn exchange(connection: &mut Connection, commands: &[Command]) -> Result<usize> {
    connection.send(commands)?;
    // A subscription is answered by pushes alone.
    for argv in commands.iter().filter(|argv| argv[0] != b"PSUBSCRIBE") {
        let mut reply = connection.receive()?;
        while let Frame::Push(_) = reply {
            reply = connection.receive()?;
        }
        if let Some(error) = error_in(&reply) {
            bail!("{} failed: {}", quote(&argv[0]), quote(error));
        }
    }
    Ok(commands.len())
}
