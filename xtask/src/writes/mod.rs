//! `cargo xtask writes`: every write that a peer documents must reach our server, by replication,
//! by the AOF and by an RDB file. The requests are drawn from the peer's own `COMMAND DOCS`, so a
//! new release's commands and options are tried without anybody having heard of them.

mod generate;
mod syntax;

use std::collections::BTreeSet;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use resp::Frame;
use resp::quoting::quote;

use self::generate::{ID_START, LIBRARIES, PASSWORD, Samples};
use self::syntax::Write;
use crate::compat::{departures, dump};
use crate::connection::{Command, command, error_in};
use crate::exchange::equality::differences;
use crate::frames::strings;
use crate::peers;
use crate::replication::{PROMPT, attach, catch_up};
use crate::results::Results;
use crate::server::Server;

/// The requests between two comparisons of the replica, and the comparisons in the life of a server.
const STEP: usize = 50;
const STEPS_PER_ROUND: usize = 20;
/// Small nodes give an approximate trim something to do.
const FLAGS: &[&str] = &["--stream-node-max-entries", "4"];
const WITH_AOF: &[&str] = &["--appendonly", "yes", "--appendfsync", "no"];

/// The data at the start of each round. `_` runs from 1 to 3, and `#` from 1 to 29.
const START: &[&str] = &[
    "SET s_ _",
    "SETBIT b_ #_ 1",
    "PFADD p_ #_",
    "RPUSH l_ #",
    "SADD e_ m#",
    "ZADD z_ # m#",
    "ZADD y_ 0 m#",
    "GEOADD g_ 1_.# 1_.# m#",
    "HSET h_ f# #",
    "XADD x_ @# f #",
];

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    servers: peers::Options,
    /// How many writes to send to each peer
    #[arg(long, default_value_t = 100_000)]
    commands: usize,
    /// The same seed draws the same writes
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

/// Tries each peer. It fails if data differs, or if a peer has never accepted one of its options.
pub fn run(options: &Options) -> Result<ExitCode> {
    let (ours, mut results) = (options.servers.subject.program()?, Results::default());
    for peer in options.servers.peers()? {
        results.add(&format!("writes of {peer}"), try_peer(&peer.program, &ours, options));
    }
    Ok(results.exit_code())
}

fn try_peer(theirs: &Path, ours: &Path, options: &Options) -> Result<()> {
    let migration_target = Server::start(theirs, &[])?;
    let writes = syntax::writes_of(&mut migration_target.connect()?)?;
    let samples = samples_of(&migration_target)?;
    migration_target.connect()?.run(&[command(&format!("CONFIG SET requirepass {PASSWORD}"))])?;
    let mut trial = Trial {
        programs: [theirs, ours],
        writes: &writes,
        samples,
        rng: Rng::with_seed(options.seed),
        untried: writes.iter().flat_map(|write| forms(write, write.tokens())).collect(),
    };
    println!("{} write commands, and {} with their options", writes.len(), trial.untried.len());
    for round in 0..options.commands.div_ceil(STEP * STEPS_PER_ROUND) {
        trial.round().with_context(|| format!("in round {round}"))?;
    }
    ensure!(trial.untried.is_empty(), "never accepted: {:?}", trial.untried);
    Ok(())
}

/// The command's name, alone and with each of `tokens`.
fn forms(write: &Write, tokens: Vec<&str>) -> impl Iterator<Item = String> {
    let with_tokens = tokens.into_iter().map(|token| format!("{} {token}", write.name));
    with_tokens.chain([write.name.clone()])
}

fn start_data() -> Vec<Command> {
    let mut lines = Vec::new();
    for key in 1..=3 {
        for line in
            START.iter().map(|line| line.replace('_', &key.to_string()).replace('@', ID_START))
        {
            lines.extend((1..30).map(|nth| line.replace('#', &nth.to_string())));
        }
        lines.push(format!("XGROUP CREATE x{key} g1 0"));
        lines.push(format!("XREADGROUP GROUP g1 a COUNT 15 STREAMS x{key} >"));
    }
    lines.iter().map(|line| command(line)).collect()
}

