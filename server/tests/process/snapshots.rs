//! Snapshots in the process, beside slow replicas and slow disks, and a replica's room for one.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use resp::Frame;
use tempfile::tempdir;

use crate::disks::limit_files;
use crate::persistence;
use crate::replication::{self, Connection};
use crate::stage::{ID, SNAPSHOT, Stage};
use crate::support::{Process, bulk, wait_for};

const IN_PROCESS: [&str; 4] = ["--snapshot-method", "in-process", "--rdbcompression", "no"];
const MEGABYTE: u64 = 1 << 20;
/// 40 MB, far more than the sockets and the snapshot's buffers hold.
const KEYS: usize = 40_000;

fn filled(flags: &[&str]) -> (Process, Connection) {
    let (server, mut client) = replication::start(&[&IN_PROCESS, flags].concat());
    client.ask(&format!("DEBUG POPULATE {KEYS} key 1000"));
    (server, client)
}

fn script(client: &mut Connection, body: &str) {
    client.call(&["EVAL", body, "0"]);
}

/// Overwrites every key, a few in each turn.
fn overwrite(client: &mut Connection, mut after_each: impl FnMut(&mut Connection)) {
    for first in (0..KEYS).step_by(500) {
        let set = "redis.call('SET', 'key:' .. i, string.rep('x', 1000))";
        script(client, &format!("for i = {first}, {first} + 499 do {set} end"));
        after_each(client);
    }
}

/// A replica that has asked for a full sync, and reads nothing until it is told to.
struct Stalled(BufReader<TcpStream>, Vec<u8>);

impl Stalled {
    fn of(primary: &Process) -> Self {
        let mut link = primary.connect();
        link.ask("REPLCONF capa eof capa rdb-13");
        link.send(&["PSYNC", "?", "-1"]);
        let mut reader = BufReader::new(link.stream);
        let header = (&mut reader).lines().map_while(Result::ok).find(|it| it.starts_with("$EOF:"));
        Self(reader, header.expect("a snapshot follows").as_bytes()[5..].to_vec())
    }

    /// The snapshot, unless it is cut short.
    fn read(self) -> Option<Vec<u8>> {
        let (Self(mut reader, mark), mut file) = (self, Vec::new());
        let mut buffer = vec![0; 1 << 16];
        while !file.ends_with(&mark) {
            let count = reader.read(&mut buffer).ok().filter(|&count| count > 0)?;
            file.extend(&buffer[..count]);
        }
        Some(file[..file.len() - mark.len()].to_vec())
    }
}

fn digest_of(file: &[u8]) -> String {
    let dir = tempdir().expect("a scratch folder");
    fs::write(dir.path().join("dump.rdb"), file).expect("the disk has room");
    persistence::session(dir.path(), "", &["DEBUG DIGEST"])
}

#[test]
fn a_stalled_replica_holds_up_no_writer_and_little_memory() {
    let (primary, mut writer) = filled(&["--client-output-buffer-limit", "replica 0 0 0"]);
    script(
        &mut writer,
        "for i = 1, 20000 do redis.call('HSET', 'big', i, string.rep('v', 99)) end",
    );
    let digest = writer.ask("DEBUG DIGEST");
    let replica = Stalled::of(&primary);
    // Without writes, nothing needs to be spilled.
    wait_for("the buffers to fill", || (writer.figure("mem_snapshot") > MEGABYTE).then_some(()));
    assert_eq!(writer.figure("current_spill_size"), 0);
    writer.ask("HSET big 1 new");
    overwrite(&mut writer, |writer| {
        wait_for("the spill", || (writer.figure("mem_snapshot") < 8 * MEGABYTE).then_some(()));
    });
    assert!(writer.figure("current_spill_size") > 10 * MEGABYTE);
    assert!(writer.figure("current_cow_peak") < 16 * MEGABYTE);
    writer.ask("FLUSHALL");
    assert_eq!(digest_of(&replica.read().expect("it is whole")), digest);
    writer.await_info(&["rdb_bgsave_in_progress:0", "mem_snapshot:0", "total_forks:0"]);
}

