//! `cargo xtask compat`: the same random commands go to our server and to a peer, and the replies
//! must agree.
//!
//! A run is a series of episodes, each from an empty data set. [`generate`] draws an episode from
//! the [`grammar`]s in `families/`, within the bounds of [`determinism`]. [`pair`] plays it on both
//! servers, [`compare`] judges the replies, and [`shrink`] cuts a failing one down for [`report`].

pub mod compare;
pub mod departures;
mod determinism;
pub mod dump;
mod generate;
mod grammar;
mod modules;
mod older;
mod pair;
pub mod report;
mod shrink;
mod words;

use std::collections::HashSet;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::Result;
use clap::builder::PossibleValuesParser;

use self::generate::{FAMILIES, Generator, families_for};
use self::older::Reference;
use self::pair::Pair;
use crate::server::{Server, Subject};

/// The most commands drawn for one episode.
const EPISODE: usize = 500;

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// The server whose replies are right
    #[arg(long, value_name = "PATH")]
    peer: PathBuf,
    #[command(flatten)]
    subject: Subject,
    /// How many commands to draw
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    commands: usize,
    /// The same seed draws the same commands
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Draw only from these families
    #[arg(long, value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(FAMILIES.map(|(name, _)| name)))]
    family: Vec<String>,
    /// After a difference, carry on without the command that showed it
    #[arg(long)]
    keep_going: bool,
}

/// Runs the comparison. It fails if there is a difference.
pub fn run(options: Options) -> Result<ExitCode> {
    let peer = Server::start(&options.peer, &[])?;
    let reference = Reference::of(&peer)?;
    let families = if options.family.is_empty() { families_for(reference) } else { options.family };
    let mut generator = Generator::new(options.seed, &families, reference)?;
    let mut pair = Pair::start(options.subject.program()?, peer, reference, generator.defaults())?;
    let started = Instant::now();
    let mut sent = 0;
    let mut culprits = HashSet::new();
    while sent < options.commands && (culprits.is_empty() || options.keep_going) {
        let episode = generator.episode(EPISODE.min(options.commands - sent), &culprits);
        let difference = pair.play(&episode, &culprits)?;
        sent += pair.cut_after.unwrap_or(episode.len()).max(1);
        if let Some(difference) = difference
            && culprits.insert(difference.culprit.clone())
        {
            println!("{}", shrink::shrink(&mut pair, difference)?);
        }
    }
    let (differences, seed, elapsed) = (culprits.len(), options.seed, started.elapsed());
    println!("commands: {sent}, differences: {differences}, seed: {seed}, time: {elapsed:.1?}");
    Ok(if differences == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
