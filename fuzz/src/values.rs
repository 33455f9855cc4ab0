//! Putting loaded data to use, since damage that passes the checks shows only later.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::path::Path;

use db::{Entry, Keyspace};
use object::Value;
use object::extension::Field;
use persistence::check::check;
use persistence::rdb::{self, LoadOptions};
use resp::Frame;

use crate::Server;

/// For each type, commands that read and change the key `k`.
const USES: [(&str, &str); 12] = [
    (
        "string",
        "GET k; BITCOUNT k; PFCOUNT k; PFMERGE o k; PFCOUNT k o; PFADD k a b c; PFDEBUG DECODE k
         PFDEBUG GETREG k; PFCOUNT k; INCR k; INCRBYFLOAT k 1.5; APPEND k x; SETRANGE k 3 y",
    ),
    (
        "list",
        "LRANGE k 0 -1; LINDEX k -2; LPOS k 1 RANK -1 COUNT 0; SORT k ALPHA; SORT k; LSET k 1 x
         LINSERT k BEFORE x y; LREM k -2 1; LMOVE k k LEFT RIGHT; RPUSH k z; LTRIM k 1 -2; RPOP k",
    ),
    (
        "set",
        "SMEMBERS k; SSCAN k 0; SRANDMEMBER k -3; SRANDMEMBER k 2; SISMEMBER k 1; SADD k 5000000000
         SUNIONSTORE o k k; SREM k 1 a; SADD k x; SINTER k o; SDIFF k o; SORT k ALPHA; SPOP k 2",
    ),
    (
        "zset",
        "ZRANGE k 0 -1 WITHSCORES; ZRANGE k +inf -inf BYSCORE REV; ZRANGE k [a + BYLEX; ZSCAN k 0
         ZRANDMEMBER k -3; ZRANK k a; GEOPOS k a b; GEOHASH k a; GEORADIUS k 0 0 9999 km ASC
         ZUNIONSTORE o 2 k k; ZINCRBY k 1 a; ZADD k 2 x; ZREM k b; ZPOPMAX k; ZREMRANGEBYRANK k 1 1",
    ),
    (
        "hash",
        "HGETALL k; HSCAN k 0; HRANDFIELD k -3 WITHVALUES; HPTTL k FIELDS 2 a b; HINCRBY k a 1
         HEXPIRETIME k FIELDS 2 a b; HTTL k FIELDS 2 a b; HSET k x y; HEXPIRE k 99 FIELDS 2 x b
         HPERSIST k FIELDS 1 a; HDEL k b; HGETDEL k FIELDS 1 a",
    ),
    (
        "stream",
        "XRANGE k - +; XREVRANGE k + -; XINFO STREAM k; XINFO STREAM k FULL; XINFO GROUPS k
         XINFO CONSUMERS k group; XPENDING k group; XPENDING k group IDLE 1 - + 9; XREAD STREAMS k +
         XREADGROUP GROUP group reader STREAMS k 0; XADD k * field x; XCLAIM k group c 1 1-1 2-1
         XREADGROUP GROUP group c STREAMS k >; XAUTOCLAIM k group idle 0 0; XDEL k 2-1
         XACKDEL k group ACKED IDS 1 1-1; XGROUP DELCONSUMER k group reader; XINFO GROUPS k
         XTRIM k MAXLEN ~ 2; XTRIM k MINID 2 DELREF; XTRIM k MAXLEN 1 ACKED; XGROUP SETID k group 0
         XADD k IDMP first one * a b; XREADGROUP GROUP group c CLAIM 0 STREAMS k >; XINFO STREAM k FULL",
    ),
    (
        "ReJSON-RL",
        "JSON.GET k $..*; JSON.RESP k; JSON.GET k INDENT _ ..[?(@>1)]; JSON.NUMINCRBY k $..* 1
         JSON.ARRINSERT k $..* 0 [1]; JSON.SET k $.new {}; JSON.ARRPOP k $..*; JSON.DEL k $..[0]",
    ),
    ("MBbloom--", "BF.INFO k; BF.DEBUG k; BF.MEXISTS k a b; BF.MADD k a b c; BF.SCANDUMP k 0; BF.SCANDUMP k 1"),
    (
        "MBbloomCF",
        "CF.INFO k; CF.COUNT k a; CF.INSERT k ITEMS a a a b c; CF.DEL k a; CF.COMPACT k; CF.SCANDUMP k 1",
    ),
    ("CMSk-TYPE", "CMS.INFO k; CMS.QUERY k a; CMS.INCRBY k a 4000000000 b 1; CMS.MERGE k 2 k k"),
    ("TopK-TYPE", "TOPK.LIST k WITHCOUNT; TOPK.ADD k a b c a; TOPK.INCRBY k d 99; TOPK.COUNT k a; TOPK.INFO k"),
    (
        "TDIS-TYPE",
        "TDIGEST.QUANTILE k 0 0.1 0.5 1; TDIGEST.CDF k -1 2; TDIGEST.REVRANK k 1; TDIGEST.BYRANK k 1
         TDIGEST.TRIMMED_MEAN k 0.1 0.9; TDIGEST.ADD k 1 -1e308; TDIGEST.MERGE k 1 k; TDIGEST.INFO k",
    ),
];

