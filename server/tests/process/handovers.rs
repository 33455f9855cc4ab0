//! What must hold when a replica takes over, or a primary comes back.

use resp::Frame;
use tempfile::tempdir;

use crate::disks::limit_files;
use crate::persistence::session;
use crate::replication::{Connection, follow, start};
use crate::stage::{ID, Stage, say};
use crate::support::{Process, bulk};

#[test]
fn a_replica_has_its_aof_as_soon_as_it_has_its_data() {
    for load in ["disabled", "swapdb"] {
        let (dir, aof) = (tempdir().unwrap(), "--appendonly yes --appendfsync always");
        session(dir.path(), aof, &["SET old 1"]);
        // No rewrite can end on the replica.
        let flags = format!("{aof} --rdb-key-save-delay 600000000 --repl-diskless-load {load}");
        let replica = crate::persistence::start(dir.path(), &flags);
        let ((primary, mut writer), mut client) = (start(&[]), replica.connect());
        writer.ask("SET synced 1");
        follow(&mut client, primary.port());
        writer.ask("SET streamed 1");
        client.ask_until("GET streamed", "1");
        assert_eq!([client.ask("REPLICAOF NO ONE"), client.ask("SET own 1")], ["OK", "OK"]);
        drop(replica);
        assert_eq!(session(dir.path(), aof, &["EXISTS synced streamed own"]), "3");
        assert_eq!(session(dir.path(), aof, &["EXISTS old"]), "0");
    }
}

#[test]
fn a_replica_that_could_not_write_its_new_aof_acknowledges_no_write() {
    let (primary, mut writer) = start(&["--rdbcompression", "no"]);
    let (replica, mut client) = start(&["--appendonly", "yes", "--repl-diskless-load", "swapdb"]);
    writer.ask("SETRANGE big 5000 x");
    client.ask("CONFIG SET rdbcompression no");
    limit_files(&replica, Some(2000));
    follow(&mut client, primary.port());
    client.ask("REPLICAOF NO ONE");
    client.expect_error("SET own 1", "MISCONF");
    limit_files(&replica, None);
    client.ask("BGREWRITEAOF");
    client.ask_past_error("SET own 1", "MISCONF");
}

#[test]
fn a_replica_that_has_missed_flushall_does_not_keep_its_keys() {
    let dir = tempdir().unwrap();
    let flags = ["--dir", dir.path().to_str().unwrap(), "--save", "3600 1"];
    let [(old, mut writer), (_replica, mut reader)] = [start(&flags), start(&[])];
    writer.ask("CONFIG SET repl-ping-replica-period 3600");
    writer.ask("SET key 1");
    follow(&mut reader, old.port());
    let _elsewhere = Stage::before(&mut reader);
    assert_eq!(reader.ask("DBSIZE"), "1");
    writer.ask("FLUSHALL");
    drop(old);
    let (new, _) = start(&flags);
    follow(&mut reader, new.port());
    assert_eq!(reader.ask("DBSIZE"), "0");
}

/// Connects as a replica that listens on `port`, and reads up to the end of its snapshot.
pub fn attach(primary: &Process, port: u16) -> Connection {
    let mut link = primary.connect();
    link.ask(&format!("REPLCONF listening-port {port}"));
    link.ask("PSYNC ? -1");
    primary.connect().await_word("INFO replication", "state=online");
    link
}

fn acknowledge(link: &mut Connection, offset: &str) {
    link.send(&["REPLCONF", "ACK", offset]);
}

#[test]
fn a_replica_counts_for_min_replicas_only_by_what_it_has_acknowledged() {
    let (primary, mut writer) =
        start(&["--min-replicas-to-write", "1", "--min-replicas-max-lag", "1"]);
    let mut link = attach(&primary, 1);
    say(&mut link, b"\n");
    writer.expect_error("SET key 1", "NOREPLICAS");
    acknowledge(&mut link, "0");
    writer.ask_past_error("SET key 1", "NOREPLICAS");
    let refusal = crate::support::wait_for("the refusal", || {
        acknowledge(&mut link, "0");
        writer.try_ask("SET key 1").err()
    });
    assert!(refusal.starts_with("NOREPLICAS"), "{refusal}");
    acknowledge(&mut link, "1000000000");
    writer.ask_past_error("SET key 1", "NOREPLICAS");
}

/// A primary that is handing over to a target that the test plays.
fn fail_over() -> (Process, Connection, Stage) {
    let ((primary, mut client), target) = (start(&[]), Stage::new());
    let _link = attach(&primary, target.port());
    let request = format!("FAILOVER TO 127.0.0.1 {} FORCE TIMEOUT 1", target.port());
    assert_eq!(client.ask(&request), "OK");
    (primary, client, target)
}

/// Until a handover has ended, writes get `READONLY` however it will end.
fn await_outcome(client: &mut Connection) {
    client.await_info(&["master_failover_state:no-failover"]);
}

fn asks_to_take_over(psync: &Frame) -> bool {
    matches!(psync, Frame::Array(argv) if argv.last() == Some(&bulk("FAILOVER")))
}

#[test]
fn a_target_that_has_agreed_is_the_primary_even_if_the_link_is_lost() {
    let (_primary, mut client, target) = fail_over();
    let (mut link, psync) = target.greet();
    assert!(asks_to_take_over(&psync));
    say(&mut link, format!("+FULLRESYNC {ID} 100\r\n").as_bytes());
    drop(link);
    await_outcome(&mut client);
    client.expect_error("SET key 1", "READONLY");
    assert!(!asks_to_take_over(&target.greet().1));
}

#[test]
fn a_target_whose_answer_is_lost_is_asked_again() {
    let (_primary, mut client, target) = fail_over();
    drop(target.greet());
    let (mut link, psync) = target.greet();
    assert!(asks_to_take_over(&psync));
    assert_eq!(client.info("master_failover_state"), "failover-in-progress");
    say(&mut link, b"-ERR PSYNC FAILOVER can't be sent to a master.\r\n");
    await_outcome(&mut client);
    client.expect_error("SET key 1", "READONLY");
}

#[test]
fn a_target_that_refuses_leaves_all_as_it_was() {
    let (_primary, mut client, target) = fail_over();
    say(&mut target.greet().0, b"-NOPERM\r\n");
    await_outcome(&mut client);
    assert_eq!(client.ask("SET key 1"), "OK");
}
