//! What particular releases of Redis and Valkey write, and what each is sent.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use tempfile::{TempDir, tempdir};

use crate::persistence::{session, start};
use crate::replication;
use crate::stage::{SNAPSHOT, Stage, requests, say};
use crate::support::{Process, bulk};

/// A server that has loaded a file of `fixtures`.
fn open(name: &str) -> (Process, TempDir) {
    let dir = tempdir().expect("a scratch folder");
    fs::copy(Path::new("tests/fixtures").join(name), dir.path().join("dump.rdb")).expect("a file");
    (start(dir.path(), ""), dir)
}

/// The stream of `idempotent.txt` must take its messages for duplicates.
fn assert_remembers(server: &Process, earlier_duplicates: u8) {
    let mut client = server.connect();
    assert_eq!(client.ask("XADD stream IDMP first one * field any"), "4102444800000-1");
    assert_eq!(client.ask("XADD stream IDMPAUTO second * other 2 field two"), "4102444800000-2");
    let info = client.ask("XINFO STREAM stream");
    for (field, value) in
        [("length", 3), ("idmp-maxsize", 77), ("iids-duplicates", earlier_duplicates + 2)]
    {
        assert!(info.contains(&format!("{:?}, Integer({value})", bulk(field))), "{field}");
    }
}

#[test]
fn idempotent_ids_come_from_rdb_13() {
    for name in ["redis-8.6-idempotent.rdb", "own-13-idempotent.rdb"] {
        assert_remembers(&open(name).0, 1);
    }
}

#[test]
fn a_snapshot_with_compressed_list_nodes_and_a_string_in_blocks_opens() {
    let (server, _dir) = open("own-compressed-parts.rdb");
    let read = ["LLEN list", "LINDEX list 20", "LINDEX list 40", "GETRANGE long 299999 -1"];
    let expected = ["49".into(), "element ".repeat(8) + "20", "plain ".repeat(2000), "x".into()];
    assert_eq!(read.map(|line| server.connect().ask(line)), expected);
}

#[test]
fn idempotent_ids_come_from_every_kind_of_aof() {
    let script = fs::read_to_string("tests/fixtures/idempotent.txt").unwrap();
    for (preamble, is_rewritten) in [("yes", false), ("yes", true), ("no", true)] {
        let dir = tempdir().unwrap();
        let flags = format!("--appendonly yes --aof-use-rdb-preamble {preamble}");
        session(dir.path(), &flags, &Vec::from_iter(script.lines()));
        if is_rewritten {
            let server = start(dir.path(), &flags);
            server.connect().ask("BGREWRITEAOF");
            server.connect().await_info(&["aof_rewrites:1", "aof_rewrite_in_progress:0"]);
        }
        // A duplicate is not propagated.
        assert_remembers(&start(dir.path(), &flags), 0);
    }
}

#[test]
fn an_entry_that_redis_8_8_has_released_can_be_claimed() {
    let (server, _dir) = open("redis-8.8-released.rdb");
    let claimed = server.connect().ask("XCLAIM stream group other 1000000000000 1-0 2-0 JUSTID");
    assert_eq!(claimed, format!("Array([{:?}])", bulk("2-0")));
}

#[test]
fn valkeys_form_of_a_listpack_opens() {
    let (server, _dir) = open("valkey-9.1-short-trailer.rdb");
    let entries = server.connect().ask("XRANGE stream - +");
    assert!(entries.contains(&format!("{:?}", bulk(&"x".repeat(16_378)))));
}

/// The header of the snapshot for a replica that introduces itself so. It then hangs up.
fn snapshot_for(primary: &Process, port: u16, introduction: &str) -> String {
    let mut link = primary.connect();
    link.ask(format!("REPLCONF listening-port {port} capa eof {introduction}").trim_end());
    link.send(&["PSYNC", "?", "-1"]);
    let mut reader = BufReader::new(link.stream);
    (&mut reader).lines().map_while(Result::ok).find(|line| line.starts_with('$'));
    let mut header = [0; 9];
    reader.read_exact(&mut header).expect("a snapshot follows");
    drop(reader);
    primary.connect().await_info(&["connected_slaves:0"]);
    String::from_utf8_lossy(&header).into()
}

#[test]
fn each_replica_gets_a_snapshot_that_it_can_read() {
    for diskless in ["yes", "no"] {
        let (primary, mut writer) = replication::start(&["--repl-diskless-sync", diskless]);
        writer.ask("XADD stream IDMP producer message * field value");
        writer.ask("HSETEX hash EX 10000 FIELDS 1 field value");
        let cases = [
            (1, "capa rdb-13 version 9.0.0", "REDIS0013"),
            (2, "capa rdb-channel-repl", "REDIS0013"),
            // The same replica again: it gives up on each such snapshot, as Redis 8.2 does.
            (2, "capa rdb-channel-repl", "REDIS0013"),
            (2, "capa rdb-channel-repl", "REDIS0012"),
            (3, "", "REDIS0012"),
            (4, "version 8.1.0", "REDIS0011"),
            (5, "version 9.1.2", "VALKEY080"),
        ];
        for (port, introduction, header) in cases {
            assert_eq!(snapshot_for(&primary, port, introduction), header, "{introduction}");
        }
        writer.ask("CONFIG SET rdb-max-version 10");
        assert_eq!(snapshot_for(&primary, 6, "capa rdb-channel-repl"), "REDIS0010");
    }
}

#[test]
fn a_primary_without_psync_is_followed() {
    let (_process, mut replica) = replication::start(&[]);
    let stage = Stage::before(&mut replica);
    let (mut link, _) = stage.greet();
    say(&mut link, b"-ERR unknown command 'PSYNC'\r\n");
    assert_eq!(link.receive(), Some(resp::Frame::Array(vec![bulk("SYNC")])));
    let size = format!("${}\r\n", SNAPSHOT.len());
    say(&mut link, &[size.as_bytes(), SNAPSHOT, &requests(&["SET key value"])].concat());
    replica.await_info(&["master_link_status:up"]);
    replica.ask_until("GET key", "value");
}
