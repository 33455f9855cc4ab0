//! What the tasks share that try our server with each of several peers.

use std::fmt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;

use crate::connection::command;
use crate::server::{Server, Subject};

/// The choice of the programs on both sides.
#[derive(clap::Args)]
#[group(id = "servers")]
pub struct Options {
    /// A server of Redis or Valkey; may be repeated
    #[arg(long, value_name = "PATH", required = true)]
    peer: Vec<PathBuf>,
    #[command(flatten)]
    pub subject: Subject,
}

impl Options {
    /// The peers, each of which is started once to see what it is.
    pub fn peers(&self) -> Result<Vec<Peer>> {
        self.peer.iter().map(|program| Peer::probe(program)).collect()
    }
}

/// Peers differ in how they store the TTLs of hash fields.
#[derive(Clone, Copy, PartialEq, Eq)]
enum FieldDeadlines {
    Unknown,
    AsRedis,
    AsValkey,
}

/// Another server's program.
pub struct Peer {
    pub program: PathBuf,
    field_deadlines: FieldDeadlines,
}

impl Peer {
    fn probe(program: &Path) -> Result<Self> {
        let server = Server::start(program, &[])?;
        let field_deadlines = match server.connect()?.run(&[command("HTTL key FIELDS 1 field")]) {
            Err(_) => FieldDeadlines::Unknown,
            Ok(()) if server.figure("valkey_version").is_ok() => FieldDeadlines::AsValkey,
            Ok(()) => FieldDeadlines::AsRedis,
        };
        Ok(Self { program: program.into(), field_deadlines })
    }

    /// Whether its hash fields can have TTLs.
    pub fn has_field_deadlines(&self) -> bool {
        self.field_deadlines != FieldDeadlines::Unknown
    }

    /// The flags with which our server writes what this peer can read.
    pub fn flags_for_ours(&self) -> [&'static str; 2] {
        let version = match self.field_deadlines {
            FieldDeadlines::Unknown => "10",
            FieldDeadlines::AsRedis => "12",
            FieldDeadlines::AsValkey => "valkey",
        };
        ["--rdb-max-version", version]
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.program.display().fmt(f)
    }
}

/// The outcomes of a series of checks, which goes on after a failure.
#[derive(Default)]
pub struct Results {
    any_failed: bool,
}

impl Results {
    /// Prints the outcome of one check.
    pub fn add(&mut self, name: &str, outcome: Result<()>) {
        self.any_failed |= outcome.is_err();
        match outcome {
            Ok(()) => println!("{name}: ok"),
            Err(error) => println!("{name}: FAILED: {error:#}"),
        }
    }

    /// Success if every check has passed.
    pub fn exit_code(&self) -> ExitCode {
        if self.any_failed { ExitCode::FAILURE } else { ExitCode::SUCCESS }
    }
}
