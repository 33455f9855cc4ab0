//! Replication between real servers, and with a primary that a test plays.

use std::net::TcpStream;

use resp::Frame;
use rustix::process::Signal;

use crate::client::Client;
use crate::handovers::attach;
use crate::stage::{ID, SNAPSHOT, Stage, requests, say};
use crate::support::{Process, bulk, wait_for};

pub type Connection = Client<TcpStream>;

pub fn start(flags: &[&str]) -> (Process, Connection) {
    let usual = ["--save", "", "--repl-diskless-sync-delay", "0", "--enable-debug-command", "yes"];
    let process = Process::start(&[&usual, flags].concat());
    let connection = process.connect();
    (process, connection)
}

pub fn follow(replica: &mut Connection, port: u16) {
    assert_eq!(replica.ask(&format!("REPLICAOF 127.0.0.1 {port}")), "OK");
    replica.await_info(&["master_link_status:up"]);
}

pub fn syncs(primary: &mut Connection) -> String {
    let info = primary.ask("INFO stats");
    Vec::from_iter(info.lines().filter(|line| line.starts_with("sync_"))).join(" ")
}

#[test]
fn a_chain_gets_the_data_in_every_way_and_heals_without_a_second_snapshot() {
    for (diskless, load) in [
        ("no", "disabled"),
        ("no", "swapdb"),
        ("yes", "disabled"),
        ("yes", "swapdb"),
        ("yes", "flushdb"),
    ] {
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
        end.expect_error("DEL count", "READONLY");
    }
}

#[test]
fn a_failover_swaps_the_roles_without_a_snapshot() {
    let [(old, mut first), (_new, mut second)] = [(); 2].map(|()| start(&[]));
    follow(&mut second, old.port());
    first.ask("SET key 1");
    assert_eq!(first.ask("FAILOVER"), "OK");
    // A write waits until this server has stepped down. The other steps up a moment later.
    first.expect_error("SET key 2", "READONLY");
    assert_eq!(second.ask_past_error("INCR key", "READONLY"), "2");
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
    // The sockets hold a few megabytes beside the limit.
    let is_closed = (0..100).any(|_| {
        assert_eq!(writer.ask(&format!("SET key {value}")), "OK");
        writer.figure("connected_slaves") == 0
    });
    assert!(is_closed, "the replica is 100 MB behind");
    assert_eq!(writer.figure("client_output_buffer_limit_disconnections"), 1);
    writer.ask("SET key last");
    replica.signal(Signal::CONT);
    wait_for("the last write", || {
        (reader.ask_past_error("GETRANGE key 0 3", "LOADING") == "last").then_some(())
    });
}

#[test]
fn messages_reach_a_replica_and_not_the_aof() {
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
    let log_size = || primary.connect().figure("aof_current_size");
    let before = log_size();
    writer.ask("PUBLISH news hello");
    assert_eq!(
        listener.receive(),
        Some(Frame::Array(["message", "news", "hello"].map(bulk).into()))
    );
    assert_eq!(log_size(), before);
    writer.ask("SET key 2");
    assert!(log_size() > before);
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
        replica.await_info(&["master_link_status:up"]);
        assert_eq!(replica.ask("EXISTS old"), "0");
    }
}

#[test]
fn a_script_cannot_write_while_a_snapshot_loads_beside_the_old_data() {
    let (_process, mut replica) = start(&["--repl-diskless-load", "swapdb"]);
    let stage = Stage::before(&mut replica);
    let link = stage.send_snapshot(SNAPSHOT.len(), SNAPSHOT);
    replica.await_info(&["master_link_status:up"]);
    drop(link);
    let _link = stage.send_snapshot(SNAPSHOT.len(), &SNAPSHOT[..12]);
    replica.await_info(&["async_loading:1"]);
    replica.expect_error("EVAL return(redis.call('SET','k','v')) 0", "READONLY");
}

#[test]
fn only_the_primary_sees_an_expired_key_and_only_whole_transactions_count() {
    let (_process, mut replica) = start(&[]);
    let stage = Stage::before(&mut replica);
    let mut link = stage.send_snapshot(SNAPSHOT.len(), SNAPSHOT);
    replica.await_info(&["master_link_status:up"]);
    assert_eq!([replica.ask("EXISTS due"), replica.ask("DBSIZE")], ["0", "1"]);
    let whole = requests(&["INCR due", "PERSIST due"]);
    say(&mut link, &[&whole[..], &requests(&["MULTI", "INCR due"])].concat());
    replica.await_word("CLIENT LIST TYPE master", "multi=1");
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
fn a_writable_replica_expires_its_own_keys_alone() {
    let (_process, mut replica) = start(&["--replica-read-only", "no"]);
    let stage = Stage::before(&mut replica);
    let _link = stage.send_snapshot(SNAPSHOT.len(), SNAPSHOT);
    replica.await_info(&["master_link_status:up"]);
    assert_eq!(replica.ask("SET own 1 PX 1"), "OK");
    replica.await_info(&["expired_keys:1"]);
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
    reader.await_word("CLIENT LIST TYPE master", "flags=Mb");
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
    assert_eq!(client.ask_past_error("SHUTDOWN ABORT", "ERR No shutdown in progress."), "OK");
    client.ask("DEBUG PAUSE-CRON 0");
    client.expect_error("SHUTDOWN ABORT", "ERR No shutdown in progress.");
}

#[test]
fn an_aborted_shutdown_that_was_to_give_no_reply_gives_none() {
    let (primary, mut other) = start(&["--shutdown-timeout", "600"]);
    let _silent_replica = attach(&primary, 1);
    other.ask("SET key 1");
    let mut client = primary.connect();
    say(&mut client, &requests(&["CLIENT REPLY SKIP", "SHUTDOWN", "ECHO next", "ECHO last"]));
    wait_for("the shutdown", || other.ask("INFO server").find("shutdown_in_milliseconds:"));
    assert_eq!(other.ask("SHUTDOWN ABORT"), "OK");
    assert_eq!(client.receive(), Some(bulk("next")));
    assert_eq!(client.receive(), Some(bulk("last")));
}
