//! How long a new replica takes to get its primary's data, and the memory that a second full
//! sync takes of it.

use std::path::Path;
use std::thread;

use anyhow::{Result, ensure};

use super::measure::{SETTLING, fill, timed};
use super::scenarios::{Cost, SET};
use crate::connection::command;
use crate::replication::{PROMPT, attach};
use crate::server::Server;

pub const ROWS: [Cost; 3] = [
    Cost::ratio("Replication: full sync of 1M keys, ms", 1.0),
    Cost::ratio("Replication: full sync over old data, ms", 1.0),
    Cost::shown("Replication: the replica's peak during that, % of its memory before"),
];

/// The figures of one round, between two servers of one program.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let (primary, replica) = (Server::start(program, PROMPT)?, Server::start(program, &[])?);
    fill(&primary, SET)?;
    let ((), millis) = timed(|| attach(&replica, &primary))?;
    ensure!(replica.key_count()? == i64::from(SET.range), "keys were lost");

    // As a primary it gets a history of its own, so it needs another full sync.
    replica.connect()?.run(&[command("REPLICAOF NO ONE")])?;
    thread::sleep(SETTLING);
    let before = replica.restart_peak()?;
    let ((), again) = timed(|| attach(&replica, &primary))?;
    ensure!(primary.figure("sync_full")? == "2", "there was no second full sync");
    Ok(vec![millis, again, 100.0 * replica.peak_resident_bytes()? / before])
}
