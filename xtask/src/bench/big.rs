//! The memory that one very big string takes on its way in.

use std::path::Path;

use anyhow::{Result, ensure};
use resp::Frame;

use super::measure::timed;
use super::persistence::LOGGING;
use super::scenarios::Cost;
use crate::connection::{Command, command};
use crate::replication::{PROMPT, attach};
use crate::server::{MIB, Server};

const SIZE: usize = 256 << 20;

pub const ROWS: [Cost; 7] = [
    Cost::shown("A 256 MB SET: ms"),
    Cost::ratio("A 256 MB SET: peak MiB", 1.0),
    Cost::ratio("A 256 MB SET: peak MiB loading the RDB file", 1.0),
    Cost::ratio("A 256 MB SET: peak MiB with the AOF", 1.0),
    Cost::ratio("A 256 MB SET: peak MiB loading the AOF", 1.0),
    Cost::ratio("A 256 MB SET: peak MiB with a replica", 1.0),
    Cost::ratio("A 256 MB SET: peak MiB of that replica", 1.0),
];

/// The figures of one round.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let mut set = command("SET key");
    set.push(vec![0; SIZE]);
    fastrand::Rng::with_seed(1).fill(&mut set[2]);
    let set = &[set];

    let server = Server::start(program, &[])?;
    let ((), millis) = timed(|| server.connect()?.run(set))?;
    let mut figures = vec![millis, peak(&server)?];
    server.connect()?.run(&[command("SAVE")])?;
    figures.push(peak(&Server::start_in(program, &[], server.stop()?)?)?);

    let server = Server::start(program, LOGGING)?;
    server.connect()?.run(set)?;
    figures.push(peak(&server)?);
    figures.push(peak(&Server::start_in(program, LOGGING, server.stop()?)?)?);
    figures.extend(replicated(program, set)?);
    Ok(figures)
}

fn replicated(program: &Path, set: &[Command]) -> Result<[f64; 2]> {
    let flags = [PROMPT, &["--client-output-buffer-limit", "replica 0 0 0"]].concat();
    let (primary, replica) = (Server::start(program, &flags)?, Server::start(program, &[])?);
    attach(&replica, &primary)?;
    let mut connection = primary.connect()?;
    connection.run(set)?;
    connection.run(&[command("WAIT 1 0")])?;
    Ok([peak(&primary)?, peak(&replica)?])
}

/// The peak of a server, which must hold the string.
fn peak(server: &Server) -> Result<f64> {
    let length = server.connect()?.ask(&[command("STRLEN key")])?;
    ensure!(length == [Frame::Integer(SIZE as i64)], "the string was lost");
    Ok(server.peak_resident_bytes()? / MIB)
}
