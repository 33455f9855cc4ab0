//! The memory that scripts cause: it comes back, and a script that finds none fails alone.

use std::net::TcpStream;

use resp::Frame;
use rustix::process::{Resource, Rlimit, prlimit};

use crate::client::Client;
use crate::support::{Process, bulk, wait_for};

const MB: usize = 1 << 20;

const OUT_OF_MEMORY: &str = "ERR not enough memory for the script";

/// The number after `name` and a colon.
fn field(text: &str, name: &str) -> usize {
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    value.and_then(|it| it.split_whitespace().next()?.parse().ok()).expect("the field is a number")
}

#[track_caller]
fn wait_until_below(client: &mut Client<TcpStream>, name: &str, bytes: usize) {
    wait_for(name, || (field(&client.ask("INFO memory"), name) < bytes).then_some(()));
}

fn library(name: &str, setup: &str, body: &str) -> String {
    format!(
        "#!lua name={name}\n{setup} redis.register_function('{name}', function(_, args) {body} end)"
    )
}

#[test]
fn a_big_argument_is_not_kept() {
    let server = Process::start(&[]);
    let mut client = server.connect();
    let big = "x".repeat(20 * MB);
    client.call(&["FUNCTION", "LOAD", &library("f", "", "return args[1]")]);
    assert!(client.call(&["FCALL", "f", "0", &big]) == bulk(&big));
    assert!(client.call(&["EVAL", "return redis.call('ECHO', ARGV[1])", "0", &big]) == bulk(&big));
    wait_until_below(&mut client, "used_memory", 4 * MB);
    wait_until_below(&mut client, "used_memory_vm_total", MB);
}

#[test]
fn garbage_comes_back_without_another_script() {
    let server = Process::start(&[]);
    let mut client = server.connect();
    let fill = "for i = 1, 2e5 do t[i] = 'string ' .. i end t[0] = t[1]:rep(1e3):rep(1e3)";
    client.call(&["EVAL", &format!("local t = {{}} {fill}"), "0"]);
    wait_until_below(&mut client, "used_memory_lua", MB / 4);
    // What a library holds becomes garbage without any growth.
    let body = format!("if args[1] then t = {{}} else {fill} end");
    client.call(&["FUNCTION", "LOAD", &library("f", "local t = {}", &body)]);
    for release in ["FCALL f 0 clear", "FUNCTION DELETE f"] {
        client.ask("FCALL f 0");
        assert!(field(&client.ask("INFO memory"), "used_memory_vm_functions") > 10 * MB);
        client.ask(release);
        wait_until_below(&mut client, "used_memory_vm_functions", MB / 4);
    }
}

/// Each takes gigabytes, if it is let. `t` has the string `s`, of 1 MB, thousands of times.
const GREEDY: &[&str] = &[
    "while true do s = s .. s end",
    "for i = 1, 1e9 do t[i] = {} end",
    "for i = 1, 1e9 do t[i] = i end",
    "while true do pcall(function() t[#t + 1] = #t .. s end) end",
    "while true do xpcall(function() t[#t + 1] = #t .. s end, type) end",
    "for i = 1, 1e9 do t[i] = coroutine.wrap(function() return i .. s end)() end",
    "return t",
    "return {map = t}",
    "return table.concat(t)",
    "return cjson.encode(t)",
    "return cmsgpack.pack(t)",
    "return struct.pack(('s'):rep(#t), unpack(t))",
    "for i = 1, 1e9 do t[i] = cmsgpack.unpack('\\220\\255\\255' .. ('\\144'):rep(65535)) end",
    "load(function() return s end)",
    "redis.pcall('DEL', unpack(t))",
    "redis.acl_check_cmd('DEL', unpack(t))",
    "redis.log(redis.LOG_DEBUG, unpack(t))",
    "redis.call('SET', 'k', s) for i = 1, #t do t[i] = 'k' end redis.call('MGET', unpack(t))",
    "redis.call('HSET', 'h', 'k', s) for i = 1, #t do t[i] = 'k' end redis.call('HMGET', 'h', unpack(t))",
    "while true do redis.call('SET', 'k', s) end",
    "while true do redis.call('RPUSH', 'list', s) end",
];

fn greedy(script: &str) -> String {
    format!("local s, t = ('x'):rep(1e3):rep(1e3), {{}} for i = 1, 7000 do t[i] = s end {script}")
}

fn run_out_in_every_way(client: &mut Client<TcpStream>) {
    for script in GREEDY {
        assert_eq!(client.error_of(&["EVAL", &greedy(script), "0"]), OUT_OF_MEMORY, "{script}");
        assert_eq!(client.ask("EVAL return(#ARGV[1]:rep(1e5)) 0 abc"), "300000", "{script}");
        assert!(field(&client.ask("INFO memory"), "used_memory_lua") < 2 * MB, "{script}");
    }
}

/// A size of the process, in bytes.
fn process_size(server: &Process, name: &str) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid().as_raw_pid()));
    field(&status.expect("the server runs"), name) * 1024
}

