//! Clusters of real processes. The protocol itself is tested in virtual time, beside its state machine.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::Deref;

use resp::Frame;

use crate::client::Client;
use crate::configuration::Folder;
use crate::support::{Process, bulk, command, dial, free_port, refused_start, wait_for};

pub struct Node {
    process: Process,
    pub bus_port: String,
    id: String,
}

impl Deref for Node {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl Node {
    fn start(arguments: &[&str]) -> Self {
        Self::start_with(|| Vec::from_iter(arguments.iter().map(|&it| it.into())))
    }

    /// The arguments are made again if a port is taken.
    pub fn start_with(arguments: impl Fn() -> Vec<String>) -> Self {
        let node = || {
            let mut command = command();
            command.args(arguments()).args(["--cluster-port", &free_port().to_string()]);
            command
        };
        let flags = ["--cluster-enabled", "yes", "--repl-diskless-sync-delay", "0"];
        let process = Process::start_as(node, &flags);
        let id = process.connect().ask("CLUSTER MYID");
        Self { bus_port: process.setting("cluster-port"), id, process }
    }

    pub fn ask(&self, line: &str) -> String {
        self.connect().ask(line)
    }

    pub fn await_up(&self) {
        self.connect().await_word("CLUSTER INFO", "cluster_state:ok");
    }

    pub fn meet(&self, other: &Self) {
        self.ask(&format!("CLUSTER MEET 127.0.0.1 {} {}", other.port(), other.bus_port));
        self.connect().await_word("CLUSTER NODES", &other.id);
        other.connect().await_word("CLUSTER NODES", &self.id);
    }

    pub fn replicate(&self, primary: &Self) {
        self.meet(primary);
        self.ask(&format!("CLUSTER REPLICATE {}", primary.id));
        self.connect().await_info(&["master_link_status:up"]);
        primary.connect().await_word("CLUSTER NODES", "slave");
    }

