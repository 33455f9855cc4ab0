//! The ways in which commands spell an entry's ID.

use std::ops::RangeInclusive;

use object::stream::Id;
use resp::Argv;

use crate::data::prelude::*;

const INVALID: Error = Error::new("ERR Invalid stream ID specified as stream command argument");
const MAX_LEN: usize = 127;

/// `ms-seq`, or `ms` for `ms-0`.
pub fn exact(arg: &[u8]) -> Result<Id, Error> {
    parse(arg, 0)
}

/// [`exact`] for each argument.
pub fn all(argv: Argv<'_>) -> Result<Vec<Id>, Error> {
    argv.iter().map(exact).collect()
}

/// Like [`exact`], with `-` and `+` for the lowest and the highest ID.
pub fn position(arg: &[u8]) -> Result<Id, Error> {
    bound(arg, 0)
}

/// The start of an interval, which `(` excludes.
pub fn start(arg: &[u8]) -> Result<Id, Error> {
    const NONE_ABOVE: Error = Error::new("ERR invalid start ID for the interval");
    arg.strip_prefix(b"(").map_or_else(|| position(arg), |id| exact(id)?.next().ok_or(NONE_ABOVE))
}

/// An interval. An end without a sequence number takes in its whole millisecond.
pub fn interval(first: &[u8], last: &[u8]) -> Result<RangeInclusive<Id>, Error> {
    const NONE_BELOW: Error = Error::new("ERR invalid end ID for the interval");
    let first = start(first)?;
    Ok(match last.strip_prefix(b"(") {
        Some(id) => first..=parse(id, u64::MAX)?.previous().ok_or(NONE_BELOW)?,
        None => first..=bound(last, u64::MAX)?,
    })
}

/// The IDs above `id`.
pub fn above(id: Id) -> RangeInclusive<Id> {
    id.next().map_or(Id::MAX..=Id::MIN, |first| first..=Id::MAX)
}

/// The ID that `XADD` is asked to give.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NewId {
    /// `*`
    Now,
    /// `ms-*`
    Within(u64),
    Exact(Id),
}

impl NewId {
    #[inline]
    pub fn parse(arg: &[u8]) -> Result<Self, Error> {
        if arg == b"*" {
            return Ok(Self::Now);
        }
        match split(arg)? {
            (ms, Some(b"*")) => Ok(Self::Within(ms)),
            (ms, seq) => Ok(Self::Exact(Id { ms, seq: seq.map_or(Ok(0), number)? })),
        }
    }

    /// The ID to try after `last`, which is below the highest. The stream refuses one too low.
    #[inline]
    pub fn resolve(self, last: Id, now: u64) -> Id {
        match self {
            Self::Now => Id { ms: now, seq: 0 }.max(last.next().unwrap_or(last)),
            Self::Within(ms) if ms == last.ms => Id { ms, seq: last.seq.saturating_add(1) },
            Self::Within(ms) => Id { ms, seq: 0 },
            Self::Exact(id) => id,
        }
    }
}

fn bound(arg: &[u8], default_seq: u64) -> Result<Id, Error> {
    match arg {
        b"-" => Ok(Id::MIN),
        b"+" => Ok(Id::MAX),
        _ => parse(arg, default_seq),
    }
}

fn parse(arg: &[u8], default_seq: u64) -> Result<Id, Error> {
    let (ms, seq) = split(arg)?;
    Ok(Id { ms, seq: seq.map_or(Ok(default_seq), number)? })
}

/// The milliseconds, and what follows the dash.
fn split(arg: &[u8]) -> Result<(u64, Option<&[u8]>), Error> {
    let mut parts = excerpt(arg, MAX_LEN).splitn(2, |&byte| byte == b'-');
    let ms = parts.next().filter(|_| arg.len() <= MAX_LEN).ok_or(INVALID)?;
    Ok((number(ms)?, parts.next()))
}

/// Redis takes leading blanks, zeros and a plus sign here, unlike in other integers.
fn number(arg: &[u8]) -> Result<u64, Error> {
    let digits = str::from_utf8(arg.trim_ascii_start()).or(Err(INVALID))?;
    digits.parse::<i128>().ok().and_then(|number| number.try_into().ok()).ok_or(INVALID)
}