fn samples_of(peer: &Server) -> Result<Samples> {
    let mut connection = peer.connect()?;
    connection.run(&start_data())?;
    connection
        .run(&[["FUNCTION", "LOAD", &generate::library(LIBRARIES[0], 0)].map(Vec::from).into()])?;
    let keys = strings(&connection.ask(&[command("KEYS *1")])?[0]);
    let dumps: Vec<_> = keys.iter().map(|key| dump::about(key, "DUMP _")).collect();
    let mut payloads = |requests: &[Command]| {
        connection.ask(requests).map(|replies| strings(&Frame::Array(replies)))
    };
    Ok(Samples {
        values: payloads(&dumps)?,
        functions: payloads(&[command("FUNCTION DUMP")])?.concat(),
        migration_port: peer.address().port(),
    })
}

struct Trial<'a> {
    /// The peer's, and ours.
    programs: [&'a Path; 2],
    writes: &'a [Write],
    samples: Samples,
    rng: Rng,
    /// The [`forms`] that the peer has yet to answer without an error.
    untried: BTreeSet<String>,
}

impl Trial<'_> {
    /// The life of one primary.
    fn round(&mut self) -> Result<()> {
        let [theirs, ours] = self.programs;
        let primary = Server::start(theirs, &[FLAGS, WITH_AOF, PROMPT].concat())?;
        let replicas = [Server::start(theirs, FLAGS)?, Server::start(ours, FLAGS)?];
        replicas.iter().try_for_each(|replica| attach(replica, &primary))?;
        for step in 0..STEPS_PER_ROUND {
            let sent = self.step(&primary, step)?;
            check_replicas(&primary, &replicas)
                .with_context(|| format!("by replication, after\n{sent}"))?;
        }
        primary.connect()?.run(&[command("SAVE")])?;
        for (way, flags) in [("RDB", FLAGS), ("AOF", &[FLAGS, WITH_AOF].concat())] {
            let load = |program| Server::start_in(program, flags, primary.copy_of_files()?);
            compare(&primary, &[load(theirs)?, load(ours)?]).context(format!("by {way}"))?;
        }
        Ok(())
    }

    /// Sends some writes, and returns those that were accepted, as lines.
    fn step(&mut self, primary: &Server, step: usize) -> Result<String> {
        let (mut connection, mut accepted) = (primary.connect()?, String::new());
        for nth in step * STEP..(step + 1) * STEP {
            let write = &self.writes[self.rng.usize(..self.writes.len())];
            let request = generate::draw(write, nth, &self.samples, &mut self.rng)?;
            // After the first step there must stay something to change.
            let empties = ["flushall", "flushdb", "swapdb"].contains(&&write.name[..]);
            if (empties && step > 0) || departures::crashes_redis(&request.command) {
                continue;
            }
            let line: Vec<_> = request.command.iter().map(|word| quote(word)).collect();
            let requests = match write.may_block {
                true => vec![command("MULTI"), request.command, command("EXEC")],
                false => vec![request.command],
            };
            if connection.pipeline(&requests)?.iter().all(|reply| error_in(reply).is_none()) {
                forms(write, request.tokens).for_each(|form| _ = self.untried.remove(&form));
                accepted += &(line.join(" ") + "\n");
            }
        }
        if step == 0 {
            // Some of these fail on what the writes have left.
            connection.pipeline(&start_data())?;
        }
        Ok(accepted)
    }
}

fn check_replicas(primary: &Server, replicas: &[Server; 2]) -> Result<()> {
    replicas.iter().try_for_each(|replica| catch_up(replica, primary))?;
    ensure!(primary.figure("sync_full")? == "2", "a second full sync:\n{}", replicas[1].log_tail());
    compare(primary, replicas)
}

/// Our server must hold what the primary does. Where the peer's own copy does not, because the peer
/// passes a write on wrongly, it may equal that copy instead.
fn compare(primary: &Server, [twin, ours]: &[Server; 2]) -> Result<()> {
    let mut readers = dump::contents(&mut primary.connect()?)?;
    readers.extend(
        LIBRARIES.map(|name| command(&format!("FUNCTION LIST LIBRARYNAME {name} WITHCODE"))),
    );
    let from_twin = differences(twin, ours, &readers, Duration::ZERO)?;
    for (index, difference) in differences(primary, ours, &readers, Duration::ZERO)? {
        if from_twin.contains_key(&index) {
            bail!("{difference}");
        }
    }
    Ok(())
}
