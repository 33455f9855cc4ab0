//! What can go wrong, each as one line that names the cause.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use crate::output::defused;

/// The result of anything that can fail here.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("Could not connect to {0}: {1}")]
    Connect(String, io::Error),
    #[error("Connection lost: {0}")]
    Lost(io::Error),
    #[error("Server closed the connection")]
    Closed,
    #[error("No reply for {0:?}")]
    Silent(Duration),
    #[error("No reply for {0:?}; the input may end within a command or a transaction")]
    SilentAfterInput(Duration),
    #[error("Could not set up TLS: {0}")]
    Tls(String),
    #[error("Protocol error: {0}")]
    Protocol(#[from] resp::InvalidReply),
    #[error("{0} failed: {1}")]
    Refused(String, String),
    #[error("Unexpected reply to {0}")]
    Unexpected(&'static str),
    /// An error reply, under `-e` or `--pipe`.
    #[error("{0}")]
    Reply(String),
    #[error("{0}")]
    Cluster(String),
    #[error("Some commands failed")]
    SomeFailed,
    #[error("Interrupted")]
    Interrupted,
    #[error("Invalid input: {0}")]
    Usage(String),
    #[error("{0}: {1}")]
    File(PathBuf, io::Error),
    #[error("Could not read the input: {0}")]
    Input(io::Error),
    #[error("Could not write the output: {0}")]
    Output(io::Error),
}

impl Error {
    /// Prints it on standard error.
    pub fn report(&self) {
        // There is nowhere left to report a failure of this.
        let _ = writeln!(io::stderr(), "{}", defused(self.to_string().as_bytes()));
    }
}
