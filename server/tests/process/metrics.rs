//! The page for Prometheus.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use crate::support::{Process, dial, ok};

fn connect(port: u16, request: &str) -> TcpStream {
    let mut stream = dial(port);
    stream.write_all(request.as_bytes()).expect("the connection is open");
    stream
}

/// All that arrives before the connection ends, in whatever way.
fn answer(mut stream: TcpStream) -> String {
    let mut text = String::new();
    let end = stream.read_to_string(&mut text).map_err(|error| error.kind());
    assert_ne!(end, Err(ErrorKind::WouldBlock), "the connection stays open");
    text
}

#[test]
fn the_page_has_the_figures_and_none_of_the_data() {
    let server = Process::start(&["--slowlog-log-slower-than", "0"]);
    let (mut client, port) = (server.connect(), server.open_port("metrics-port"));
    client.call(&["SET", "secret-key", "secret-value", "EX", "100"]);
    client.expect_error("LPOP secret-key", "WRONGTYPE");
    let page = answer(connect(port, "GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n"));
    for line in [
        "HTTP/1.1 200 OK",
        "redis_up 1",
        "redis_db_keys_expiring{db=\"db0\"} 1",
        "redis_commands_total{cmd=\"set\"} 1",
        "redis_commands_latencies_usec_bucket{cmd=\"set\",le=\"+Inf\"} 1",
        "redis_errors_total{err=\"WRONGTYPE\"} 1",
        "redis_rdb_last_bgsave_status 1",
        "# TYPE redis_evicted_keys_total counter",
    ] {
        assert!(page.lines().any(|it| it == line), "{line} is not in {page}");
    }
    assert!(!page.contains("secret"));
    assert_eq!(client.call(&["CONFIG", "SET", "metrics-port", "0"]), ok());
    assert!(TcpStream::connect(("127.0.0.1", port)).is_err());
}

#[test]
fn slow_connections_keep_nobody_out_and_are_closed() {
    let server = Process::start(&[]);
    let port = server.open_port("metrics-port");
    let slow: Vec<_> = (0..20).map(|_| connect(port, "GET /met")).collect();
    assert!(answer(connect(port, "GET /metrics HTTP/1.0\r\n\r\n")).contains("redis_up 1"));
    assert!(slow.into_iter().all(|stream| answer(stream).is_empty()));
}

#[test]
fn both_ends_of_a_link_report_on_it() {
    let primary = Process::start(&["--repl-diskless-sync-delay", "0", "--appendonly", "yes"]);
    let replica = Process::start(&["--replicaof", "127.0.0.1", &primary.port().to_string()]);
    let mut client = replica.connect();
    client.await_info(&["master_link_status:up", "master_total_sync_attempts:1"]);
    primary.connect().ask("CLIENT KILL TYPE replica");
    client.await_info(&["master_link_status:up", "master_total_sync_attempts:2"]);
    assert_eq!(client.figure("master_current_sync_attempts"), 1);
    assert!(client.figure("master_link_up_since_seconds") <= client.figure("uptime_in_seconds"));
    assert!(client.figure("allocator_resident") > 0);

    let page = |server: &Process| {
        answer(connect(server.open_port("metrics-port"), "GET /metrics HTTP/1.1\r\n\r\n"))
    };
    let pages = page(&primary) + &page(&replica);
    let link = format!("{{master_host=\"127.0.0.1\",master_port=\"{}\"}}", primary.port());
    let follower = format!(
        "{{slave_ip=\"127.0.0.1\",slave_port=\"{}\",slave_state=\"online\"}}",
        replica.port()
    );
    for start in [
        format!("redis_master_link_up{link} 1"),
        format!("redis_master_last_io_seconds_ago{link} "),
        format!("redis_slave_repl_offset{link} "),
        format!("redis_connected_slave_lag_seconds{follower} "),
        format!("redis_connected_slave_offset_bytes{follower} "),
        "redis_aof_delayed_fsync ".into(),
    ] {
        assert!(pages.lines().any(|line| line.starts_with(&start)), "{start} is not in {pages}");
    }
}
