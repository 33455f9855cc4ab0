//! `cargo xtask growth`: finds the commands whose cost grows with something that they need not read.
//!
//! Each of the [`worlds`] is built at two sizes, N and 10 N, in our server and in a peer. Each of the
//! [`probes`] then runs in all four, and the growth of its CPU time is compared.

mod probes;
mod worlds;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use resp::Frame;

use crate::bench::{cpu_time, cpu_time_since};
use crate::connection::{Connection, command, error_in};
use crate::server::{Server, Subject};
use probes::Probe;
use worlds::World;

/// A run is repeated until it takes this long, so that the system calls around it count for little.
const RUN: Duration = Duration::from_micros(200);
const MAX_ROUNDS: usize = 64;
/// For how long the cron is watched.
const REST: Duration = Duration::from_millis(300);
/// Ten times the data misses the caches more often. Growth up to this is taken for that.
const FLAT: f64 = 3.0;
/// The same for work that is linear. Quadratic work grows a hundred times.
const LINEAR: f64 = 10.0 * FLAT;
/// Two slopes that differ by this factor or less are taken for the same.
const NOISE: f64 = 1.5;
/// Less than this many nanoseconds more is not worth a line.
const NOTICEABLE: f64 = 2000.0;

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// A server of Redis 8.6
    #[arg(long, value_name = "PATH")]
    peer: PathBuf,
    #[command(flatten)]
    subject: Subject,
    /// Only the subjects whose name contains this
    #[arg(long, value_name = "TEXT", default_value = "")]
    only: String,
}

/// A world in one server.
struct Instance {
    server: Server,
    n: usize,
    connection: Connection,
    _others: Vec<Connection>,
    rounds: usize,
}

/// CPU nanoseconds at N and at 10 N.
#[derive(Clone, Copy)]
struct Costs([f64; 2]);

impl Costs {
    fn growth(self) -> f64 {
        self.0[1] / self.0[0]
    }
}

