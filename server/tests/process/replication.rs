//! Replication between real servers, and with a primary that a test plays.

use std::net::TcpStream;

use resp::Frame;
use rustix::process::Signal;

use crate::stage::{ID, SNAPSHOT, Stage, requests, say};
use crate::support::{Client, Process, bulk};

pub type Connection = Client<TcpStream>;

pub fn start(flags: &[&str]) -> (Process, Connection) {
    let usual = ["--save", "", "--repl-diskless-sync-delay", "0", "--enable-debug-command", "yes"];
    let process = Process::start(&[&usual, flags].concat());
    let connection = process.connect();
    (process, connection)
}

pub fn follow(replica: &mut Connection, port: u16) {
    assert_eq!(replica.ask(&format!("REPLICAOF 127.0.0.1 {port}")), "OK");
    replica.ask_until("INFO replication", "master_link_status:up");
}

pub fn syncs(primary: &mut Connection) -> String {
    let info = primary.ask("INFO stats");
    Vec::from_iter(info.lines().filter(|line| line.starts_with("sync_"))).join(" ")
}

#[test]
fn a_chain_gets_the_data_in_every_way_and_heals_without_a_second_snapshot() {
    for (diskless, load) in
        [("no", "disabled"), ("no", "swapdb"), ("yes", "disabled"), ("yes", "swapdb")]
    {
        let flags = ["--repl-diskless-sync", diskless, "--repl-diskless-load", load];
        let [(first, mut top), (second, mut middle), (_third, mut end)] =
            [(); 3].map(|()| start(&flags));
        top.ask("DEBUG POPULATE 3000 key 200");
        follow(&mut middle, first.port());
        top.ask("SELECT 3");
        top.ask("SET count 1");
        assert_eq!(top.ask("WAIT 1 0"), "1");
        // The stream names no database after this snapshot, so the snapshot must.
        follow(&mut end, second.port());
        assert_eq!(top.ask("CLIENT KILL TYPE replica"), "1");
        top.ask("INCR count");
        end.ask_until("DEBUG DIGEST", &top.ask("DEBUG DIGEST"));
        assert_eq!(syncs(&mut top), "sync_full:1 sync_partial_ok:1 sync_partial_err:0");
        assert!(end.ask("DEL count").starts_with("READONLY"));
    }
}

#[test]
fn a_failover_swaps_the_roles_without_a_snapshot() {
    let [(old, mut first), (_new, mut second)] = [(); 2].map(|()| start(&[]));
    follow(&mut second, old.port());
    first.ask("SET key 1");
    assert_eq!(first.ask("FAILOVER"), "OK");
    // A write waits until this server has stepped down. The other steps up a moment later.
    assert!(first.ask("SET key 2").starts_with("READONLY"));
    second.ask_until("INCR key", "2");
    first.ask_until("GET key", "2");
    assert_eq!(syncs(&mut second), "sync_full:0 sync_partial_ok:1 sync_partial_err:0");
}

#[test]
fn a_stalled_replica_meets_its_limit_and_the_primary_goes_on() {
    let (primary, mut writer) = start(&["--client-output-buffer-limit", "replica 2mb 0 0"]);
    let (replica, mut reader) = start(&[]);
    follow(&mut reader, primary.port());
    replica.signal(Signal::STOP);
    let value = "v".repeat(1 << 20);
    while writer.ask("INFO replication").contains("connected_slaves:1") {
        assert_eq!(writer.ask(&format!("SET key {value}")), "OK");
    }
    assert!(writer.ask("INFO stats").contains("client_output_buffer_limit_disconnections:1"));
    writer.ask("SET key last");
    replica.signal(Signal::CONT);
    reader.ask_until("GETRANGE key 0 3", "last");
}

#[test]
fn messages_reach_a_replica_and_not_the_log() {
    let (primary, mut writer) = start(&["--appendonly", "yes", "--appendfsync", "always"]);
    let (replica, mut reader) = start(&[]);
    follow(&mut reader, primary.port());
    let mut listener = replica.connect();
    listener.ask("SUBSCRIBE news");
    writer.ask("SET key 1");
    assert_eq!(
        writer.call(&["WAITAOF", "1", "0", "0"]),
        Frame::Array([1, 0].map(Frame::Integer).into())
    );
    let log_size = || {
        let info = primary.connect().ask("INFO persistence");
        info.lines().find(|line| line.starts_with("aof_current_size")).map(String::from)
    };
    let before = log_size();
    writer.ask("PUBLISH news hello");
    assert_eq!(
        listener.receive(),
        Some(Frame::Array(["message", "news", "hello"].map(bulk).into()))
    );
    assert_eq!(log_size(), before);
}

#[test]
fn a_transfer_that_is_cut_or_damaged_leaves_the_old_data() {
    for load in ["disabled", "swapdb"] {
        let (_process, mut replica) = start(&["--repl-diskless-load", load]);
        replica.ask("SET old 1");
        let (stage, size) = (Stage::before(&mut replica), SNAPSHOT.len());
        let wrong_checksum = [&SNAPSHOT[..size - 1], b"\x01"].concat();
        let too_new = [b"REDIS0099", &SNAPSHOT[9..]].concat();
        for bytes in [&SNAPSHOT[..size - 3], &wrong_checksum, &too_new] {
            stage.send_snapshot(size, bytes);
        }
        let attempt = stage.greet();
        assert_eq!(replica.ask("GET old"), "1");
        drop(attempt);
        let _link = stage.send_snapshot(size, SNAPSHOT);
        replica.ask_until("INFO replication", "master_link_status:up");
        assert_eq!(replica.ask("EXISTS old"), "0");
    }
}

