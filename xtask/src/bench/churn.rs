//! A server that does not only grow: the memory that it keeps after deletions and under drifting
//! sizes, and what it costs the command thread to give that back.

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::machine::command_thread_time;
use super::measure::{SETTLING, fill};
use super::scenarios::{Cost, MILLION, OK, Operation};
use crate::connection::{Command, command, error_in};
use crate::server::{MIB, Server};

const MEMBERS: u32 = 1_500_000;
/// How long a server has to give memory back.
const GRACE: Duration = Duration::from_secs(10);

/// How a member is added and removed. `#` stands for its number.
const DATA_SETS: [[&str; 2]; 4] = [
    ["SET key:00# value:00#", "DEL key:00#"],
    ["HSET big key:00# value:00#", "HDEL big key:00#"],
    ["SADD big key:00#", "SREM big key:00#"],
    ["ZADD big 1# key:00#", "ZREM big key:00#"],
];

pub const ROWS: [Cost; 18] = [
    Cost::shown("Churn: a tenth of 1.5M keys, MiB"),
    Cost::within("Churn: a tenth of 1.5M keys, % of a fresh server", 130.0),
    Cost::within("Churn: a tenth of 1.5M keys, longest turn µs", 1000.0),
    Cost::shown("Churn: a tenth of a hash, MiB"),
    Cost::within("Churn: a tenth of a hash, % of a fresh server", 130.0),
    Cost::within("Churn: a tenth of a hash, longest turn µs", 1000.0),
    Cost::shown("Churn: a tenth of a set, MiB"),
    Cost::within("Churn: a tenth of a set, % of a fresh server", 130.0),
    Cost::within("Churn: a tenth of a set, longest turn µs", 1000.0),
    Cost::shown("Churn: a tenth of a sorted set, MiB"),
    Cost::within("Churn: a tenth of a sorted set, % of a fresh server", 130.0),
    Cost::within("Churn: a tenth of a sorted set, longest turn µs", 1000.0),
    Cost::shown("Churn: a drifting cache of 50 MB, peak MiB"),
    Cost::shown("Churn: a drifting cache of 50 MB, settled MiB"),
    Cost::within("Churn: a drifting cache, % of maxmemory beyond an empty server", 130.0),
    Cost::within("Churn: a drifting cache, writes refused of 4M", 0.0),
    Cost::within("Churn: freeing 2 GB, longest turn µs", 1000.0),
    Cost::shown("Churn: freeing 2 GB, MiB left"),
];

/// The figures of one round.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let mut figures = Vec::new();
    for [add, remove] in DATA_SETS {
        figures.extend(thin_out(program, add, remove)?);
    }
    figures.extend(drift(program)?);
    figures.extend(flush(program)?);
    Ok(figures)
}

/// A peer that can defragment is told to, from as little waste on as ours does by itself.
fn start(program: &Path, flags: &[&str]) -> Result<Server> {
    let server = Server::start(program, flags)?;
    let request = command("CONFIG SET activedefrag yes active-defrag-ignore-bytes 2mb");
    server.connect()?.pipeline(&[request])?;
    Ok(server)
}

fn batches(mut lines: impl Iterator<Item = String>) -> impl Iterator<Item = Vec<Command>> {
    std::iter::repeat_with(move || lines.by_ref().take(200).map(|line| command(&line)).collect())
        .take_while(|batch: &Vec<_>| !batch.is_empty())
}

fn run_each(server: &Server, lines: impl Iterator<Item = String>) -> Result<()> {
    let mut connection = server.connect()?;
    batches(lines).try_for_each(|batch| connection.run(&batch))
}

/// Runs writes, and counts those that are refused for want of memory.
fn count_refused(server: &Server, lines: impl Iterator<Item = String>) -> Result<u32> {
    let (mut connection, mut refused) = (server.connect()?, 0);
    for batch in batches(lines) {
        for error in connection.pipeline(&batch)?.iter().filter_map(error_in) {
            ensure!(error.starts_with(b"OOM"), "a write failed: {}", error.escape_ascii());
            refused += 1;
        }
    }
    Ok(refused)
}

fn thin_out(program: &Path, add: &str, remove: &str) -> Result<[f64; 3]> {
    let line = |text: &str, number: u32| text.replace('#', &format!("{number:08}"));
    let fresh = start(program, &[])?;
    run_each(&fresh, (0..MEMBERS).step_by(10).map(|number| line(add, number)))?;
    thread::sleep(SETTLING);
    let least = fresh.resident_bytes()?;
    drop(fresh);

    let server = start(program, &[])?;
    run_each(&server, (0..MEMBERS).map(|number| line(add, number)))?;
    run_each(&server, (0..MEMBERS).filter(|it| it % 10 > 0).map(|number| line(remove, number)))?;
    let turn = longest_turn(&server, "PING")?;
    let resident = server.resident_bytes()?;
    Ok([resident / MIB, 100.0 * resident / least, turn])
}

/// Values grow from 100 to 400 bytes. One key in a hundred has no TTL, so it is never evicted.
fn drift(program: &Path) -> Result<[f64; 4]> {
    const WRITES: usize = 4_000_000;
    let server = start(program, &["--maxmemory", "50mb", "--maxmemory-policy", "volatile-lru"])?;
    let empty = server.resident_bytes()?;
    let line = |number: usize| {
        let ttl = if number.is_multiple_of(100) { "" } else { " EX 3600" };
        format!("SET key:{number:010} {}{ttl}", "v".repeat(100 + 300 * number / WRITES))
    };
    let refused = count_refused(&server, (0..WRITES).map(line))?;
    thread::sleep(GRACE);
    let settled = server.resident_bytes()?;
    let peak = server.peak_resident_bytes()?;
    Ok([peak / MIB, settled / MIB, 100.0 * (settled - empty) / (50.0 * MIB), refused.into()])
}

fn flush(program: &Path) -> Result<[f64; 2]> {
    let server = start(program, &[])?;
    fill(&server, Operation { request: "SET key:00{n} {v*480}", reply: OK, range: 4 * MILLION })?;
    thread::sleep(SETTLING);
    let turn = longest_turn(&server, "FLUSHALL ASYNC")?;
    Ok([turn, server.resident_bytes()? / MIB])
}

/// Sends `first`, and then one `PING` after another for the time of grace. Returns the most CPU
/// microseconds that the command thread has taken from one reply to the next: a turn or more.
fn longest_turn(server: &Server, first: &str) -> Result<f64> {
    let (mut connection, mut request) = (server.connect()?, command(first));
    let (started, mut longest) = (Instant::now(), Duration::ZERO);
    let mut before = command_thread_time(server)?;
    while started.elapsed() < GRACE {
        connection.run(&[std::mem::replace(&mut request, command("PING"))])?;
        // The system brings a thread's time up to date when the thread goes to sleep.
        thread::sleep(Duration::from_micros(100));
        let after = command_thread_time(server)?;
        longest = longest.max(after - std::mem::replace(&mut before, after));
    }
    Ok(longest.as_secs_f64() * 1e6)
}
