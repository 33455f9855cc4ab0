//! Starting, serving and ending.

use std::io::{IoSlice, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use crate::client::Client;
use crate::stage::{requests, say};
use crate::support::{self, Process, bulk, ok};
use resp::Frame;
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use rustix::process::Signal;

#[test]
fn flags_override_the_file_and_every_kind_of_socket_serves() {
    let dir = tempfile::tempdir().unwrap();
    let (file, socket) = (dir.path().join("redis.conf"), dir.path().join("socket"));
    let text = format!("# A comment\nHZ 20\ntimeout 7\nunixsocket \"{}\"\n", socket.display());
    std::fs::write(&file, text).unwrap();
    let server = Process::start(&[file.to_str().unwrap(), "--timeout", "9"]);

    let expected = Frame::Array(["timeout", "9", "hz", "20"].map(bulk).to_vec());
    assert_eq!(server.connect().call(&["CONFIG", "GET", "timeout", "hz"]), expected);
    assert_eq!(Client::new(UnixStream::connect(&socket).unwrap()).call(&["ECHO", "a"]), bulk("a"));
}

#[test]
fn a_bad_setting_stops_the_start_and_names_its_place() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "hz 10\n\nport many\n").unwrap();
    let output = support::refused_start(support::command().arg(file.path()));
    let complaint = String::from_utf8(output.stderr).unwrap();
    for part in [file.path().to_str().unwrap(), "line 3", "'port many'", "integer"] {
        assert!(complaint.contains(part), "{complaint}");
    }
}

#[test]
fn signals_and_shutdown_end_it_cleanly() {
    for signal in [Some(Signal::TERM), Some(Signal::INT), None] {
        let mut server = Process::start(&[]);
        match signal {
            Some(signal) => server.signal(signal),
            None => server.connect().send(&["SHUTDOWN"]),
        }
        assert!(server.wait().success());
    }
}

#[test]
fn a_deep_pipeline_of_big_replies_arrives_whole() {
    let server = Process::start(&[]);
    let mut client = server.connect();
    let value = "x".repeat(300_000);
    assert_eq!(client.call(&["SET", "big", &value]), ok());
    for _ in 0..100 {
        client.send(&["GET", "big"]);
        client.send(&["APPEND", "big", "y"]);
    }
    for round in 0..100 {
        assert!(client.receive() == Some(bulk(&(value.clone() + &"y".repeat(round)))));
        assert_eq!(client.receive(), Some(Frame::Integer(300_001 + round as i64)));
    }
}

#[test]
fn a_flush_that_is_to_give_no_reply_skips_only_its_own() {
    let server = Process::start(&[]);
    let mut client = server.connect();
    for flush in ["FLUSHALL", "FLUSHDB", "FLUSHALL ASYNC"] {
        // A flush that finds keys holds its client until they are freed.
        client.ask("SET key value");
        say(&mut client, &requests(&["CLIENT REPLY SKIP", flush, "DBSIZE", "ECHO last"]));
        assert_eq!(client.receive(), Some(Frame::Integer(0)), "{flush}");
        assert_eq!(client.receive(), Some(bulk("last")), "{flush}");
    }
}

#[test]
fn a_client_over_the_query_buffer_limit_is_closed() {
    let server = Process::start(&["--client-query-buffer-limit", "1mb"]);
    let mut client = server.connect();
    client.stream.write_all(b"*2\r\n$4\r\nECHO\r\n$9000000\r\n").unwrap();
    // The write fails if the server closes first.
    let _ = client.stream.write_all(&vec![b'x'; 2_000_000]);
    assert_eq!(client.receive(), None);
    assert_eq!(server.connect().figure("client_query_buffer_limit_disconnections"), 1);
}

