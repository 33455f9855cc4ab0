//! What a `BGSAVE` costs a server that is kept busy with writes: memory, waits and throughput.

use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::events::{LEAD, during, load, save};
use super::load::Numbers;
use super::measure::{SETTLING, fill, timed};
use super::scenarios::{Cost, Expect, MILLION, OK, Operation, SET};
use crate::server::Server;

const OVERWRITE: Operation =
    Operation { request: "SET key:00{n} {v*56}{n}", reply: OK, range: 4 * MILLION };

pub const ROWS: [Cost; 6] = [
    Cost::within("Snapshot of 4M keys: extra memory, % of the data", 10.0),
    Cost::ratio("Snapshot of 4M keys: longest wait µs", 0.33),
    Cost::shown("Snapshot of 4M keys: longest wait without it µs"),
    Cost::ratio("Snapshot of 4M keys: ms", 1.0),
    Cost::shown("Snapshot of 4M keys: ns between two replies"),
    Cost::shown("Snapshot of 4M keys: % of the throughput lost"),
];

/// The figures of one round.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let server = Server::start(program, &[])?;
    let empty = server.resident_bytes()?;
    fill(&server, OVERWRITE)?;
    let calm = load(OVERWRITE, Numbers::RandomFor(Duration::from_secs(1))).run(server.address())?;
    let busy = save_under(&server, OVERWRITE, empty)?;
    let calm_nanos = calm.elapsed.as_nanos() as f64 / calm.operations as f64;
    // The load has run for a while before the save.
    let operations = busy.operations - LEAD.as_nanos() as f64 / calm_nanos;
    let nanos = busy.millis * 1e6 / operations;
    let lost = 100.0 * (1.0 - calm_nanos / nanos);
    Ok(vec![
        busy.extra_percent,
        busy.longest_wait,
        calm.latency_micros(1000),
        busy.millis,
        nanos,
        lost,
    ])
}

struct Save {
    extra_percent: f64,
    longest_wait: f64,
    millis: f64,
    operations: f64,
    /// The most microseconds that the snapshot has taken of one turn: with a fork, the fork's.
    longest_turn: f64,
}

/// `empty` is the server's resident size before it had data.
fn save_under(server: &Server, operation: Operation, empty: f64) -> Result<Save> {
    thread::sleep(SETTLING);
    let before = server.restart_peak()?;
    let mut millis = 0.0;
    let tally =
        during(server, operation, || timed(|| save(server)).map(|((), took)| millis = took))?;
    let has_forked = server.number("total_forks")? > 0.0;
    let in_child = if has_forked { server.number("rdb_last_cow_size")? } else { 0.0 };
    Ok(Save {
        extra_percent: 100.0 * (server.peak_resident_bytes()? - before + in_child)
            / (before - empty),
        longest_wait: tally.latency_micros(1000),
        millis,
        operations: tally.operations as f64,
        longest_turn: server.number(if has_forked {
            "latest_fork_usec"
        } else {
            "latest_snapshot_turn_usec"
        })?,
    })
}

const MANY: u32 = 10 * MILLION;

const fn many(request: &'static str, reply: Expect) -> Operation<'static> {
    Operation { request, reply, range: MANY }
}

/// How each data set is filled, and the writes to it, which leave its size as it is.
const DATA_SETS: [[Operation; 2]; 6] = [
    [SET; 2],
    [Operation { range: MANY, ..SET }; 2],
    [many("HSET big key:00{n} value:00{n}", Expect::Integer); 2],
    [
        many("ZADD big {n} key:00{n}", Expect::Integer),
        many("ZINCRBY big 1000 key:00{n}", Expect::Bulk),
    ],
    [
        many("RPUSH big value:00{n}", Expect::Integer),
        many("LMOVE big big RIGHT LEFT", Expect::Bulk),
    ],
    [many("XADD big MAXLEN ~ 10000000 * field value:00{n}", Expect::Bulk); 2],
];

pub const TURN_ROWS: [Cost; 18] = [
    Cost::within("Snapshot turns: 1M keys, longest µs", 2000.0),
    Cost::shown("Snapshot turns: 1M keys, longest wait µs"),
    Cost::shown("Snapshot turns: 1M keys, extra memory %"),
    Cost::within("Snapshot turns: 10M keys, longest µs", 2000.0),
    Cost::shown("Snapshot turns: 10M keys, longest wait µs"),
    Cost::shown("Snapshot turns: 10M keys, extra memory %"),
    Cost::within("Snapshot turns: a hash of 10M, longest µs", 2000.0),
    Cost::shown("Snapshot turns: a hash of 10M, longest wait µs"),
    Cost::shown("Snapshot turns: a hash of 10M, extra memory %"),
    Cost::within("Snapshot turns: a sorted set of 10M, longest µs", 2000.0),
    Cost::shown("Snapshot turns: a sorted set of 10M, longest wait µs"),
    Cost::shown("Snapshot turns: a sorted set of 10M, extra memory %"),
    Cost::within("Snapshot turns: a list of 10M, longest µs", 2000.0),
    Cost::shown("Snapshot turns: a list of 10M, longest wait µs"),
    Cost::shown("Snapshot turns: a list of 10M, extra memory %"),
    Cost::within("Snapshot turns: a stream of 10M, longest µs", 2000.0),
    Cost::shown("Snapshot turns: a stream of 10M, longest wait µs"),
    Cost::shown("Snapshot turns: a stream of 10M, extra memory %"),
];

/// The figures of one round for [`TURN_ROWS`].
pub fn measure_turns(program: &Path) -> Result<Vec<f64>> {
    let mut figures = Vec::new();
    for [filling, writing] in DATA_SETS {
        let server = Server::start(program, &[])?;
        let empty = server.resident_bytes()?;
        fill(&server, filling)?;
        let save = save_under(&server, writing, empty)?;
        figures.extend([save.longest_turn, save.longest_wait, save.extra_percent]);
    }
    Ok(figures)
}
