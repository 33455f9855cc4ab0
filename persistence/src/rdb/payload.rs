//! The payload of `DUMP` and `RESTORE`: `type | value | version: u16 | CRC-64`.

use db::{Content, Entry};
use object::Thresholds;

use super::encode::{Encoder, version_needed};
use super::format::{self, Dialect, opcode};
use super::input::Input;
use super::output::Output;
use super::{Losses, Style, Version, decode};

/// Why a payload cannot be restored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadPayload {
    /// Its version is unknown, or its checksum is wrong.
    Footer,
    /// Its value is malformed, empty or a module's.
    Value,
}

/// The value of `entry`, in the oldest version that holds it.
pub fn dump(entry: &Entry, style: &Style) -> Vec<u8> {
    let mut out = Output::new(style.compress, 64);
    let version = version_needed(entry).min(style.newest);
    Encoder { out: &mut out, key: None, version, losses: &mut Losses::default() }.entry(entry);
    seal(out, version)
}

/// Checks a payload in depth, and hands its value to `store`.
pub fn restore<T>(
    payload: &[u8],
    thresholds: &Thresholds,
    store: impl FnOnce(Content<'_>) -> T,
) -> Result<T, BadPayload> {
    let (mut body, dialect) = unseal(payload).ok_or(BadPayload::Footer)?;
    let len = body.len();
    let mut input = Input::new(&mut body, len);
    let tag = input.byte().or(Err(BadPayload::Value))?;
    match decode::value(&mut input, tag, dialect, thresholds) {
        Ok(Some(content)) => Ok(store(content)),
        _ => Err(BadPayload::Value),
    }
}

/// The payload of `FUNCTION DUMP`: the records of these libraries, with the same footer.
pub fn dump_libraries(sources: &[Vec<u8>], style: &Style) -> Vec<u8> {
    let mut out = Output::new(style.compress, 64);
    for source in sources {
        out.byte(opcode::LIBRARY);
        out.string(source);
    }
    seal(out, Version::V10)
}

/// The sources in a payload of `FUNCTION DUMP`.
pub fn restore_libraries(payload: &[u8]) -> Result<Vec<Vec<u8>>, BadPayload> {
    let (mut body, _) = unseal(payload).ok_or(BadPayload::Footer)?;
    let len = body.len();
    let mut sources = Vec::new();
    let mut input = Input::new(&mut body, len);
    while input.offset() < len as u64 {
        input.byte().ok().filter(|&tag| tag == opcode::LIBRARY).ok_or(BadPayload::Value)?;
        sources.push(input.string().or(Err(BadPayload::Value))?.to_vec());
    }
    Ok(sources)
}

fn seal(mut out: Output, version: Version) -> Vec<u8> {
    out.raw(&version.number().to_le_bytes());
    let mut payload = out.pack();
    payload.extend(checksum(&payload));
    payload
}

fn unseal(payload: &[u8]) -> Option<(&[u8], Dialect)> {
    let (summed, sum) = payload.split_last_chunk()?;
    let (body, version) = summed.split_last_chunk()?;
    let dialect = Dialect::of(u16::from_le_bytes(*version))?;
    (*sum == checksum(summed)).then_some((body, dialect))
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    let mut checksum = format::checksum();
    checksum.update(bytes);
    checksum.finalize().to_le_bytes()
}
