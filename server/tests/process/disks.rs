//! Disks that are full, and directories that are not as the server has left them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use resp::Frame;
use rustix::process::Signal;
use tempfile::tempdir;

use crate::persistence::{INCREMENT, REWRITE_RUNS, session, start};
use crate::replication::Connection;
use crate::stage::{requests, say};
use crate::support::{Process, bulk, ok};

const AOF: &str = "--appendonly yes --appendfsync always --enable-protected-configs yes --save";

/// Text that does not compress.
fn noise(len: usize) -> String {
    let mut rng = fastrand::Rng::with_seed(len as u64);
    (0..len).map(|_| rng.alphanumeric()).collect()
}

fn await_rewrite(client: &mut Connection) {
    client.await_info(&["aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"]);
    assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
}

/// Runs the program through a shell that has first run `prelude`.
fn under(prelude: &str) -> Command {
    let mut shell = Command::new("sh");
    let script = format!("{prelude}; exec \"$0\" \"$@\"");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_redis-server-rs")]);
    shell
}

/// Makes the server's writes fail past `bytes` of any file, as they would on a full disk.
pub fn limit_files(server: &Process, bytes: Option<u64>) {
    use rustix::process::{Resource, Rlimit, getrlimit, prlimit};
    let maximum = getrlimit(Resource::Fsize).maximum;
    let limit = Rlimit { current: bytes.or(maximum), maximum };
    prlimit(Some(server.pid()), Resource::Fsize, limit).expect("the server is ours");
}

/// Has each client's write run in one turn, in this order.
fn write_in_one_turn(server: &Process, writes: [(&mut Connection, &[&str]); 2]) {
    let mut admin = server.connect();
    admin.ask("CLIENT PAUSE 100000 WRITE");
    for ((client, write), held) in writes.into_iter().zip(1..) {
        client.send(write);
        admin.await_info(&[&format!("blocked_clients:{held}")]);
    }
    admin.ask("CLIENT UNPAUSE");
}

#[test]
fn a_full_disk_refuses_writes_until_it_has_room() {
    for fsync in ["always", "everysec", "no"] {
        let (dir, flags) = (tempdir().unwrap(), format!("--appendonly yes --appendfsync {fsync}"));
        let server = start(dir.path(), &flags);
        let (mut writer, mut other) = (server.connect(), server.connect());
        other.ask("SET before 1");
        other.ask("DEBUG SET-ACTIVE-EXPIRE 0");
        other.ask("SET brief 1 PX 1");
        limit_files(&server, Some(500));
        writer.send(&["SET", "big", &noise(1000)]);
        assert_eq!(writer.receive(), None);
        other.expect_error("SET refused 1", "MISCONF Errors writing to the AOF file");
        assert_eq!(other.ask("GET before"), "1");
        // A read goes on even if it finds a key expired, which the AOF cannot take either.
        other.ask_until("EXISTS brief", "0");
        other.expect_error("SHUTDOWN NOSAVE", "ERR Errors trying");
        limit_files(&server, None);
        other.ask_past_error("SET after 1", "MISCONF");
        drop(server);
        assert_eq!(session(dir.path(), &flags, &["EXISTS before big after"]), "3");
        assert_eq!(session(dir.path(), &flags, &["EXISTS refused"]), "0");
    }
}

#[test]
fn a_failed_save_leaves_the_old_file_and_refuses_writes_until_one_works() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), "");
    let mut client = server.connect();
    client.ask("SAVE");
    let old = fs::read(dir.path().join("dump.rdb")).unwrap();
    client.ask("DEBUG POPULATE 100");
    limit_files(&server, Some(500));
    client.expect_error("SAVE", "ERR");
    client.expect_error("SHUTDOWN", "ERR Errors trying");
    client.ask("BGSAVE");
    client.await_error("SET key 1", "MISCONF");
    assert_eq!(client.ask("GET key:1"), "value:1");
    assert_eq!(fs::read(dir.path().join("dump.rdb")).unwrap(), old);
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
    limit_files(&server, None);
    client.ask_past_error("SET key 1", "MISCONF");
}

