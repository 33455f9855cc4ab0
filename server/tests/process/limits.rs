//! Under pressure, other clients are served and memory stays bounded.

use std::io::Write;
use std::net::TcpStream;

use resp::Frame;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::client::Client;
use crate::support::{Process, bulk, ok, wait_for};

const MIB: u64 = 1 << 20;

/// A number in `INFO`.
fn info(server: &Process, name: &str) -> u64 {
    server.connect().figure(name)
}

#[test]
fn a_subscriber_that_never_reads_is_closed_at_either_limit() {
    for limit in ["pubsub 4mb 0 0", "pubsub 0 1mb 0"] {
        let server = Process::start(&["--client-output-buffer-limit", limit]);
        let (mut subscriber, mut publisher) = (server.connect(), server.connect());
        subscriber.call(&["SUBSCRIBE", "news"]);
        let message = "x".repeat(10_000);
        for _ in 0..2000 {
            publisher.call(&["PUBLISH", "news", &message]);
        }
        publisher.await_info(&["client_output_buffer_limit_disconnections:1"]);
        assert_eq!(publisher.call(&["PUBLISH", "news", "more"]), Frame::Integer(0));
        assert!(info(&server, "used_memory") < 2 * MIB);
    }
}

#[test]
fn the_stream_kept_for_a_stalled_replica_evicts_no_keys() {
    let server = Process::start(&["--repl-backlog-size", "16kb", "--latency-tracking", "no"]);
    let (mut replica, mut writer) = (server.connect(), server.connect());
    replica.send(&["SYNC"]);
    writer.await_word("INFO replication", "state=online");
    let value = "x".repeat(8000);
    let mut write = |times| (0..times).for_each(|_| drop(writer.call(&["SET", "key", &value])));
    let counted = || info(&server, "used_memory") - info(&server, "mem_not_counted_for_evict");
    write(10);
    let limit = counted() + 100_000;
    server.connect().ask(&format!("CONFIG SET maxmemory {limit} maxmemory-policy allkeys-lru"));
    write(8000);
    assert!(info(&server, "mem_clients_slaves") > 32 * MIB);
    assert_eq!(info(&server, "evicted_keys"), 0);
}

#[test]
fn the_news_of_evictions_evicts_no_further_keys() {
    let server = Process::start(&["--maxmemory-policy", "allkeys-lru", "--latency-tracking", "no"]);
    let mut admin = server.connect();
    admin.ask("CONFIG SET notify-keyspace-events Ee maxmemory-eviction-tenacity 100");
    let mut listeners: Vec<_> = (0..20).map(|_| server.connect()).collect();
    listeners.iter_mut().for_each(|it| drop(it.ask("SUBSCRIBE __keyevent@0__:evicted")));
    (0..500).for_each(|number| drop(admin.ask(&format!("SET {number:0900} value"))));
    admin.ask(&format!("CONFIG SET maxmemory {}", info(&server, "used_memory") - 40_000));
    wait_for("an eviction", || (info(&server, "evicted_keys") > 0).then_some(()));
    assert!(info(&server, "evicted_keys") < 150);
}

#[test]
fn huge_pages_are_off() {
    let server = Process::start(&[]);
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid().as_raw_pid()));
    assert!(status.unwrap().contains("THP_enabled:\t0"));
}

#[test]
fn a_big_write_leaves_no_buffers_behind() {
    let server = Process::start(&["--appendonly", "yes", "--auto-aof-rewrite-percentage", "0"]);
    let mut client = server.connect();
    client.call(&["SETEX", "key", "100", &"x".repeat(20 << 20)]);
    client.ask("DEL key");
    assert!(info(&server, "mem_aof_buffer") < 5 * MIB);
}

#[test]
fn a_client_that_trickles_holds_up_nobody_and_holds_only_what_it_has_sent() {
    let server = Process::start(&[]);
    let (mut slow, mut other) = (server.connect(), server.connect());
    for byte in b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$500000000\r\nvalue" {
        slow.stream.write_all(&[*byte]).unwrap();
        assert_eq!(other.call(&["ECHO", "a"]), bulk("a"));
    }
    assert!(info(&server, "used_memory") < 2 * MIB);
}