/// Leaves the server only so much more address space.
fn confine(server: &Process, bytes: usize) {
    let size = process_size(server, "VmSize");
    let limit = Some((size + bytes) as u64);
    prlimit(Some(server.pid()), Resource::As, Rlimit { current: limit, maximum: limit })
        .expect("a limit may be lowered");
}

#[test]
fn a_script_fails_when_the_system_has_no_more() {
    let server = Process::start(&["--appendonly", "yes", "--auto-aof-rewrite-percentage", "0"]);
    confine(&server, 300 * MB);
    run_out_in_every_way(&mut server.connect());
}

#[test]
fn a_script_fails_at_the_limit() {
    let server = Process::start(&["--lua-memory-limit", "8mb", "--appendonly", "yes"]);
    confine(&server, 1000 * MB);
    let mut client = server.connect();
    run_out_in_every_way(&mut client);
    let many =
        greedy("redis.call('SADD', 's', s:sub(1, 1e3)) redis.call('SRANDMEMBER', 's', -1e6)");
    assert_eq!(client.error_of(&["EVAL", &many, "0"]), OUT_OF_MEMORY);
    assert!(field(&client.ask("INFO memory"), "used_memory_peak") < 64 * MB);
    assert!(process_size(&server, "VmHWM") < 200 * MB);

    let big = "x".repeat(9 * MB);
    assert_eq!(client.error_of(&["EVAL", "return #ARGV[1]", "0", &big]), OUT_OF_MEMORY);
    assert_eq!(client.error_of(&["SCRIPT", "LOAD", &format!("return '{big}'")]), OUT_OF_MEMORY);
    let described = "#!lua name=a\nlocal s = ('x'):rep(1e3):rep(1e3) for i = 1, 50 do
        redis.register_function{function_name = 'f' .. i, callback = function() end, description = s}
    end";
    assert_eq!(client.error_of(&["FUNCTION", "LOAD", described]), OUT_OF_MEMORY);
}

#[test]
fn the_limit_passes_over_a_script_in_the_aof() {
    let dir = tempfile::tempdir().unwrap();
    let mut log = Vec::new();
    resp::encode_request(
        &mut log,
        ["EVAL", "redis.call('SET', 'k', #('x'):rep(1e6))", "0"].map(str::as_bytes),
    );
    std::fs::write(dir.path().join("appendonly.aof"), log).unwrap();
    let dir = dir.path().to_str().unwrap();
    let server = Process::start(&["--appendonly", "yes", "--lua-memory-limit", "1", "--dir", dir]);
    assert_eq!(server.connect().ask("GET k"), "1000000");
}

#[test]
fn neither_garbage_nor_cached_scripts_fill_the_limit() {
    let server = Process::start(&["--lua-memory-limit", "8mb"]);
    let mut client = server.connect();
    let text = "x".repeat(MB / 2);
    let churn = "local t, s = {}, ('x'):rep(1e3):rep(500) for i = 1, 9 do t[i] = i .. s end
        for i = 1, 300 do local _ = s .. i redis.call('ECHO', i .. s) end return #t";
    assert_eq!(client.call(&["EVAL", churn, "0"]), Frame::Integer(9));
    for number in 10..50 {
        let reply = client.call(&["EVAL", &format!("return #'{number}{text}'"), "0"]);
        assert_eq!(reply, Frame::Integer(text.len() as i64 + 2));
    }
}

#[test]
fn the_limit_loses_no_write_and_no_library() {
    let dir = tempfile::tempdir().unwrap();
    let flags = ["--appendonly", "yes", "--repl-diskless-sync-delay", "0", "--dir"];
    let flags = [&flags[..], &[dir.path().to_str().unwrap()]].concat();
    let tight = ["--lua-memory-limit", "1"];
    let primary = Process::start(&flags);
    let mut client = primary.connect();
    let heavy = |name| library(name, "local s = ('x'):rep(1e6)", "return #s");
    client.call(&["FUNCTION", "LOAD", &heavy("synced")]);
    let port = primary.port().to_string();
    let replica = Process::start(&[&tight[..], &["--replicaof", "127.0.0.1", &port]].concat());
    client.ask_until("WAIT 1 100", "1");
    client.call(&["FUNCTION", "LOAD", &heavy("streamed")]);
    client.ask("CONFIG SET lua-memory-limit 8mb");
    let script = "redis.call('SET', 'k', 'early') pcall(string.rep, ('x'):rep(1e3), 1e5)
        redis.call('SET', 'k', 'late')";
    assert_eq!(client.error_of(&["EVAL", script, "0"]), OUT_OF_MEMORY);
    client.ask_until("WAIT 1 100", "1");
    drop(primary);
    for server in [replica, Process::start(&[&flags[..], &tight].concat())] {
        let mut client = server.connect();
        assert_eq!(client.ask("GET k"), "early");
        assert_eq!(field(&client.ask("INFO memory"), "number_of_libraries"), 2);
    }
}
