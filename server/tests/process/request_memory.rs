//! A request takes memory in proportion to its own size and its reply's, not to the data it reads.
#![cfg(target_os = "linux")]

use std::net::TcpListener;

use resp::Frame;

use crate::persistence::{INCREMENT, start};
use crate::replication::Connection;
use crate::support::{Process, bulk, dial};

/// The most memory that the server has had, in KB.
fn peak(server: &Process) -> usize {
    let path = format!("/proc/{}/status", server.pid().as_raw_nonzero());
    let status = std::fs::read_to_string(path).expect("the server runs");
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    line.and_then(|size| size.trim().parse().ok()).expect("the kernel gives the peak")
}

/// Runs `setup`, and then each of `requests`, whose reply, or the code of whose error, must be the
/// text beside it. None may raise the server's peak by 16 MB.
#[track_caller]
fn assert_frugal(setup: &[String], requests: &[(&str, &str)]) {
    let server = Process::start(&["--save", "", "--rdbcompression", "no"]);
    let mut client = server.connect();
    setup.iter().for_each(|line| drop(client.ask(line)));
    for (request, expected) in requests {
        let (before, reply) = (peak(&server), client.try_ask(request));
        let reply = reply.unwrap_or_else(|error| error.split(' ').take(1).collect());
        // The kernel counts roughly, so the peak may even fall a little.
        let (name, growth) =
            (&request[..request.len().min(40)], peak(&server).saturating_sub(before));
        assert!(reply == *expected, "{name} gave {reply:.80}");
        assert!(growth < 16 << 10, "{name} took {growth} KB");
    }
}

fn megabyte() -> String {
    "x".repeat(1 << 20)
}

#[test]
fn a_growing_request_leaves_no_old_buffers_resident() {
    const MEGABYTES: usize = 128;
    let server = Process::start(&["--save", ""]);
    let (before, key) = (peak(&server), "x".repeat(1 << 16));
    server.connect().call(&[&["EXISTS"][..], &vec![&*key; MEGABYTES << 4]].concat());
    let growth = (peak(&server) - before) >> 10;
    assert!(growth < 2 * MEGABYTES + 24, "the request took {growth} MB");
}

