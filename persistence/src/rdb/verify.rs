//! Checking that a snapshot will load, in little memory: before the data that it replaces is dropped.

use std::io::Read;

use db::Stamper;
use object::Thresholds;

use super::decode::Depth;
use super::records::Records;
use super::{Error, Extras, Fault};

/// Reads a snapshot for a server with that many `databases`, and keeps only its extras. It finds all
/// that a load would, except keys, or parts of a big value or of a module's, that repeat or
/// contradict each other.
pub fn verify(
    source: &mut dyn Read,
    thresholds: Thresholds,
    databases: usize,
) -> Result<Extras, Error> {
    let mut records = Records::new(source, thresholds, Stamper::default())?;
    records.reader.depth = Depth::Parts;
    while records.next_key()?.is_some() {
        if records.database >= databases as u64 {
            return Err(Error { offset: records.start, fault: Fault::Database(records.database) });
        }
    }
    Ok(records.extras)
}
