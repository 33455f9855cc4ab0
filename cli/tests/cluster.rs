//! The program, run against nodes of a cluster that follow a script.
#![cfg(test)]

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::thread;

/// For each connection in turn: its node, then each request with its reply. `#0`, `#1` and `#2` stand
/// for the nodes' ports, and a reply that starts with `$` is made a bulk string.
type Script<'a> = [(usize, &'a [(&'a str, &'a str)])];

/// Returns whether it has succeeded, and all that it has printed.
fn run(arguments: &str, input: &str, script: &Script<'_>) -> (bool, String) {
    let nodes = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let ports = nodes.each_ref().map(|node| node.local_addr().unwrap().port().to_string());
    let marks = || ["#0", "#1", "#2"].into_iter().zip(&ports);
    let fill = |text: &str| {
        marks().fold(text.into(), |text: String, (mark, port)| text.replace(mark, port))
    };
    let mut client = Command::new(env!("CARGO_BIN_EXE_redis-cli-rs"));
    client.args(fill(arguments).split(' ')).env_remove("REDISCLI_AUTH");
    let client = client.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut client = client.spawn().unwrap();
    client.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = thread::scope(|scope| {
        for (node, exchanges) in script {
            let mut stream = nodes[*node].accept().unwrap().0;
            scope.spawn(move || {
                for (request, reply) in *exchanges {
                    let mut expected = Vec::new();
                    resp::encode_request(&mut expected, Vec::from_iter(request.split(' ')));
                    let mut received = vec![0; expected.len()];
                    stream.read_exact(&mut received).unwrap();
                    assert_eq!(received, expected, "{request}");
                    let reply = fill(reply);
                    let bulk =
                        reply.strip_prefix('$').map(|text| format!("${}\r\n{text}", text.len()));
                    write!(stream, "{}\r\n", bulk.unwrap_or(reply)).unwrap();
                }
            });
        }
        client.wait_with_output().unwrap()
    });
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.success(), marks().fold(text, |text, (mark, port)| text.replace(port, mark)))
}

#[test]
fn follows_moved_and_ask_with_the_same_login() {
    let login = ("AUTH pw", "+OK");
    let script: &Script<'_> = &[
        (0, &[login, ("GET k", "-MOVED 7 127.0.0.1:#1")]),
        (1, &[login, ("GET k", "-ASK 7 :#2")]),
        (2, &[login, ("ASKING", "+OK"), ("GET k", "$v"), ("PING", "+PONG")]),
    ];
    let printed = run("-c -p #0 -a pw --no-auth-warning", "GET k\nPING\n", script);
    assert_eq!(printed, (true, "v\nPONG\n".into()));
}

#[test]
fn stays_without_the_flag_in_a_transaction_and_after_a_circle() {
    let moved = ("GET k", "-MOVED 7 127.0.0.1:#0");
    let shown = "MOVED 7 127.0.0.1:#0\n\n";
    assert_eq!(run("-p #0 GET k", "", &[(0, &[moved])]).1, shown);
    let script: &Script<'_> = &[(0, &[("MULTI", "+OK"), moved])];
    assert_eq!(run("-c -p #0", "MULTI\nGET k\n", script).1, format!("OK\n{shown}"));
    assert_eq!(run("-c -p #0 GET k", "", &[(0, &[moved][..]); 17]).1, shown);
}

#[test]
fn a_check_names_each_fault() {
    let first = "$a :#0@1 myself,master - 0 0 1 connected 0-99 [7->-b]\n\
                 b 127.0.0.1:#1@1,name master - 0 0 2 connected 100-16000\n\
                 c :0@0 slave,noaddr a 0 0 1 disconnected\n";
    let second = "$b 127.0.0.1:#1@1 myself,master - 0 0 2 connected 100-16000\n";
    let script: &Script<'_> = &[
        (0, &[("CLUSTER NODES", first), ("DBSIZE", ":5")]),
        (1, &[("CLUSTER NODES", second), ("DBSIZE", ":6")]),
    ];
    let expected = "127.0.0.1:#0 a primary with 5 keys in 100 slots: 0-99\n\
                    127.0.0.1:#1 b primary with 6 keys in 15901 slots: 100-16000\n\
                    [ERR] Node c is no longer at its address.\n\
                    [ERR] 127.0.0.1:#0 has open slots: [7->-b]\n\
                    [ERR] 127.0.0.1:#1 and 127.0.0.1:#0 disagree about the slots.\n\
                    [ERR] 383 slots are not covered.\n\
                    The cluster has faults\n";
    assert_eq!(run("--cluster check 127.0.0.1 #0", "", script), (false, expected.into()));
}

#[test]
fn nothing_is_created_without_consent_or_from_a_node_with_keys() {
    let lines = ["a", "b", "c"].map(|id| format!("${id} :1@2 myself,master - 0 0 0 connected\n"));
    let [a, b, c] = lines.each_ref().map(|line| [("CLUSTER NODES", &**line), ("DBSIZE", ":0")]);
    let create = "--cluster create 127.0.0.1:#0 127.0.0.1:#1 127.0.0.1:#2";
    for (script, input, complaint) in [
        (&[(0, &a[..]), (1, &b), (2, &c)][..], "no\n", "Nothing was changed"),
        (&[(0, &a[..]), (1, &[b[0], ("DBSIZE", ":1")])], "", "127.0.0.1:#1 is not empty"),
        (&[(0, &a[..]), (1, &a)], "", "are one node"),
    ] {
        let (has_succeeded, text) = run(create, input, script);
        assert!(!has_succeeded && text.contains(complaint), "{text}");
    }
    assert!(run(&format!("{create} --cluster-replicas 1"), "", &[]).1.contains("so 6 nodes"));
}
