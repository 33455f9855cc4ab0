//! Runs one scenario and turns it into figures.

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};

use super::cluster::start_node;
use super::load::{Load, Numbers};
use super::machine::{Cores, cpu_time};
use super::scenarios::{Costs, Expiry, Memory, OK, Operation, Speed};
use crate::replication::{attach, catch_up};
use crate::server::Server;

pub const CONNECTIONS: usize = 50;
/// Time for a server to finish a resize and to let go of its buffers.
pub const SETTLING: Duration = Duration::from_secs(1);

/// The figures of one turn, or their medians over several.
pub struct Pace {
    pub per_second: f64,
    pub cpu_nanos: f64,
    /// The share of the turn that the server spent on its core. Well below 1, it lacked work.
    pub busy: f64,
    /// p50, p99 and p99.9 of a whole pipeline.
    pub latency_micros: [f64; 3],
}

/// How scenarios are run.
pub struct Bench {
    pub cores: Cores,
    pub rounds: u32,
    pub turn: Duration,
}

impl Bench {
    /// Each program's pace. They take turns, so that a slow spell of the machine hits them alike.
    pub fn speed(&self, row: &Speed, programs: &[PathBuf]) -> Vec<Result<Pace>> {
        let prepare = |program: &PathBuf| {
            let start = |more: &[&str]| self.cores.start(program, &[row.flags, more].concat());
            let server = if row.clustered { start_node(start) } else { start(&[]) }?;
            server.connect()?.run(&(row.setup)())?;
            row.fill.map_or(Ok(()), |operation| fill(&server, operation))?;
            if let Some(script) = row.script {
                server.connect()?.run(&[["SCRIPT", "LOAD", script].map(Vec::from).into()])?;
            }
            let replica = row.replicated.then(|| Server::start(program, &[])).transpose()?;
            replica.iter().try_for_each(|replica| attach(replica, &server))?;
            // A first, short turn warms it up.
            take_turn(&server, row, self.turn / 5)?;
            Ok((server, replica, Vec::new()))
        };
        let mut entrants: Vec<Result<_>> = programs.iter().map(prepare).collect();
        for _ in 0..self.rounds {
            for entrant in &mut entrants {
                let Ok((server, replica, turns)) = entrant else { continue };
                // A replica that is still at work would slow the next server's turn.
                let settle =
                    |pace| replica.iter().try_for_each(|it| catch_up(it, server)).map(|()| pace);
                match take_turn(server, row, self.turn).and_then(settle) {
                    Ok(pace) => turns.push(pace),
                    Err(error) => *entrant = Err(error),
                }
            }
        }
        entrants.into_iter().map(|entrant| entrant.map(|(.., turns)| medians(&turns))).collect()
    }

    /// The medians of what a table measures for each program, in turns and on all cores.
    pub fn costs(&self, costs: &Costs, programs: &[PathBuf]) -> Result<Vec<Result<Vec<f64>>>> {
        self.cores.release()?;
        let mut entrants: Vec<Result<Vec<Vec<f64>>>> =
            programs.iter().map(|_| Ok(Vec::new())).collect();
        for _ in 0..self.rounds.min(costs.most_rounds) {
            for (entrant, program) in entrants.iter_mut().zip(programs) {
                let Ok(rounds) = entrant else { continue };
                match (costs.measure)(program) {
                    Ok(figures) => rounds.push(figures),
                    Err(error) => *entrant = Err(error),
                }
            }
        }
        let medians = |rounds: Vec<Vec<f64>>| {
            (0..rounds[0].len())
                .map(|row| median(rounds.iter().map(|it| it[row]).collect()))
                .collect()
        };
        Ok(entrants.into_iter().map(|entrant| entrant.map(medians)).collect())
    }

    /// The resident bytes that one operation adds.
    pub fn memory(&self, row: &Memory, program: &Path) -> Result<f64> {
        let server = self.cores.start(program, &[])?;
        // An answer shows that the start is complete.
        server.key_count()?;
        bytes_each(&server, row.fill)
    }

    /// The percentage of the due keys that is reclaimed in time.
    pub fn expiry(&self, row: &Expiry, program: &Path) -> Result<f64> {
        let server = self.cores.start(program, &[])?;
        fill(&server, row.lasting)?;
        let deadline = SystemTime::now() + SETTLING;
        let request =
            format!("SET due:{{n}} v PXAT {}", deadline.duration_since(UNIX_EPOCH)?.as_millis());
        fill(&server, Operation { request: &request, reply: OK, range: row.due })?;
        let all = server.key_count()?;
        ensure!(all == i64::from(row.lasting.range + row.due), "keys went before the count began");
        let end = deadline + Duration::from_millis(row.within_millis);
        thread::sleep(end.duration_since(SystemTime::now())?);
        Ok((all - server.key_count()?) as f64 * 100.0 / f64::from(row.due))
    }
}

/// One connection keeps the order, and adds next to nothing to the server's memory.
pub fn fill(server: &Server, operation: Operation) -> Result<()> {
    let load = Load {
        operation,
        numbers: Numbers::EachOnce,
        connections: 1,
        pipeline: 200,
        subscribers: 0,
    };
    load.run(server.address()).map(drop)
}

/// The resident bytes that each operation of a [`fill`] adds.
pub fn bytes_each(server: &Server, operation: Operation) -> Result<f64> {
    let before = server.resident_bytes()?;
    fill(server, operation)?;
    thread::sleep(SETTLING);
    Ok((server.resident_bytes()? - before) / f64::from(operation.range))
}

/// The result of `work`, and its milliseconds.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let started = Instant::now();
    Ok((work()?, started.elapsed().as_secs_f64() * 1000.0))
}

fn take_turn(server: &Server, row: &Speed, length: Duration) -> Result<Pace> {
    let Speed { operation, pipeline, subscribers, .. } = *row;
    let numbers = Numbers::RandomFor(length);
    let load = Load { operation, numbers, connections: CONNECTIONS, pipeline, subscribers };
    let before = cpu_time(server)?;
    let tally = load.run(server.address())?;
    let cpu = (cpu_time(server)? - before).as_secs_f64();
    let (operations, elapsed) = (tally.operations as f64, tally.elapsed.as_secs_f64());
    Ok(Pace {
        per_second: operations / elapsed,
        cpu_nanos: cpu * 1e9 / operations,
        busy: cpu / elapsed,
        latency_micros: [500, 990, 999].map(|permille| tally.latency_micros(permille)),
    })
}

fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[(figures.len() - 1) / 2].midpoint(figures[figures.len() / 2])
}

fn medians(turns: &[Pace]) -> Pace {
    let median = |figure: &dyn Fn(&Pace) -> f64| median(turns.iter().map(figure).collect());
    Pace {
        per_second: median(&|pace| pace.per_second),
        cpu_nanos: median(&|pace| pace.cpu_nanos),
        busy: median(&|pace| pace.busy),
        latency_micros: [0, 1, 2].map(|index| median(&|pace| pace.latency_micros[index])),
    }
}
