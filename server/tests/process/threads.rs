//! What is particular to I/O threads. The other tests run with them too, under `IO_THREADS=4`.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fs, thread};

use resp::Frame;

use crate::replication::Connection;
use crate::support::{Process, bulk, ok, wait_for};

fn start(flags: &[&str]) -> Process {
    Process::start(&[&["--io-threads", "3"], flags].concat())
}

/// The name of each of the server's threads, with a field of its status.
#[cfg(target_os = "linux")]
fn threads_of(pid: impl std::fmt::Display, field: &str) -> Vec<(String, String)> {
    let tasks = fs::read_dir(format!("/proc/{pid}/task")).expect("the process runs").flatten();
    let statuses = tasks.filter_map(|task| fs::read_to_string(task.path().join("status")).ok());
    let describe = |status: String| {
        let value = |name: &str| status.lines().find_map(|line| line.strip_prefix(name));
        Some((value("Name:")?.trim().into(), value(field)?.trim().into()))
    };
    statuses.filter_map(describe).collect()
}

/// Sends seeded pipelines in pieces, with values of all sizes and pops that block, until `is_over`.
/// Every reply must be the one for its request.
fn converse(mut client: Connection, seed: u64, is_over: &AtomicBool) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut stream = client.stream.try_clone().expect("the socket is open");
    while !is_over.load(Relaxed) {
        let (mut bytes, mut expected) = (Vec::new(), Vec::new());
        let count = [1, 3, 1500][rng.usize(..3)];
        for nth in 0..count {
            if rng.usize(..count * 2) == 0 {
                resp::encode_request(&mut bytes, ["BLPOP", "nothing", "0.001"]);
                expected.push(Frame::NullArray);
            }
            let size = if rng.usize(..count * 2) == 0 { rng.usize(..1_500_000) } else { 0 };
            let text = format!("{seed}-{nth}{}", "x".repeat(size));
            resp::encode_request(&mut bytes, ["ECHO", &text]);
            expected.push(bulk(&text));
        }
        let piece = rng.usize(bytes.len() / 5..bytes.len());
        thread::scope(|scope| {
            scope.spawn(|| bytes.chunks(piece).try_for_each(|piece| stream.write_all(piece)));
            expected.into_iter().for_each(|reply| assert!(client.receive() == Some(reply)));
        });
    }
}

#[test]
fn pipelines_keep_their_order_while_their_connections_change_threads() {
    let (server, is_over) = (start(&[]), &AtomicBool::new(false));
    let mut admin = server.connect();
    thread::scope(|scope| {
        let talks = [1, 2, 3].map(|seed| {
            let client = server.connect();
            scope.spawn(move || converse(client, seed, is_over))
        });
        for count in ["4", "1", "2", "3", "1", "4", "2", "3"] {
            assert_eq!(admin.call(&["CONFIG", "SET", "io-threads", count]), ok());
            let goal = admin.figure("total_commands_processed") + 3000;
            wait_for("more requests", || {
                let has_failed = talks.iter().any(|talk| talk.is_finished());
                (has_failed || admin.figure("total_commands_processed") > goal).then_some(())
            });
        }
        is_over.store(true, Relaxed);
    });
}

#[cfg(target_os = "linux")]
#[test]
fn idle_connections_are_spread_over_new_threads_and_the_old_ones_end() {
    let server = start(&[]);
    let mut clients: Vec<_> = (0..6).map(|_| server.connect()).collect();
    for (count, shares) in [("4", &[0, 2, 2, 2][..]), ("1", &[6]), ("3", &[0, 3, 3])] {
        clients[0].call(&["CONFIG", "SET", "io-threads", count]);
        wait_for("the move", || {
            let info = clients[0].ask("INFO threads");
            let has =
                |(number, share)| info.contains(&format!("io_thread_{number}:clients={share},"));
            let threads = threads_of(server.pid().as_raw_pid(), "State:");
            let running = threads.iter().filter(|(name, _)| name.starts_with("io_thd_")).count();
            (shares.iter().enumerate().all(has) && running == shares.len() - 1).then_some(())
        });
    }
    clients[0].ask("CONFIG RESETSTAT");
    for client in &mut clients {
        assert!(!client.ask("CLIENT INFO").contains("io-thread=0"));
    }
    assert_eq!(clients[0].figure("io_threaded_reads_processed"), 7);
    wait_for("the writes", || {
        (clients[0].figure("io_threaded_writes_processed") >= 8).then_some(())
    });
}