#[test]
fn a_big_string_is_held_once_by_the_primary_its_aof_its_replica_and_a_load() {
    const MEGABYTES: usize = 48;
    let (dir, value) = (tempfile::tempdir().unwrap(), megabyte().repeat(MEGABYTES));
    let flags = "--appendonly yes --auto-aof-rewrite-percentage 0 --repl-diskless-sync-delay 0";
    let (primary, replica) = (start(dir.path(), flags), Process::start(&["--save", ""]));
    let (mut writer, mut reader) = (primary.connect(), replica.connect());
    reader.ask(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    reader.await_info(&["master_link_status:up"]);
    let empty = peak(&primary).max(peak(&replica));
    let assert_holds = |server: &Process, values: usize| {
        let growth = peak(server).saturating_sub(empty) >> 10;
        assert!(growth < values * MEGABYTES + 24, "{values} values took {growth} MB");
    };
    let ways: [&[&[&str]]; 3] = [
        &[&["SET", "plain", &value]],
        &[&["SET", "timed", &value, "EX", "1000"]],
        &[
            &["MULTI"],
            &["MSET", "queued", &value, "small", "v", "second", &value[..1 << 20], "n", "1"],
            &["INCR", "count"],
            &["EXEC"],
        ],
    ];
    for (done, requests) in ways.into_iter().enumerate() {
        requests.iter().for_each(|request| drop(writer.call(request)));
        assert_eq!(writer.ask("WAIT 1 0"), "1");
        [&primary, &replica].into_iter().for_each(|server| assert_holds(server, done + 1));
    }
    writer.ask("SETRANGE plain 7 changed");
    assert_eq!(writer.ask("WAIT 1 0"), "1");
    let digests = |client: &mut Connection| {
        ["plain", "timed", "queued", "small", "second", "n"]
            .map(|key| client.ask(&format!("DIGEST {key}")))
    };
    let written = digests(&mut writer);
    assert!(written[0] != written[1] && written[1] == written[2]);
    assert_eq!(digests(&mut reader), written);
    drop(primary);
    let restarted = start(dir.path(), flags);
    assert_holds(&restarted, ways.len());
    assert_eq!(digests(&mut restarted.connect()), written);
}

#[test]
fn strings_that_wait_for_a_replica_count_as_data_until_their_keys_are_gone() {
    for (policy, keys, is_full) in
        [("noeviction", 60, true), ("noeviction", 5, false), ("allkeys-lru", 60, false)]
    {
        let flags = ["--save", "", "--repl-diskless-sync-delay", "0", "--maxmemory", "20mb"];
        let server = Process::start(&[&flags[..], &["--maxmemory-policy", policy]].concat());
        let (mut client, mut replica) = (server.connect(), dial(server.port()));
        std::io::Write::write_all(&mut replica, b"SYNC\r\n").unwrap();
        client.await_word("INFO replication", "state=online");
        let set = |number| client.try_ask(&format!("SET key:{} {}", number % keys, megabyte()));
        assert_eq!((0..60).map(set).any(|reply| reply.is_err()), is_full, "{policy}, {keys} keys");
        let kept: usize = client.ask("DBSIZE").parse().unwrap();
        assert!((keys.min(14)..=20).contains(&kept), "{policy} kept {kept} of {keys} keys");
    }
}

#[test]
fn a_huge_value_is_freed_in_the_background() {
    let (server, value) = (Process::start(&["--save", ""]), megabyte().repeat(9));
    let mut client = server.connect();
    client.call(&["SET", "string", &value]);
    client.call(&["RPUSH", "list", &value]);
    client.ask("DEL string list");
    client.await_info(&["lazyfreed_objects:2"]);
}

#[test]
fn sort_does_not_copy_a_weight_for_each_element() {
    let setup = [
        format!("SET w_a {}", megabyte()),
        format!("HSET h_a f {}", megabyte()),
        format!("RPUSH l{}", " a".repeat(100)),
    ];
    let first = format!("{:?}", Frame::Array(vec![bulk("a")]));
    let requests = [
        ("SORT l BY w_* ALPHA LIMIT 0 1", &*first),
        ("SORT l BY h_*->f ALPHA LIMIT 0 1 STORE d", "1"),
    ];
    assert_frugal(&setup, &requests);
}

#[test]
fn sort_does_not_copy_the_collection() {
    let setup = Vec::from_iter((0..30).map(|number| format!("SADD s {number}{}", megabyte())));
    let requests =
        [("SORT s ALPHA LIMIT 0 1 STORE d", "1"), ("SORT s BY w_* LIMIT 0 1 STORE d", "1")];
    assert_frugal(&setup, &requests);
}

#[test]
fn a_key_that_is_named_many_times_is_held_once() {
    let members = || (0..18).map(|number| format!(" m{number:020}"));
    let setup = [
        format!("SADD s{}", String::from_iter(members())),
        format!("ZADD z{}", String::from_iter(members().map(|member| format!(" 1{member}")))),
        format!("SET big {}", megabyte()),
    ];
    let silent = TcpListener::bind("127.0.0.1:0").expect("a port is free");
    let port = silent.local_addr().expect("it is bound").port();
    let requests = [
        (&*format!("SUNIONSTORE d{}", " s".repeat(50_000)), "18"),
        (&format!("ZINTERCARD 50000{} LIMIT 1", " z".repeat(50_000)), "1"),
        (&format!("MIGRATE 127.0.0.1 {port}  0 1 KEYS{}", " big".repeat(50)), "IOERR"),
    ];
    assert_frugal(&setup, &requests);
}

#[test]
fn lcs_takes_a_bit_for_each_pair_of_bytes() {
    assert_frugal(&[format!("SET s {}", "ab".repeat(1500))], &[("LCS s s LEN", "3000")]);
}

#[test]
fn a_long_name_is_not_propagated_for_each_element() {
    let (dir, name) = (tempfile::tempdir().unwrap(), "n".repeat(100_000));
    let each = |text: &str| String::from_iter((1..=300).map(|n| text.replace('#', &n.to_string())));
    let server = start(dir.path(), "--appendonly yes --auto-aof-rewrite-percentage 0");
    let mut client = server.connect();
    (1..=300).for_each(|id| drop(client.ask(&format!("XADD stream {id}-1 field value"))));
    let (fields, pairs) = (each(" f#"), each(" f# v"));
    for line in [
        "XGROUP CREATE stream group 0".into(),
        format!("XREADGROUP GROUP group a{name} STREAMS stream >"),
        "XCLAIM stream group short 0 7-1 RETRYCOUNT 40".into(),
        "XDEL stream 9-1".into(),
        format!("XAUTOCLAIM stream group b{name} 0 0 COUNT 300"),
        format!("XAUTOCLAIM stream group c{name} 0 0 COUNT 200 JUSTID"),
        format!("HSET {name}{pairs} kept v"),
        format!("HPEXPIREAT {name} 1 FIELDS 300{fields}"),
        format!("HSETEX {name} PXAT 1 FIELDS 300{pairs}"),
        format!("HSETEX {name} PX 1 FIELDS 300{pairs}"),
    ] {
        client.ask(&line);
    }
    client.await_info(&["expired_subkeys:900"]);
    let state = |client: &mut Connection| {
        let pending = "local t = redis.call('XPENDING', 'stream', 'group', '-', '+', 999) \
            for _, entry in ipairs(t) do entry[3] = 0 end return t";
        [client.call(&["EVAL", pending, "0"]), client.call(&["HGETALL", &name])]
    };
    let before = state(&mut client);
    assert!(matches!(&before[0], Frame::Array(pending) if pending.len() == 299));
    assert_eq!(before[1], Frame::Array(["kept", "v"].map(bulk).into()));
    assert!(std::fs::metadata(dir.path().join(INCREMENT)).unwrap().len() < 2_000_000);
    drop(server);
    assert!(state(&mut start(dir.path(), "--appendonly yes").connect()) == before);
}
