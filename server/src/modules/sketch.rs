//! What the commands of the probabilistic types share.

use db::{Class, Event, Place};
use object::extension::{Body, Damage};
use object::number::{format_double, parse_double, parse_integer};
use resp::Reply;

use super::cells::Cells;
use crate::data::Source;
use crate::data::prelude::*;

/// RedisBloom notifies nobody of its changes.
pub const CHANGED: Event = Event::new(Class::Silent, "changed");

pub const NOT_FOUND: Error = Error::new("ERR not found");
pub const EXISTS: Error = Error::new("ERR item exists");
pub const NO_ROOM: Error = Error::new("ERR Insufficient memory to create filter");

pub const CONTRADICTS: Damage =
    Damage::new("the sizes of a filter or a sketch do not fit together");

/// The most rows of a sketch that a client may ask for. An item costs a hash for each.
pub const MAX_DEPTH: u64 = 2048;

/// The most bytes that a command may allocate.
#[derive(Clone, Copy)]
pub struct Room(pub usize);

impl Room {
    #[inline]
    pub fn of(ctx: &Context<'_>) -> Self {
        let most = ctx.config.modules.sketch_max_size;
        Self(match (ctx.source, ctx.config.memory.maxmemory) {
            (Source::Client, 0) => most,
            (Source::Client, maxmemory) => most.min(maxmemory),
            // It has succeeded once, so this only guards against a corrupt number.
            _ => most.max(ctx.max_string),
        })
    }

    /// Takes the product of `factors` in bytes.
    pub fn take(&mut self, factors: &[u64]) -> Option<usize> {
        let bytes = factors.iter().try_fold(1, |bytes: u64, &factor| bytes.checked_mul(factor))?;
        let bytes = usize::try_from(bytes).ok()?;
        self.0 = self.0.checked_sub(bytes)?;
        Some(bytes)
    }

    /// The same, as zeros.
    pub fn cells(&mut self, factors: &[u64]) -> Option<Cells> {
        Cells::zeroed(self.take(factors)?)
    }
}

/// The next argument as an integer, or else `error`.
pub fn integer_or(args: &mut Args<'_>, error: &'static str) -> Result<i64, Error> {
    args.optional().and_then(parse_integer).ok_or(Error::new(error))
}

/// The next argument as an integer from 1 to `most`, or else `error`.
pub fn positive_or(args: &mut Args<'_>, most: u64, error: &'static str) -> Result<u64, Error> {
    let number = u64::try_from(integer_or(args, error)?).ok();
    number.filter(|number| (1..=most).contains(number)).ok_or(Error::new(error))
}

/// The next argument as a floating-point number, or else `error`.
pub fn double_or(args: &mut Args<'_>, error: &'static str) -> Result<f64, Error> {
    args.optional().and_then(parse_double).ok_or(Error::new(error))
}

/// What follows the first `keyword` in the request, wherever it stands, as RedisBloom looks for it.
pub fn after<'a>(mut args: Args<'a>, keyword: &str) -> Option<Args<'a>> {
    while !args.eat(keyword) {
        args.optional()?;
    }
    Some(args)
}

/// The `T` at a key that must have one, to change.
pub fn existing<'a, T: Body>(place: &'a mut Place<'_>, missing: Error) -> Result<&'a mut T, Error> {
    place.body_mut()?.ok_or(missing)
}

/// Creates a key, or replaces its value.
pub fn create(place: &mut Place<'_>, body: impl Body) {
    place.set_body(body);
    place.changed(CHANGED, 1);
}

/// Writes the reply of an `INFO` command whose fields are all numbers.
pub fn reply_figures(reply: &mut Reply, figures: &[(&str, u64)]) {
    reply.map(figures.len());
    for &(name, figure) in figures {
        reply.status(name);
        reply.integer(figure as i64);
    }
}

pub fn reply_double(reply: &mut Reply, number: f64) {
    if number.is_nan() { reply.double("nan") } else { reply.double(format_double(number)) }
}

/// Reads the little-endian numbers of a `SCANDUMP` header, or of a top-k's stored leaders.
pub struct Header<'a>(pub &'a [u8]);

impl Header<'_> {
    pub fn number(&mut self, bytes: usize) -> Option<u64> {
        let taken = self.0.split_off(..bytes)?;
        Some(taken.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// Writes such numbers, each with its size.
    pub fn write(numbers: impl IntoIterator<Item = (u64, usize)>) -> Vec<u8> {
        numbers
            .into_iter()
            .flat_map(|(it, bytes)| it.to_le_bytes().into_iter().take(bytes))
            .collect()
    }
}
