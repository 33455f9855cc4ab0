//! Doubles: scores, weights and coordinates.

use std::fmt::{self, Write};
use std::ops::Deref;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::Double;

use super::grisu::Decimal;
use super::literal::Literal;
use super::parse_integer;

/// Parses a float argument: decimal, hexadecimal or infinite, with no spaces. NaN is refused, and
/// so is a number too big or too small for a double.
#[inline]
pub fn parse_double(text: &[u8]) -> Option<f64> {
    match parse_integer(text) {
        Some(integer) => Some(integer as f64),
        None => parse_fractional(text),
    }
}

fn parse_fractional(text: &[u8]) -> Option<f64> {
    match parse_decimal(text) {
        Some(number) if number.is_normal() => Some(number),
        Some(number) => Literal::parse(text)?
            .survives_as(Double::from_bits(number.to_bits().into()))
            .then_some(number),
        None => Some(f64::from_bits(Literal::parse(text)?.round::<Double>()?.to_bits() as u64)),
    }
}

/// Parses the end of a score range, or a value to sort by. The text ends at its first NUL, and
/// counts as 0 if it is empty. It is never hexadecimal, and may overflow or underflow.
pub fn parse_lax_double(text: &[u8]) -> Option<f64> {
    match text.split(|&byte| byte == 0).next() {
        None | Some([]) => Some(0.0),
        Some(text) => parse_decimal(text),
    }
}

fn parse_decimal(text: &[u8]) -> Option<f64> {
    str::from_utf8(text).ok()?.parse().ok().filter(|number: &f64| !number.is_nan())
}

/// Prints a double as Redis prints a score.
#[inline]
pub fn format_double(number: f64) -> DoubleText {
    let mut text = DoubleText::default();
    if number.is_sign_negative() && !number.is_nan() {
        text.push(b"-");
    }
    match number.abs() {
        size if size.is_nan() => text.push(b"nan"),
        f64::INFINITY => text.push(b"inf"),
        size => match as_integer(size) {
            Some(integer) => text.push(itoa::Buffer::new().format(integer).as_bytes()),
            None => text.push_decimal(Decimal::of(size)),
        },
    }
    text
}

/// Prints a double with 17 significant digits and no trailing zeros, as C's `%.17g` does.
pub fn format_double_in_full(number: f64) -> DoubleText {
    format_significant(number, 17)
}

/// Prints a double as C's `%g` does, with a `precision` of 1 to 17 significant digits.
pub fn format_significant(number: f64, precision: usize) -> DoubleText {
    let precision = precision.clamp(1, 17);
    if as_integer(number).is_some_and(|it| it.unsigned_abs() < 10u64.pow(precision as u32)) {
        return format_double(number);
    }
    let mut scientific = DoubleText::default();
    write!(scientific, "{number:.*e}", precision - 1).expect("17 digits fit");
    let parts = str::from_utf8(&scientific).ok().and_then(|text| text.split_once('e'));
    let Some((digits, Ok(exponent))) = parts.map(|(digits, rest)| (digits, rest.parse::<i32>()))
    else {
        return format_double(number);
    };
    let mut text = DoubleText::default();
    let written = if (-4..precision as i32).contains(&exponent) {
        let significant = digits.trim_end_matches('0').bytes().filter(u8::is_ascii_digit).count();
        write!(text, "{number:.*}", (significant as i32 - 1 - exponent).max(0) as usize)
    } else {
        write!(text, "{}e{exponent:+03}", digits.trim_end_matches('0').trim_end_matches('.'))
    };
    written.expect("17 digits fit");
    text
}

/// The integer that `number` equals, if Redis prints and stores it as one.
#[inline]
pub(crate) fn as_integer(number: f64) -> Option<i64> {
    const LIMIT: f64 = (1u64 << 62) as f64;
    (number.abs() <= LIMIT && number as i64 as f64 == number).then_some(number as i64)
}

/// A printed double, without an allocation.
#[derive(Clone, Copy, Debug, Default)]
pub struct DoubleText {
    bytes: [u8; 31],
    len: u8,
}

impl DoubleText {
    #[inline(always)]
    fn push(&mut self, part: &[u8]) {
        self.bytes[self.len.into()..][..part.len()].copy_from_slice(part);
        self.len += part.len() as u8;
    }

    /// Appends a decimal in plain or scientific notation. The latter is the plain notation of the
    /// same digits with one before the point, and then the power of ten that makes up for it.
    fn push_decimal(&mut self, Decimal { digits, exponent }: Decimal) {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(digits).as_bytes();
        let magnitude = exponent + digits.len() as i32 - 1;
        if is_printed_plain(exponent, magnitude) {
            return self.push_plain(digits, exponent);
        }
        self.push_plain(digits, exponent - magnitude);
        self.push(if magnitude < 0 { b"e-" } else { b"e+" });
        self.push(buffer.format(magnitude.unsigned_abs()).as_bytes());
    }

    /// Appends `digits` × 10^`exponent`, padded with zeros to reach the units place.
    #[inline(always)]
    fn push_plain(&mut self, digits: &[u8], exponent: i32) {
        let (zeros, places) = (exponent.max(0) as usize, (-exponent).max(0) as usize);
        let (whole, fraction) = digits.split_at(digits.len().saturating_sub(places));
        self.push(whole);
        self.push_zeros(zeros + usize::from(whole.is_empty()));
        if places > 0 {
            self.push(b".");
            self.push_zeros(places - fraction.len());
            self.push(fraction);
        }
    }

    fn push_zeros(&mut self, count: usize) {
        (0..count).for_each(|_| self.push(b"0"));
    }
}

/// Whether Redis prints a number without an exponent, given the powers of ten of its last and first
/// digits. It does with up to six decimal places or up to seven zeros to append, and for any number
/// from 0.001 to below 10,000.
fn is_printed_plain(last: i32, first: i32) -> bool {
    (-6..=7).contains(&last) || (-3..=3).contains(&first)
}

impl Write for DoubleText {
    fn write_str(&mut self, part: &str) -> fmt::Result {
        let fits = part.len() <= self.bytes.len() - usize::from(self.len);
        fits.then(|| self.push(part.as_bytes())).ok_or(fmt::Error)
    }
}

impl Deref for DoubleText {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

impl AsRef<[u8]> for DoubleText {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}
