//! Scripts that need real time or many requests: the busy state, the cache's bound, payloads.

use std::io::Write;

use resp::Frame;
use rustix::process::Signal;

use crate::client::Client;
use crate::support::{Process, bulk, ok, wait_for};

fn start() -> Process {
    Process::start(&["--busy-reply-threshold", "1", "--save", ""])
}

fn is_error(reply: &Frame, start: &str) -> bool {
    matches!(reply, Frame::Error(text) if text.starts_with(start.as_bytes()))
}

#[test]
fn nothing_swallows_a_kill() {
    let server = start();
    let (mut caller, mut other) = (server.connect(), server.connect());
    for script in [
        "while true do pcall(spin) end",
        "while true do xpcall(spin, spin) end",
        "while true do coroutine.resume(coroutine.create(spin)) end",
        "coroutine.resume(coroutine.create(spin)) redis.pcall('SET', 'k', 1)",
        "load(spin)",
        "local function f(n) for i = 1, n do coroutine.wrap(f)(n - 1) end end f(50)",
    ] {
        caller.send(&[
            "EVAL",
            &format!("local function spin() while true do end end {script}"),
            "0",
        ]);
        other.await_error("PING", "BUSY");
        other.expect_error("FUNCTION KILL", "BUSY");
        assert_eq!(other.call(&["SCRIPT", "KILL"]), ok());
        assert!(is_error(&caller.receive().unwrap(), "ERR Script killed by user"), "{script}");
        assert_eq!(caller.call(&["EVAL", "return redis.call('DBSIZE')", "0"]), Frame::Integer(0));
    }
}

#[test]
fn a_busy_script_stays_atomic() {
    let server = Process::start(&["--busy-reply-threshold", "1", "--enable-debug-command", "yes"]);
    let [mut caller, mut waiter, mut other] = [(); 3].map(|()| server.connect());
    other.call(&["DEBUG", "SET-DISABLE-DENY-SCRIPTS", "1"]);
    waiter.send(&["BLPOP", "list", "0"]);
    other.await_info(&["blocked_clients:1"]);
    let script = "redis.call('LPUSH', 'list', 'first') redis.call('SET', 'brief', 'v', 'PX', 1)
        repeat for i = 1, 1e4 do end until redis.call('CLIENT', 'LIST'):find('name=enough')
        redis.call('LPUSH', 'list', 'second') return redis.call('GET', 'brief')";
    caller.send(&["EVAL", script, "0"]);
    other.await_error("PING", "BUSY");
    other.expect_error("SCRIPT KILL", "UNKILLABLE");
    other.call(&["HELLO", "2", "SETNAME", "enough"]);
    assert_eq!(caller.receive(), Some(bulk("v")));
    assert_eq!(waiter.receive(), Some(Frame::Array(vec![bulk("list"), bulk("second")])));
}

#[test]
fn a_shutdown_logs_no_part_of_a_busy_script() {
    let dir = tempfile::tempdir().unwrap();
    let flags = [
        "--busy-reply-threshold",
        "1",
        "--appendonly",
        "yes",
        "--dir",
        dir.path().to_str().unwrap(),
    ];
    let mut server = Process::start(&flags);
    let (mut caller, mut other) = (server.connect(), server.connect());
    caller.call(&["SET", "k", "before"]);
    caller.send(&["EVAL", "redis.call('SET', 'k', 'half') while true do end", "0"]);
    other.await_error("PING", "BUSY");
    other.expect_error("SHUTDOWN SAVE", "BUSY");
    other.send(&["SHUTDOWN", "NOSAVE"]);
    assert!(server.wait().success());
    assert_eq!(Process::start(&flags).connect().call(&["GET", "k"]), bulk("before"));
}

#[test]
fn a_second_sigint_ends_the_process_in_a_script_and_logs_no_part_of_it() {
    // A single slow match executes no instructions, so no watchdog runs.
    for spin in ["while true do end", "return ('a'):rep(1e4):find('.-.-.-.-b')"] {
        let dir = tempfile::tempdir().unwrap();
        let flags = ["--appendonly", "yes", "--dir", dir.path().to_str().unwrap()];
        let mut server = Process::start(&flags);
        let mut caller = server.connect();
        caller.ask("SET k before");
        let script = format!("redis.call('SET', 'k', 'half') redis.log(3, 'spinning') {spin}");
        caller.send(&["EVAL", &script, "0"]);
        server.log_until("spinning");
        server.signal(Signal::INT);
        server.log_until("Received SIGINT");
        server.signal(Signal::TERM);
        server.log_until("Received SIGTERM");
        server.signal(Signal::INT);
        assert_eq!(server.wait().code(), Some(1));
        assert_eq!(Process::start(&flags).connect().ask("GET k"), "before");
    }
}

#[test]
fn a_second_sigint_ends_the_wait_for_replicas_unless_the_shutdown_was_called_off() {
    let mut server =
        Process::start(&["--shutdown-timeout", "600", "--repl-diskless-sync-delay", "0"]);
    let replica = Process::start(&["--replicaof", "127.0.0.1", &server.port().to_string()]);
    let mut client = server.connect();
    client.ask("SET k 1");
    client.ask_until("WAIT 1 100", "1");
    replica.signal(Signal::STOP);
    // The replica may acknowledge the first of these before it stands still.
    wait_for("a lagging replica", || {
        client.ask("INCR k");
        (client.ask("WAIT 1 200") == "0").then_some(())
    });
    server.signal(Signal::INT);
    wait_for("the shutdown", || client.ask("INFO server").find("shutdown_in_milliseconds:"));
    assert_eq!(client.ask("SHUTDOWN ABORT"), "OK");
    server.signal(Signal::INT);
    wait_for("the shutdown", || client.ask("INFO server").find("shutdown_in_milliseconds:"));
    server.signal(Signal::INT);
    assert_eq!(server.wait().code(), Some(1));
}

