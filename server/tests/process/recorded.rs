//! Commands from a primary or from an AOF that this server cannot apply.

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use resp::Frame;
use tempfile::tempdir;

use crate::persistence::{failed_start, run, session, start};
use crate::replication::{self, Connection};
use crate::stage::{ID, SNAPSHOT, Stage, requests, say};
use crate::support::bulk;

/// What a newer server might send, after [`PREPARATION`].
const NOT_UNDERSTOOD: &[&str] = &[
    "NEWSET key new",
    "SET key new NEWOPTION old",
    "SET key new EX soon",
    "PERSIST key NEWOPTION",
    "XADD stream NEWOPTION 1 * field value",
    // It looks at its options only once it has found its group.
    "XCLAIM stream group consumer 0 1-1 NEWOPTION",
    "XGROUP NEWSUBCOMMAND stream group",
    "RESTORE other 0 a-newer-payload",
    "FUNCTION LOAD #!newengine",
    "SETRANGE key 1000000000000000 x",
];

const PREPARATION: &[&str] = &[
    "SET key old",
    "SET most 9223372036854775807",
    "RPUSH list a",
    "HSET hash field text",
    "ZADD scores inf a",
    "XADD stream 5-1 field value",
    "XGROUP CREATE stream group 0",
    "SADD set x y z",
    "XADD full 18446744073709551615-18446744073709551615 field value",
];

/// What fails only because of the data that [`PREPARATION`] leaves.
const AT_ODDS_WITH_THE_DATA: &[&str] = &[
    "LPUSH key a",
    "INCR key",
    "INCR most",
    "INCRBYFLOAT key 1",
    "RENAME absent other",
    "LSET list 5 a",
    "HINCRBY hash field 1",
    "ZINCRBY scores -inf a",
    "SORT list STORE sorted",
    "GEOSEARCHSTORE near scores FROMMEMBER absent BYRADIUS 1 m",
    "XADD stream 1-1 field value",
    "XADD full * field value",
    "XSETID stream 1-1",
    "XSETID stream 9-1 ENTRIESADDED 0",
    "XGROUP CREATE stream group 0",
    "XGROUP CREATE absent group 0",
    "XCLAIM stream absent consumer 0 5-1",
    "FUNCTION DELETE absent",
];

#[test]
fn a_command_that_is_not_understood_stops_the_start_and_fails_the_check() {
    for line in NOT_UNDERSTOOD {
        for has_snapshot_base in [false, true] {
            let dir = tempdir().unwrap();
            let mut before = requests(PREPARATION);
            if has_snapshot_base {
                session(dir.path(), "", &[PREPARATION, &["SAVE"]].concat());
                before = fs::read(dir.path().join("dump.rdb")).unwrap();
            }
            before.extend(requests(&["MULTI", "SET key newer"]));
            let path = dir.path().join("appendonly.aof");
            fs::write(&path, [&before[..], &requests(&[line, "EXEC", "DEL key"])].concat())
                .unwrap();
            let (is_sound, checked) = run(&["--check", path.to_str().unwrap(), "--fix"]);
            let started = failed_start(dir.path(), "--appendonly yes");
            let name = format!("'{}'", line.split(' ').next().unwrap());
            for complaint in [checked, started] {
                let offset = format!("at offset {}:", before.len());
                let is_named = complaint.contains(&name) && complaint.contains(&offset);
                assert!(is_named && !is_sound, "{line}: {complaint}");
            }
        }
    }
}

#[test]
fn a_command_at_odds_with_the_data_is_passed_over_as_redis_does() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("appendonly.aof");
    fs::write(&path, requests(&[PREPARATION, AT_ODDS_WITH_THE_DATA, &["SET last 1"]].concat()))
        .unwrap();
    let (is_sound, output) = run(&["--check", path.to_str().unwrap()]);
    assert!(is_sound, "{output}");
    assert_eq!(session(dir.path(), "--appendonly yes", &["GET last"]), "1");
}

#[test]
fn a_script_with_a_command_that_is_not_understood_stops_the_start() {
    let dir = tempdir().unwrap();
    let write = |script: &str| {
        let lines = [&*format!("EVAL redis.call('SET','key',1){script} 0"), "INCR key"];
        fs::write(dir.path().join("appendonly.aof"), requests(&lines)).unwrap();
    };
    write("error('on_purpose')");
    assert_eq!(session(dir.path(), "--appendonly yes", &["GET key"]), "2");
    for script in ["redis.call('NEWSET','key',2)", "redis.call('SET','key',2,'NEWOPTION')"] {
        fs::remove_dir_all(dir.path().join("appendonlydir")).unwrap();
        write(script);
        assert!(failed_start(dir.path(), "--appendonly yes").contains("'EVAL'"), "{script}");
    }
}