/// Prints a table of the cases that grow too fast. It fails if one of them does not in the peer.
pub fn run(options: &Options) -> Result<ExitCode> {
    let (program, probes) = (options.subject.program()?, probes::all());
    check_coverage(&program)?;
    println!("| many | probe | ns at N | at 10 N | the peer's | at 10 N | grows faster than |");
    println!("| --- | --- | --- | --- | --- | --- | --- |");
    let (mut is_behind, mut failures) = (false, Vec::new());
    for world in worlds::ALL.iter().filter(|world| world.name.contains(&options.only)) {
        let both = |program| {
            Ok::<_, anyhow::Error>([build(program, world, 1)?, build(program, world, 10)?])
        };
        let (mut ours, mut peers) = (both(&program)?, both(&options.peer)?);
        let mut report = |text: &str, own, peer, may_grow| {
            if let Some(verdict) = verdict(own, peer, may_grow) {
                let cells = |Costs([small, big])| format!("{small:.0} | {big:.0}");
                let (own, peer) = (cells(own), peer.map_or("- | -".into(), cells));
                println!("| {} | `{text:.100}` | {own} | {peer} | {verdict} |", world.name);
                is_behind |= verdict == THE_PEER;
            }
        };
        let [small, big, peer_small, peer_big] =
            at_rest([&ours[0], &ours[1], &peers[0], &peers[1]])?;
        report("the cron", Costs([small, big]), Some(Costs([peer_small, peer_big])), false);
        for probe in &probes {
            let may_grow = world.is_linear || probe.may_grow_in(world);
            let own = measure(&mut ours, world, probe);
            // A peer may lack the command. It runs it all the same, to keep the same data.
            let mut peer = measure(&mut peers, world, probe).ok();
            let Ok(mut own) = own.inspect_err(|it| failures.push(format!("{}: {it}", probe.text)))
            else {
                continue;
            };
            // Noise does not come three times.
            for _ in 0..2 {
                if verdict(own, peer, may_grow).is_none() {
                    break;
                }
                (own, peer) =
                    (measure(&mut ours, world, probe)?, measure(&mut peers, world, probe).ok());
            }
            report(probe.text, own, peer, may_grow);
        }
    }
    ensure!(failures.is_empty(), "these probes have failed:\n{}", failures.join("\n"));
    Ok(if is_behind { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

const THE_PEER: &str = "the peer";

/// What our cost grows faster than, if anything.
fn verdict(own: Costs, peer: Option<Costs>, may_grow: bool) -> Option<&'static str> {
    if own.growth() <= FLAT || own.0[1] - own.0[0] < NOTICEABLE {
        return None;
    }
    // A peer's higher start can hide the same slope.
    let is_steeper = |peer: Costs| own.0[1] - own.0[0] > NOISE * (peer.0[1] - peer.0[0]);
    if peer.is_some_and(|peer| own.growth() > 2.5 * peer.growth() && is_steeper(peer)) {
        return Some(THE_PEER);
    }
    (!may_grow || own.growth() > LINEAR).then_some("the job")
}

fn check_coverage(program: &Path) -> Result<()> {
    let replies = Server::start(program, &[])?.connect()?.ask(&[command("COMMAND LIST")])?;
    let [Frame::Array(names)] = &replies[..] else { bail!("wrong reply to COMMAND LIST") };
    let names = Vec::from_iter(names.iter().filter_map(|name| match name {
        Frame::Bulk(name) => Some(String::from_utf8_lossy(name).into_owned()),
        _ => None,
    }));
    match &probes::missing(&names)[..] {
        [] => Ok(()),
        missing => bail!("these commands have no probe: {}", missing.join(", ")),
    }
}

fn build(program: &Path, world: &World, factor: usize) -> Result<Instance> {
    let n = factor * world.n;
    let server = Server::start_from_file(program, &world.settings(n))?;
    let _others = world.build(&server, n).with_context(|| format!("building {}", world.name))?;
    Ok(Instance { connection: server.connect()?, server, n, _others, rounds: 0 })
}

/// The nanoseconds of each turn of the cron, once what follows a load is over.
fn at_rest<const N: usize>(instances: [&Instance; N]) -> Result<[f64; N]> {
    let mut least = [f64::MAX; N];
    for _ in 0..3 {
        let before = instances.map(|it| cpu_time(&it.server));
        thread::sleep(REST);
        for ((instance, before), least) in instances.iter().zip(before).zip(&mut least) {
            let spent = cpu_time(&instance.server)? - before?;
            *least = least.min(spent.as_nanos() as f64 / (REST.as_secs_f64() * 100.0));
        }
    }
    Ok(least)
}

fn measure([small, big]: &mut [Instance; 2], world: &World, probe: &Probe) -> Result<Costs> {
    let [small, big] = [small.cost(world, probe), big.cost(world, probe)];
    Ok(Costs([small?, big?]))
}

impl Instance {
    /// The median of three runs.
    fn cost(&mut self, world: &World, probe: &Probe) -> Result<f64> {
        let mut rounds = 1;
        while self.run(world, probe, rounds)? < RUN && rounds < MAX_ROUNDS {
            rounds *= 4;
        }
        let mut runs =
            (0..3).map(|_| self.run(world, probe, rounds)).collect::<Result<Vec<_>>>()?;
        runs.sort_unstable();
        Ok(runs[1].as_nanos() as f64 / rounds as f64)
    }

    fn run(&mut self, world: &World, probe: &Probe, rounds: usize) -> Result<Duration> {
        let commands = probe.commands(world, self.n, self.rounds..self.rounds + rounds)?;
        self.rounds += rounds;
        let before = cpu_time(&self.server)?;
        let replies = self.connection.pipeline(&commands)?;
        let spent = cpu_time_since(&self.server, before)?;
        match replies.iter().find_map(error_in) {
            Some(error) => bail!("{}", String::from_utf8_lossy(error)),
            None => Ok(spent),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_growth_that_needs_no_excuse_passes() {
        let [flat, linear, square] = [1.5, 10.0, 100.0].map(|it| Costs([1000.0, 1000.0 * it]));
        for (own, peer, may_grow, expected) in [
            (flat, Some(flat), false, None),
            (linear, Some(linear), true, None),
            (linear, Some(flat), true, Some(THE_PEER)),
            (linear, Some(linear), false, Some("the job")),
            (square, None, true, Some("the job")),
        ] {
            assert_eq!(verdict(own, peer, may_grow), expected);
        }
    }
}