/// Reads and changes the key `k`, whose dump must restore to the same value before and after.
pub fn exercise(server: &mut Server) {
    let Frame::Status(kind) = server.run("TYPE k") else { panic!("TYPE has failed") };
    let Some((_, uses)) = USES.iter().find(|(name, _)| name.as_bytes() == kind) else { return };
    check_dump(server);
    server.run("MEMORY USAGE k\nDEBUG OBJECT k\nOBJECT IDLETIME k\nTTL k\nCOPY k copy REPLACE");
    server.run(&uses.replace(';', "\n"));
    check_dump(server);
}

fn check_dump(server: &mut Server) {
    let Frame::Bulk(payload) = server.run("PERSIST k\nDUMP k") else { return };
    if payload.len() < 1 << 20 {
        assert_ok(server.call(&[b"RESTORE", b"again", b"0", &payload, b"REPLACE"]));
        assert_eq!(server.run("DEBUG DIGEST-VALUE k"), server.run("DEBUG DIGEST-VALUE again"));
    }
}

/// All the data must survive a save and a load.
pub fn check_reload(server: &mut Server) {
    let before = server.run("DEBUG DIGEST");
    assert_ok(server.run("DEBUG RELOAD"));
    assert_eq!(server.run("DEBUG DIGEST"), before, "a reload has changed the data");
}

pub fn is_ok(reply: &Frame) -> bool {
    matches!(reply, Frame::Status(text) if text == b"OK")
}

#[track_caller]
pub fn assert_ok(reply: Frame) {
    match reply {
        Frame::Error(text) => panic!("{}", text.escape_ascii()),
        reply => assert!(is_ok(&reply), "{reply:?}"),
    }
}

/// Whatever `--check --fix` repairs must then pass the check. What it sets aside is removed.
pub fn check_repair(path: &Path) {
    let report = check(path);
    report.to_string();
    let set_aside = report.fix().expect("the repair works");
    if !set_aside.is_empty() {
        let error = check(path).error;
        assert!(error.is_none(), "{:?} was repaired to {error:?}", report.error);
    }
    set_aside.iter().try_for_each(std::fs::remove_file).expect("the files are there");
}

/// The libraries and the keys of an RDB file, in a form that does not depend on their order there.
pub fn contents(mut file: &[u8]) -> (Vec<Vec<u8>>, BTreeSet<String>) {
    let mut databases = Keyspace::new(16, 0).blank_databases();
    let go_on = &mut |_| ControlFlow::Continue(());
    let loaded = rdb::load(&mut file, &mut databases, &LoadOptions::default(), go_on);
    let mut keys = BTreeSet::new();
    for (number, database) in databases.iter().enumerate() {
        for entry in database.table().iter() {
            let key = format!("{number} {:?} {:?}", entry.key(), entry.deadline());
            if entry.extension().is_some() {
                keys.insert(format!("{key} {}", fields(entry)));
                continue;
            }
            keys.extend(parts(&entry.value()).into_iter().map(|part| format!("{key} {part}")));
        }
    }
    (loaded.expect("the snapshot loads").extras.libraries, keys)
}

/// What servers must agree on of an extension's value.
fn fields(entry: &Entry) -> String {
    let mut text = String::new();
    if let Some(value) = entry.extension() {
        value.image_for_digest().read_all(|field| match field {
            Field::String(bytes) | Field::Piece(bytes) => text += &bytes.escape_ascii().to_string(),
            Field::Long(_) | Field::LongEnd => {}
            number => text += &format!("{number:?}"),
        });
    }
    text
}

/// A text for each part of a value that may come in any order.
pub fn parts(value: &Value) -> BTreeSet<String> {
    let text = |element: object::Element<'_>| element.text().escape_ascii().to_string();
    match value {
        Value::String(string) => [string.escape_ascii().to_string()].into(),
        Value::List(list) => [format!("{:?}", Vec::from_iter(list.iter().map(text)))].into(),
        Value::Stream(stream) => [format!("{stream:?}")].into(),
        Value::Set(set) => set.iter().map(text).collect(),
        // Adding 0 makes -0 the same as 0, as a small sorted set does.
        Value::SortedSet(set) => {
            set.iter().map(|it| format!("{:?} {}", text(it.element()), it.score() + 0.0)).collect()
        }
        Value::Hash(hash) => hash
            .iter()
            .map(|it| format!("{:?}", (text(it.name), text(it.value), it.deadline)))
            .collect(),
    }
}
