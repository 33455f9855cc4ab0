//! The Lua debugger: its conversation, its two modes, and clients that misbehave.

use std::io::{Read, Write};
use std::net::TcpStream;

use resp::Frame;
use rustix::process::Signal;

use crate::client::Client;
use crate::support::{Process, ok};

const SCRIPT: &str = "local a, t = 1, {1.5, 'x\\n', {y = true}}
local function f(a)
  return a .. t[1]
end
redis.call('SET', KEYS[1], ARGV[1])
redis.debug(f('q'), nil)
redis.breakpoint()
return redis.call('GET', KEYS[1])
";

/// The lines of an answer, or the text of any other reply.
fn text(reply: Frame) -> String {
    match reply {
        Frame::Array(lines) => Vec::from_iter(lines.into_iter().map(text)).join("\n"),
        Frame::Status(line) | Frame::Error(line) | Frame::Bulk(line) => {
            String::from_utf8_lossy(&line).into()
        }
        other => format!("{other:?}"),
    }
}

fn say(client: &mut Client<impl Read + Write>, line: &str) -> String {
    text(client.call(&Vec::from_iter(line.split(' '))))
}

/// Brings a script to its first stop.
pub fn begin<S: Read + Write>(mut client: Client<S>, mode: &str, script: &str) -> Client<S> {
    assert_eq!(client.call(&["SCRIPT", "DEBUG", mode]), ok());
    let answer = text(client.call(&["EVAL", script, "1", "k", "new"]));
    assert!(answer.contains("stop reason = step over"), "{answer}");
    client
}

/// Gives a command that ends the session, and returns the script's reply.
pub fn end(mut client: Client<impl Read + Write>, line: &str) -> String {
    let answer = say(&mut client, line);
    assert!(answer.ends_with("<endsession>"), "{answer}");
    let reply = text(client.receive().expect("the script's reply follows"));
    assert_eq!(client.receive(), None);
    reply
}

fn check(client: &mut Client<TcpStream>, conversation: &[(&str, &str)]) {
    for (line, expected) in conversation {
        assert_eq!(say(client, line), *expected, "after '{line}'");
    }
}

#[test]
fn a_script_is_stepped_through_and_inspected() {
    let server = Process::start(&[]);
    let mut client = begin(server.connect(), "YES", SCRIPT);
    let unknown = "<error> Unknown Redis Lua debugger command or wrong number of arguments.";
    check(
        &mut client,
        &[
            ("p", "No local variables in the current context."),
            ("list 4 0", "   4   end"),
            ("l 9223372036854775807 9", ""),
            ("b", "No breakpoints set. Use 'b <line>' to add one."),
            ("b 3", "   2   local function f(a)\n  #3     return a .. t[1]\n   4   end"),
            (
                "b 9 x -1",
                "Wrong line number.\nInvalid argument:'x'\nNo breakpoint in the specified line.",
            ),
            ("b -9223372036854775808", "No breakpoint in the specified line."),
            ("break", "1 breakpoints set:\n  #3     return a .. t[1]"),
            ("s", "* Stopped at 4, stop reason = step over\n-> 4   end"),
            ("p", "<value> a = 1\n<value> t = {1.5; \"x\\n\"; {[\"y\"]=true}}"),
            (
                "NEXT",
                "* Stopped at 5, stop reason = step over\n-> 5   redis.call('SET', KEYS[1], ARGV[1])",
            ),
            (
                "s",
                "<redis> SET k new\n<reply> \"+OK\"\n* Stopped at 6, stop reason = step over\n-> 6   redis.debug(f('q'), nil)",
            ),
            ("c", "* Stopped at 3, stop reason = break point\n->#3     return a .. t[1]"),
            (
                "t",
                "In f:\n->#3     return a .. t[1]\nFrom top level:\n   6   redis.debug(f('q'), nil)",
            ),
            ("p a", "<value> \"q\""),
            ("p ARGV", "<value> {\"new\"}"),
            ("p redis", "No such variable."),
            ("e 1 + 1", "<retval> 2"),
            ("e local x = 1", "<retval> nil"),
            ("e x = 1", "<error> ldb_eval:1: Attempt to modify a readonly table"),
            ("e error({})", "<error> unknown error"),
            ("r MGET k none", "<redis> MGET k none\n<reply> [\"new\",NULL]"),
            ("r SAVE", "<redis> SAVE\n<error> This Redis command is not allowed from script"),
            ("r", unknown),
            ("p\0", unknown),
            ("maxlen 1", "<value> replies are truncated at 60 bytes."),
            ("b 0", "All breakpoints removed."),
            (
                "c",
                "<debug> line 3: \"q1.5\", nil\n* Stopped at 8, stop reason = redis.breakpoint() called\n-> 8   return redis.call('GET', KEYS[1])",
            ),
        ],
    );
    let long = say(&mut client, "e ('a'):rep(99)");
    assert!(long.starts_with(&format!("<retval> \"{} ...\n<hint>", "a".repeat(50))), "{long}");
    assert_eq!(say(&mut client, "w").lines().count(), 8);
    assert!(say(&mut client, "help").contains("[a]bort"));
    assert_eq!(end(client, "c"), "new");
}

