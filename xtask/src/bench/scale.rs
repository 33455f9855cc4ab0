//! Ten million keys: what a key costs there, and how long clients wait while the server grows to
//! that size, saves it under writes, and loses a million keys at once.

use std::path::Path;
use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};

use super::events::{LEAD, during, load, poll, save};
use super::load::{Numbers, Tally};
use super::measure::{SETTLING, fill};
use super::persistence::time_start;
use super::scenarios::{Cost, GET, MILLION, OK, Operation, SET};
use crate::connection::command;
use crate::server::{MIB, Server};

const KEYS: u32 = 10 * MILLION;
/// Time enough for the slowest server to take the keys that are to expire.
const NOTICE: Duration = Duration::from_secs(10);

pub const ROWS: [Cost; 13] = [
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
    let saving = during(&server, Operation { range: KEYS, ..SET }, || save(&server))?;
    let copied = server.number("rdb_last_cow_size")?;
    let expiring = expire_under_reads(&server)?;
    let load = load_nanos(program, server, KEYS)?;
    Ok([
        &[small_bytes, bytes, 100.0 * bytes / small_bytes][..],
        &[small_load, load, 100.0 * load / small_load],
        &waits(&growing),
        &waits(&saving),
        &[copied / MIB],
        &waits(&expiring),
    ]
    .concat())
}

fn waits(tally: &Tally) -> [f64; 2] {
    [999, 1000].map(|permille| tally.latency_micros(permille))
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

fn expire_under_reads(server: &Server) -> Result<Tally> {
    let deadline = SystemTime::now() + NOTICE;
    let millis = deadline.duration_since(UNIX_EPOCH)?.as_millis();
    let request = format!("SET due:00{{n}} value:00{{n}} PXAT {millis}");
    fill(server, Operation { request: &request, reply: OK, range: MILLION })?;
    ensure!(server.key_count()? == i64::from(KEYS + MILLION), "keys went before the count began");
    thread::sleep((deadline - LEAD).duration_since(SystemTime::now())?);
    during(server, Operation { range: KEYS, ..GET }, || {
        poll(|| Ok(server.key_count()? == i64::from(KEYS)))
    })
}
