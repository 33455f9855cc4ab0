//! A server as a cache under `maxmemory`: how often it hits, and how much memory it really takes.

use std::path::Path;

use anyhow::{Result, bail};
use resp::Frame;

use super::measure::{Bench, fill};
use super::scenarios::{Cache, FLOOD, MAXMEMORY};
use crate::connection::{Command, Connection};
use crate::server::MIB;

const KEYS: u32 = 5_000_000;
/// The key of rank `r` is asked for in proportion to `r` to the power of minus this.
const SKEW: f64 = 0.9;
/// The first requests fill the cache and turn it over; the later ones are counted.
const WARMING: usize = 4_000_000;
const COUNTED: usize = 2_000_000;
const PIPELINE: usize = 1000;

impl Bench {
    /// The percentage of reads that hit, when each miss is followed by a write.
    pub fn hit_rate(&self, row: &Cache, program: &Path) -> Result<f64> {
        let server = self.cores.start(program, &flags(row.policy))?;
        let (mut connection, mut rng) = (server.connect()?, fastrand::Rng::with_seed(1));
        let mut hits = |requests: usize| -> Result<usize> {
            (0..requests / PIPELINE).map(|_| read_through(&mut connection, &mut rng)).sum()
        };
        hits(WARMING)?;
        Ok(hits(COUNTED)? as f64 * 100.0 / COUNTED as f64)
    }

    /// The resident MiB after far more writes than fit.
    pub fn flooded(&self, program: &Path) -> Result<f64> {
        let server = self.cores.start(program, &flags(FLOOD.policy))?;
        fill(&server, FLOOD.fill)?;
        Ok(server.resident_bytes()? / MIB)
    }
}

fn flags(policy: &str) -> [&str; 4] {
    ["--maxmemory", MAXMEMORY, "--maxmemory-policy", policy]
}

/// Reads one pipeline of keys and writes those that were missing. Returns the number of hits.
fn read_through(connection: &mut Connection, rng: &mut fastrand::Rng) -> Result<usize> {
    let read = |_| vec![b"GET".into(), format!("key:{:010}", zipf(rng)).into()];
    let reads: Vec<Command> = (0..PIPELINE).map(read).collect();
    let mut writes = Vec::new();
    for (reply, read) in connection.pipeline(&reads)?.into_iter().zip(reads) {
        match reply {
            Frame::Bulk(_) => {}
            Frame::NullBulk => writes.push(vec![b"SET".into(), read[1].clone(), vec![b'v'; 100]]),
            other => bail!("wrong reply to GET: {other:?}"),
        }
    }
    if let Some(other) =
        connection.pipeline(&writes)?.iter().find(|it| !matches!(it, Frame::Status(_)))
    {
        bail!("wrong reply to SET: {other:?}");
    }
    Ok(PIPELINE - writes.len())
}

/// A rank from 1 on, by inverting the continuous form of the distribution.
fn zipf(rng: &mut fastrand::Rng) -> u32 {
    let power = 1.0 - SKEW;
    (1.0 + rng.f64() * (f64::from(KEYS).powf(power) - 1.0)).powf(power.recip()) as u32
}