#[test]
fn ten_thousand_idle_connections_take_little() {
    const COUNT: u64 = 10_000;
    // The other tests of this process need descriptors too.
    let (needed, most) = (COUNT + 2000, getrlimit(Resource::Nofile).maximum);
    let allowed = most.unwrap_or(u64::MAX);
    assert!(allowed >= needed, "this test needs {needed} descriptors; `ulimit -Hn` is {allowed}");
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let server = Process::start(&["--maxclients", "10100"]);
    let mut admin = server.connect();
    let before = admin.figure("used_memory");
    let connect = |_| {
        let mut client = server.connect();
        assert_eq!(client.call(&["ECHO", "a"]), bulk("a"));
        client
    };
    let _idle: Vec<_> = (0..COUNT).map(connect).collect();
    assert_eq!(admin.figure("connected_clients"), COUNT + 1);
    let each = (admin.figure("used_memory") - before) / COUNT;
    let most = if admin.figure("io_threads_active") == 1 { 2000 } else { 1500 };
    assert!((1..most).contains(&each), "a connection takes {each} bytes");
}

#[cfg(target_os = "linux")]
#[test]
fn connections_wait_while_descriptors_are_lacking() {
    let server = Process::start(&[]);
    let mut first = server.connect();
    first.call(&["PING"]);
    let pid = rustix::process::Pid::from_raw(info(&server, "process_id") as i32);
    let limit = Rlimit { current: Some(40), ..getrlimit(Resource::Nofile) };
    rustix::process::prlimit(pid, Resource::Nofile, limit).unwrap();
    let mut crowd: Vec<_> = (0..60).map(|_| server.connect()).collect();
    let mut last = crowd.pop().unwrap();
    last.send(&["ECHO", "late"]);
    server.log_until("Too many open files");
    assert_eq!(first.call(&["ECHO", "a"]), bulk("a"));
    drop(crowd);
    // No new connection announces the one that is waiting.
    assert_eq!(last.receive(), Some(bulk("late")));
}

#[test]
fn every_policy_keeps_memory_at_the_limit() {
    let (server, value) = (Process::start(&[]), "x".repeat(900));
    let mut client = server.connect();
    let limit = info(&server, "used_memory") + MIB;
    let volatile = ["lru", "lfu", "random", "ttl"].map(|order| format!("volatile-{order}"));
    let all_keys = ["lru", "lfu", "random"].map(|order| format!("allkeys-{order}"));
    for policy in volatile.iter().chain(&all_keys) {
        client.call(&["FLUSHALL"]);
        client.call(&[
            "CONFIG",
            "SET",
            "maxmemory-policy",
            policy,
            "maxmemory",
            &limit.to_string(),
        ]);
        for key in 0..2000 {
            assert_eq!(client.call(&["SET", &key.to_string(), &value, "EX", "1000"]), ok());
        }
        assert!(info(&server, "used_memory").abs_diff(limit) < MIB / 10, "{policy}");
    }
}

#[test]
fn a_value_that_waits_to_be_freed_costs_no_other_key() {
    let server = Process::start(&["--maxmemory-policy", "volatile-ttl"]);
    let mut client = server.connect();
    let members: Vec<_> = (0..50_000).map(|member| format!("member:{member}")).collect();
    for part in members.chunks(500) {
        let argv = ["SADD", "big"].into_iter().chain(part.iter().map(String::as_str));
        client.call(&argv.collect::<Vec<_>>());
    }
    client.call(&["EXPIRE", "big", "100"]);
    client.call(&["SET", "small", "value", "EX", "1000"]);
    let limit = info(&server, "used_memory") - MIB / 2;
    client.call(&["CONFIG", "SET", "maxmemory", &limit.to_string()]);
    assert_eq!(client.call(&["KEYS", "*"]), Frame::Array(vec![bulk("small")]));
}

