//! What is measured. A scenario is one row; [`super::template`] has the notation of its texts.

use std::path::Path;

use anyhow::Result;

use super::{big, churn, cluster, lists, persistence, replication, scale, snapshots, threads};
use crate::connection::Command;
use crate::replication::PROMPT;

/// What a reply must be.
#[derive(Clone, Copy)]
pub enum Expect {
    /// These bytes.
    Bytes(&'static str),
    /// An array of this many strings, each with these bytes.
    Strings(usize, &'static str),
    /// Any integer.
    Integer,
    /// Any bulk string.
    Bulk,
}

/// A request for each number below `range`, and its reply.
#[derive(Clone, Copy)]
pub struct Operation<'a> {
    pub request: &'a str,
    pub reply: Expect,
    pub range: u32,
}

pub const fn operation(request: &str, reply: Expect, range: u32) -> Operation<'_> {
    Operation { request, reply, range }
}

pub const MILLION: u32 = 1_000_000;
pub const OK: Expect = Expect::Bytes("+OK\r\n");
const ZERO: Expect = Expect::Bytes(":0\r\n");
pub const ONE: Expect = Expect::Bytes(":1\r\n");

// Keys have 14 bytes and values 16, unless a row says otherwise.
pub const SET: Operation = operation("SET key:00{n} value:00{n}", OK, MILLION);
const SET_TTL: Operation = operation("SET key:00{n} value:00{n} EX 3600", OK, MILLION);
const SET_100: Operation = operation("SET key:00{n} {v*92}{n}", OK, MILLION);
const SET_64K: Operation = operation("SET key:00{n} {v*65528}{n}", OK, 1000);
pub const GET: Operation =
    operation("GET key:00{n}", Expect::Bytes("$16\r\nvalue:00{n}\r\n"), MILLION);
const GET_64K: Operation =
    operation("GET key:00{n}", Expect::Bytes("$65536\r\n{v*65528}{n}\r\n"), 1000);
const MGET: Operation = operation(
    "MGET key:00{new} key:00{new} key:00{new} key:00{new} key:00{new} \
     key:00{new} key:00{new} key:00{new} key:00{new} key:00{new}",
    Expect::Strings(10, "$16\r\nvalue:00{new}\r\n"),
    MILLION,
);
const INCR: Operation = operation("INCR key:00{n}", Expect::Integer, MILLION);
const LPUSH: Operation = operation("LPUSH list value:00{n}", Expect::Integer, MILLION);
const LISTS: Operation = operation("RPUSH key:00{n/100} {v*16}", Expect::Integer, 100_000);
const LRANGE: Operation =
    operation("LRANGE key:00{n} 0 99", Expect::Strings(100, "$16\r\n{v*16}\r\n"), 1000);
const HSET_SMALL: Operation = operation("HSET key:00{n/10} f:{n%10} value:00{n}", ONE, MILLION);
const HSET_SAME_NAMES: Operation = operation(
    "HSET user:0{n} first_name v:{n} family_name v:{n} created_at v:{n} updated_at v:{n} \
     last_login v:{n} session_id v:{n} user_agent v:{n} ip_address v:{n} time_zone v:{n} account_id v:{n}",
    Expect::Integer,
    300_000,
);
const HSET_OWN_NAMES: Operation = operation(
    "HSET user:0{n} a:{n} v:{n} b:{n} v:{n} c:{n} v:{n} d:{n} v:{n} e:{n} v:{n} \
     f:{n} v:{n} g:{n} v:{n} h:{n} v:{n} i:{n} v:{n} j:{n} v:{n}",
    Expect::Integer,
    300_000,
);
const HGETALL: Operation = operation(
    "HGETALL user:0{n}",
    Expect::Bytes(
        "*20\r\n$10\r\nfirst_name\r\n$10\r\nv:{n}\r\n$11\r\nfamily_name\r\n$10\r\nv:{n}\r\n\
     $10\r\ncreated_at\r\n$10\r\nv:{n}\r\n$10\r\nupdated_at\r\n$10\r\nv:{n}\r\n\
     $10\r\nlast_login\r\n$10\r\nv:{n}\r\n$10\r\nsession_id\r\n$10\r\nv:{n}\r\n\
     $10\r\nuser_agent\r\n$10\r\nv:{n}\r\n$10\r\nip_address\r\n$10\r\nv:{n}\r\n\
     $9\r\ntime_zone\r\n$10\r\nv:{n}\r\n$10\r\naccount_id\r\n$10\r\nv:{n}\r\n",
    ),
    300_000,
);
const HSET_BIG: Operation = operation("HSET hash key:00{n} value:00{n}", ONE, MILLION);
const SADD: Operation = operation("SADD set key:00{n}", ONE, MILLION);
const ZADD: Operation = operation("ZADD zset {n} key:00{n}", ONE, MILLION);
pub const RANKING: Operation = Operation { range: 300_000, ..ZADD };
const ZINCRBY: Operation = operation("ZINCRBY zset 1000 key:00{n}", Expect::Bulk, RANKING.range);
const ZRANK: Operation = operation("ZRANK zset key:00{n}", Expect::Integer, RANKING.range);
const XADD: Operation = operation("XADD stream * field value:00{n}", Expect::Bulk, MILLION);
const PUBLISH: Operation = operation("PUBLISH news {v*16}", Expect::Bytes(":10\r\n"), 1);

