//! What the tasks share that try our server with each of several peers.

use std::fmt;
use std::path::{Path, PathBuf};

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

/// The newest version of RDB that a peer reads, which tells what its data can hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Rdb10,
    /// With TTLs of hash fields.
    Rdb12,
    /// Also with the idempotent IDs of streams.
    Rdb13,
    /// With TTLs of hash fields, in a form of its own.
    Valkey,
}

impl Format {
    pub fn has_field_ttls(self) -> bool {
        self != Self::Rdb10
    }
}

/// Another server's program.
pub struct Peer {
    pub program: PathBuf,
    pub format: Format,
    pub has_modules: bool,
}

impl Peer {
    fn probe(program: &Path) -> Result<Self> {
        let server = Server::start(program, &[])?;
        let knows = |line| server.connect().map(|mut it| it.run(&[command(line)]).is_ok());
        let format = if !knows("HTTL key FIELDS 1 field")? {
            Format::Rdb10
        } else if server.is_valkey() {
            Format::Valkey
        } else if knows("XADD key IDMP producer message * field value")? {
            Format::Rdb13
        } else {
            Format::Rdb12
        };
        Ok(Self { program: program.into(), format, has_modules: server.has_modules()? })
    }

    /// The flags with which our server writes what this peer can read.
    pub fn flags_for_ours(&self) -> [&'static str; 2] {
        let version = match self.format {
            Format::Rdb10 => "10",
            Format::Rdb12 => "12",
            Format::Rdb13 => "13",
            Format::Valkey => "valkey",
        };
        ["--rdb-max-version", version]
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.program.display().fmt(f)
    }
}