#[test]
fn a_script_cannot_write_while_a_snapshot_loads_beside_the_old_data() {
    let (_process, mut replica) = start(&["--repl-diskless-load", "swapdb"]);
    let stage = Stage::before(&mut replica);
    let link = stage.send_snapshot(SNAPSHOT.len(), SNAPSHOT);
    replica.ask_until("INFO replication", "master_link_status:up");
    drop(link);
    let _link = stage.send_snapshot(SNAPSHOT.len(), &SNAPSHOT[..12]);
    replica.ask_until("INFO persistence", "async_loading:1");
    assert!(replica.ask("EVAL return(redis.call('SET','k','v')) 0").starts_with("READONLY"));
}

#[test]
fn only_the_primary_sees_a_due_key_and_only_whole_transactions_count() {
    let (_process, mut replica) = start(&[]);
    let stage = Stage::before(&mut replica);
    let mut link = stage.send_snapshot(SNAPSHOT.len(), SNAPSHOT);
    replica.ask_until("INFO replication", "master_link_status:up");
    assert_eq!([replica.ask("EXISTS due"), replica.ask("DBSIZE")], ["0", "1"]);
    let whole = requests(&["INCR due", "PERSIST due"]);
    say(&mut link, &[&whole[..], &requests(&["MULTI", "INCR due"])].concat());
    replica.ask_until("CLIENT LIST TYPE master", "multi=1");
    drop(link);
    let (mut link, psync) = stage.greet();
    assert_eq!(
        psync,
        Frame::Array(["PSYNC", ID, &(101 + whole.len()).to_string()].map(bulk).into())
    );
    assert_eq!(replica.ask("GET due"), "6");
    say(&mut link, &[b"+CONTINUE\r\n", &requests(&["MULTI", "INCR due", "EXEC"])[..]].concat());
    replica.ask_until("GET due", "7");
}

#[test]
fn a_writable_replica_reclaims_its_own_keys_alone() {
    let (_process, mut replica) = start(&["--replica-read-only", "no"]);
    let stage = Stage::before(&mut replica);
    let _link = stage.send_snapshot(SNAPSHOT.len(), SNAPSHOT);
    replica.ask_until("INFO replication", "master_link_status:up");
    assert_eq!(replica.ask("SET own 1 PX 1"), "OK");
    replica.ask_until("INFO stats", "expired_keys:1");
    assert_eq!(replica.ask("DBSIZE"), "1");
}

#[test]
fn a_replica_goes_on_after_its_primary_restarts_and_hears_of_what_expired() {
    let dir = tempfile::tempdir().unwrap();
    let flags = ["--dir", dir.path().to_str().unwrap()];
    let [(mut old, mut writer), (_replica, mut reader)] = [start(&flags), start(&[])];
    follow(&mut reader, old.port());
    writer.ask("DEBUG SET-ACTIVE-EXPIRE 0");
    writer.ask("SET brief 1 PX 1");
    writer.send(&["SHUTDOWN", "SAVE"]);
    assert!(old.wait().success());
    assert_eq!(reader.ask("DBSIZE"), "1");
    let (new, mut writer) = start(&flags);
    follow(&mut reader, new.port());
    reader.ask_until("DBSIZE", "0");
    assert_eq!(syncs(&mut writer), "sync_full:0 sync_partial_ok:1 sync_partial_err:0");
}

#[test]
fn a_replica_takes_what_its_own_limits_would_refuse_and_waits_out_a_pause() {
    let (primary, mut writer) = start(&[]);
    let (_replica, mut reader) =
        start(&["--client-query-buffer-limit", "1mb", "--proto-max-bulk-len", "1mb"]);
    follow(&mut reader, primary.port());
    reader.ask("CLIENT PAUSE 600000 WRITE");
    writer.ask(&format!("SET key {}", "v".repeat(3 << 20)));
    reader.ask_until("CLIENT LIST TYPE master", "flags=Mb");
    writer.ask("APPEND key end");
    assert_eq!(reader.ask("EXISTS key"), "0");
    reader.ask("CLIENT UNPAUSE");
    reader.ask_until("GETRANGE key -3 -1", "end");
    assert_eq!(syncs(&mut writer), "sync_full:1 sync_partial_ok:0 sync_partial_err:0");
}

#[test]
fn a_shutdown_can_be_called_off_before_a_signal_is_obeyed() {
    let (process, mut client) = start(&[]);
    client.ask("DEBUG PAUSE-CRON 1");
    process.signal(Signal::TERM);
    client.ask_until("SHUTDOWN ABORT", "OK");
    client.ask("DEBUG PAUSE-CRON 0");
    assert_eq!(client.ask("SHUTDOWN ABORT"), "ERR No shutdown in progress.");
}