#[test]
fn a_flushed_database_is_freed_although_the_replica_stalls() {
    let (primary, mut writer) = filled(&[]);
    let digest = writer.ask("DEBUG DIGEST");
    let replica = Stalled::of(&primary);
    for request in ["SWAPDB 0 1", "SELECT 1", "FLUSHDB SYNC"] {
        writer.ask(request);
    }
    wait_for("the memory", || (writer.figure("used_memory") < 16 * MEGABYTE).then_some(()));
    assert_eq!(digest_of(&replica.read().expect("it is whole")), digest);
}

#[test]
fn what_cannot_be_spilled_waits_in_memory_up_to_the_limit() {
    for limit in ["100mb", "12mb"] {
        let flags =
            ["--snapshot-memory-limit", limit, "--client-output-buffer-limit", "replica 0 0 0"];
        let (primary, mut writer) = filled(&flags);
        limit_files(&primary, Some(MEGABYTE));
        let digest = writer.ask("DEBUG DIGEST");
        let replica = Stalled::of(&primary);
        overwrite(&mut writer, |_| ());
        primary.log_until("cannot spill");
        assert_eq!(
            replica.read().map(|file| digest_of(&file)),
            (limit == "100mb").then_some(digest)
        );
    }
}

#[test]
fn a_save_that_is_outrun_fails_and_stops_no_write() {
    let flags = ["--rdb-key-save-delay", "100000000", "--snapshot-memory-limit", "12mb"];
    let (server, mut client) = filled(&flags);
    client.call(&["CONFIG", "SET", "save", "100000 1"]);
    limit_files(&server, Some(MEGABYTE));
    client.ask("BGSAVE");
    overwrite(&mut client, |_| ());
    server.log_until("See snapshot-memory-limit");
    client.await_info(&[
        "rdb_bgsave_in_progress:0",
        "rdb_last_bgsave_status:err",
        "mem_snapshot:0",
    ]);
    assert_eq!(client.ask("SET key value"), "OK");
    assert_eq!(fs::read_dir(directory(&mut client)).unwrap().count(), 0);
}

fn directory(client: &mut Connection) -> String {
    let Frame::Array(pair) = client.call(&["CONFIG", "GET", "dir"]) else { panic!("no array") };
    let Frame::Bulk(path) = &pair[1] else { panic!("no path") };
    String::from_utf8_lossy(path).into()
}

#[test]
fn a_cancelled_save_does_not_touch_the_next() {
    let (_server, mut client) = replication::start(&IN_PROCESS);
    let file = format!("{}/dump.rdb", directory(&mut client));
    for round in 0..100 {
        client.ask("SET key stale");
        client.ask("BGSAVE");
        // It may have ended already.
        let _ = client.try_ask("BGSAVE CANCEL");
        client.ask(&format!("SET key fresh{round}"));
        client.ask("SAVE");
        let saved = fs::read(&file).unwrap().escape_ascii().to_string();
        assert!(saved.contains(&format!("fresh{round}")), "{saved}");
    }
}

#[test]
fn what_a_snapshot_holds_evicts_no_key() {
    let (primary, mut writer) = filled(&["--maxmemory-policy", "allkeys-random"]);
    writer.ask("CONFIG SET snapshot-spill no");
    let _replica = Stalled::of(&primary);
    let limit = writer.figure("used_memory") - writer.figure("mem_not_counted_for_evict");
    writer.ask(&format!("CONFIG SET maxmemory {}", limit - 10 * MEGABYTE));
    wait_for("evictions", || (writer.figure("evicted_keys") > 8000).then_some(()));
    writer.await_info(&["current_eviction_exceeded_time:0"]);
    assert!(writer.figure("evicted_keys") < 13_000);
    assert_eq!(writer.figure("current_spill_size"), 0);
}