#[test]
fn the_check_takes_renamed_commands_from_the_settings() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("appendonly.aof");
    let target = TcpListener::bind("127.0.0.1:0").unwrap();
    let migrate = format!("MIGRATE 127.0.0.1 {} key 0 1", target.local_addr().unwrap().port());
    fs::write(&path, requests(&["PUT key 1", &migrate, "SELECT 99"])).unwrap();
    let check = |rest: &[&str]| run(&[&["--check", path.to_str().unwrap()], rest].concat()).0;
    assert_eq!([check(&[]), check(&["--rename-command", "SET", "PUT"])], [false, true]);
    target.set_nonblocking(true).unwrap();
    assert!(target.accept().is_err(), "the check has run MIGRATE");
}

#[test]
fn the_limits_for_clients_do_not_apply_to_the_aof() {
    let (dir, flags) = (tempdir().unwrap(), "--appendonly yes");
    session(dir.path(), flags, &["SETBIT bits 20000000 1", "SETRANGE bits 3000000 x"]);
    let strict = format!("{flags} --proto-max-bulk-len 1mb --maxmemory 1");
    assert_eq!(session(dir.path(), &strict, &["STRLEN bits"]), "3000001");
}

#[test]
fn ties_in_an_aof_are_broken_as_its_writer_broke_them() {
    let stored = |dir: &Path| {
        let server = start(dir, "--appendonly yes");
        ["LRANGE sorted 0 -1", "ZRANGE near 0 -1"].map(|line| server.connect().ask(line))
    };
    let fixture = Path::new("tests/fixtures");
    let lines = fs::read_to_string(fixture.join("ties.txt")).unwrap();
    let [own, foreign] = [tempdir().unwrap(), tempdir().unwrap()];
    fs::copy(fixture.join("0.1.0-ties.aof"), own.path().join("appendonly.aof")).unwrap();
    fs::write(foreign.path().join("appendonly.aof"), requests(&Vec::from_iter(lines.lines())))
        .unwrap();
    let show = |names: [&str; 2]| format!("{:?}", Frame::Array(names.map(bulk).into()));
    assert_eq!(stored(own.path()), [show(["a", "b"]), show(["p", "q"])]);
    assert_eq!(stored(foreign.path()), [show(["c", "a"]), show(["q", "x"])]);

    let (both, appended) =
        (tempdir().unwrap(), ["SELECT 0", "FLUSHALL"].into_iter().chain(lines.lines()));
    let ours = fs::read(fixture.join("0.1.0-ties.aof")).unwrap();
    let theirs = requests(&Vec::from_iter(appended));
    fs::write(both.path().join("appendonly.aof"), [ours, theirs].concat()).unwrap();
    assert_eq!(stored(both.path()), stored(foreign.path()));
}

#[test]
fn a_field_ttl_that_only_valkey_allows_is_replayed() {
    let (dir, late) = (tempdir().unwrap(), "HPEXPIREAT hash 9000000000000000 FIELDS 1 field");
    fs::write(dir.path().join("appendonly.aof"), requests(&["HSET hash field 1", late])).unwrap();
    let read = ["HPEXPIRETIME hash FIELDS 1 field"];
    assert_eq!(
        session(dir.path(), "--appendonly yes", &read),
        "Array([Integer(9000000000000000)])"
    );
}

#[test]
fn options_that_only_a_peer_lets_come_together_are_replayed() {
    let dir = tempdir().unwrap();
    let lines = [
        "MSETEX 1 key old EX 100 PXAT 4102444800001",
        "SET key new IFEQ old XX KEEPTTL",
        "HSETEX hash FNX FNX EX 100 PXAT 4102444800002 FIELDS 2 one 1 two 2",
        "HPEXPIREAT hash 4102444800003 XX GT FIELDS 1 two",
    ];
    fs::write(dir.path().join("appendonly.aof"), requests(&lines)).unwrap();
    for (read, expected) in [
        ("GET key", "new"),
        ("PEXPIRETIME key", "4102444800001"),
        (
            "HPEXPIRETIME hash FIELDS 2 one two",
            "Array([Integer(4102444800002), Integer(4102444800003)])",
        ),
    ] {
        assert_eq!(session(dir.path(), "--appendonly yes", &[read]), expected);
    }
}

