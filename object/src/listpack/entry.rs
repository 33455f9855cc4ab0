//! The bytes of one listpack entry: a head, the string if it is one, and the size of both.
//!
//! | first byte | meaning |
//! | --- | --- |
//! | `0xxxxxxx` | an integer from 0 to 127 |
//! | `10xxxxxx` | a string of up to 63 bytes |
//! | `110xxxxx` | a 13-bit integer, with the next byte |
//! | `1110xxxx` | a string of up to 4,095 bytes, with the next byte |
//! | `F0` | a string with a 32-bit length |
//! | `F1` to `F4` | an integer of 16, 24, 32 or 64 bits |
//!
//! The size at the end is written to be read backwards, seven bits to a byte.

use crate::Element;

/// The widths of the integers that `F1` to `F4` announce.
const INTEGER_WIDTHS: [usize; 4] = [2, 3, 4, 8];

/// See [`short_trailer`].
pub(super) const SMALLEST_WITH_TWO_FORMS: usize = 16_383;

/// The size of an element's head and string.
#[inline(always)]
pub(super) fn body_size(element: Element<'_>) -> usize {
    match element {
        Element::Integer(0..=127) => 1,
        Element::Bytes(string) if string.len() < 64 => 1 + string.len(),
        _ => Encoded::new(element).len(),
    }
}

/// Fills the first [`body_size`] bytes of `out`, and returns their number.
#[inline(always)]
pub(super) fn write_body(element: Element<'_>, out: &mut [u8]) -> usize {
    if let Element::Integer(number @ 0..=127) = element {
        out[0] = number as u8;
        return 1;
    }
    Encoded::new(element).write(out)
}

/// An element, ready to be copied into a listpack.
struct Encoded<'a> {
    head: [u8; 9],
    head_len: usize,
    string: &'a [u8],
}

impl<'a> Encoded<'a> {
    #[inline]
    fn new(element: Element<'a>) -> Self {
        let encoded = |first: u8, rest: u64, head_len, string| {
            let mut head = [first; 9];
            head[1..].copy_from_slice(&rest.to_le_bytes());
            Self { head, head_len, string }
        };
        match element {
            Element::Integer(n @ 0..=127) => encoded(n as u8, 0, 1, &[][..]),
            Element::Integer(n @ -4096..=4095) => {
                encoded(0xC0 | (n >> 8) as u8 & 0x1F, n as u64, 2, &[])
            }
            Element::Integer(n) => {
                let fits = |&width: &usize| sign_extend(n as u64, width * 8) == n;
                let index = INTEGER_WIDTHS.iter().position(fits).unwrap_or(3);
                encoded(0xF1 + index as u8, n as u64, 1 + INTEGER_WIDTHS[index], &[])
            }
            Element::Bytes(string) => match string.len() as u64 {
                len @ 0..64 => encoded(0x80 | len as u8, 0, 1, string),
                len @ 64..4096 => encoded(0xE0 | (len >> 8) as u8, len, 2, string),
                len => encoded(0xF0, len, 5, string),
            },
        }
    }

    #[inline]
    fn len(&self) -> usize {
        self.head_len + self.string.len()
    }

    #[inline]
    fn write(&self, out: &mut [u8]) -> usize {
        out[0] = self.head[0];
        if self.head_len > 1 {
            out[..self.head_len].copy_from_slice(&self.head[..self.head_len]);
        }
        if !self.string.is_empty() {
            out[self.head_len..self.len()].copy_from_slice(self.string);
        }
        self.len()
    }
}

#[inline]
fn sign_extend(bits: u64, count: usize) -> i64 {
    (bits << (64 - count)) as i64 >> (64 - count)
}

/// The size of the [`trailer`]. The format's limits fall one short of what 14, 21 and 28 bits
/// could hold.
#[inline]
pub(super) fn trailer_size(body: usize) -> usize {
    match body {
        0..=127 => 1,
        128..16_383 => 2,
        16_383..2_097_151 => 3,
        2_097_151..268_435_455 => 4,
        _ => 5,
    }
}

/// The bytes that end an entry whose head and string take `body` bytes.
#[inline]
pub(super) fn trailer(body: usize) -> impl Iterator<Item = u8> {
    let count = trailer_size(body);
    (0..count).map(move |index| {
        let more_before = if index == 0 { 0 } else { 0x80 };
        (body >> (7 * (count - 1 - index))) as u8 & 0x7F | more_before
    })
}

/// The other form of the [`trailer`], for the three sizes at which it starts with a zero byte.
/// Valkey 9.1 and Redis 8.8 leave that byte out.
pub(super) fn short_trailer(body: usize) -> Option<&'static [u8]> {
    match body {
        SMALLEST_WITH_TWO_FORMS => Some(b"\x7F\xFF"),
        2_097_151 => Some(b"\x7F\xFF\xFF"),
        268_435_455 => Some(b"\x7F\xFF\xFF\xFF"),
        _ => None,
    }
}

/// The size of the entry that ends where `bytes` ends.
#[inline]
pub(super) fn size_from_end(bytes: &[u8]) -> usize {
    let mut body = 0;
    for (index, byte) in bytes.iter().rev().enumerate() {
        body |= usize::from(byte & 0x7F) << (7 * index);
        if byte & 0x80 == 0 {
            break;
        }
    }
    body + trailer_size(body)
}

/// The element that `bytes` starts with, and the size of its head and string. Returns nothing at
/// the end marker and for a damaged entry.
#[inline(always)]
pub(super) fn decode(bytes: &[u8]) -> Option<(Element<'_>, usize)> {
    let string = |head: usize, len: usize| {
        Some((Element::Bytes(bytes.get(head..)?.get(..len)?), head + len))
    };
    let little_endian = |width: usize| {
        let digits = bytes.get(1..=width)?.iter().rev();
        Some(digits.fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
    };
    match *bytes.first()? {
        first @ 0x00..=0x7F => Some((Element::Integer(first.into()), 1)),
        first @ 0x80..=0xBF => string(1, usize::from(first & 0x3F)),
        first @ 0xC0..=0xDF => {
            let bits = u64::from(first) << 8 | little_endian(1)?;
            Some((Element::Integer(sign_extend(bits, 13)), 2))
        }
        first @ 0xE0..=0xEF => {
            string(2, usize::from(first & 0x0F) << 8 | little_endian(1)? as usize)
        }
        0xF0 => string(5, little_endian(4)? as usize),
        first @ 0xF1..=0xF4 => {
            let width = INTEGER_WIDTHS[usize::from(first - 0xF1)];
            Some((Element::Integer(sign_extend(little_endian(width)?, width * 8)), 1 + width))
        }
        _ => None,
    }
}