#[test]
fn a_script_that_runs_while_the_aof_fails_is_not_acknowledged() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), &format!("--busy-reply-threshold 10 {AOF}"));
    let (mut writer, mut other) = (server.connect(), server.connect());
    let script = "repeat until redis.call('INFO', 'persistence'):find('write_status:err')";
    assert_eq!([writer.ask("SET early 1"), other.ask("PING")], ["OK", "PONG"]);
    limit_files(&server, Some(500));
    // Both requests run in one turn, so the first reaches the disk in the middle of the second.
    let script = format!("redis.call('SET', 'late', 1) {script}");
    write_in_one_turn(
        &server,
        [(&mut other, &["SET", "big", &noise(1000)]), (&mut writer, &["EVAL", &script, "0"])],
    );
    assert_eq!([writer.receive(), other.receive()], [None, None]);
    assert_eq!(server.connect().ask_past_error("GET late", "BUSY"), "1");
}

#[test]
fn earlier_writes_are_synced_while_a_script_is_busy() {
    let server = Process::start(&["--appendonly", "yes", "--busy-reply-threshold", "1"]);
    let (mut writer, mut scripter) = (server.connect(), server.connect());
    // The second write comes too soon after the first sync to be synced before the script starts.
    writer.ask("SET key 1");
    writer.ask("WAITAOF 1 0 0");
    say(&mut writer, &requests(&["SET key 2", "WAITAOF 1 0 0"]));
    scripter.ask_until("GET key", "2");
    scripter.send(&["EVAL", "while true do end", "0"]);
    let synced = Frame::Array([1, 0].map(Frame::Integer).into());
    assert_eq!([writer.receive(), writer.receive()], [Some(ok()), Some(synced)]);
    writer.await_error("PING", "BUSY");
}

#[test]
fn a_rewrite_rescues_an_increment_that_can_grow_no_more() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), AOF);
    let (mut writer, mut other) = (server.connect(), server.connect());
    limit_files(&server, Some(2000));
    let mut acknowledged = 0;
    while {
        writer.send(&["INCR", "count"]);
        writer.receive().inspect(|it| assert_eq!(*it, Frame::Integer(acknowledged + 1))).is_some()
    } {
        acknowledged += 1;
        assert!(acknowledged < 2000, "more is acknowledged than the file can hold");
    }
    assert!(acknowledged > 0);
    other.expect_error("SET refused 1", "MISCONF");
    assert!(other.ask("BGREWRITEAOF").ends_with("started"));
    await_rewrite(&mut other);
    assert_eq!(other.ask("INCR count"), (acknowledged + 2).to_string());
    drop(server);
    assert_eq!(session(dir.path(), AOF, &["GET count"]), (acknowledged + 2).to_string());
}

#[test]
fn a_rescue_that_fails_leaves_the_old_files_in_use() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), AOF);
    let (mut writer, mut other) = (server.connect(), server.connect());
    limit_files(&server, Some(500));
    writer.send(&["SET", "big", &noise(1000)]);
    assert_eq!(writer.receive(), None);
    other.ask("BGREWRITEAOF");
    other.await_info(&["aof_last_bgrewrite_status:err"]);
    // No rewrite can end from here on.
    other.ask("CONFIG SET rdb-key-save-delay 600000000");
    limit_files(&server, None);
    other.ask_past_error("SET after 1", "MISCONF");
    drop(server);
    assert_eq!(session(dir.path(), AOF, &["EXISTS big after"]), "2");
}

#[test]
fn files_that_vanish_are_written_anew() {
    type Harm = fn(&Path) -> std::io::Result<()>;
    let harms: [Harm; 6] = [
        |dir| fs::remove_dir_all(dir.join("appendonlydir")),
        |dir| fs::remove_file(dir.join("appendonlydir/appendonly.aof.manifest")),
        |dir| fs::remove_file(dir.join("appendonlydir/appendonly.aof.1.base.rdb")),
        |dir| fs::write(dir.join(INCREMENT), ""),
        |dir| fs::write(dir.join("appendonlydir/appendonly.aof.1.base.rdb"), "REDIS"),
        |dir| fs::remove_dir_all(dir).and_then(|()| fs::create_dir(dir)),
    ];
    for (nth, harm) in harms.into_iter().enumerate() {
        for rescue in ["BGREWRITEAOF", "SHUTDOWN", "the cron"] {
            let dir = tempdir().unwrap();
            let mut server = start(dir.path(), AOF);
            let mut client = server.connect();
            client.ask("INCR n");
            harm(dir.path()).unwrap();
            match rescue {
                "BGREWRITEAOF" => assert!(client.ask(rescue).starts_with("Background")),
                "SHUTDOWN" => {
                    client.send(&[rescue]);
                    assert!(server.wait().success());
                }
                _ => client.await_info(&["aof_rewrites:1"]),
            }
            if rescue != "SHUTDOWN" {
                await_rewrite(&mut client);
            }
            drop(server);
            assert_eq!(session(dir.path(), AOF, &["GET n"]), "1", "harm {nth}, {rescue}");
        }
    }
}