/// CVE-2026-23631.
#[test]
fn a_full_sync_waits_for_a_busy_function() {
    let primary = Process::start(&["--repl-diskless-sync-delay", "600"]);
    let replica = start();
    let [mut caller, mut other] = [(); 2].map(|()| replica.connect());
    let library = "#!lua name=a
        redis.register_function{function_name = 'f', flags = {'no-writes'}, callback = function()
            while true do cjson.encode({redis.call('GET', 'k')}) end
        end}";
    caller.call(&["FUNCTION", "LOAD", library]);
    caller.ask(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    let mut writer = primary.connect();
    writer.ask("SET k v");
    writer.await_word("INFO replication", "state=wait_bgsave");
    caller.send(&["FCALL_RO", "f", "0"]);
    other.await_error("PING", "BUSY");
    writer.ask("CONFIG SET repl-diskless-sync-delay 0");
    writer.await_word("INFO replication", "state=online");
    let kept = format!("{:?}, {:?}", bulk("functions_count"), Frame::Integer(1));
    assert!(other.ask("FUNCTION STATS").contains(&kept));
    assert_eq!(other.ask("FUNCTION KILL"), "OK");
    assert!(is_error(&caller.receive().unwrap(), "ERR Script killed"));
    other.await_info(&["master_link_status:up"]);
    assert_eq!(other.ask("GET k"), "v");
    other.expect_error("FCALL_RO f 0", "ERR Function not found");
}

#[test]
fn a_library_that_never_finishes_loading_is_refused() {
    let error =
        start().connect().error_of(&["FUNCTION", "LOAD", "#!lua name=a\nwhile true do end"]);
    assert!(error.starts_with("ERR Error registering functions: ERR FUNCTION LOAD timeout"));
}

#[test]
fn the_deepest_native_recursion_fits_the_stack() {
    let script = "local deep = ('['):rep(1000) .. (']'):rep(1000)
        local function f()
            cjson.encode(cjson.decode(deep));
            ('a'):rep(2000):match(('a?'):rep(2000));
            ('a'):gsub('a', f)
        end f()";
    let error = start().connect().error_of(&["EVAL", script, "0"]);
    assert!(error.contains("stack overflow"), "{error}");
}

#[test]
fn eval_keeps_the_scripts_used_last_and_script_load_keeps_all() {
    let server = start();
    let mut client = server.connect();
    let digest = |client: &mut Client<_>, script| match client.call(&[
        "EVAL_RO",
        "return redis.sha1hex(ARGV[1])",
        "0",
        script,
    ]) {
        Frame::Bulk(digest) => String::from_utf8(digest).unwrap(),
        other => panic!("{other:?}"),
    };
    let [loaded, used, unused] =
        ["return -1", "return 0", "return 1"].map(|it| digest(&mut client, it));
    client.call(&["SCRIPT", "LOAD", "return -1"]);
    for number in 0..600 {
        client.call(&["EVAL", &format!("return {number}"), "0"]);
        client.call(&["EVALSHA", &used, "0"]);
    }
    let expected = Frame::Array([1, 1, 0].map(Frame::Integer).into());
    assert_eq!(client.call(&["SCRIPT", "EXISTS", &loaded, &used, &unused]), expected);
}

#[test]
fn a_payload_restores_all_its_libraries_or_none() {
    let server = start();
    let mut client = server.connect();
    let library = |name, function, result| {
        format!(
            "#!lua name={name}\nredis.register_function('{function}', function() return {result} end)"
        )
    };
    client.call(&["FUNCTION", "LOAD", &library("a", "f", 1)]);
    client.call(&["FUNCTION", "LOAD", &library("b", "g", 2)]);
    let Frame::Bulk(payload) = client.call(&["FUNCTION", "DUMP"]) else { panic!("no payload") };
    client.call(&["FUNCTION", "FLUSH"]);
    client.call(&["FUNCTION", "LOAD", &library("c", "g", 3)]);
    for (policy, restores, result) in
        [("APPEND", false, 3), ("REPLACE", false, 3), ("FLUSH", true, 2)]
    {
        let mut request = Vec::new();
        resp::encode_request(
            &mut request,
            [b"FUNCTION", &b"RESTORE"[..], &payload, policy.as_bytes()],
        );
        client.stream.write_all(&request).unwrap();
        assert_eq!(client.receive() == Some(ok()), restores);
        let expected = if restores { Ok("1".into()) } else { Err("ERR Function not found".into()) };
        assert_eq!(client.try_ask("FCALL f 0"), expected);
        assert_eq!(client.call(&["FCALL", "g", "0"]), Frame::Integer(result));
    }
}

#[test]
fn an_async_flush_frees_the_interpreter_in_the_background() {
    let server = start();
    let mut client = server.connect();
    client.call(&[
        "FUNCTION",
        "LOAD",
        "#!lua name=a\nredis.register_function('f', function() end)",
    ]);
    client.ask("SCRIPT LOAD return(1)");
    assert!(client.figure("used_memory_vm_functions") > 0);
    assert_eq!(client.ask("FUNCTION FLUSH ASYNC"), "OK");
    assert_eq!(client.figure("used_memory_vm_functions"), 0);
    client.await_info(&["lazyfreed_objects:1"]);
    assert_eq!(client.ask("SCRIPT FLUSH ASYNC"), "OK");
    assert_eq!(client.ask("EVAL return(2) 0"), "2");
    client.await_info(&["lazyfreed_objects:2"]);
}
