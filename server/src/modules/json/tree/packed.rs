//! A value as one run of bytes. This form is only ever in memory, so reading it checks nothing.
//!
//! | first byte | value | then |
//! | --- | --- | --- |
//! | `00` to `7F` | a string of that length | its bytes |
//! | `80` to `DF` | an integer from 0 to 95 | |
//! | `E1` to `E8` | any other integer | 1 to 8 bytes |
//! | `F0` to `F2` | null, false, true | |
//! | `F3`, `F4` | an unsigned integer, a float | 8 bytes |
//! | `F5` to `F7` | a string, an array, an object | a length of 2 bytes, and that many bytes |
//!
//! An array's bytes are its items, and an object's its names and values in turn.

use super::view::{Array, Json, Number, Object};

/// The most bytes of a packed value, and the most members of a packed object.
pub const MAX_BYTES: usize = 4096;
pub const MAX_MEMBERS: usize = 128;
/// The bytes before those of a long string, an array or an object.
pub const HEADER: usize = 3;

const SMALL: u8 = 0x80;
const INTEGER: u8 = 0xE0;
pub const NULL: u8 = 0xF0;
const FALSE: u8 = 0xF1;
const TRUE: u8 = 0xF2;
const UNSIGNED: u8 = 0xF3;
const FLOAT: u8 = 0xF4;
const STRING: u8 = 0xF5;
pub const ARRAY: u8 = 0xF6;
pub const OBJECT: u8 = 0xF7;

/// The length of the value that `bytes` start with.
#[inline(always)]
pub fn len(bytes: &[u8]) -> usize {
    match bytes[0] {
        short @ ..SMALL => 1 + usize::from(short),
        SMALL..INTEGER | NULL..=TRUE => 1,
        first @ INTEGER..NULL => 1 + usize::from(first - INTEGER),
        UNSIGNED | FLOAT => 9,
        STRING.. => HEADER + usize::from(u16::from_le_bytes([bytes[1], bytes[2]])),
    }
}

/// The value that is all of `bytes`.
#[inline(always)]
pub fn view(bytes: &[u8]) -> Json<'_> {
    let word = || bytes[1..].iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
    match bytes[0] {
        ..SMALL | STRING => Json::String(string(bytes)),
        first @ SMALL..INTEGER => Json::Number(Number::Integer((first - SMALL).into())),
        INTEGER..NULL => {
            let unused = 8 * (9 - bytes.len());
            Json::Number(Number::Integer((word() << unused) as i64 >> unused))
        }
        NULL => Json::Null,
        FALSE | TRUE => Json::Bool(bytes[0] == TRUE),
        UNSIGNED => Json::Number(Number::Unsigned(word())),
        FLOAT => Json::Number(Number::Float(f64::from_bits(word()))),
        ARRAY => Json::Array(Array::Packed(&bytes[HEADER..])),
        OBJECT.. => Json::Object(Object::Packed(&bytes[HEADER..])),
    }
}

/// The contents of the string that is all of `bytes`.
#[inline(always)]
pub fn string(bytes: &[u8]) -> &[u8] {
    &bytes[if bytes[0] < SMALL { 1 } else { HEADER }..]
}

/// Values that follow each other.
#[derive(Clone)]
pub struct Values<'a>(pub &'a [u8]);

impl<'a> Iterator for Values<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        if self.0.is_empty() { None } else { self.0.split_off(..len(self.0)) }
    }
}

/// The offset of the value that has `count` before it.
#[inline]
pub fn offset(body: &[u8], count: usize) -> usize {
    (0..count).fold(0, |offset, _| offset + len(&body[offset..]))
}

/// Each name of an object, and its packed value.
#[inline(always)]
pub fn members(body: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut values = Values(body);
    std::iter::from_fn(move || Some((string(values.next()?), values.next()?)))
}

pub fn boolean(value: bool) -> u8 {
    if value { TRUE } else { FALSE }
}

#[inline]
pub fn number_len(number: Number) -> usize {
    match number {
        Number::Integer(0..96) => 1,
        Number::Integer(number) => {
            let bits = 65 - (number ^ number >> 63).leading_zeros() as usize;
            1 + bits.div_ceil(8)
        }
        Number::Unsigned(_) | Number::Float(_) => 9,
    }
}

/// The bytes of a number, of which [`number_len`] are used.
#[inline]
pub fn number(number: Number) -> [u8; 9] {
    let (first, word) = match number {
        Number::Integer(small @ 0..96) => (SMALL + small as u8, 0),
        Number::Integer(integer) => (INTEGER + number_len(number) as u8 - 1, integer as u64),
        Number::Unsigned(number) => (UNSIGNED, number),
        Number::Float(number) => (FLOAT, number.to_bits()),
    };
    let mut bytes = [first; 9];
    bytes[1..].copy_from_slice(&word.to_le_bytes());
    bytes
}

#[inline]
pub fn string_len(string: &[u8]) -> usize {
    string.len() + if string.len() < SMALL.into() { 1 } else { HEADER }
}

/// For a string that fits in [`MAX_BYTES`].
#[inline]
pub fn push_string(out: &mut Vec<u8>, string: &[u8]) {
    match u8::try_from(string.len()) {
        Ok(short @ ..SMALL) => out.push(short),
        _ => out.extend([STRING, string.len() as u8, (string.len() >> 8) as u8]),
    }
    out.extend_from_slice(string);
}

/// Gives the array or the object that `bytes` start with a new length, its header included.
#[inline]
pub fn set_len(bytes: &mut [u8], len: usize) {
    bytes[1..HEADER].copy_from_slice(&((len - HEADER) as u16).to_le_bytes());
}