#[test]
fn what_a_killed_client_has_sent_never_reaches_the_next_in_its_slot() {
    let server = start(&[]);
    let mut admin = server.connect();
    for round in 0..200 {
        let mut victim = server.connect();
        let id = victim.ask("CLIENT ID");
        victim.stream.write_all("ECHO stale\r\n".repeat(3000).as_bytes()).unwrap();
        admin.ask(&format!("CLIENT KILL ID {id}"));
        let mut heir = server.connect();
        for _ in 0..3 {
            assert_eq!(heir.ask(&format!("ECHO {round}")), round.to_string());
        }
    }
}

#[test]
fn a_client_that_sends_no_more_gets_all_its_replies() {
    let server = start(&[]);
    let mut client = server.connect();
    client.ask("SETRANGE big 3000000 x");
    client.stream.write_all(("INCR n\r\n".repeat(5000) + "GET big\r\n").as_bytes()).unwrap();
    client.stream.shutdown(Shutdown::Write).unwrap();
    (1..=5000).for_each(|n| assert_eq!(client.receive(), Some(Frame::Integer(n))));
    assert!(matches!(client.receive(), Some(Frame::Bulk(big)) if big.len() == 3_000_001));
    assert_eq!(client.receive(), None);
}

#[test]
fn the_output_that_a_thread_holds_counts_against_the_limit() {
    // The limit is below what a thread is given at a time.
    let server = start(&["--client-output-buffer-limit", "pubsub 300kb 0 0"]);
    let (mut publisher, mut sleeper) = (server.connect(), server.connect());
    sleeper.call(&["SUBSCRIBE", "news"]);
    let message = "x".repeat(100_000);
    while publisher.call(&["PUBLISH", "news", &message]) == Frame::Integer(1) {}
    let log = server.log_until("overcoming of output buffer limits");
    let unsent = log.last().and_then(|line| line.split_once("omem=")?.1.split(' ').next());
    let unsent: usize = unsent.unwrap().parse().unwrap();
    assert!((300 * 1024..300 * 1024 + 101_000).contains(&unsent), "{unsent}");
}

#[test]
fn no_client_is_evicted_for_replies_that_have_been_written() {
    // With `hz 1` the cron seldom comes to recount.
    let server = start(&["--maxmemory-clients", "4mb", "--hz", "1"]);
    let (mut admin, value) = (server.connect(), "x".repeat(15_000));
    admin.call(&["SET", "key", &value]);
    let mut clients: Vec<_> = (0..160).map(|_| server.connect()).collect();
    clients.iter_mut().for_each(|client| assert!(client.call(&["GET", "key"]) == bulk(&value)));
    assert_eq!(admin.figure("evicted_clients"), 0);
}

#[test]
fn the_invalidations_of_evicted_keys_evict_no_more() {
    let server =
        start(&["--maxmemory-policy", "allkeys-lru", "--maxmemory-eviction-tenacity", "100"]);
    let mut admin = server.connect();
    let keys = Vec::from_iter((0..300).map(|nth| format!("{nth}{}", "x".repeat(1000))));
    keys.iter().for_each(|key| assert_eq!(admin.call(&["SET", key, "x"]), ok()));
    let track = |_| {
        let mut client = server.connect();
        client.call(&["HELLO", "3"]);
        client.ask("CLIENT TRACKING ON");
        keys.iter().for_each(|key| assert_eq!(client.call(&["GET", key]), bulk("x")));
        client
    };
    let _trackers = Vec::from_iter((0..10).map(track));
    // Each tracker is sent less than 16 KB, and then more.
    for excess in [12_000, 40_000] {
        // The first `INFO` grows the buffers that the second counts.
        let [_, used] = [(); 2].map(|()| admin.figure("used_memory"));
        admin.ask(&format!("CONFIG SET maxmemory {}", used - excess));
        (0..20).for_each(|_| assert!(admin.figure("evicted_keys") < 100));
    }
    assert!(admin.figure("evicted_keys") > 10);
}

