//! The decimal digits of a double, as Grisu2 chooses them (Florian Loitsch, "Printing
//! Floating-Point Numbers Quickly and Accurately with Integers", PLDI 2010).
//!
//! The reals that read back as a double form an interval. Grisu2 scales it by a power of ten in
//! 64-bit arithmetic, and narrows it by the error of doing so. The result is the decimal with the
//! fewest digits in what is left. Of several, it is the nearest to the double, and of two as near,
//! the greater.
//!
//! The narrowing now and then excludes a shorter or closer decimal. Redis prints scores this way
//! and clients compare them as text, so an exact algorithm would be incompatible.

use super::powers_of_ten::{Power, floor_log10_of_pow2};

/// The number `digits` × 10^`exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Decimal {
    pub digits: u64,
    pub exponent: i32,
}

impl Decimal {
    /// The digits of a finite number above zero.
    pub fn of(number: f64) -> Self {
        let (interval, scale) = Interval::around(number);
        let Self { digits, exponent } = interval.shortest();
        Self { digits, exponent: exponent - scale }
    }

    fn without_trailing_zeros(mut self) -> Self {
        for zeros in [16, 8, 4, 2, 1] {
            if self.digits.is_multiple_of(TENS[zeros]) {
                self.digits /= TENS[zeros];
                self.exponent += zeros as i32;
            }
        }
        self
    }
}

/// The powers of ten that fit in a `u64`.
const TENS: [u64; 20] = {
    let (mut tens, mut at) = ([1; 20], 1);
    while at < tens.len() {
        tens[at] = 10 * tens[at - 1];
        at += 1;
    }
    tens
};

/// The most fraction bits that a scaled number has (the paper's −α). It decides which power of
/// ten is used, and so how the products round.
const MAX_FRACTION_BITS: i32 = 60;

/// A scaled double, and the least and greatest numbers sure to read back as it, in fixed point.
#[derive(Clone, Copy, Debug)]
struct Interval {
    low: u64,
    value: u64,
    high: u64,
    fraction_bits: u32,
}

impl Interval {
    /// The interval of `number` times a power of ten, and the exponent of that power.
    fn around(number: f64) -> (Self, i32) {
        let (significand, exponent) = match (number.to_bits() >> 52, number.to_bits() % (1 << 52)) {
            (0, fraction) => (fraction, -1074),
            (biased, fraction) => (1 << 52 | fraction, biased as i32 - 1075),
        };
        let shift = significand.leading_zeros();
        let (value, half_gap) = (significand << shift, 1 << (shift - 1));
        // Doubles are twice as dense below a power of two as above it.
        let half_gap_below = if significand == 1 << 52 { half_gap / 2 } else { half_gap };

        // The number is `value` / 2⁶⁴ × 2^`magnitude`.
        let magnitude = exponent + (u64::BITS - shift) as i32;
        let power = Power::at_least(63 - MAX_FRACTION_BITS - magnitude);
        let interval = Self {
            low: power.times(value - half_gap_below) + 1,
            value: power.times(value),
            high: power.times(value + half_gap) - 1,
            fraction_bits: (magnitude + power.binary_exponent).unsigned_abs(),
        };
        (interval, power.decimal_exponent)
    }

    /// Take the greatest power of ten that is no more than the width. The interval holds at least
    /// one multiple of it, and at most one multiple of the next power. That one, if it is there,
    /// is shorter than all the others, so no further power needs to be tried.
    fn shortest(self) -> Decimal {
        // A shortcut for numbers such as prices, which the scaling has made whole.
        let whole = self.high >> self.fraction_bits;
        if whole - ((self.low - 1) >> self.fraction_bits) == 1 {
            return Decimal { digits: whole, exponent: 0 }.without_trailing_zeros();
        }

        let exponent = self.width_exponent();
        let divide = |number: u64| self.divide(number.into(), exponent);
        let ((below, low_is_multiple), (last, _)) = (divide(self.low), divide(self.high));
        let first = below + u64::from(!low_is_multiple);

        // Redis shortens to `low` itself only if that is a whole number.
        let low_is_whole = self.low.trailing_zeros() >= self.fraction_bits;
        let round = last - last % 10;
        if round > below || round == first && low_is_whole {
            return Decimal { digits: round, exponent }.without_trailing_zeros();
        }
        let (halves, _) = self.divide(2 * u128::from(self.value), exponent);
        Decimal { digits: halves.div_ceil(2).clamp(first, last), exponent }
    }

    /// ⌊log₁₀ (`high` − `low`)⌋.
    fn width_exponent(self) -> i32 {
        let width = self.high - self.low;
        let at_most = floor_log10_of_pow2(width.ilog2() as i32 - self.fraction_bits as i32) + 1;
        at_most - i32::from(self.divide(width.into(), at_most).0 == 0)
    }

    /// A fixed-point number over 10^`exponent`, rounded down, and whether that is exact.
    fn divide(self, number: u128, exponent: i32) -> (u64, bool) {
        let split = |number: u128| {
            ((number >> self.fraction_bits) as u64, number.trailing_zeros() >= self.fraction_bits)
        };
        let power = TENS[exponent.unsigned_abs() as usize];
        if exponent <= 0 {
            return split(number * u128::from(power));
        }
        let (whole, is_whole) = split(number);
        (whole / power, is_whole && whole.is_multiple_of(power))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rule of the module, by trying every power of ten from the greatest down.
    fn shortest_by_search(interval: Interval) -> Decimal {
        let found = (-18..=9).rev().find_map(|exponent: i32| {
            let scale = 10u128.pow(exponent.min(0).unsigned_abs());
            let step = 10u128.pow(exponent.max(0).unsigned_abs()) << interval.fraction_bits;
            let [low, value, high] =
                [interval.low, interval.value, interval.high].map(|it| u128::from(it) * scale);
            let usable = high / step * step >= low + u128::from(exponent < 0);
            let multiples = (low.div_ceil(step)..=high / step).rev().filter(|_| usable);
            let nearest = multiples.min_by_key(|digits| (digits * step).abs_diff(value))?;
            Some(Decimal { digits: nearest as u64, exponent })
        });
        found.unwrap()
    }

    #[test]
    fn the_digits_are_the_fewest_and_then_the_nearest() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let bits = rng.u64(1..f64::INFINITY.to_bits());
            for bits in [bits, bits >> rng.u32(..64), bits >> 52 << 52] {
                let (interval, _) = Interval::around(f64::from_bits(bits.max(1)));
                assert_eq!(interval.shortest(), shortest_by_search(interval), "{bits:#x}");
            }
        }
    }

    #[test]
    fn the_rule_holds_where_an_end_or_a_tie_is_exact() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let (fraction_bits, zeros) = (rng.u32(34..=60), rng.u32(10..58));
            let low = rng.u64(1 << 62..1 << 63) >> zeros << zeros;
            let [below, above] = [(); 2].map(|()| rng.u64(1..8) << zeros);
            let interval =
                Interval { low, value: low + below, high: low + below + above, fraction_bits };
            assert_eq!(interval.shortest(), shortest_by_search(interval), "{interval:?}");
        }
    }
}
