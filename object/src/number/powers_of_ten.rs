//! The powers of ten by which Grisu2 scales a double, worked out at compile time.

/// Redis scales by every eighth power, and its digits depend on which. These cover all doubles.
const FIRST: i32 = -300;
const LAST: i32 = 324;
const SPACING: usize = 8;
const COUNT: usize = (LAST - FIRST) as usize / SPACING + 1;

static POWERS: [Power; COUNT] = {
    let (mut powers, mut at) = ([Power::new(0); COUNT], 0);
    while at < COUNT {
        powers[at] = Power::new(FIRST + (at * SPACING) as i32);
        at += 1;
    }
    powers
};

/// 10^`decimal_exponent`, rounded to the nearest `significand` × 2^`binary_exponent`.
#[derive(Clone, Copy)]
pub(super) struct Power {
    /// Its top bit is set.
    significand: u64,
    pub binary_exponent: i32,
    pub decimal_exponent: i32,
}

impl Power {
    /// Multiplies or divides by ten repeatedly. Each step keeps 120 bits or more, so the error
    /// stays far below the 64 that are wanted.
    const fn new(decimal_exponent: i32) -> Self {
        const HEADROOM: u32 = 4;
        let mut wide = 1u128 << 123;
        let mut binary_exponent = -123;
        let mut steps = decimal_exponent.unsigned_abs();
        while steps > 0 {
            wide = if decimal_exponent > 0 { wide * 10 } else { wide / 10 };
            let zeros = wide.leading_zeros();
            wide = wide << zeros >> HEADROOM;
            binary_exponent += HEADROOM as i32 - zeros as i32;
            steps -= 1;
        }
        let dropped = u64::BITS - HEADROOM;
        Self {
            significand: shift_rounding(wide, dropped),
            binary_exponent: binary_exponent + dropped as i32,
            decimal_exponent,
        }
    }

    /// The least power in the table that is 2^`exponent` or more.
    pub fn at_least(exponent: i32) -> Self {
        let least = -floor_log10_of_pow2(-exponent);
        POWERS[((least - FIRST).max(0) as usize).div_ceil(SPACING)]
    }

    /// The upper half of the product with the significand, rounded.
    pub fn times(self, factor: u64) -> u64 {
        shift_rounding(u128::from(factor) * u128::from(self.significand), u64::BITS)
    }
}

/// ⌊log₁₀ 2^`exponent`⌋, for any exponent that a double has.
pub(super) fn floor_log10_of_pow2(exponent: i32) -> i32 {
    const LOG10_2: i64 = (std::f64::consts::LOG10_2 * (1u64 << 32) as f64) as i64;
    ((i64::from(exponent) * LOG10_2) >> 32) as i32
}

/// `number` / 2^`bits`, with a half rounded up.
const fn shift_rounding(number: u128, bits: u32) -> u64 {
    ((number + (1 << (bits - 1))) >> bits) as u64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::number::LongDouble;

    #[test]
    fn every_power_is_correctly_rounded() {
        for power in POWERS {
            let text = format!("1e{}", power.decimal_exponent);
            let exact = LongDouble::parse(text.as_bytes()).unwrap().decompose();
            assert_eq!((power.significand, power.binary_exponent), exact, "{text}");
        }
    }

    #[test]
    fn the_least_sufficient_power_is_chosen() {
        for exponent in -1021..=1076 {
            let least = POWERS.iter().find(|power| power.binary_exponent + 63 >= exponent).unwrap();
            assert_eq!(Power::at_least(exponent).decimal_exponent, least.decimal_exponent);
        }
    }
}
