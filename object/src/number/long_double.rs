//! The 80-bit floats of x86, in which Redis adds for `INCRBYFLOAT` and reads timeouts.
//!
//! Their extra bits are why 0.1 plus 0.2 prints as 0.3. They are computed in software, so the
//! results are the same on every processor.

use std::fmt::Write;

use rustc_apfloat::ieee::X87DoubleExtended as Extended;
use rustc_apfloat::{Float, Round};

use super::literal::Literal;

/// The longest text that is read as a number. Every finite number prints shorter.
const MAX_TEXT: usize = 5 * 1024 - 1;
/// How many places after the point are printed.
const PLACES: usize = 17;

/// A float with 64 significant bits. It may be infinite, but is never NaN.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct LongDouble(Extended);

impl From<i64> for LongDouble {
    fn from(integer: i64) -> Self {
        Self(Extended::from_i128(integer.into()).value)
    }
}

impl LongDouble {
    /// Parses the spellings that [`super::parse_double`] does, over the wider range.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_TEXT {
            return None;
        }
        Literal::parse(text)?.round().map(Self)
    }

    /// Whether the number is not infinite.
    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum, if it is finite.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self((self.0 + other.0).value)).filter(|sum| sum.is_finite())
    }

    /// These seconds as milliseconds, rounded up; `None` if there are too many for an `i64`. A
    /// number too far below zero gives `i64::MIN`, so that it is still seen to be negative.
    pub fn to_millis(self) -> Option<i64> {
        let millis = (self.0 * Self::from(1000).0).value;
        let rounded = millis.to_i128_r(128, Round::TowardPositive, &mut false).value;
        i64::try_from(rounded.max(i64::MIN.into())).ok()
    }

    /// The number rounded to 17 places, with no exponent and no trailing zeros.
    pub fn to_text(self) -> Vec<u8> {
        let (bits, exponent) = self.decompose();
        let mut text = match u32::try_from(exponent) {
            _ if !self.is_finite() => "inf".to_owned(),
            Ok(shift) => print_whole(bits, shift),
            Err(_) => print_fractional(bits, exponent.unsigned_abs()),
        };
        if self.0.is_negative() && text != "0" {
            text.insert(0, '-');
        }
        text.into_bytes()
    }

    /// The magnitude, as bits and the power of two that they are multiplied by.
    pub(super) fn decompose(self) -> (u64, i32) {
        const BIAS: i32 = 16383 + 63;
        let raw = self.0.to_bits();
        (raw as u64, ((raw >> 64) as i32 & 0x7FFF).max(1) - BIAS)
    }
}

/// Prints `bits` / 2^`shift`, rounding half to even.
fn print_fractional(bits: u64, shift: u32) -> String {
    const ONE: u128 = 10u128.pow(PLACES as u32);
    let scaled = u128::from(bits) * ONE;
    let shift = shift.min(u128::BITS - 1);
    let rounded = (scaled + (1 << (shift - 1)) - 1 + (scaled >> shift & 1)) >> shift;
    let mut text = format!("{}.{:0PLACES$}", (rounded / ONE) as u64, (rounded % ONE) as u64);
    text.truncate(text.trim_end_matches('0').trim_end_matches('.').len());
    text
}

/// Prints `bits` × 2^`shift`, which may have thousands of digits.
fn print_whole(bits: u64, mut shift: u32) -> String {
    const GROUP_DIGITS: usize = 19;
    const GROUP: u128 = 10u128.pow(GROUP_DIGITS as u32);
    let mut groups = vec![u128::from(bits) % GROUP, u128::from(bits) / GROUP];
    while shift > 0 {
        let step = shift.min(63);
        let mut carry = 0;
        for group in &mut groups {
            let shifted = (*group << step) + carry;
            (*group, carry) = (shifted % GROUP, shifted / GROUP);
        }
        groups.push(carry);
        shift -= step;
    }
    let mut text = String::new();
    for group in groups.iter().rev() {
        write!(text, "{group:0GROUP_DIGITS$}").expect("a string takes any text");
    }
    text.trim_start_matches('0').to_owned()
}
