//! The payload of `DUMP` and `RESTORE`: `type | value | version: u16 | CRC-64`.

use crc_fast::Digest;
use db::{AnyContent, Content, Entry};
use object::Thresholds;
use object::freeze::{Outline, Part};
use object::stream::Damage;

use super::decode::Reader;
use super::encode::{Encoder, Shape};
use super::format::{self, Dialect, Format, opcode};
use super::input::Input;
use super::notice::{Notices, Repair};
use super::output::Output;
use super::{Losses, Style, Target, modules};

/// Why a payload cannot be restored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadPayload {
    /// Its version is unknown, or its checksum is wrong.
    Footer,
    /// Its value is malformed, empty or of a module that is missing.
    Value,
}

/// The value of `entry`, in the oldest version that holds it.
pub fn dump(entry: &Entry, style: &Style) -> Vec<u8> {
    dump_for(style.newest.into(), entry, style)
}

/// Like [`dump`], with `target` in place of [`Style::newest`].
pub fn dump_for(target: Target, entry: &Entry, style: &Style) -> Vec<u8> {
    let mut out = Output::new(style.compress, 64);
    let format = target.format_of(entry);
    let losses = &mut Losses::default();
    Encoder { out: &mut out, key: None, format, trailers: target.trailers, losses }.entry(entry);
    seal(out, format)
}

/// The payload of a stream or of an extension's value, made part by part.
pub(crate) struct GrowingPayload {
    out: Output,
    target: Target,
    format: Format,
    shape: Shape,
    /// That of the bytes which have been taken.
    checksum: Digest,
}

impl GrowingPayload {
    pub fn new(target: Target, outline: Outline) -> Self {
        let format = match outline {
            Outline::Stream { traits, .. } => target.format_for_stream(traits),
            _ => Format::V10,
        };
        let (out, checksum) = (Output::new(true, 0), format::checksum());
        let mut payload = Self { out, target, format, shape: Shape::Plain, checksum };
        payload.shape = payload.encode(|it| it.outline(outline));
        payload
    }

    fn encode<T>(&mut self, write: impl FnOnce(&mut Encoder<'_>) -> T) -> T {
        let (format, trailers, losses) =
            (self.format, self.target.trailers, &mut Losses::default());
        write(&mut Encoder { out: &mut self.out, key: None, format, trailers, losses })
    }

    /// Returns the bytes that wait to be taken.
    pub fn add(&mut self, part: Part<'_>) -> usize {
        let shape = self.shape;
        self.encode(|encoder| encoder.part(shape, part));
        self.out.len()
    }

    pub fn take(&mut self) -> Vec<u8> {
        let bytes = std::mem::replace(&mut self.out, Output::new(true, 0)).pack();
        self.checksum.update(&bytes);
        bytes
    }

    /// The rest, with the footer.
    pub fn finish(mut self) -> Vec<u8> {
        let shape = self.shape;
        self.encode(|encoder| encoder.end(shape));
        self.out.raw(&self.format.number().to_le_bytes());
        let mut rest = self.take();
        rest.extend(self.checksum.finalize().to_le_bytes());
        rest
    }
}

/// Checks a payload in depth, and hands its value to `store`. It refuses an extension's value.
pub fn restore<T>(
    payload: &[u8],
    thresholds: &Thresholds,
    store: impl FnOnce(Content<'_>) -> T,
) -> Result<T, BadPayload> {
    restore_any(payload, thresholds, |content| match content {
        AnyContent::Core(content) => Ok(store(content)),
        _ => Err(BadPayload::Value),
    })?
}

/// Like [`restore`], for a value of any type.
pub fn restore_any<T>(
    payload: &[u8],
    thresholds: &Thresholds,
    store: impl FnOnce(AnyContent<'_>) -> T,
) -> Result<T, BadPayload> {
    let (mut body, dialect) = unseal(payload).ok_or(BadPayload::Footer)?;
    let len = body.len();
    let mut input = Input::new(&mut body, len);
    let mut tag = input.byte();
    if dialect == Dialect::Redis && matches!(tag, Ok(opcode::KEY_METADATA)) {
        let skipped = modules::skip_key_metadata(&mut input, &mut Notices::default());
        tag = skipped.and_then(|()| input.byte());
    }
    let mut reader = Reader::new(dialect, *thresholds);
    match tag.and_then(|tag| reader.value(&mut input, tag)) {
        Ok(Some(content)) if reader.repairs.iter().all(is_slight) => Ok(store(content)),
        _ => Err(BadPayload::Value),
    }
}

/// Whether Redis could have dumped a stream that needs this repair. A file may be the only copy of
/// its data, but a payload is better refused than guessed at.
fn is_slight(repair: &Repair) -> bool {
    matches!(
        repair,
        Repair::Released(_) | Repair::Corrected { damage: Damage::Counters, len: 1.., .. }
    )
}

/// The payload of `FUNCTION DUMP`: the records of these libraries, with the same footer.
pub fn dump_libraries(sources: &[Vec<u8>], style: &Style) -> Vec<u8> {
    let mut out = Output::new(style.compress, 64);
    for source in sources {
        out.byte(opcode::LIBRARY);
        out.string(source);
    }
    seal(out, Format::V10)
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

fn seal(mut out: Output, format: Format) -> Vec<u8> {
    out.raw(&format.number().to_le_bytes());
    let mut payload = out.pack();
    payload.extend(checksum(&payload));
    payload
}

fn unseal(payload: &[u8]) -> Option<(&[u8], Dialect)> {
    let (summed, sum) = payload.split_last_chunk()?;
    let (body, version) = summed.split_last_chunk()?;
    let dialect = Dialect::of(u16::from_le_bytes(*version))?;
    // As in a file, zeros stand for no checksum.
    (*sum == [0; 8] || *sum == checksum(summed)).then_some((body, dialect))
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    let mut checksum = format::checksum();
    checksum.update(bytes);
    checksum.finalize().to_le_bytes()
}