#[test]
fn writes_are_refused_while_vanished_files_cannot_be_replaced() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), AOF);
    let mut client = server.connect();
    client.ask("INCR n");
    fs::remove_dir_all(&dir).unwrap();
    client.await_error("PING", "MISCONF");
    client.expect_error("INCR n", "MISCONF");
    fs::create_dir(&dir).unwrap();
    client.ask("BGREWRITEAOF");
    client.ask_past_error("PING", "MISCONF");
    client.ask("INCR n");
    drop(server);
    assert_eq!(session(dir.path(), AOF, &["GET n"]), "2");
}

#[test]
fn the_aof_moves_with_dir_and_misses_no_write_on_the_way() {
    for is_killed in [true, false] {
        let (old, new) = (tempdir().unwrap(), tempdir().unwrap());
        let server = start(
            old.path(),
            &format!("--rdb-key-save-delay 600000000 --snapshot-method fork {AOF}"),
        );
        let mut client = server.connect();
        client.ask("INCR n");
        assert_eq!(client.ask(&format!("CONFIG SET dir {}", new.path().display())), "OK");
        assert!(client.ask("BGREWRITEAOF").ends_with("started"));
        client.ask("INCR n");
        if is_killed {
            // The move is under way, and the old directory is still whole.
            drop(server);
            assert_eq!(session(old.path(), AOF, &["GET n"]), "2");
            continue;
        }
        client.ask("CONFIG SET rdb-key-save-delay 0");
        let children = format!("/proc/{0}/task/{0}/children", server.pid().as_raw_pid());
        let child = fs::read_to_string(children).unwrap().trim().parse().unwrap();
        let child = rustix::process::Pid::from_raw(child).unwrap();
        rustix::process::kill_process(child, Signal::KILL).unwrap();
        assert!(client.ask_past_error("BGREWRITEAOF", REWRITE_RUNS).ends_with("started"));
        await_rewrite(&mut client);
        client.ask("INCR n");
        drop(server);
        assert_eq!(session(new.path(), AOF, &["GET n"]), "3");
    }
}

#[test]
fn the_aof_stays_until_a_rewrite_moves_it() {
    let (home, away) = (tempdir().unwrap(), tempdir().unwrap());
    session(away.path(), AOF, &["SET n theirs"]);
    let server = start(home.path(), AOF);
    let mut client = server.connect();
    for dir in [&away, &home] {
        assert_eq!(client.ask(&format!("CONFIG SET dir {}", dir.path().display())), "OK");
        client.ask("INCR n");
        await_rewrite(&mut client);
    }
    client.ask("BGREWRITEAOF");
    await_rewrite(&mut client);
    drop(server);
    assert_eq!([&home, &away].map(|dir| session(dir.path(), AOF, &["GET n"])), ["2", "theirs"]);
}

#[test]
fn a_rewrite_that_can_write_no_file_leaves_the_aof_durable() {
    let dir = tempdir().unwrap();
    let mut server = start(dir.path(), AOF);
    let mut client = server.connect();
    client.ask("INCR n");
    limit_files(&server, Some(10));
    client.ask("BGREWRITEAOF");
    client.await_info(&["aof_last_bgrewrite_status:err"]);
    assert_eq!(
        client.call(&["WAITAOF", "1", "0", "0"]),
        Frame::Array([1, 0].map(Frame::Integer).into())
    );
    client.send(&["SHUTDOWN"]);
    assert!(server.wait().success());
    assert_eq!(session(dir.path(), AOF, &["GET n"]), "1");
}

