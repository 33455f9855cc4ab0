//! I/O threads: what a request costs the command thread and the whole process when nobody pipelines,
//! what a quiet server costs, and how long a lone client waits.

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::load::{Load, Numbers};
use super::machine::{command_thread_time, cpu_time};
use super::measure::fill;
use super::scenarios::{Cost, GET, Operation, SET};
use crate::connection::command;
use crate::server::Server;
use crate::wait::joined;

const CONNECTIONS: usize = 200;
const TURN: Duration = Duration::from_secs(1);

pub const ROWS: [Cost; 12] = [
    Cost::shown("Threads: io-threads"),
    Cost::ratio_to_redis("Threads: GET, command thread's CPU ns", 0.4),
    Cost::ratio_to_redis("Threads: GET, whole process's CPU ns", 1.0 / 1.15),
    Cost::ratio_to_redis("Threads: GET, ns between two replies", 1.0),
    Cost::ratio_to_redis("Threads: SET, command thread's CPU ns", 0.4),
    Cost::ratio_to_redis("Threads: SET, whole process's CPU ns", 1.0 / 1.15),
    Cost::ratio_to_redis("Threads: SET, ns between two replies", 1.0),
    Cost::shown("Threads: a tenth of the full load, % of a core"),
    Cost::within("Threads: idle, CPU µs a second", 10_000.0),
    Cost::ratio_to_redis("Threads: one connection, median wait ns", 1.0),
    Cost::ratio_to_redis("Threads: one connection with io-threads 1, median wait ns", 1.0),
    Cost::shown("Threads: one connection, CPU ns"),
];

/// The figures of one round. Half of the cores go to the server, but at least two, and the rest to
/// the load.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let cores = thread::available_parallelism()?.get();
    let io_threads = (cores / 2).clamp(2, 64);
    let load_threads = (cores - cores / 2).min(CONNECTIONS);
    let server = Server::start(program, &["--io-threads", &io_threads.to_string()])?;
    fill(&server, SET)?;
    // A first, short turn warms it up.
    saturate(&server, GET, load_threads, TURN / 5)?;
    let gets = saturate(&server, GET, load_threads, TURN)?;
    let sets = saturate(&server, SET, load_threads, TURN)?;
    let tenth = share_of_a_core(&server, || trickle(&server, 1e8 / gets[2]))?;
    let idle = share_of_a_core(&server, || {
        thread::sleep(TURN);
        Ok(())
    })?;
    let (wait, cpu) = lone_client(&server)?;
    drop(server);
    let unthreaded = Server::start(program, &["--io-threads", "1"])?;
    let rest = [tenth * 100.0, idle * 1e6, wait, lone_client(&unthreaded)?.0, cpu];
    Ok([&[io_threads as f64][..], &gets, &sets, &rest].concat())
}

/// The nanoseconds for each operation: of the command thread, of the process, and on the clock.
fn saturate(
    server: &Server,
    operation: Operation,
    threads: usize,
    length: Duration,
) -> Result<[f64; 3]> {
    let load = Load {
        operation,
        numbers: Numbers::RandomFor(length),
        connections: CONNECTIONS / threads,
        pipeline: 1,
        subscribers: 0,
    };
    let (address, before) = (server.address(), [command_thread_time(server)?, cpu_time(server)?]);
    let tallies = thread::scope(|scope| {
        let loads: Vec<_> = (0..threads).map(|_| scope.spawn(|| load.run(address))).collect();
        loads.into_iter().map(|load| joined("the load", load.join())).collect::<Result<Vec<_>>>()
    })?;
    let operations: u64 = tallies.iter().map(|tally| tally.operations).sum();
    let elapsed = tallies.iter().map(|tally| tally.elapsed).max().unwrap_or(length);
    let times = [command_thread_time(server)? - before[0], cpu_time(server)? - before[1], elapsed];
    Ok(times.map(|time| time.as_nanos() as f64 / operations as f64))
}

/// The server's CPU time during `work`, over the time that has passed.
fn share_of_a_core(server: &Server, work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let (started, before) = (Instant::now(), cpu_time(server)?);
    work()?;
    Ok((cpu_time(server)? - before).div_duration_f64(started.elapsed()))
}

/// Sends so many GETs a second, each over the next connection. Those that fall due during one short
/// sleep go out together.
fn trickle(server: &Server, per_second: f64) -> Result<()> {
    let mut connections = (0..CONNECTIONS).map(|_| server.connect()).collect::<Result<Vec<_>>>()?;
    let (started, mut sent) = (Instant::now(), 0);
    while started.elapsed() < TURN {
        let due = ((started.elapsed().as_secs_f64() * per_second) as usize).min(sent + CONNECTIONS);
        for nth in sent..due {
            connections[nth % CONNECTIONS].send(&[command(&format!("GET key:{nth:010}"))])?;
        }
        (sent..due).try_for_each(|nth| connections[nth % CONNECTIONS].receive().map(drop))?;
        sent = due;
        thread::sleep(Duration::from_micros(200));
    }
    Ok(())
}

/// The median wait of a client that sends one SET at a time, and the server's CPU time for each, in
/// nanoseconds.
fn lone_client(server: &Server) -> Result<(f64, f64)> {
    let load = Load {
        operation: Operation { range: 1000, ..SET },
        numbers: Numbers::RandomFor(TURN / 2),
        connections: 1,
        pipeline: 1,
        subscribers: 0,
    };
    let before = cpu_time(server)?;
    let tally = load.run(server.address())?;
    let cpu = (cpu_time(server)? - before).as_nanos() as f64 / tally.operations as f64;
    Ok((tally.latency_micros(500) * 1e3, cpu))
}