/// A rate limiter. Its window is a second, so first hits and later ones mix.
const LIMITER_SCRIPT: &str = "local hits = redis.call('INCR', KEYS[1]) \
    if hits == 1 then redis.call('EXPIRE', KEYS[1], ARGV[1]) end return hits";
const LIMITER: Operation = operation(
    "EVALSHA 4243d80211efafd0cefaee8fa30902ede933e543 1 key:00{n} 1",
    Expect::Integer,
    100_000,
);

/// What a subscriber sends, what it is answered, and each message that it then gets.
pub const SUBSCRIPTION: [&str; 3] = [
    "SUBSCRIBE news",
    "*3\r\n$9\r\nsubscribe\r\n$4\r\nnews\r\n:1\r\n",
    "*3\r\n$7\r\nmessage\r\n$4\r\nnews\r\n$16\r\n{v*16}\r\n",
];

/// Operations on random numbers, from many connections.
pub struct Speed {
    pub name: &'static str,
    /// Run once for each number beforehand.
    pub fill: Option<Operation<'static>>,
    /// Loaded beforehand.
    pub script: Option<&'static str>,
    /// Gives the commands to run before the fill.
    pub setup: fn() -> Vec<Command>,
    pub operation: Operation<'static>,
    pub pipeline: usize,
    pub subscribers: usize,
    /// Whether a replica of the same program follows, on the load's core.
    pub replicated: bool,
    /// Whether the server is a cluster of one node.
    pub clustered: bool,
    pub flags: &'static [&'static str],
    /// The least ratio of our operations per CPU second to the better peer's.
    pub goal: f64,
}

pub const fn speed(
    name: &'static str,
    fill: Option<Operation<'static>>,
    operation: Operation<'static>,
    pipeline: usize,
    goal: f64,
) -> Speed {
    Speed {
        name,
        fill,
        script: None,
        setup: Vec::new,
        operation,
        pipeline,
        subscribers: 0,
        replicated: false,
        clustered: false,
        flags: &[],
        goal,
    }
}

const AOF: &[&str] = &["--appendonly", "yes", "--appendfsync", "everysec"];