    /// Redirects to this node for the slot of `{b}`.
    fn redirection(&self, code: &str) -> String {
        format!("{code} 3300 127.0.0.1:{}", self.port())
    }
}

/// Two primaries. The tag `{b}` is the first one's, and `{a}` the second's.
fn two_shards(arguments: &[&str]) -> [Node; 2] {
    let nodes = [(1, "0 8191"), (2, "8192 16383")].map(|(epoch, range)| {
        let node = Node::start(arguments);
        // An epoch that a collision had just raised could beat that of a resharding.
        node.ask(&format!("CLUSTER SET-CONFIG-EPOCH {epoch}"));
        node.ask(&format!("CLUSTER ADDSLOTSRANGE {range}"));
        node
    });
    nodes[0].meet(&nodes[1]);
    nodes.iter().for_each(Node::await_up);
    nodes
}

fn error(text: &str) -> Option<Frame> {
    Some(Frame::Error(text.into()))
}

fn waiting(node: &Node, request: &[&str]) -> Client<TcpStream> {
    let mut client = node.connect();
    client.send(request);
    node.connect().await_info(&["blocked_clients:1"]);
    client
}

#[test]
fn clients_are_led_through_a_resharding() {
    let [source, target] = two_shards(&[]);
    let (mut here, mut there) = (source.connect(), target.connect());
    here.ask("MSET {b}1 one {b}2 two");
    let mut blocked = waiting(&source, &["BLPOP", "{b}list", "0"]);
    let (mut subscriber, mut transaction) = (source.connect(), source.connect());
    subscriber.ask("SSUBSCRIBE {b}news");
    ["MULTI", "GET {b}1"].into_iter().for_each(|line| _ = transaction.ask(line));

    there.ask(&format!("CLUSTER SETSLOT 3300 IMPORTING {}", source.id));
    here.ask(&format!("CLUSTER SETSLOT 3300 MIGRATING {}", target.id));
    let migrate = |key| format!("MIGRATE 127.0.0.1 {} {key} 0 60000", target.port());
    here.ask(&migrate("{b}1"));
    here.expect_error("GET {b}1", &target.redirection("ASK"));
    here.expect_error("MGET {b}1 {b}2", "TRYAGAIN");
    assert_eq!(here.ask("GET {b}2"), "two");
    assert_eq!([there.ask("ASKING"), there.ask("GET {b}1")], ["OK", "one"]);
    there.expect_error("GET {b}1", &source.redirection("MOVED"));
    there.ask("ASKING");
    there.expect_error("GET", "ERR wrong number");
    there.expect_error("GET {b}1", &source.redirection("MOVED"));
    let assign = format!("CLUSTER SETSLOT 3300 NODE {}", target.id);
    here.expect_error(&assign, "ERR Can't assign hashslot 3300");

    here.ask(&migrate("{b}2"));
    [&mut there, &mut here].into_iter().for_each(|client| _ = client.ask(&assign));
    transaction.expect_error("EXEC", &target.redirection("MOVED"));
    assert_eq!(blocked.receive(), error(&target.redirection("MOVED")));
    let ended = vec![bulk("sunsubscribe"), bulk("{b}news"), Frame::Integer(0)];
    assert_eq!(subscriber.receive(), Some(Frame::Array(ended)));
    assert_eq!(there.ask("CLUSTER COUNTKEYSINSLOT 3300"), "2");
}

#[test]
fn the_keys_of_a_slot_that_another_takes_are_deleted_here_and_on_the_replica() {
    let [loser, winner] = two_shards(&[]);
    let replica = Node::start(&[]);
    replica.replicate(&loser);
    let fill = "for n = 1, 5000 do redis.call('SET', KEYS[1] .. n, n) end";
    loser.connect().call(&["EVAL", fill, "1", "{b}"]);
    loser.ask("SET {c} kept");
    replica.connect().ask_until("DBSIZE", "5001");
    winner.ask(&format!("CLUSTER SETSLOT 3300 IMPORTING {}", loser.id));
    winner.ask(&format!("CLUSTER SETSLOT 3300 NODE {}", winner.id));
    [&loser, &replica].into_iter().for_each(|node| node.connect().ask_until("DBSIZE", "1"));
}

#[test]
fn a_shutdown_leaves_no_key_of_a_lost_slot_behind() {
    let folder = Folder::new();
    let [winner, loser] =
        [(2, &[][..]), (1, &["--dir", &folder.path("")])].map(|(epoch, flags)| {
            let node = Node::start(flags);
            node.ask(&format!("CLUSTER SET-CONFIG-EPOCH {epoch}"));
            node
        });
    loser.ask("CLUSTER ADDSLOTSRANGE 0 16383");
    loser.await_up();
    ["SET b lost", "SET c kept", "CLIENT PAUSE 600000 WRITE"]
        .into_iter()
        .for_each(|line| _ = loser.ask(line));
    winner.ask("CLUSTER ADDSLOTS 3300");
    winner.meet(&loser);
    loser.connect().await_error("GET b", "MOVED");
    loser.connect().send(&["SHUTDOWN", "SAVE"]);
    let Node { mut process, .. } = loser;
    assert!(process.wait().success());
    assert_eq!(Node::start(&["--dir", &folder.path("")]).ask("DBSIZE"), "1");
}

#[test]
fn a_manual_failover_keeps_every_write_and_sends_writers_on() {
    let [primary, other] = two_shards(&["--cluster-manual-failover-timeout", "60000"]);
    let replica = Node::start(&["--cluster-manual-failover-timeout", "60000"]);
    replica.replicate(&primary);
    replica.await_up();
    // It votes only for a node that it knows as a replica.
    other.connect().await_word("CLUSTER NODES", "slave");
    let mut reader = replica.connect();
    reader.expect_error("GET {b}", &primary.redirection("MOVED"));
    reader.ask("READONLY");
    reader.ask("GET {b}");
    reader.expect_error("INCR {b}", &primary.redirection("MOVED"));

    let (mut writer, mut count) = (primary.connect(), 0);
    let refusal = loop {
        if count == 100 {
            replica.ask("CLUSTER FAILOVER");
        }
        match writer.try_ask("INCR {b}") {
            Ok(_) => count += 1,
            Err(refusal) => break refusal,
        }
    };
    assert_eq!(refusal, replica.redirection("MOVED"));
    assert_eq!(reader.ask("GET {b}"), count.to_string());
    writer.await_info(&["role:slave", "master_link_status:up"]);
    assert_eq!(reader.info("sync_full"), "0");
}

#[test]
fn messages_cross_the_bus_even_while_their_node_runs_a_script() {
    let [busy, other] =
        two_shards(&["--busy-reply-threshold", "0", "--cluster-ping-interval", "50"]);
    let mut subscriber = other.connect();
    subscriber.ask("SUBSCRIBE news");
    let long = "x".repeat(3 << 20);
    assert_eq!(busy.connect().call(&["PUBLISH", "news", &long]), Frame::Integer(0));
    let message = |text| Some(Frame::Array(vec![bulk("message"), bulk("news"), bulk(text)]));
    assert!(subscriber.receive() == message(&long));

    let mut script = busy.connect();
    script.send(&["EVAL", "redis.call('PUBLISH', 'news', 'begun') while true do end", "0"]);
    assert_eq!(subscriber.receive(), message("begun"));
    let pongs = || {
        let info = other.ask("CLUSTER INFO");
        let line =
            info.lines().find_map(|it| it.strip_prefix("cluster_stats_messages_pong_received:"));
        line.and_then(|count| count.parse::<u64>().ok()).expect("pongs have come")
    };
    let before = pongs();
    wait_for("more pongs", || (pongs() > before + 3).then_some(()));
}

#[test]
fn a_restarted_node_is_found_at_its_new_address_and_serves_the_bus_while_it_loads() {
    let (folder, other) = (Folder::new(), Node::start(&[]));
    let flags = ["--dir", &folder.path(""), "--enable-debug-command", "yes"];
    let node = Node::start(&flags);
    node.ask("CLUSTER ADDSLOTSRANGE 0 16383");
    node.meet(&other);
    ["DEBUG POPULATE 100000", "SAVE"].into_iter().for_each(|line| _ = node.ask(line));
    let Node { process, id, .. } = node;
    process.kill();

    let node = Node::start(&flags);
    assert_eq!((&node.id, &*node.ask("DBSIZE")), (&id, "100000"));
    let address = format!("127.0.0.1:{}@{}", node.port(), node.bus_port);
    other.connect().await_word("CLUSTER NODES", &address);

    let (mut subscriber, mut loader) = (node.connect(), node.connect());
    subscriber.ask("SUBSCRIBE news");
    loader.ask("CONFIG SET key-load-delay 1000 loading-process-events-interval-bytes 1024");
    loader.send(&["DEBUG", "RELOAD", "NOSAVE"]);
    node.connect().await_info(&["loading:1"]);
    other.ask("PUBLISH news heard");
    let message = vec![bulk("message"), bulk("news"), bulk("heard")];
    assert_eq!(subscriber.receive(), Some(Frame::Array(message)));
    assert_eq!(node.connect().info("loading"), "1");
}

#[test]
fn a_bad_packet_closes_its_link_and_no_other() {
    let [node, other] = two_shards(&[]);
    let real = include_bytes!("../fixtures/redis-8.6-bus-packets");
    let mut miscounted =
        real[..u32::from_be_bytes([real[4], real[5], real[6], real[7]]) as usize].to_vec();
    miscounted[14] = 0xff;
    for bytes in [&b"PING\r\n"[..], b"RCmb\0\0\0\x08", b"RCmb\xff\xff\xff\xff", &miscounted] {
        let mut link = dial(node.bus_port.parse().unwrap());
        link.write_all(bytes).unwrap();
        assert_eq!(link.read(&mut [0]).unwrap(), 0);
    }
    node.log_until("a bad packet");
    assert_eq!(node.ask("CLUSTER NODES").matches(" connected").count(), 2);
    assert_eq!(other.ask("SET {a} 1"), "OK");
}

#[test]
fn a_file_that_is_in_use_or_damaged_stops_the_start() {
    let folder = Folder::new();
    let complaint = || {
        let flags = ["--cluster-enabled", "yes", "--bind", "127.0.0.1", "--dir", &folder.path("")];
        let ports =
            ["--port", &free_port().to_string(), "--cluster-port", &free_port().to_string()];
        let output = refused_start(command().args(flags).args(ports));
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()
    };
    let node = Node::start(&["--dir", &folder.path("")]);
    node.ask("CLUSTER ADDSLOTS 7");
    assert!(complaint().contains("already used by a different node"));
    drop(node);

    let damaged =
        std::fs::read_to_string(folder.path("nodes.conf")).unwrap().replace(" 7\n", " 7-\n");
    folder.write("nodes.conf", &damaged);
    assert!(complaint().contains("line 1 has an invalid slot"));
    assert_eq!(std::fs::read_to_string(folder.path("nodes.conf")).unwrap(), damaged);
}

#[test]
fn what_valkey_and_redis_record_of_a_resharding_is_replayed() {
    let folder = Folder::new();
    let mut log = Vec::new();
    for line in [
        "MSET {b}1 1 {b}2 2",
        "SET c kept",
        "CLUSTER SETSLOT 7 STABLE TIMEOUT 100",
        "CLUSTER SYNCSLOTS CONF ASM-TASK state",
        "TRIMSLOTS RANGES 2 0 5 3300 3300",
    ] {
        resp::encode_request(&mut log, Vec::from_iter(line.split(' ')));
    }
    folder.write("appendonly.aof", log);
    let node = Node::start(&["--dir", &folder.path(""), "--appendonly", "yes"]);
    assert_eq!([node.ask("DBSIZE"), node.ask("CLUSTER COUNTKEYSINSLOT 7365")], ["1", "1"]);
}

#[test]
fn a_node_finds_its_address_again_when_none_is_announced() {
    let [node, _other] = two_shards(&["--cluster-ping-interval", "50"]);
    for (announced, host) in [("localhost", "localhost"), ("", "127.0.0.1")] {
        node.connect().call(&["CONFIG", "SET", "cluster-announce-ip", announced]);
        node.connect()
            .await_word("CLUSTER NODES", &format!("{host}:{}@{}", node.port(), node.bus_port));
    }
}
