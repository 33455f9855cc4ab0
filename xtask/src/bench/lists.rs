//! The memory of a queue of similar jobs under `list-compress-depth`.

use std::path::Path;
use std::thread;

use anyhow::Result;

use super::measure::{SETTLING, fill};
use super::scenarios::{Cost, Expect, Operation};
use crate::server::Server;

const JOBS: Operation = Operation {
    request: "LPUSH jobs (\"id\":\"{n}\",\"queue\":\"mail\",\"class\":\"SendReceipt\",\"retry\":true,\
              \"account\":\"{n/10}\",\"args\":[\"{v*380}\"])",
    reply: Expect::Integer,
    range: 500_000,
};

pub const ROWS: [Cost; 2] = [
    Cost::ratio("Compressed list: 500,000 jobs, resident KB", 1.0),
    Cost::ratio("Compressed list: 500,000 jobs, KB of used_memory", 1.0),
];

/// The figures of one round.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let server = Server::start(program, &["--list-compress-depth", "1"])?;
    let used = || server.number("used_memory");
    let before = [used()?, server.resident_bytes()?];
    fill(&server, JOBS)?;
    thread::sleep(SETTLING);
    Ok(vec![(server.resident_bytes()? - before[1]) / 1024.0, (used()? - before[0]) / 1024.0])
}