#[test]
fn a_write_that_changes_nothing_is_not_acknowledged_ahead_of_the_aof() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), AOF);
    let mut clients = [server.connect(), server.connect()];
    clients.iter_mut().for_each(|client| drop(client.ask("PING")));
    limit_files(&server, Some(500));
    let add = ["SADD", "set", &noise(1000)];
    write_in_one_turn(&server, clients.each_mut().map(|client| (client, &add[..])));
    assert_eq!(clients.map(|mut client| client.receive()), [None, None]);
}

#[test]
fn a_rewrite_without_appendonly_follows_dir() {
    let (old, new) = (tempdir().unwrap(), tempdir().unwrap());
    let server = start(old.path(), "--enable-protected-configs yes");
    let mut client = server.connect();
    for dir in [&old, &new] {
        client.ask(&format!("CONFIG SET dir {}", dir.path().display()));
        client.ask("INCR n");
        client.ask("BGREWRITEAOF");
        await_rewrite(&mut client);
    }
    drop(server);
    assert_eq!(session(new.path(), AOF, &["GET n"]), "2");
}

#[test]
fn the_files_follow_a_folder_that_is_renamed() {
    let parent = tempdir().unwrap();
    let [old, new] = ["old", "new"].map(|name| parent.path().canonicalize().unwrap().join(name));
    fs::create_dir(&old).unwrap();
    fs::write(old.join("users.acl"), "").unwrap();
    let server = start(&old, &format!("--aclfile users.acl {AOF}"));
    let mut client = server.connect();
    client.ask("INCR n");
    fs::rename(&old, &new).unwrap();
    assert_eq!([client.ask("ACL SAVE"), client.ask("SAVE")], ["OK", "OK"]);
    client.ask("BGREWRITEAOF");
    await_rewrite(&mut client);
    client.ask("INCR n");
    assert_eq!(client.call(&["CONFIG", "GET", "dir"]), {
        Frame::Array(["dir", new.to_str().unwrap()].map(bulk).into())
    });
    drop(server);
    assert_eq!([session(&new, "", &["GET n"]), session(&new, AOF, &["GET n"])], ["1", "2"]);
}

#[test]
fn a_torn_end_is_cut_even_if_the_disk_has_no_room_for_its_copy() {
    let dir = tempdir().unwrap();
    session(dir.path(), AOF, &["INCR n"]);
    let path = dir.path().join(INCREMENT);
    let whole = fs::read(&path).unwrap();
    fs::write(&path, [&whole[..], b"*2\r\n$3\r\nDEL\r\n$9000\r\n", &[b'x'; 5000]].concat())
        .unwrap();
    let flags = ["--appendonly", "yes", "--dir", dir.path().to_str().unwrap()];
    let server = Process::start_as(|| under("ulimit -f 2"), &flags);
    assert_eq!(server.connect().ask("GET n"), "1");
    assert_eq!(fs::read(&path).unwrap(), whole);
    assert_eq!(fs::read_dir(dir.path().join("appendonlydir")).unwrap().count(), 3);
}

#[test]
fn no_umask_lets_others_write_the_files() {
    let dir = tempdir().unwrap();
    let path = dir.path().to_str().unwrap();
    let flags = ["--appendonly", "yes", "--pidfile", "pid", "--dir", path];
    let server = Process::start_as(|| under("umask 0"), &flags);
    server.connect().ask("SAVE");
    let mode = |name| fs::metadata(dir.path().join(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode("appendonlydir"), 0o755);
    for file in ["dump.rdb", "pid", INCREMENT, "appendonlydir/appendonly.aof.manifest"] {
        assert_eq!(mode(file), 0o644, "{file}");
    }
}

#[test]
fn a_replica_is_sent_the_file_that_was_saved_for_it() {
    let dir = tempdir().unwrap();
    let flags = "--repl-diskless-sync no --enable-protected-configs yes --dbfilename stale.rdb";
    let (primary, replica) = (start(dir.path(), flags), Process::start(&[]));
    let mut writer = primary.connect();
    let mut reader = replica.connect();
    for line in ["SAVE", "CONFIG SET dbfilename fresh.rdb rdb-key-save-delay 300000", "SET key 1"] {
        writer.ask(line);
    }
    reader.ask(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    writer.await_info(&["rdb_saves:2"]);
    writer.ask("CONFIG SET dbfilename stale.rdb");
    reader.await_info(&["master_link_status:up"]);
    assert_eq!(reader.ask("GET key"), "1");
}
