//! `cargo xtask soak`: a long run of mixed [`clients`] against a primary that evicts, rewrites its
//! AOF and feeds a replica. Memory must stay flat, and in the end all copies of the data must
//! agree.

mod clients;

use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use resp::Frame;

use self::clients::{KINDS, LONGEST_BRIEF_TTL};
use crate::connection::command;
use crate::replication::{PROMPT, attach, catch_up};
use crate::server::{Server, Subject};
use crate::wait::joined;

const INSPECTABLE: &[&str] = &["--enable-debug-command", "local"];
const LOGGING: &[&str] = &["--appendonly", "yes", "--auto-aof-rewrite-min-size", "32mb"];
#[rustfmt::skip]
const BUSY: &[&str] = &[
    "--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru",
    "--notify-keyspace-events", "EA", "--save", "60 1",
];
/// The run is looked at this many times. The first quarter is for filling up.
const STEPS: u32 = 20;
/// How much more memory the last quarter may take than the second.
const TOLERANCE: f64 = 1.1;

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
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
    let program = options.subject.program()?;
    let primary = Server::start(&program, &[INSPECTABLE, LOGGING, BUSY, PROMPT].concat())?;
    let replica = Server::start(&program, INSPECTABLE)?;
    attach(&replica, &primary)?;

    let (address, is_over) = (primary.address(), &AtomicBool::new(false));
    let (commands, resident) = thread::scope(|scope| {
        let spawn = |(kind, seed): (&'static clients::Kind, u64)| {
            scope.spawn(move || {
                kind.run(address, seed, is_over).inspect_err(|_| is_over.store(true, Relaxed))
            })
        };
        let clients = Vec::from_iter(KINDS.iter().zip(options.seed..).map(spawn));
        let step = Duration::from_secs(60) * options.minutes / STEPS;
        let resident = watch(&primary, &replica, step, is_over);
        is_over.store(true, Relaxed);
        let counts = clients.into_iter().map(|it| joined("a client", it.join()));
        Ok::<_, anyhow::Error>((counts.sum::<Result<usize>>()?, resident?))
    })?;
    println!("\n{commands} commands.");

    for name in ["evicted_keys", "expired_keys", "aof_rewrites", "sync_full"] {
        ensure!(primary.figure(name)? != "0", "the run was too short: {name} is 0");
    }
    for (index, name) in ["primary", "replica"].into_iter().enumerate() {
        let growth = growth(&Vec::from_iter(resident.iter().map(|both| both[index])));
        println!(
            "The {name}'s memory in the last quarter is {growth:.2} times that in the second."
        );
        ensure!(growth <= TOLERANCE, "the {name}'s memory grows");
    }
    compare_copies(&program, primary, &replica)?;
    println!("The primary, the replica and a restart from the AOF agree.");
    Ok(ExitCode::SUCCESS)
}

/// Prints a row for each step, and cuts the replica's link after it. Returns the resident MiB of
/// both.
fn watch(
    primary: &Server,
    replica: &Server,
    step: Duration,
    is_over: &AtomicBool,
) -> Result<Vec<[f64; 2]>> {
    const SHOWN: [&str; 5] =
        ["evicted_keys", "expired_keys", "aof_rewrites", "sync_full", "sync_partial_ok"];
    println!("| step | primary MiB | replica MiB | {} |", SHOWN.join(" | "));
    println!("|{}", " --- |".repeat(3 + SHOWN.len()));
    let mebibytes =
        |server: &Server| Ok::<_, anyhow::Error>(server.resident_bytes()? / f64::from(1 << 20));
    let mut resident = Vec::new();
    for number in (1..=STEPS).take_while(|_| !is_over.load(Relaxed)) {
        thread::sleep(step);
        let both = [mebibytes(primary)?, mebibytes(replica)?];
        let figures = SHOWN.iter().map(|name| primary.figure(name)).collect::<Result<Vec<_>>>()?;
        println!("| {number} | {:.1} | {:.1} | {} |", both[0], both[1], figures.join(" | "));
        resident.push(both);
        // A replica that has been its own primary needs a full sync.
        match number % 4 {
            0 if number < STEPS => {
                replica.connect()?.run(&[command("REPLICAOF NO ONE")])?;
                attach(replica, primary)?;
            }
            _ => replica.connect()?.run(&[command("CLIENT KILL TYPE master")])?,
        }
    }
    Ok(resident)
}

/// The mean of the last quarter of `sizes` over that of the second.
fn growth(sizes: &[f64]) -> f64 {
    let quarter = |index| sizes[sizes.len() / 4 * index..][..sizes.len() / 4].iter().sum::<f64>();
    quarter(3) / quarter(1)
}

fn compare_copies(program: &Path, primary: Server, replica: &Server) -> Result<()> {
    // The data comes to rest once nothing is evicted and the brief keys have gone.
    primary.connect()?.run(&[command("CONFIG SET maxmemory 0")])?;
    thread::sleep(2 * LONGEST_BRIEF_TTL);
    catch_up(replica, &primary)?;
    let expected = digest(&primary)?;
    ensure!(digest(replica)? == expected, "the replica differs");
    ensure!(replica.figure("unexpected_error_replies")? == "0", "a command failed on the replica");
    let restarted = Server::start_in(program, &[INSPECTABLE, LOGGING].concat(), primary.stop()?)?;
    ensure!(digest(&restarted)? == expected, "the restart differs");
    Ok(())
}

fn digest(server: &Server) -> Result<Frame> {
    match server.connect()?.pipeline(&[command("DEBUG DIGEST")])?.pop() {
        Some(digest @ Frame::Status(_)) => Ok(digest),
        other => bail!("wrong reply to DEBUG DIGEST: {other:?}"),
    }
}
