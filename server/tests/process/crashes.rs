//! `kill -9` under `appendfsync always`, during rewrites too. `KILLS` and `SEED` in the environment
//! make it longer or different, as `cargo xtask crash` does.

use std::io::Write;
use std::net::TcpStream;
use std::sync::mpsc;

use resp::Frame;

use crate::client::Client;
use crate::persistence::REWRITE_RUNS;
use crate::support::{PATIENCE, Process};

const WRITERS: usize = 3;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a number"))
}

/// Runs transactions until the server is gone, and returns the number of the last acknowledged.
fn write(
    mut client: Client<TcpStream>,
    writer: usize,
    mut done: u64,
    tell: &mpsc::Sender<()>,
) -> u64 {
    loop {
        let (next, padding) = (done + 1, "x".repeat(done as usize * 37 % 5000));
        let transaction = format!(
            "MULTI\r\nINCR count:{writer}\r\nSET padding:{writer} .{padding}\r\nRPUSH list:{writer} {next}\r\nEXEC\r\n"
        );
        let sent = client.stream.write_all(transaction.as_bytes());
        match sent.ok().and_then(|()| (0..5).map(|_| client.receive()).last()?) {
            Some(Frame::Array(replies)) => assert_eq!(replies[0], Frame::Integer(next as i64)),
            Some(other) => panic!("the transaction gave {other:?}"),
            None => return done,
        }
        done = next;
        let _ = tell.send(());
    }
}

/// The number of a writer's transactions that the server has, each of which must be whole.
fn survivors(client: &mut Client<TcpStream>, writer: usize) -> u64 {
    let count = client.ask(&format!("INCRBY count:{writer} 0")).parse().expect("a number");
    let numbers = (1..=count).map(|number: u64| Frame::Bulk(number.to_string().into()));
    let list = client.call(&["LRANGE", &format!("list:{writer}"), "0", "-1"]);
    assert!(list == Frame::Array(numbers.collect()), "a transaction is split or repeated");
    count
}

/// Waits for `count` transactions that have begun after this call.
fn await_writes(writes: &mpsc::Receiver<()>, count: usize) {
    writes.try_iter().for_each(drop);
    // Each writer may still tell of an earlier one.
    for _ in 0..WRITERS + count {
        writes.recv_timeout(PATIENCE).expect("the writers go on");
    }
}

/// Starts a rewrite that stalls at its first key, once any other has ended.
fn start_endless_rewrite(client: &mut Client<TcpStream>) {
    // The delay would stall a rewrite that is running, too.
    client.await_info(&["aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"]);
    client.ask("CONFIG SET rdb-key-save-delay 600000000");
    assert!(client.ask("BGREWRITEAOF").ends_with("started"));
}

/// Whether a server's whole `log` has a rewrite that has started and not finished.
fn ends_in_a_rewrite(log: &[String]) -> bool {
    let count = |text| log.iter().filter(|line| line.contains(text)).count();
    let unfinished = count("file rewriting started") - count("AOF rewrite finished successfully");
    assert!(unfinished <= 1, "a rewrite has failed: {log:#?}");
    unfinished == 1
}

/// Every second kill is certain to hit a rewrite. The others fall at any point of one, or after it.
#[test]
fn no_acknowledged_write_is_lost_and_no_transaction_split() {
    let kills = setting("KILLS", 6);
    let mut rng = fastrand::Rng::with_seed(setting("SEED", 1));
    assert!(kills > 0, "KILLS must be at least 1");
    let (dir, mut acknowledged, mut during_rewrites) =
        (tempfile::tempdir().unwrap(), [0; WRITERS], 0);
    for round in 0..=kills {
        let flags = "--appendonly yes --appendfsync always --hz 500 \
            --auto-aof-rewrite-percentage 0 --aof-use-rdb-preamble";
        let rest = [if rng.bool() { "yes" } else { "no" }, "--dir", dir.path().to_str().unwrap()];
        let server = Process::start(&Vec::from_iter(flags.split(' ').chain(rest)));
        let mut client = server.connect();
        for (writer, acknowledged) in acknowledged.iter_mut().enumerate() {
            let found = survivors(&mut client, writer);
            assert!(
                (*acknowledged..=*acknowledged + 1).contains(&found),
                "{found} of {acknowledged}"
            );
            *acknowledged = found;
        }
        if round == kills {
            break;
        }
        let (tell, writes) = mpsc::channel();
        let writers: [_; WRITERS] = std::array::from_fn(|writer| {
            let (client, done, tell) = (server.connect(), acknowledged[writer], tell.clone());
            std::thread::spawn(move || write(client, writer, done, &tell))
        });
        drop(tell);
        for _ in 0..rng.usize(1..4) {
            if let Err(error) = client.try_ask("BGREWRITEAOF") {
                assert_eq!(error, REWRITE_RUNS);
            }
            await_writes(&writes, rng.usize(1..40));
        }
        let must_hit = round % 2 == 0;
        if must_hit {
            start_endless_rewrite(&mut client);
            await_writes(&writes, rng.usize(1..40));
        }
        // Otherwise the kill would always follow the end of a turn.
        std::thread::sleep(std::time::Duration::from_micros(rng.u64(..3000)));
        let log = server.kill();
        let has_hit = ends_in_a_rewrite(&log);
        assert!(has_hit || !must_hit, "kill {round} has missed the rewrite: {log:#?}");
        during_rewrites += u64::from(has_hit);
        acknowledged = writers.map(|writer| writer.join().unwrap());
    }
    let transactions: u64 = acknowledged.iter().sum();
    println!(
        "kills: {kills}, during rewrites: {during_rewrites}, transactions: {transactions}, lost: 0"
    );
}