#[rustfmt::skip]
pub const SPEED: &[Speed] = &[
    speed("GET, pipeline 1", Some(SET), GET, 1, 1.2),
    speed("GET, pipeline 16", Some(SET), GET, 16, 1.9),
    speed("GET, pipeline 64", Some(SET), GET, 64, 3.0),
    speed("SET, pipeline 1", Some(SET), SET, 1, 1.2),
    speed("SET, pipeline 16", Some(SET), SET, 16, 1.9),
    speed("SET, pipeline 64", Some(SET), SET, 64, 3.0),
    Speed { clustered: true, ..speed("Cluster: GET, pipeline 1", Some(SET), GET, 1, 1.2) },
    Speed { clustered: true, ..speed("Cluster: GET, pipeline 16", Some(SET), GET, 16, 1.9) },
    Speed { clustered: true, ..speed("Cluster: GET, pipeline 64", Some(SET), GET, 64, 3.0) },
    Speed { clustered: true, ..speed("Cluster: SET, pipeline 1", Some(SET), SET, 1, 1.2) },
    Speed { clustered: true, ..speed("Cluster: SET, pipeline 16", Some(SET), SET, 16, 1.9) },
    Speed { clustered: true, ..speed("Cluster: SET, pipeline 64", Some(SET), SET, 64, 3.0) },
    speed("INCR", Some(INCR), INCR, 16, 1.5),
    speed("LPUSH", None, LPUSH, 16, 1.5),
    speed("LRANGE of 100", Some(LISTS), LRANGE, 16, 1.5),
    speed("HSET on small hashes", Some(HSET_SMALL), Operation { reply: ZERO, ..HSET_SMALL }, 16, 1.5),
    speed("HGETALL of 10 fields", Some(HSET_SAME_NAMES), HGETALL, 16, 1.5),
    speed("SADD", Some(SADD), Operation { reply: ZERO, ..SADD }, 16, 1.5),
    speed("ZINCRBY on 300,000 members", Some(RANKING), ZINCRBY, 16, 1.5),
    speed("ZRANK on 300,000 members", Some(RANKING), ZRANK, 16, 1.5),
    speed("XADD", None, XADD, 16, 1.5),
    Speed { flags: AOF, ..speed("SET with the AOF on everysec", Some(SET), SET, 16, 1.5) },
    Speed { script: Some(LIMITER_SCRIPT), ..speed("Rate limiter by EVALSHA", None, LIMITER, 16, 1.5) },
    Speed { replicated: true, flags: PROMPT, ..speed("Replication: SET, pipeline 16", Some(SET), SET, 16, 1.0) },
    speed("MGET of 10", Some(SET), MGET, 16, 1.0),
    Speed { subscribers: 10, ..speed("PUBLISH to 10 subscribers", None, PUBLISH, 16, 1.0) },
    speed("GET of 64 KB", Some(SET_64K), GET_64K, 1, 1.0),
    speed("SET of 64 KB", Some(SET_64K), SET_64K, 1, 1.0),
];

/// The growth of a fresh server from one operation for each number.
pub struct Memory {
    pub name: &'static str,
    pub fill: Operation<'static>,
    /// The greatest ratio of our bytes to the better peer's.
    pub goal: f64,
}

pub const fn memory(name: &'static str, fill: Operation<'static>, goal: f64) -> Memory {
    Memory { name, fill, goal }
}

#[rustfmt::skip]
pub const MEMORY: &[Memory] = &[
    memory("Memory: 1M strings", SET, 0.8),
    memory("Memory: 1.5M strings", Operation { range: 1_500_000, ..SET }, 0.8),
    memory("Memory: 1M strings with a TTL", SET_TTL, 0.8),
    memory("Memory: 1.5M strings with a TTL", Operation { range: 1_500_000, ..SET_TTL }, 0.8),
    memory("Memory: 1M strings of 100 bytes", SET_100, 0.95),
    memory("Memory: 1M fields in hashes of 10", HSET_SMALL, 0.9),
    memory("Memory: 300,000 hashes with the same ten names", HSET_SAME_NAMES, 0.6),
    memory("Memory: 300,000 hashes with ten names of their own", HSET_OWN_NAMES, 0.9),
    memory("Memory: a hash of 1M fields", HSET_BIG, 0.9),
    memory("Memory: a set of 1M members", SADD, 0.9),
    memory("Memory: a sorted set of 1M members", ZADD, 0.7),
    memory("Memory: a list of 1M elements", LPUSH, 1.05),
    memory("Memory: a stream of 1M entries", XADD, 1.05),
];

