//! `cargo xtask crash`: the server's own test of `kill -9`, at full length.

use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::workspace::{SERVER, cargo};

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// How often to kill the server
    #[arg(long, value_name = "N", default_value_t = 200)]
    kills: u32,
    /// The same seed draws the same numbers of writes between the kills
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

/// Fails if an acknowledged write is lost or a transaction is split.
pub fn run(options: &Options) -> Result<ExitCode> {
    let status = cargo("test", SERVER)
        .args(["--test", "process", "crashes", "--", "--nocapture"])
        .envs([("KILLS", options.kills.to_string()), ("SEED", options.seed.to_string())])
        .status()
        .context("cannot run cargo")?;
    Ok(if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