#[test]
fn a_forked_session_changes_nothing_and_holds_nobody_up() {
    let dir = tempfile::tempdir().unwrap();
    let server = Process::start(&["--save", "900 1", "--dir", dir.path().to_str().unwrap()]);
    let mut other = server.connect();
    other.ask("SET k old");
    let mut client = begin(server.connect(), "YES", SCRIPT);
    let migrate = format!("r MIGRATE 127.0.0.1 {} k 1 100", server.port());
    assert!(say(&mut client, &migrate).contains("cannot be rolled back"));
    assert!(say(&mut client, "r FLUSHALL ASYNC").ends_with("+OK\""));
    say(&mut client, "c");
    assert_eq!(other.ask("GET k"), "old");
    assert_eq!(end(client, "c"), "new");
    assert_eq!(other.ask("GET k"), "old");
    assert_eq!(dir.path().read_dir().unwrap().count(), 0);
}

#[test]
fn forked_sessions_are_limited_and_end_with_their_clients() {
    let server = Process::start(&[]);
    let endless = || begin(server.connect(), "YES", "while true do end");
    let sessions = Vec::from_iter((0..16).map(|_| endless()));
    let mut client = server.connect();
    client.ask("SCRIPT DEBUG YES");
    let refusal = client.error_of(&["EVAL", "return(1)", "0"]);
    assert!(refusal.ends_with(" 16 sessions are open already"), "{refusal}");
    drop(sessions);
    client.ask_past_error("EVAL return(1) 0", &refusal);
    assert_eq!(end(client, "c"), "Integer(1)");
}

#[test]
fn a_blocking_session_keeps_and_logs_its_writes_even_if_aborted() {
    let server = Process::start(&["--appendonly", "yes", "--enable-debug-command", "yes"]);
    let script =
        "redis.call('INCR', KEYS[1])\nwhile true do pcall(function()\nredis.breakpoint()\nend) end";
    let mut client = begin(server.connect(), "SYNC", script);
    let mut other = server.connect();
    other.send(&["GET", "k"]);
    say(&mut client, "c");
    say(&mut client, "r INCR k");
    assert!(end(client, "abort").starts_with("ERR script aborted for user request"));
    assert_eq!(other.receive().map(text).unwrap(), "2");
    assert_eq!(other.ask("DEBUG LOADAOF"), "OK");
    assert_eq!(other.ask("EVAL return(redis.call('GET','k')) 0"), "2");
}

#[test]
fn a_script_whose_client_has_left_runs_on_and_can_be_killed() {
    let server = Process::start(&["--busy-reply-threshold", "1"]);
    let mut other = server.connect();
    drop(begin(server.connect(), "SYNC", SCRIPT));
    assert_eq!(other.ask_past_error("GET k", "BUSY"), "new");
    drop(begin(server.connect(), "SYNC", "while true do end"));
    other.await_error("PING", "BUSY");
    assert_eq!(other.ask("SCRIPT KILL"), "OK");
    assert_eq!(other.ask_past_error("PING", "BUSY"), "PONG");
}

#[test]
fn a_silent_client_does_not_prevent_a_shutdown() {
    let mut server = Process::start(&["--save", ""]);
    let mut clients = ["YES", "SYNC"].map(|mode| begin(server.connect(), mode, SCRIPT));
    server.signal(Signal::TERM);
    assert!(server.wait().success());
    assert_eq!(clients.each_mut().map(Client::receive), [None, None]);
}

#[test]
fn endless_code_and_endless_values_come_to_a_stop() {
    let server = Process::start(&["--busy-reply-threshold", "1"]);
    let script = "local t = {} for i = 1, 99 do t[i] = t end\nwhile true do end";
    let mut client = begin(server.connect(), "SYNC", script);
    assert_eq!(say(&mut client, "e while true do end"), "<error> eval timed out");
    assert!(say(&mut client, "c").starts_with("* Stopped at 2, stop reason = timeout reached"));
    assert!(say(&mut client, "p t").starts_with("<value> {{{{{{{{{{<max recursion level"));
    let crowd = format!("r{}", " PING".repeat(9000));
    assert!(say(&mut client, &crowd).ends_with("stack overflow"));
    assert!(end(client, "a").contains("aborted"));
}

#[test]
fn bad_bytes_end_the_session_with_an_error() {
    let server = Process::start(&[]);
    for (mode, bytes) in [("YES", "*1\r\n+s\r\n"), ("SYNC", "*1\r\n$9999999999\r\n")] {
        let mut client = begin(server.connect(), mode, SCRIPT);
        client.stream.write_all(bytes.as_bytes()).unwrap();
        assert_eq!(client.receive().map(text).unwrap(), "<endsession>");
        assert!(client.receive().map(text).unwrap().starts_with("ERR protocol error"));
    }
    let mut client = server.connect();
    client.ask("SCRIPT DEBUG YES");
    assert!(end(client, "EVAL return( 0").starts_with("ERR Error compiling script"));
    assert_eq!(server.connect().ask("DBSIZE"), "0");
}

#[test]
fn the_callers_access_rules_hold() {
    let server = Process::start(&[]);
    server.connect().ask("ACL SETUSER guest on nopass ~k +@scripting +get");
    server.connect().ask("SET secret hidden");
    for mode in ["YES", "SYNC"] {
        let mut client = server.connect();
        client.ask("AUTH guest x");
        let mut client = begin(client, mode, "return 1");
        for line in ["r GET secret", "r SET k v", "e redis.call('GET','secret')"] {
            assert!(say(&mut client, line).contains("<error> ACL failure in script"), "{line}");
        }
        assert_eq!(end(client, "c"), "Integer(1)");
    }
}
