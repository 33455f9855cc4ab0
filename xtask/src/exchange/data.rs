//! Commands that make data of every type, in every encoding, with TTLs.

use crate::connection::{Command, command};
use crate::peers::Format;

/// Each of these gets all of the data.
pub const DATABASES: [u32; 2] = [0, 9];
/// In the year 2100.
const DEADLINE: u64 = 4_102_444_800_000;

/// How often each line runs. `#` stands for the count so far, from 1, and `LONG` for 10 KB of text.
const COMMON: &[(u32, &str)] = &[
    (
        1,
        "MSET empty  small 7 medium -300 large 70000 huge 9223372036854775807 text hello long LONG",
    ),
    (1, "SET LONG key"),
    (200, "SETBIT bitmap #00 1"),
    (50, "PFADD sparse #"),
    (3000, "PFADD dense #"),
    (3, "RPUSH short-list # -#0000 element#"),
    (3000, "LPUSH long-list # element#"),
    (2, "RPUSH plain-list # LONG"),
    (5, "SADD intset #"),
    (5, "SADD wide-intset -#0000000000"),
    (5, "SADD small-set # member#"),
    (600, "SADD big-set # member#"),
    (5, "ZADD small-zset #.25 member# -inf # inf top 0.1 tenth"),
    (600, "ZADD big-zset #e-3 member# 1e300 #"),
    (3, "GEOADD places #.5 4#.25 place#"),
    (5, "HSET small-hash field# value# # -#"),
    (600, "HSET big-hash field# value#"),
    (1, "HSET wide-hash field LONG"),
    (250, "XADD stream #-1 field value# number #"),
    (3, "XADD stream 300-# other #"),
    (9, "XDEL stream #5-1"),
    (1, "XTRIM stream MINID 2"),
    (2, "XGROUP CREATE stream group# 0"),
    (1, "XGROUP CREATECONSUMER stream group2 idle"),
    (1, "XGROUP SETID stream group1 40-1 ENTRIESREAD 40"),
    (3, "XCLAIM stream group1 reader# 0 #0-1 TIME 170000000000# RETRYCOUNT # FORCE"),
    (1, "XADD emptied MAXLEN 0 5-5 field value"),
    (1, "XGROUP CREATE unused group $ MKSTREAM"),
];

/// Only RDB 13 holds these. An idempotent ID expires with the time in its entry's.
const IDEMPOTENT: &[(u32, &str)] = &[
    (3, "XADD retried 4102444800000-# field value"),
    (1, "XCFGSET retried IDMP-DURATION 5000 IDMP-MAXSIZE 7"),
    (3, "XIDMPRECORD retried producer# message 4102444800000-#"),
];

/// The modules' data is in database 0: RedisBloom loses sketches elsewhere from an AOF of commands.
const JSON: &[(u32, &str)] = &[
    (1, "SELECT 0"),
    (
        1,
        r#"JSON.SET document $ {"z":[1,-2.5,1e300,null,true],"a":"é\n","big":18446744073709551615}"#,
    ),
    (1, "JSON.SET scalar $ 7"),
    (1, r#"JSON.SET big-document $ {"list":[],"map":{},"text":"LONG"}"#),
    (2000, r#"JSON.ARRAPPEND big-document $.list {"id":#,"price":#.25}"#),
    (500, "JSON.SET big-document $.map.name# [#]"),
    (50, "JSON.DEL big-document $.map.name#0"),
    (1, "PEXPIREAT document 4102444800000"),
];

const PROBABILISTIC: &[(u32, &str)] = &[
    (1, "SELECT 0"),
    (3000, "BF.ADD bloom #"),
    (1, "BF.RESERVE big-bloom 0.001 200000 NONSCALING"),
    (300, "BF.MADD big-bloom # item#"),
    (3000, "CF.ADD cuckoo #"),
    (100, "CF.DEL cuckoo #7"),
    (1, "CMS.INITBYDIM count-min 2000 5"),
    (300, "CMS.INCRBY count-min # #"),
    (1, "TOPK.RESERVE top-k 20 1000 4 1"),
    (300, "TOPK.INCRBY top-k # #"),
    (1, "TOPK.RESERVE empty-top-k 3"),
    (1, "TDIGEST.CREATE t-digest"),
    (3000, "TDIGEST.ADD t-digest #.5"),
    (1, "TDIGEST.CREATE empty-t-digest COMPRESSION 10"),
    (1, "PEXPIREAT bloom 4102444800000"),
];

/// The keys that get a TTL.
const EXPIRING: [&str; 6] = ["text", "long-list", "intset", "big-zset", "small-hash", "stream"];

/// The commands for all that `format` can hold.
pub fn commands(format: Format) -> Vec<Command> {
    let mut lines = Vec::new();
    for database in DATABASES {
        lines.push(format!("SELECT {database}"));
        lines.extend(expand(COMMON));
        lines.extend(expand(IDEMPOTENT).filter(|_| format == Format::Rdb13));
        lines.extend(EXPIRING.map(|key| format!("PEXPIREAT {key} {DEADLINE}")));
        for key in ["small-hash", "big-hash"].iter().filter(|_| format.has_field_ttls()) {
            lines.extend(
                (1..4).map(|n| format!("HPEXPIREAT {key} {} FIELDS 1 field{n}", DEADLINE - n)),
            );
        }
    }
    lines.iter().map(|line| command(line)).collect()
}

/// The commands for JSON documents, to follow [`commands`].
pub fn json() -> impl Iterator<Item = Command> {
    expand(JSON).map(|line| command(&line))
}

/// The same for filters and sketches.
pub fn probabilistic() -> impl Iterator<Item = Command> {
    expand(PROBABILISTIC).map(|line| command(&line))
}

fn expand(lines: &[(u32, &str)]) -> impl Iterator<Item = String> {
    lines.iter().flat_map(|&(times, line)| {
        let line = line.replace("LONG", &"0123456789".repeat(1000));
        (1..=times).map(move |count| line.replace('#', &count.to_string()))
    })
}
