//! Strings as arrays of bits. Bit 0 is the highest bit of the first byte.

mod bit;
mod combine;
mod field;
mod search;

use db::{Class, Event};
use object::number::parse_integer;

use super::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::Bitmap,
    category: Some(Category::Bitmap),
    commands: &[bit::COMMANDS, search::COMMANDS, combine::COMMANDS, field::COMMANDS],
};

const BITS_SET: Event = Event::new(Class::String, "setbit");

/// The offset of a bit, given in units of `unit` bits. It must lie within the longest string.
fn bit_offset(arg: &[u8], unit: usize, max_string: usize) -> Result<usize, Error> {
    parse_integer(arg)
        .and_then(|units| usize::try_from(units.checked_mul(unit as i64)?).ok())
        .filter(|offset| offset / 8 < max_string)
        .ok_or(Error::new("ERR bit offset is not an integer or out of range"))
}

/// The bit at `offset` within its byte.
fn mask(offset: usize) -> u8 {
    0x80 >> (offset % 8)
}

/// Whether a bit is set. Those past the end are not.
fn is_set(bytes: &[u8], offset: usize) -> bool {
    bytes.get(offset / 8).is_some_and(|byte| byte & mask(offset) != 0)
}
