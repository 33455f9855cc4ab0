//! The spelling of a floating-point number, taken apart before it is rounded to any precision.

use rustc_apfloat::Float;

/// An exponent that no float reaches, with the digits that are kept before it.
const EXPONENT_LIMIT: i64 = 100_000;

/// An optional sign and a number as C spells it, but never NaN.
pub(super) struct Literal<'a> {
    negative: bool,
    magnitude: Magnitude<'a>,
}

enum Magnitude<'a> {
    Infinity,
    Decimal(Digits<'a>),
    Hexadecimal(Digits<'a>),
}

struct Digits<'a> {
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: i64,
}

impl<'a> Literal<'a> {
    /// Takes apart the whole of `text`.
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let (negative, text) = split_sign(text);
        let magnitude = match text {
            [b'0', b'x' | b'X', rest @ ..] => {
                Magnitude::Hexadecimal(Digits::parse(rest, 16, b'p')?)
            }
            _ if text.eq_ignore_ascii_case(b"inf") || text.eq_ignore_ascii_case(b"infinity") => {
                Magnitude::Infinity
            }
            _ => Magnitude::Decimal(Digits::parse(text, 10, b'e')?),
        };
        Some(Self { negative, magnitude })
    }

    /// Whether rounding to `rounded` neither overflowed nor left nothing of the number.
    pub fn survives_as(&self, rounded: impl Float) -> bool {
        match &self.magnitude {
            Magnitude::Infinity => true,
            Magnitude::Decimal(digits) | Magnitude::Hexadecimal(digits) => {
                rounded.is_finite_non_zero() || digits.values().all(|digit| digit == 0)
            }
        }
    }

    /// The nearest `F`, unless the number is out of its range. The time this takes grows with the
    /// square of a decimal's length.
    pub fn round<F: Float>(&self) -> Option<F> {
        let magnitude = match &self.magnitude {
            Magnitude::Infinity => F::INFINITY,
            Magnitude::Decimal(digits) => digits.short_decimal().or_else(|| digits.decimal())?,
            Magnitude::Hexadecimal(digits) => digits.hexadecimal()?,
        };
        self.survives_as(magnitude).then(|| if self.negative { -magnitude } else { magnitude })
    }
}

impl<'a> Digits<'a> {
    fn parse(text: &'a [u8], radix: u32, exponent_mark: u8) -> Option<Self> {
        let (whole, rest) = split_digits(text, radix);
        let (fraction, rest) = match rest {
            [b'.', rest @ ..] => split_digits(rest, radix),
            _ => (&[][..], rest),
        };
        let exponent = match rest {
            [] => 0,
            [mark, rest @ ..] if mark.to_ascii_lowercase() == exponent_mark => {
                parse_exponent(rest)?
            }
            _ => return None,
        };
        (whole.len() + fraction.len() > 0).then_some(Self { whole, fraction, exponent })
    }

    fn values(&self) -> impl Iterator<Item = u32> {
        self.whole.iter().chain(self.fraction).filter_map(|&digit| char::from(digit).to_digit(16))
    }

    /// The usual decimal needs just one division. Its quotient has at least 67 bits, so that the
    /// lowest can stand for the remainder without changing how it rounds to 64.
    fn short_decimal<F: Float>(&self) -> Option<F> {
        if self.exponent != 0 || self.fraction.len() > 18 || self.whole.len() > 20 {
            return None;
        }
        let digits = self.values().fold(0, |sum, digit| sum * 10 + u128::from(digit));
        let shift = digits.leading_zeros() % u128::BITS;
        let (dividend, divisor) = (digits << shift, 10u128.pow(self.fraction.len() as u32));
        let quotient = (dividend / divisor) | u128::from(dividend % divisor != 0);
        Some(F::from_u128(quotient).value.scalbn(-(shift as i32)))
    }

    fn decimal<F: Float>(&self) -> Option<F> {
        let (whole, fraction) = (self.whole.escape_ascii(), self.fraction.escape_ascii());
        let exponent = self.exponent.clamp(-EXPONENT_LIMIT, EXPONENT_LIMIT);
        format!("0{whole}.{fraction}0e{exponent}").parse().ok()
    }

    fn hexadecimal<F: Float>(&self) -> Option<F> {
        let mut bits = 0u128;
        let mut exponent = self.exponent - 4 * self.fraction.len() as i64;
        for digit in self.values() {
            if bits.leading_zeros() >= 4 {
                bits = bits << 4 | u128::from(digit);
            } else {
                bits |= u128::from(digit != 0);
                exponent += 4;
            }
        }
        format!("0x{bits:x}p{}", exponent.clamp(-EXPONENT_LIMIT, EXPONENT_LIMIT)).parse().ok()
    }
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [sign @ (b'-' | b'+'), rest @ ..] => (*sign == b'-', rest),
        _ => (false, text),
    }
}

fn split_digits(text: &[u8], radix: u32) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|&&byte| char::from(byte).is_digit(radix)).count())
}

/// An absurd exponent is cut down to one that no string has enough digits to make up for.
fn parse_exponent(text: &[u8]) -> Option<i64> {
    let (negative, text) = split_sign(text);
    let (digits @ [_, ..], []) = split_digits(text, 10) else { return None };
    let size =
        digits.iter().fold(0, |sum, digit| (sum * 10 + i64::from(digit - b'0')).min(1 << 56));
    Some(if negative { -size } else { size })
}