#[test]
fn a_client_that_reads_part_of_a_big_reply_is_not_idle() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("socket");
    let server = start(&["--unixsocket", path.to_str().unwrap()]);
    let (mut admin, mut reader) = (server.connect(), UnixStream::connect(&path).unwrap());
    admin.ask("SETRANGE big 1000000 x");
    reader.write_all(b"GET big\r\n").unwrap();
    let mut await_idle = |seconds: &str| {
        wait_for(seconds, || {
            let is_it = |line: &str| line.contains("cmd=get ") && line.contains(seconds);
            admin.ask("CLIENT LIST").lines().any(is_it).then_some(())
        });
    };
    await_idle("idle=1 ");
    reader.read_exact(&mut vec![0; 400_000]).unwrap();
    await_idle("idle=0 ");
}

#[test]
fn a_connection_that_has_left_its_thread_ends_although_a_child_has_a_copy() {
    let server = start(&["--rdb-key-save-delay", "100000000", "--snapshot-method", "fork"]);
    let mut client = server.connect();
    for request in ["SET key value", "BGSAVE", "CONFIG SET io-threads 1", "QUIT"] {
        client.ask(request);
    }
    assert_eq!(client.receive(), None);
    assert_eq!(server.connect().figure("rdb_bgsave_in_progress"), 1);
}

#[cfg(target_os = "linux")]
#[test]
fn threads_that_lack_descriptors_are_refused_by_their_own_name() {
    use rustix::process::{Resource, Rlimit, prlimit};

    let server = start(&["--maxclients", "100"]);
    let limit = Rlimit { current: Some(136), maximum: Some(136) };
    prlimit(Some(server.pid()), Resource::Nofile, limit).unwrap();
    match server.connect().try_ask("CONFIG SET io-threads 4") {
        Err(error) => {
            assert!(error.contains("'io-threads'") && error.ends_with("to 98"), "{error}")
        }
        // A privileged process may raise its hard limit.
        Ok(_) => {
            let raised = prlimit(Some(server.pid()), Resource::Nofile, limit).unwrap();
            assert_eq!(raised.current, Some(138));
        }
    }
}

#[test]
fn a_thread_parses_by_the_settings_as_they_are_now() {
    let server = start(&["--proto-max-bulk-len", "1mb", "--requirepass", "secret"]);
    let (mut admin, mut idle) = (server.connect(), server.connect());
    admin.ask("AUTH secret");
    idle.expect_error("PING", "NOAUTH");
    admin.call(&["CONFIG", "SET", "proto-max-bulk-len", "2mb", "requirepass", ""]);
    assert_eq!(idle.call(&["SET", "big", &"x".repeat(1_500_000)]), ok());
}

#[cfg(target_os = "linux")]
#[test]
fn threads_and_children_keep_to_their_cores() {
    const CORES: &str = "Cpus_allowed_list:";
    let all = threads_of("self", CORES).swap_remove(0).1;
    let [first, last] =
        [all.split([',', '-']).next(), all.rsplit([',', '-']).next()].map(Option::unwrap);
    let flags = ["--server-cpulist", first, "--bio-cpulist", last, "--bgsave-cpulist", last];
    let server = start(&[&flags[..], &["--rdb-key-save-delay", "100000000"]].concat());
    let (mut client, pid) = (server.connect(), server.pid().as_raw_pid());
    let await_cores = |pid: &dyn std::fmt::Display, name: &str, cores: &str| {
        wait_for(name, || {
            let threads = threads_of(pid, CORES);
            threads.iter().any(|it| it.0.starts_with(name) && it.1 == cores).then_some(())
        });
    };
    for (name, cores) in [("redis-server", first), ("io_thd_2", first), ("lazy-free", last)] {
        await_cores(&pid, name, cores);
    }
    client.ask("SET key value");
    client.ask("BGSAVE");
    await_cores(&pid, "snapshot-write", last);
    for request in ["BGSAVE CANCEL", "CONFIG SET snapshot-method fork", "BGSAVE"] {
        client.ask(request);
    }
    let child = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
    await_cores(&child.trim(), "redis", last);
    client.call(&["CONFIG", "SET", "server-cpulist", "", "bio-cpulist", "none"]);
    await_cores(&pid, "io_thd_1", &all);
    server.log_until("The cpulist 'none' cannot be applied");
}