#[cfg(target_os = "linux")]
#[test]
fn an_idle_server_gives_memory_back_after_a_mass_delete() {
    let server = Process::start(&["--enable-debug-command", "yes", "--save", ""]);
    let mut client = server.connect();
    let before = info(&server, "used_memory_rss");
    assert_eq!(client.call(&["DEBUG", "POPULATE", "100000", "key", "900"]), ok());
    assert!(info(&server, "used_memory_rss") > before + 80 * MIB);
    let statm = format!("/proc/{}/statm", info(&server, "process_id"));
    client.call(&["FLUSHALL", "ASYNC"]);
    // Asking the server would keep it from being idle.
    wait_for("the pages to go back", || {
        let pages = std::fs::read_to_string(&statm).unwrap();
        let pages: u64 = pages.split(' ').nth(1).unwrap().parse().unwrap();
        (pages * (rustix::param::page_size() as u64) < before + 40 * MIB).then_some(())
    });
}

/// A server that is just under `maxmemory`, and a client that has logged in.
fn full_server() -> (Process, Client<TcpStream>) {
    let server = Process::start(&["--maxmemory-policy", "allkeys-lru"]);
    let mut admin = server.connect();
    (0..100).for_each(|key| drop(admin.ask(&format!("SET {key} value"))));
    let limit = info(&server, "used_memory") + MIB;
    assert_eq!(admin.ask(&format!("CONFIG SET maxmemory {limit} requirepass secret")), "OK");
    (server, admin)
}

/// The `tot-mem` of the client with this ID.
fn memory_of(admin: &mut Client<TcpStream>, id: &str) -> u64 {
    let line = admin.ask(&format!("CLIENT LIST ID {id}"));
    let value = line.split(' ').find_map(|field| field.strip_prefix("tot-mem="));
    value.and_then(|it| it.parse().ok()).expect("the field is a number")
}

#[test]
fn an_unauthenticated_client_that_reads_no_replies_is_closed_and_costs_no_key() {
    for start in ["", "AUTH secret\r\nRESET\r\n"] {
        let (server, mut admin) = full_server();
        let mut newcomer = server.connect();
        // The write fails if the server closes first.
        let _ =
            newcomer.stream.write_all((start.to_owned() + &"junk\r\n".repeat(2 << 20)).as_bytes());
        admin.await_info(&["client_output_buffer_limit_disconnections:1"]);
        assert_eq!(admin.ask("DBSIZE"), "100");
    }
}

#[test]
fn a_client_that_logs_out_gets_the_replies_that_it_is_owed() {
    let server = Process::start(&["--requirepass", "secret"]);
    let mut client = server.connect();
    assert_eq!([client.ask("AUTH secret"), client.ask("SETRANGE big 40000000 x")][1], "40000001");
    client.stream.write_all(b"INCR n\r\nGET big\r\nRESET\r\nGET n\r\n").unwrap();
    assert_eq!(client.receive(), Some(Frame::Integer(1)));
    assert!(matches!(client.receive(), Some(Frame::Bulk(value)) if value.len() == 40_000_001));
    assert_eq!(client.receive(), Some(Frame::Status(b"RESET".into())));
    assert!(matches!(client.receive(), Some(Frame::Error(text)) if text.starts_with(b"NOAUTH")));
}

#[test]
fn a_crowd_of_unauthenticated_clients_is_bounded_and_costs_no_key() {
    let (server, mut admin) = full_server();
    let unfinished =
        "*10\r\n".to_owned() + &format!("$16000\r\n{}\r\n", "x".repeat(16_000)).repeat(9);
    let join = |_| {
        let mut newcomer = server.connect();
        let _ = newcomer.stream.write_all(unfinished.as_bytes());
        assert_eq!(admin.ask("DBSIZE"), "100");
        newcomer
    };
    let crowd: Vec<_> = (0..400).map(join).collect();
    wait_for("an eviction", || (admin.figure("evicted_clients") > 0).then_some(()));
    assert!(admin.figure("used_memory") < 40 * MIB);
    assert_eq!(server.connect().ask("AUTH secret"), "OK");
    drop(crowd);
    admin.await_info(&["mem_not_counted_for_evict:0"]);
    assert_eq!(admin.ask("DBSIZE"), "100");
}

