//! How long a new replica takes to get its primary's data.

use std::path::Path;

use anyhow::{Result, ensure};

use super::measure::{fill, key_count};
use super::persistence::timed;
use super::scenarios::{Cost, SET};
use crate::replication::{PROMPT, attach};
use crate::server::Server;

pub const ROWS: [Cost; 1] = [Cost::ratio("Replication: full sync of 1M keys, ms", 1.0)];

/// The figure of one round, between two servers of one program.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let (primary, replica) = (Server::start(program, PROMPT)?, Server::start(program, &[])?);
    fill(&primary, SET)?;
    let ((), millis) = timed(|| attach(&replica, &primary))?;
    ensure!(key_count(&replica)? == SET.range.into(), "keys were lost");
    Ok(vec![millis])
}