/// A replica with [`PREPARATION`] applied, its link, and its offset.
fn prepare(replica: &mut Connection, stage: &Stage) -> (Connection, usize) {
    let mut link = stage.send_snapshot(SNAPSHOT.len(), SNAPSHOT);
    let stream = requests(PREPARATION);
    say(&mut link, &stream);
    let offset = 100 + stream.len();
    replica.await_info(&[&format!("slave_repl_offset:{offset}")]);
    (link, offset)
}

/// The highest offset that the replica acknowledges before it closes the link.
fn last_acknowledged(link: &mut Connection) -> usize {
    let offset = |request| match &request {
        Frame::Array(argv) if let Frame::Bulk(digits) = &argv[2] => {
            String::from_utf8_lossy(digits).parse().expect("an offset")
        }
        _ => panic!("{request:?} is no acknowledgement"),
    };
    std::iter::from_fn(|| link.receive()).map(offset).max().unwrap_or(0)
}

#[test]
fn a_command_that_is_not_understood_takes_the_link_down_unacknowledged() {
    let cases = NOT_UNDERSTOOD.iter().map(|line| ("no", *line)).chain([
        ("yes", "LPUSH key a"),
        ("no", "SORT set BY w* ALPHA LIMIT 0 1 STORE first"),
        ("no", "GEOSEARCHSTORE polar scores BYPOLYGON 4 -90 60 90 60 90 85 -90 85"),
    ]);
    for ((read_only, line), is_queued) in cases.flat_map(|case| [(case, false), (case, true)]) {
        let (process, mut replica) = replication::start(&["--replica-read-only", read_only]);
        let stage = Stage::before(&mut replica);
        let (mut link, offset) = prepare(&mut replica, &stage);
        let lines = match is_queued {
            true => &["MULTI", line, "SET later 1", "EXEC", "REPLCONF GETACK *"][..],
            false => &[line, "SET later 1", "REPLCONF GETACK *"],
        };
        say(&mut link, &requests(lines));
        assert!(last_acknowledged(&mut link) <= offset, "{line}");
        let info = replica.ask("INFO replication");
        let offset = format!("slave_repl_offset:{offset}\r");
        for wanted in ["master_link_status:down", "master_link_down_reason:Can't apply", &offset] {
            assert!(info.contains(wanted), "{line}: {info}");
        }
        assert!(!info.contains(ID), "{line}: {info}");
        assert_eq!(replica.ask("EXISTS later"), "0", "{line}");
        let log = process.log_until("A full sync follows");
        let reports = log.iter().filter(|it| it.contains("CRITICAL") || it.contains("Can't apply"));
        assert_eq!(reports.count(), 1, "{log:?}");
    }
}

#[test]
fn such_a_link_heals_by_a_full_sync() {
    let (primary, mut writer) = replication::start(&[]);
    let (_replica, mut reader) = replication::start(&[]);
    replication::follow(&mut reader, primary.port());
    writer.ask("DEBUG REPLICATE SET key new NEWOPTION");
    writer.ask("SET key new");
    assert_eq!(writer.ask("WAIT 1 0"), "1");
    assert_eq!(reader.ask("GET key"), "new");
    assert!(replication::syncs(&mut writer).starts_with("sync_full:2 sync_partial_ok:0"));
    assert!(!reader.ask("INFO replication").contains("master_link_down_reason"));
}

#[test]
fn a_writable_replica_goes_on_after_what_its_own_writes_can_cause() {
    let (_process, mut replica) = replication::start(&["--replica-read-only", "no"]);
    let stage = Stage::before(&mut replica);
    let (mut link, _) = prepare(&mut replica, &stage);
    say(&mut link, &requests(&[AT_ODDS_WITH_THE_DATA, &["SET last 1"]].concat()));
    replica.ask_until("GET last", "1");
    assert_eq!(replica.figure("unexpected_error_replies"), AT_ODDS_WITH_THE_DATA.len() as u64);
}

#[test]
fn the_settings_for_clients_do_not_apply_to_the_primary() {
    let strict = ["--rename-command", "DEL", "", "--client-output-buffer-limit", "normal 1kb 0 0"];
    let (_process, mut replica) = replication::start(&strict);
    let stage = Stage::before(&mut replica);
    let mut link = stage.send_snapshot(SNAPSHOT.len(), SNAPSHOT);
    let lines = ["SETRANGE big 100000 x", "GETSET big small", "DEL big", "SET last 1"];
    say(&mut link, &requests(&lines));
    replica.await_info(&["master_link_status:up"]);
    replica.ask_until("GET last", "1");
    assert_eq!(
        replica.call(&["MGET", "big", "last"]),
        Frame::Array(vec![Frame::NullBulk, bulk("1")])
    );
}
