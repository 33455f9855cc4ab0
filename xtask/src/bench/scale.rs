//! Ten million keys: what a key costs there, and how long clients wait while the server grows to
//! that size, saves it under writes, and loses a million keys at once.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Result, anyhow, ensure};

use super::load::{Load, Numbers, Tally};
use super::measure::{CONNECTIONS, SETTLING, fill, key_count};
use super::persistence::time_start;
use super::scenarios::{Cost, GET, MILLION, OK, Operation, SET};
use crate::connection::command;
use crate::server::Server;

const KEYS: u32 = 10 * MILLION;
/// Time enough for the slowest server to take the keys that are to expire.
const NOTICE: Duration = Duration::from_secs(10);
/// How long a load runs before the event that it is to feel.
const LEAD: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(120);

pub const ROWS: [Cost; 14] = [
    Cost::shown("Scale: bytes a key at 1M"),
    Cost::shown("Scale: bytes a key at 10M"),
    Cost::within("Scale: bytes a key at 10M, % of those at 1M", 115.0),
    Cost::shown("Scale: loading at 1M, ns a key"),
    Cost::shown("Scale: loading at 10M, ns a key"),
    Cost::within("Scale: loading a key at 10M, % of the time at 1M", 115.0),
    Cost::ratio("Scale: growing to 10M, p99.9 µs", 1.0),
    Cost::ratio("Scale: growing to 10M, longest wait µs", 1.0),
    Cost::ratio("Scale: BGSAVE under writes, p99.9 µs", 1.0),
    Cost::ratio("Scale: BGSAVE under writes, longest wait µs", 1.0),
    Cost::shown("Scale: BGSAVE, fork pause µs"),
    Cost::shown("Scale: BGSAVE, extra MiB"),
    Cost::ratio("Scale: 1M keys expiring at once, p99.9 µs", 1.0),
    Cost::ratio("Scale: 1M keys expiring at once, longest wait µs", 1.0),
];

/// The figures of one round.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let (small, small_bytes, _) = grow(program, MILLION)?;
    small.connect()?.run(&[command("SAVE")])?;
    let small_load = load_nanos(program, small, MILLION)?;

    let (server, bytes, growing) = grow(program, KEYS)?;
    let saving = save_under_writes(&server)?;
    let fork: f64 = server.figure("latest_fork_usec")?.parse()?;
    let copied: f64 = server.figure("rdb_last_cow_size")?.parse()?;
    let expiring = expire_under_reads(&server)?;
    let load = load_nanos(program, server, KEYS)?;
    Ok([
        &[small_bytes, bytes, 100.0 * bytes / small_bytes][..],
        &[small_load, load, 100.0 * load / small_load],
        &waits(&growing),
        &waits(&saving),
        &[fork, copied / f64::from(1 << 20)],
        &waits(&expiring),
    ]
    .concat())
}

fn waits(tally: &Tally) -> [f64; 2] {
    [999, 1000].map(|permille| tally.latency_micros(permille))
}

fn load<'a>(operation: Operation<'a>, numbers: Numbers<'a>) -> Load<'a> {
    Load { operation, numbers, connections: CONNECTIONS, pipeline: 16, subscribers: 0 }
}

/// A server with that many keys, the resident bytes of each, and how they went in.
fn grow(program: &Path, keys: u32) -> Result<(Server, f64, Tally)> {
    let server = Server::start(program, &[])?;
    let before = server.resident_bytes()?;
    let tally = load(Operation { range: keys, ..SET }, Numbers::EachOnce).run(server.address())?;
    thread::sleep(SETTLING);
    let bytes = (server.resident_bytes()? - before) / f64::from(keys);
    Ok((server, bytes, tally))
}

/// Stops a server that has saved its keys, and times the start of the next.
fn load_nanos(program: &Path, server: Server, keys: u32) -> Result<f64> {
    Ok(time_start(program, &[], &server.stop()?, keys)? * 1e6 / f64::from(keys))
}

fn save_under_writes(server: &Server) -> Result<Tally> {
    during(server, Operation { range: KEYS, ..SET }, || {
        server.connect()?.run(&[command("BGSAVE")])?;
        poll(|| Ok(server.figure("rdb_bgsave_in_progress")? == "0"))?;
        ensure!(server.figure("rdb_last_bgsave_status")? == "ok", "the save failed");
        Ok(())
    })
}

fn expire_under_reads(server: &Server) -> Result<Tally> {
    let deadline = SystemTime::now() + NOTICE;
    let millis = deadline.duration_since(UNIX_EPOCH)?.as_millis();
    let request = format!("SET due:00{{n}} value:00{{n}} PXAT {millis}");
    fill(server, Operation { request: &request, reply: OK, range: MILLION })?;
    ensure!(key_count(server)? == (KEYS + MILLION).into(), "keys went before the count began");
    thread::sleep((deadline - LEAD).duration_since(SystemTime::now())?);
    during(server, Operation { range: KEYS, ..GET }, || {
        poll(|| Ok(key_count(server)? == KEYS.into()))
    })
}

/// Keeps up a load of random operations until `event` is over.
fn during(
    server: &Server,
    operation: Operation,
    event: impl FnOnce() -> Result<()>,
) -> Result<Tally> {
    let (address, is_over) = (server.address(), AtomicBool::new(false));
    thread::scope(|scope| {
        let load = scope.spawn(|| load(operation, Numbers::RandomUntil(&is_over)).run(address));
        thread::sleep(LEAD);
        let outcome = event();
        is_over.store(true, Relaxed);
        outcome.and(load.join().unwrap_or(Err(anyhow!("the load has panicked"))))
    })
}

/// Asks seldom, so as to add nothing to the load.
fn poll(holds: impl Fn() -> Result<bool>) -> Result<()> {
    let started = Instant::now();
    while !holds()? {
        ensure!(started.elapsed() < PATIENCE, "no end within {PATIENCE:?}");
        thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}
