//! `cargo xtask soak`: a long run of mixed [`clients`] against a [`standalone`] primary with its
//! replica, or against a [`cluster`]. The [`memory`] must stay flat, and in the end all copies of
//! the data must agree.

mod clients;
mod cluster;
mod memory;
mod standalone;

use std::process::ExitCode;
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

use self::clients::LONGEST_BRIEF_TTL;
use crate::replication::{catch_up, ensure_all_applied};
use crate::server::{Server, Subject};

const INSPECTABLE: &[&str] = &["--enable-debug-command", "local"];
/// The run is looked at this many times. The first quarter is for filling up.
const STEPS: u32 = 20;

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// Run a cluster with replicas, whose slots move and whose nodes are killed
    #[arg(long)]
    cluster: bool,
    /// How long the clients work
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    minutes: u32,
    /// The same seed draws the same commands
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    subject: Subject,
}

/// Fails on an error reply, on growing memory, and on copies that differ.
pub fn run(options: &Options) -> Result<ExitCode> {
    let soak = if options.cluster { cluster::run } else { standalone::run };
    let step = Duration::from_secs(60) * options.minutes / STEPS;
    soak(&options.subject.program()?, step, options.seed)?;
    Ok(ExitCode::SUCCESS)
}

/// Fails unless each of these counters of `INFO` shows that its work has been done.
fn ensure_counted(server: &Server, names: &[&str]) -> Result<()> {
    for name in names {
        ensure!(server.figure(name)? != "0", "the run was too short: {name} is 0");
    }
    Ok(())
}

/// The data comes to rest once nothing is evicted and the brief keys have gone.
fn bring_to_rest<'a>(primaries: impl IntoIterator<Item = &'a Server>) -> Result<()> {
    primaries.into_iter().try_for_each(|it| it.ask("CONFIG SET maxmemory 0").map(drop))?;
    thread::sleep(2 * LONGEST_BRIEF_TTL);
    Ok(())
}

/// A hash of all of a server's data.
#[derive(PartialEq, Eq)]
struct Digest(String);

impl Digest {
    fn of(server: &Server) -> Result<Self> {
        server.ask("DEBUG DIGEST").map(Self)
    }

    /// That of a primary at rest, which its replica must have too.
    fn agreed(primary: &Server, replica: &Server) -> Result<Self> {
        catch_up(replica, primary)?;
        let digest = Self::of(primary)?;
        ensure!(Self::of(replica)? == digest, "the replica differs");
        ensure_all_applied(replica)?;
        Ok(digest)
    }

    fn ensure_kept_by(&self, restarted: &Server) -> Result<()> {
        ensure!(Self::of(restarted)? == *self, "the restart differs");
        Ok(())
    }
}
