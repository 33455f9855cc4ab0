//! `cargo xtask crash`: the server's own test of `kill -9`, at full length.

use std::process::{ExitCode, Stdio};

use anyhow::{Context, Result, ensure};

use crate::workspace::{SERVER, cargo};

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// How often to kill the server
    #[arg(long, value_name = "N", default_value_t = 200)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    kills: u32,
    /// The same seed draws the same numbers of writes between the kills
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

/// Fails if an acknowledged write is lost, if a transaction is split, or if a kill that is aimed
/// at a rewrite misses it.
pub fn run(options: &Options) -> Result<ExitCode> {
    let output = cargo("test", SERVER)
        .args(["--test", "process", "crashes", "--", "--nocapture"])
        .envs([("KILLS", options.kills.to_string()), ("SEED", options.seed.to_string())])
        .stderr(Stdio::inherit())
        .output()
        .context("cannot run cargo")?;
    let report = String::from_utf8_lossy(&output.stdout);
    print!("{report}");
    if !output.status.success() {
        return Ok(ExitCode::FAILURE);
    }
    // Cargo also succeeds when its filter matches no test.
    ensure!(report.contains(&format!("kills: {},", options.kills)), "the test has not run");
    Ok(ExitCode::SUCCESS)
}