#[test]
fn eight_publishers_lose_no_message_and_keep_their_order() {
    const MESSAGES: usize = 10_000;
    let server = Process::start(&[]);
    let mut subscriber = server.connect();
    subscriber.call(&["SUBSCRIBE", "news"]);
    std::thread::scope(|scope| {
        for name in 0..8 {
            let mut publisher = server.connect();
            scope.spawn(move || {
                (0..MESSAGES)
                    .for_each(|n| publisher.send(&["PUBLISH", "news", &format!("{name} {n}")]));
                (0..MESSAGES)
                    .for_each(|_| assert_eq!(publisher.receive(), Some(Frame::Integer(1))));
            });
        }
        let mut next = [0; 8];
        for _ in 0..8 * MESSAGES {
            let Some(Frame::Array(parts)) = subscriber.receive() else { panic!("no message") };
            let name = (0..8).find(|&name| parts[2] == bulk(&format!("{name} {}", next[name])));
            next[name.expect("the next message of some publisher")] += 1;
        }
    });
}

#[test]
fn a_crowd_of_connections_is_let_in_over_several_turns() {
    let server = Process::start(&[]);
    server.signal(Signal::STOP);
    let mut crowd = Vec::from_iter((0..300).map(|_| server.connect()));
    crowd[0].send(&["INFO", "clients"]);
    server.signal(Signal::CONT);
    let Some(Frame::Bulk(info)) = crowd[0].receive() else { panic!("no INFO") };
    let info = String::from_utf8_lossy(&info);
    let count = info.lines().find_map(|line| line.strip_prefix("connected_clients:")).unwrap();
    assert!(count.parse::<usize>().unwrap() < crowd.len(), "the first waited for all: {count}");
    for client in &mut crowd {
        assert_eq!(client.call(&["ECHO", "a"]), bulk("a"));
    }
}

#[test]
fn a_request_behind_an_urgent_byte_is_answered() {
    let server = Process::start(&[]);
    let mut client = server.connect();
    client.ask("PING");
    while_stopped(&server, || {
        client.send(&["ECHO", "before"]);
        rustix::net::send(&client.stream, b"!", SendFlags::OOB).unwrap();
        client.send(&["ECHO", "behind"]);
    });
    assert_eq!([client.receive(), client.receive()], [Some(bulk("before")), Some(bulk("behind"))]);
}

#[test]
fn a_request_behind_a_passed_descriptor_is_answered() {
    let dir = tempfile::tempdir().unwrap();
    let socket = dir.path().join("socket");
    let server = Process::start(&["--unixsocket", socket.to_str().unwrap()]);
    let mut client = Client::new(UnixStream::connect(&socket).unwrap());
    client.stream.set_read_timeout(Some(support::PATIENCE)).unwrap();
    client.ask("PING");
    while_stopped(&server, || {
        let file = tempfile::tempfile().unwrap();
        let (passed, mut space) = ([file.as_fd()], [MaybeUninit::uninit(); 64]);
        let mut control = SendAncillaryBuffer::new(&mut space);
        assert!(control.push(SendAncillaryMessage::ScmRights(&passed)));
        let request = [IoSlice::new(b"ECHO before\r\n")];
        rustix::net::sendmsg(&client.stream, &request, &mut control, SendFlags::empty()).unwrap();
        client.send(&["ECHO", "behind"]);
    });
    assert_eq!([client.receive(), client.receive()], [Some(bulk("before")), Some(bulk("behind"))]);
}

/// Whatever `send` sends reaches the server in one event.
pub fn while_stopped(server: &Process, send: impl FnOnce()) {
    server.signal(Signal::STOP);
    let stat = format!("/proc/{}/stat", server.pid().as_raw_pid());
    support::wait_for("the stop", || std::fs::read_to_string(&stat).ok()?.find(") T "));
    send();
    server.signal(Signal::CONT);
}

#[test]
fn http_is_warned_of_once_and_no_client_starts_a_line_of_the_log() {
    let server = Process::start(&[]);
    for _ in 0..3 {
        let mut browser = server.connect();
        browser.send(&["POST", "/"]);
        assert_eq!(browser.receive(), None);
    }
    server.connect().call(&["EVAL", "redis.log(redis.LOG_WARNING, ARGV[1])", "0", "a\r\nforged"]);
    let log = server.log_until("forged");
    assert_eq!(log.iter().filter(|line| line.contains("SECURITY ATTACK")).count(), 1);
    let start = format!("{}:M ", server.pid().as_raw_pid());
    assert!(log.iter().all(|line| line.starts_with(&start) && !line.contains('\r')), "{log:?}");
}
