//! Estimates from a digest whose buffer is merged. An empty one gives NaN.
//!
//! A centroid's weight is taken to lie half on each side of its mean, and to spread evenly towards
//! its neighbours. A centroid of one observation is exactly where it is, as are the least and the
//! greatest observation.

use super::digest::{Centroid, Digest};

impl Centroid {
    /// The weight on each side of the mean that does not spread.
    fn unspread(self) -> f64 {
        if self.weight == 1.0 { 0.5 } else { 0.0 }
    }
}

impl Digest {
    /// The value below which this `share` of the observations lies.
    pub fn quantile(&self, share: f64) -> f64 {
        let (first, last) = match self.centroids[..] {
            [] => return f64::NAN,
            [only] => return only.mean,
            [first, .., last] => (first, last),
        };
        let total = self.weight();
        let rank = share * total;
        let above = total - rank;
        if rank < 1.0 {
            return self.min;
        }
        if first.weight > 1.0 && rank < first.weight / 2.0 {
            return self.min + (rank - 1.0) / (first.weight / 2.0 - 1.0) * (first.mean - self.min);
        }
        if rank > total - 1.0 {
            return self.max;
        }
        if last.weight > 2.0 && above <= last.weight / 2.0 {
            return self.max - (above - 1.0) / (last.weight / 2.0 - 1.0) * (self.max - last.mean);
        }
        // The rank at the mean of `left`.
        let mut start = first.weight / 2.0;
        for &[left, right] in self.centroids.array_windows() {
            let end = start + (left.weight + right.weight) / 2.0;
            if rank < end {
                let (from_left, from_right) =
                    (rank - start - left.unspread(), end - rank - right.unspread());
                return match (left.weight, right.weight) {
                    (1.0, _) if from_left < 0.0 => left.mean,
                    (_, 1.0) if from_right <= 0.0 => right.mean,
                    _ => {
                        let sum = left.mean * from_right + right.mean * from_left;
                        (sum / (from_left + from_right)).min(right.mean).max(left.mean)
                    }
                };
            }
            start = end;
        }
        last.mean
    }

    /// The share of the observations below `value`. Those equal to it count half.
    pub fn share_below(&self, value: f64) -> f64 {
        let (first, last) = match self.centroids[..] {
            [] => return f64::NAN,
            _ if value < self.min => return 0.0,
            _ if value > self.max => return 1.0,
            [_] if self.min == self.max => return 0.5,
            [_] => return (value - self.min) / (self.max - self.min),
            [first, .., last] => (first, last),
        };
        let total = self.weight();
        let in_tail = |end: f64, nearest: Centroid| match (value - end) / (nearest.mean - end) {
            0.0 => 0.5 / total,
            part => (1.0 + part * (nearest.weight / 2.0 - 1.0)) / total,
        };
        if value < first.mean {
            return in_tail(self.min, first);
        }
        if value > last.mean {
            return 1.0 - in_tail(self.max, last);
        }
        let mut before = 0.0;
        for (index, &[left, right]) in self.centroids.array_windows().enumerate() {
            if left.mean == value {
                let equal = self.centroids[index..].iter().take_while(|it| it.mean == value);
                return (before + equal.map(|it| it.weight).sum::<f64>() / 2.0) / total;
            }
            if left.mean < value && value < right.mean {
                let spread =
                    (left.weight + right.weight) / 2.0 - left.unspread() - right.unspread();
                let within = spread * (value - left.mean) / (right.mean - left.mean);
                return (before + left.weight / 2.0 + left.unspread() + within) / total;
            }
            before += left.weight;
        }
        1.0 - 0.5 / total
    }

    /// The mean of the observations between two quantiles.
    pub fn trimmed_mean(&self, low: f64, high: f64) -> f64 {
        let (start, end) = ((self.weight() * low).floor(), (self.weight() * high).ceil());
        if let [only] = self.centroids[..] {
            return only.mean;
        }
        let (mut before, mut sum, mut count) = (0.0_f64, 0.0, 0.0);
        for centroid in &self.centroids {
            let within = (centroid.weight - (start - before).max(0.0)).min(end - before).max(0.0);
            sum += centroid.mean * within;
            count += within;
            before += centroid.weight;
        }
        sum / count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn estimates_of_a_uniform_distribution_are_close_and_closer_in_the_tails() {
        let mut digest = Digest::new(100);
        let mut values = Vec::from_iter((0..100_000).map(f64::from));
        fastrand::Rng::with_seed(1).shuffle(&mut values);
        values.into_iter().for_each(|mean| digest.add(Centroid { mean, weight: 1.0 }));
        digest.merge_buffer();
        assert!(digest.centroids.len() < 100);
        for (share, slack) in [(0.001, 0.0001), (0.1, 0.003), (0.5, 0.01), (0.999, 0.0001)] {
            assert!((digest.quantile(share) / 1e5 - share).abs() < slack, "{share}");
            assert!((digest.share_below(share * 1e5) - share).abs() < slack, "{share}");
        }
        assert!((digest.trimmed_mean(0.1, 0.9) / 1e5 - 0.5).abs() < 0.01);
    }
}