/// A few keys fall due among many that do not, and nothing touches them.
pub struct Expiry {
    pub name: &'static str,
    pub lasting: Operation<'static>,
    pub due: u32,
    pub within_millis: u64,
    /// The least share that is gone by then, in percent.
    pub goal: f64,
}

pub const EXPIRY: Expiry = Expiry {
    name: "Expiry: 2,000 due keys among 500,000",
    lasting: Operation { range: 500_000, ..SET_TTL },
    due: 2000,
    within_millis: 250,
    goal: 99.0,
};

/// The limit of the scenarios in which the server is a cache.
pub const MAXMEMORY: &str = "100mb";

/// Reads of keys with Zipf's distribution. The goal is to hit more often than every peer.
pub struct Cache {
    pub name: &'static str,
    pub policy: &'static str,
}

pub const CACHE: &[Cache] = &[
    Cache { name: "Cache: hits with LRU", policy: "allkeys-lru" },
    Cache { name: "Cache: hits with LFU", policy: "allkeys-lfu" },
];

/// Far more writes than fit.
pub struct Flood {
    pub name: &'static str,
    pub policy: &'static str,
    pub fill: Operation<'static>,
    /// The most resident MiB afterwards.
    pub goal: f64,
}

pub const FLOOD: Flood = Flood {
    name: "Cache: resident after 2M writes of 100 bytes",
    policy: "allkeys-lru",
    fill: Operation { range: 2 * MILLION, ..SET_100 },
    goal: 125.0,
};

/// A figure of which less is better.
pub struct Cost {
    pub name: &'static str,
    pub goal: Goal,
}

/// The most that our figure may be.
#[derive(Clone, Copy)]
pub enum Goal {
    /// Any; it is only reported.
    None,
    /// This many times the better peer's.
    Ratio(f64),
    /// The same without Valkey, whose I/O threads spin.
    RatioToRedis(f64),
    /// This, whatever the peers' are.
    Within(f64),
}

impl Cost {
    pub const fn shown(name: &'static str) -> Self {
        Self { name, goal: Goal::None }
    }

    pub const fn ratio(name: &'static str, most: f64) -> Self {
        Self { name, goal: Goal::Ratio(most) }
    }

    pub const fn ratio_to_redis(name: &'static str, most: f64) -> Self {
        Self { name, goal: Goal::RatioToRedis(most) }
    }

    pub const fn within(name: &'static str, most: f64) -> Self {
        Self { name, goal: Goal::Within(most) }
    }
}

/// Runs one round with a program, and returns a figure for each row.
pub type Measure = fn(&Path) -> Result<Vec<f64>>;

/// Costs that are measured together.
pub struct Costs {
    pub subject: &'static str,
    pub rows: &'static [Cost],
    pub measure: Measure,
    /// A round of some takes minutes.
    pub most_rounds: u32,
}

#[rustfmt::skip]
pub const COSTS: &[Costs] = &[
    Costs { subject: "I/O threads and 200 connections", rows: &threads::ROWS, measure: threads::measure, most_rounds: u32::MAX },
    Costs { subject: "Saving and loading", rows: &persistence::ROWS, measure: persistence::measure, most_rounds: 3 },
    Costs { subject: "A snapshot under writes", rows: &snapshots::ROWS, measure: snapshots::measure, most_rounds: 9 },
    Costs { subject: "A snapshot's longest turn", rows: &snapshots::TURN_ROWS, measure: snapshots::measure_turns, most_rounds: 3 },
    Costs { subject: "Memory after churn", rows: &churn::ROWS, measure: churn::measure, most_rounds: 3 },
    Costs { subject: "A big string", rows: &big::ROWS, measure: big::measure, most_rounds: 3 },
    Costs { subject: "A compressed list", rows: &lists::ROWS, measure: lists::measure, most_rounds: 3 },
    Costs { subject: "Cluster mode", rows: &cluster::ROWS, measure: cluster::measure, most_rounds: 3 },
    Costs { subject: "Two servers of a kind", rows: &replication::ROWS, measure: replication::measure, most_rounds: 3 },
    Costs { subject: "Ten million keys", rows: &scale::ROWS, measure: scale::measure, most_rounds: 3 },
];
