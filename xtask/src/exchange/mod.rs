//! `cargo xtask exchange`: data goes from each peer to our server and from ours to each peer, by
//! every way that there is. What arrives must equal what the same commands make on the spot.

pub mod data;
pub mod equality;

use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};
use std::time::Duration;

use anyhow::{Result, ensure};

use self::equality::ensure_equal;
use crate::compat::dump;
use crate::connection::{Command, command};
use crate::frames::strings;
use crate::peers::{self, Format};
use crate::results::Results;
use crate::server::Server;
use crate::wait::wait_for;

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    servers: peers::Options,
    /// The directory of Redis's redis-check-rdb and redis-check-aof, to run on our files too
    #[arg(long, value_name = "PATH")]
    checkers: Option<PathBuf>,
}

/// How data gets from one server to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    Rdb,
    AofIncrement,
    AofSnapshotBase,
    AofCommandBase,
    Migrate,
}

impl Way {
    const ALL: [Self; 5] =
        [Self::Rdb, Self::AofIncrement, Self::AofSnapshotBase, Self::AofCommandBase, Self::Migrate];

    fn flags(self) -> &'static [&'static str] {
        match self {
            Self::Rdb | Self::Migrate => &[],
            Self::AofIncrement | Self::AofSnapshotBase => &["--appendonly", "yes"],
            Self::AofCommandBase => &["--appendonly", "yes", "--aof-use-rdb-preamble", "no"],
        }
    }
}

/// A server and the flags that it always gets.
struct Side<'a>(&'a Path, &'a [&'a str]);

/// Runs every exchange. It fails if data differs after one.
pub fn run(options: &Options) -> Result<ExitCode> {
    let (program, mut results) = (options.servers.subject.program()?, Results::default());
    for peer in options.servers.peers()? {
        let mut data = data::commands(peer.format);
        data.extend(data::probabilistic().filter(|_| peer.has_modules));
        let without_json = data.len();
        data.extend(data::json().filter(|_| peer.has_modules));
        let (ours, theirs) = (Side(&program, &peer.flags_for_ours()), Side(&peer.program, &[]));
        for way in Way::ALL {
            // RedisJSON cannot write its documents as commands.
            let written = if way == Way::AofCommandBase { &data[..without_json] } else { &data };
            results.add(&format!("from {peer} by {way:?}"), exchange(&theirs, &ours, way, written));
            results.add(&format!("to {peer} by {way:?}"), exchange(&ours, &theirs, way, &data));
        }
    }
    if let Some(folder) = &options.checkers {
        for way in Way::ALL.into_iter().filter(|&way| way != Way::Migrate) {
            results.add(&format!("Redis's check of our {way:?}"), check(&program, folder, way));
        }
    }
    Ok(results.exit_code())
}

/// A server that holds `data`, and has written it in the given way.
fn filled(Side(program, flags): &Side<'_>, way: Way, data: &[Command]) -> Result<Server> {
    let server = Server::start(program, &[flags, way.flags()].concat())?;
    server.connect()?.run(data)?;
    match way {
        Way::Rdb => server.connect()?.run(&[command("SAVE")])?,
        Way::AofSnapshotBase | Way::AofCommandBase => {
            server.connect()?.run(&[command("BGREWRITEAOF")])?;
            wait_for("the rewrite", || Ok(server.figure("aof_rewrite_in_progress")? == "0"))?;
            ensure!(server.figure("aof_last_bgrewrite_status")? == "ok", "the rewrite failed");
        }
        Way::AofIncrement | Way::Migrate => {}
    }
    Ok(server)
}

fn exchange(from: &Side<'_>, to: &Side<'_>, way: Way, data: &[Command]) -> Result<()> {
    let source = filled(from, way, data)?;
    let target = match way {
        Way::Migrate => migrate(&source, Server::start(to.0, to.1)?)?,
        _ => Server::start_in(to.0, way.flags(), source.stop()?)?,
    };
    let model = filled(to, Way::Migrate, data)?;
    let readers = dump::contents(&mut model.connect()?)?;
    // MIGRATE sends the time that is left, which cannot keep a deadline to the millisecond.
    let slack = if way == Way::Migrate { Duration::from_secs(60) } else { Duration::ZERO };
    ensure_equal(&model, &target, &readers, slack)
}

fn migrate(source: &Server, target: Server) -> Result<Server> {
    let mut connection = source.connect()?;
    for database in data::DATABASES {
        let replies =
            connection.ask(&[command(&format!("SELECT {database}")), command("KEYS *")])?;
        connection.run(&[target.migration(database, strings(&replies[1]))])?;
    }
    Ok(target)
}

/// Has Redis's tools check our files, which are of the oldest version so that any release can.
fn check(program: &Path, checkers: &Path, way: Way) -> Result<()> {
    let ours = Side(program, &["--rdb-max-version", "10"]);
    let folder = filled(&ours, way, &data::commands(Format::Rdb10))?.stop()?;
    let (tool, file) = match way {
        Way::Rdb => ("redis-check-rdb", "dump.rdb"),
        _ => ("redis-check-aof", "appendonlydir/appendonly.aof.manifest"),
    };
    let output =
        process::Command::new(checkers.join(tool)).arg(folder.path().join(file)).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    Ok(())
}
