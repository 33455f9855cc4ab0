//! The latency histogram of one command. Each bucket is a sixteenth of its value wide.

/// Times are counted in units of 32 nanoseconds.
const UNIT_BITS: u32 = 5;
/// Each doubling of the time has 16 buckets.
const STEP_BITS: u32 = 4;
/// Anything longer than this many units, about a minute, shares the last bucket.
const LONGEST: u64 = (1 << 31) - 1;
const BUCKETS: usize = bucket(u64::MAX) + 1;

pub struct Histogram([u64; BUCKETS]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; BUCKETS])
    }
}

#[inline]
const fn bucket(nanos: u64) -> usize {
    let units = if nanos >> UNIT_BITS < LONGEST { nanos >> UNIT_BITS } else { LONGEST };
    let shift = (units | 1 << STEP_BITS).ilog2() - STEP_BITS;
    ((shift << STEP_BITS) as u64 + (units >> shift)) as usize
}

/// The nanoseconds at which the next bucket starts.
fn end(bucket: usize) -> u64 {
    let shift = (bucket >> STEP_BITS).saturating_sub(1);
    ((bucket - (shift << STEP_BITS) + 1) as u64) << shift << UNIT_BITS
}

impl Histogram {
    #[inline]
    pub fn record(&mut self, nanos: u64) {
        self.0[bucket(nanos)] += 1;
    }

    pub fn calls(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The microseconds within which `percent` of the calls ended.
    pub fn percentile(&self, percent: f64) -> f64 {
        let wanted = (self.calls() as f64 * percent / 100.0).ceil().max(1.0) as u64;
        let found = self.totals().find(|&(_, calls)| calls >= wanted);
        found.map_or(0.0, |(nanos, _)| nanos as f64 / 1000.0)
    }

    /// Times in microseconds that double from 1, each with the number of calls that ended within
    /// it.
    pub fn doublings(&self) -> impl Iterator<Item = (u64, u64)> {
        let steps = self.totals().filter(|&(nanos, _)| nanos >= 1000 && nanos.is_power_of_two());
        steps.map(|(nanos, calls)| (nanos / 1000, calls))
    }

    /// The end of each bucket, and the calls up to there.
    fn totals(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0.iter().enumerate().scan(0, |total, (bucket, calls)| {
            *total += calls;
            Some((end(bucket), *total))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_bucket_starts_where_the_last_one_ends() {
        for index in 0..BUCKETS - 1 {
            assert_eq!((bucket(end(index) - 1), bucket(end(index))), (index, index + 1));
        }
    }

    #[test]
    fn percentiles_are_at_most_a_sixteenth_too_high() {
        let mut histogram = Histogram::default();
        (1..=1000).for_each(|micros| histogram.record(micros * 1000));
        for (percent, exact) in [(0.0, 1.0), (50.0, 500.0), (99.0, 990.0), (100.0, 1000.0)] {
            assert!((exact..=exact * 1.0625).contains(&histogram.percentile(percent)));
        }
        assert_eq!(histogram.doublings().nth(3), Some((8, 8)));
    }
}
