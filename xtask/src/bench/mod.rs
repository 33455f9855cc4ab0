//! `cargo xtask bench`: speed, memory, hit rates and the promptness of expiry, ours beside the
//! peers'.
//!
//! Each row of [`scenarios`] gets fresh servers. [`measure`] drives them with the generator in
//! [`load`], [`table`] prints the figures, and [`chart`] draws them.

mod big;
mod cache;
mod chart;
mod churn;
mod cluster;
mod events;
mod lists;
mod load;
mod machine;
mod measure;
mod modules;
mod persistence;
mod replication;
mod scale;
mod scenarios;
mod snapshots;
mod table;
mod template;
mod threads;

pub use machine::{cpu_time, cpu_time_since};

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use self::machine::Cores;
use self::measure::Bench;
use self::scenarios::{CACHE, COSTS, EXPIRY, FLOOD, MEMORY, SPEED};
use self::table::Tables;
use crate::server::{Server, Subject};

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// A server to compare with; may be repeated
    #[arg(long, value_name = "PATH")]
    peer: Vec<PathBuf>,
    #[command(flatten)]
    subject: Subject,
    /// Run only the scenarios whose name contains this, in any case; may be repeated
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// Draw the ratios of speed and memory into this SVG file
    #[arg(long, value_name = "PATH", requires = "peer")]
    chart: Option<PathBuf>,
    /// How many turns each server takes at a speed scenario; at the long ones, three at most
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// The length of a turn
    #[arg(long, value_name = "S", default_value = "1", value_parser = seconds)]
    seconds: Duration,
}

fn seconds(text: &str) -> Result<Duration> {
    let length = Duration::try_from_secs_f64(text.parse()?)?;
    ensure!(!length.is_zero(), "a turn takes some time");
    Ok(length)
}

/// Runs the scenarios. It fails if a server gives a wrong reply, not if it misses a goal.
pub fn run(options: Options) -> Result<ExitCode> {
    let wanted = |name: &str| {
        let name = name.to_lowercase();
        options.only.is_empty() || options.only.iter().any(|it| name.contains(&it.to_lowercase()))
    };
    let peers = options.peer.iter().map(|peer| Server::start(peer, &[])?.has_modules());
    let have_modules = peers.collect::<Result<Vec<_>>>()?.into_iter().all(|it| it);
    let speed = SPEED.iter().chain(modules::SPEED.iter().filter(|_| have_modules));
    let speed: Vec<_> = speed.filter(|row| wanted(row.name)).collect();
    let memory = MEMORY.iter().chain(modules::MEMORY.iter().filter(|_| have_modules));
    let memory: Vec<_> = memory.filter(|row| wanted(row.name)).collect();
    let cache: Vec<_> = CACHE.iter().filter(|row| wanted(row.name)).collect();
    let costs: Vec<_> =
        COSTS.iter().filter(|it| it.rows.iter().any(|row| wanted(row.name))).collect();
    let (expiry, flood) = (wanted(EXPIRY.name), wanted(FLOOD.name));
    ensure!(
        expiry || flood || speed.len() + memory.len() + cache.len() + costs.len() > 0,
        "no scenario is named `{}`",
        options.only.join("` or `")
    );

    let programs = [vec![options.subject.program()?], options.peer.clone()].concat();
    let bench = Bench { cores: Cores::choose()?, rounds: options.rounds, turn: options.seconds };
    let is_valkey = |peer: &PathBuf| Ok(Server::start(peer, &[])?.is_valkey());
    let are_valkeys = options.peer.iter().map(is_valkey).collect::<Result<_>>()?;
    let mut tables = Tables::new(options.peer.iter().map(|peer| file_name(peer)), are_valkeys);
    if !speed.is_empty() {
        tables.speed_heading();
    }
    for row in speed {
        tables.speed(row, &bench.speed(row, &programs));
    }
    if !memory.is_empty() {
        tables.memory_heading();
    }
    for row in memory {
        tables.memory(row, &Vec::from_iter(programs.iter().map(|p| bench.memory(row, p))));
    }
    if expiry {
        tables.expiry(&EXPIRY, &Vec::from_iter(programs.iter().map(|p| bench.expiry(&EXPIRY, p))));
    }
    if flood || !cache.is_empty() {
        tables.cache_heading();
    }
    if flood {
        tables.flood(&FLOOD, &Vec::from_iter(programs.iter().map(|p| bench.flooded(p))));
    }
    for row in cache {
        tables.hit_rate(row, &Vec::from_iter(programs.iter().map(|p| bench.hit_rate(row, p))));
    }
    for table in costs {
        tables.costs(table, &bench.costs(table, &programs)?);
    }
    if let Some(path) = &options.chart {
        fs::write(path, tables.chart.to_string())
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(tables.finish())
}

fn file_name(program: &Path) -> String {
    program.file_name().unwrap_or_default().to_string_lossy().into()
}