#[test]
fn a_rewrite_outlasts_a_reload() {
    for preamble in ["yes", "no"] {
        let dir = tempdir().unwrap();
        let flags =
            format!("--appendonly yes --aof-use-rdb-preamble {preamble} --rdbcompression no");
        let server = persistence::start(dir.path(), &flags);
        let mut client = server.connect();
        script(
            &mut client,
            "for i = 1, 8000 do redis.call('RPUSH', i % 9, string.rep('v', 999)) end",
        );
        for request in ["CONFIG SET rdb-key-save-delay 20000", "BGREWRITEAOF", "LPOP 3"] {
            client.ask(request);
        }
        for request in ["CONFIG SET rdb-key-save-delay 0", "DEBUG RELOAD", "LPOP 4"] {
            client.ask(request);
        }
        client.await_info(&["aof_rewrite_in_progress:0", "aof_last_bgrewrite_status:ok"]);
        let digest = client.ask("DEBUG DIGEST");
        drop(server);
        assert_eq!(persistence::session(dir.path(), &flags, &["DEBUG DIGEST"]), digest);
    }
}

#[test]
fn a_replica_frees_its_old_data_before_it_loads_the_new() {
    let (primary, mut writer) = replication::start(&[]);
    writer.ask("DEBUG POPULATE 5000 key 10");
    // The load then takes five seconds, in many steps.
    let flags = ["--key-load-delay", "1000", "--loading-process-events-interval-bytes", "1024"];
    let (process, mut replica) = filled(&flags);
    replica.ask(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    process.log_until("Loading DB in memory");
    let info = replica.ask("INFO");
    let used = info.lines().find_map(|line| line.strip_prefix("used_memory:")?.parse::<u64>().ok());
    assert!(info.contains("\nloading:1") && used < Some(16 * MEGABYTE), "{info}");
}

#[test]
fn data_that_a_failed_sync_has_dropped_is_not_continued() {
    // A key twice is the kind of damage that only a load finds.
    let twice = b"REDIS0010\0\x01k\x01a\0\x01k\x01b\xFF\0\0\0\0\0\0\0\0";
    for (load, bytes) in [("disabled", &twice[..]), ("flushdb", &twice[..15])] {
        let dir = tempdir().unwrap();
        let flags = format!("--repl-diskless-load {load} --appendonly yes");
        let server = persistence::start(dir.path(), &flags);
        let mut replica = server.connect();
        let stage = Stage::before(&mut replica);
        let link = stage.send_snapshot(SNAPSHOT.len(), SNAPSHOT);
        replica.await_info(&["master_link_status:up"]);
        drop(link);
        drop(stage.send_snapshot(twice.len(), bytes));
        server.log_until("The old data is gone");
        replica.ask("REPLICAOF NO ONE");
        let Frame::Array(request) = Stage::before(&mut replica).greet().1 else {
            panic!("no array")
        };
        assert_ne!(request[1], bulk(ID));
        assert_ne!(replica.info("master_replid2"), ID);
        replica.await_info(&["aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"]);
        assert_eq!(replica.ask("DBSIZE"), "0");
        drop(server);
        assert_eq!(
            persistence::session(
                dir.path(),
                &format!("{flags} --replicaof 127.0.0.1 {}", stage.port()),
                &["DBSIZE"]
            ),
            "0"
        );
    }
}

#[test]
fn a_save_waits_until_a_cancelled_one_has_been_cleared_up() {
    let flags = ["--rdb-key-save-delay", "100000000", "--snapshot-spill", "no"];
    let (_server, mut client) = filled(&[&flags[..], &["--set-max-intset-entries", "0"]].concat());
    let add = |members: &str| format!("for i = 1, 5000 do redis.call('SADD', i, {members}) end");
    client.ask("CONFIG SET set-max-listpack-entries 0");
    script(&mut client, &add("1, 2, 3, 4, 5, 6, 7, 8, 9"));
    client.ask("BGSAVE");
    // These fill the buffers, so that the sets stay frozen.
    overwrite(&mut client, |_| ());
    script(&mut client, &add("10"));
    let requests = "CONFIG SET rdb-key-save-delay 0\r\nBGSAVE CANCEL\r\nBGSAVE\r\n";
    client.stream.write_all(requests.as_bytes()).unwrap();
    client.receive();
    client.receive();
    assert_eq!(client.receive(), Some(Frame::Status(b"Background saving scheduled".into())));
    client.await_info(&[
        "rdb_changes_since_last_save:0",
        "rdb_bgsave_in_progress:0",
        "mem_snapshot:0",
    ]);
}