#[test]
fn no_rate_of_reads_outruns_the_limit_on_tracked_keys() {
    let server = Process::start(&["--tracking-table-max-keys", "2000"]);
    let mut client = server.connect();
    client.ask("CLIENT TRACKING ON");
    for round in 0..20 {
        client.ask(&(0..1000).fold("MGET".to_owned(), |line, key| format!("{line} {round}:{key}")));
    }
    assert_eq!(info(&server, "tracking_total_keys"), 2000);
}

#[test]
fn a_big_write_from_the_primary_evicts_no_client_of_a_replica() {
    let primary = Process::start(&["--repl-diskless-sync-delay", "0"]);
    let replica = Process::start(&["--maxmemory-clients", "1mb"]);
    let mut idle = replica.connect();
    idle.ask(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    idle.await_info(&["master_link_status:up"]);
    primary.connect().call(&["SET", "big", &"x".repeat(3 << 20)]);
    idle.ask_until("EXISTS big", "1");
    assert_eq!(info(&replica, "evicted_clients"), 0);
}

#[test]
fn whatever_is_kept_for_a_client_counts_for_it() {
    let big = "x".repeat(400_000);
    for keep in
        ["CLIENT SETNAME", "CLIENT SETINFO LIB-NAME", "CLIENT SETINFO LIB-VER", "GET", "BLPOP"]
    {
        let server = Process::start(&[]);
        let (mut client, mut admin) = (server.connect(), server.connect());
        let id = client.ask("CLIENT ID");
        client.ask("CLIENT TRACKING ON");
        if keep == "BLPOP" {
            client.send(&[keep, &big, "0"]);
            admin.await_info(&["blocked_clients:1"]);
        } else {
            client.ask(&format!("{keep} {big}"));
        }
        assert!(memory_of(&mut admin, &id) > 400_000, "{keep}");
        admin.ask("CONFIG SET maxmemory-clients 300kb");
        assert_eq!(client.receive(), None, "{keep}");
    }
}

#[test]
fn a_huge_request_leaves_no_buffer_with_a_client_that_stays_busy() {
    for rest in ["PI", "BLPOP list 0\r\nPING\r\n"] {
        let server = Process::start(&["--enable-debug-command", "yes"]);
        let mut client = server.connect();
        let mut request = Vec::new();
        client.ask("DEBUG PAUSE-CRON 1");
        resp::encode_request(&mut request, ["EXISTS", &"x".repeat(20 << 20)]);
        client.stream.write_all(&[&request, rest.as_bytes()].concat()).unwrap();
        assert_eq!(client.receive(), Some(Frame::Integer(0)));
        assert!(info(&server, "used_memory") < 5 * MIB, "{rest}");
    }
}

#[test]
fn the_logs_keep_only_the_start_of_a_huge_name() {
    let server = Process::start(&["--slowlog-log-slower-than", "0"]);
    let mut client = server.connect();
    client.call(&["CLIENT", "SETNAME", &"x".repeat(1 << 20)]);
    (0..20).for_each(|user| client.expect_error(&format!("AUTH {user} wrong"), "WRONGPASS"));
    assert!(matches!(client.call(&["ACL", "LOG", "99"]), Frame::Array(log) if log.len() == 20));
    assert!(client.ask("SLOWLOG LEN").parse::<u64>().unwrap() > 20);
    client.ask("RESET");
    assert!(info(&server, "used_memory") < 2 * MIB);
}

#[test]
fn a_long_broadcast_is_sent_in_parts() {
    let server = Process::start(&[]);
    let mut listener = server.connect();
    listener.ask("HELLO 3");
    listener.ask("CLIENT TRACKING ON BCAST");
    server.connect().call(&["EVAL", "for n = 1, 10000 do redis.call('set', n, 1) end", "0"]);
    let mut told = 0;
    while told < 10_000 {
        let Some(Frame::Push(parts)) = listener.receive() else { panic!("no message") };
        let Frame::Array(keys) = &parts[1] else { panic!("no keys") };
        assert!(keys.len() < 5000);
        told += keys.len();
    }
    assert_eq!(told, 10_000);
}
