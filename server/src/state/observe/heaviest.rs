//! Finding the keys with the highest totals in a stream of weighted keys, in bounded memory.
//!
//! This is the summary of Misra and Gries. A full table takes the median credit from every key, and
//! forgets those that have none left. Each such round takes that much from half the table, so a key
//! with more than `2 / CAPACITY` of all the weight is never lost.

use std::cmp::Reverse;
use std::collections::HashMap;

/// The most keys that can be asked for.
pub const MAX_COUNT: usize = 64;
const CAPACITY: usize = 2048;
/// Long keys fill the table sooner, though never below twice [`MAX_COUNT`].
const MAX_KEY_BYTES: usize = 4 << 20;

struct Tally {
    /// Its weight since it was last taken in: never more than its true total.
    total: u64,
    credit: u64,
}

#[derive(Default)]
pub struct Heaviest {
    tallies: HashMap<Box<[u8]>, Tally>,
    key_bytes: usize,
}

impl Heaviest {
    pub fn add(&mut self, key: &[u8], weight: u64) {
        if let Some(tally) = self.tallies.get_mut(key) {
            tally.total += weight;
            tally.credit += weight;
            return;
        }
        let capacity = if self.key_bytes > MAX_KEY_BYTES { 2 * MAX_COUNT } else { CAPACITY };
        if self.tallies.len() >= capacity {
            self.forget_lighter_half();
        }
        self.key_bytes += key.len();
        self.tallies.insert(key.into(), Tally { total: weight, credit: weight });
    }

    fn forget_lighter_half(&mut self) {
        let mut credits: Vec<_> = self.tallies.values().map(|tally| tally.credit).collect();
        let (_, &mut median, _) = credits.select_nth_unstable(self.tallies.len() / 2);
        self.tallies.retain(|_, tally| {
            tally.credit = tally.credit.saturating_sub(median);
            tally.credit > 0
        });
        self.key_bytes = self.tallies.keys().map(|key| key.len()).sum();
    }

    /// The `count` heaviest keys with their totals, the heaviest first.
    pub fn top(&self, count: usize) -> Vec<(&[u8], u64)> {
        let mut all: Vec<_> = self.tallies.iter().map(|(key, it)| (&**key, it.total)).collect();
        all.sort_unstable_by_key(|&(key, total)| (Reverse(total), key));
        all.truncate(count);
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_warm_keys_are_found_among_many_cold_ones_even_if_they_come_late() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut heaviest = Heaviest::default();
        let mut totals = [0; 5];
        for round in 0..100_000 {
            let weight = rng.u64(1..100);
            if round > 50_000 && rng.u8(..25) == 0 {
                let warm = rng.u8(..5);
                totals[usize::from(warm)] += weight;
                heaviest.add(&[warm], weight);
            } else {
                heaviest.add(&rng.u64(..).to_le_bytes(), weight);
            }
            assert!(heaviest.tallies.len() <= CAPACITY);
        }
        for (key, total) in heaviest.top(5) {
            let &[warm] = key else { panic!("a cold key is among the heaviest") };
            let truth = totals[usize::from(warm)];
            assert!((truth * 98 / 100..=truth).contains(&total), "{total} of {truth}");
        }
    }

    #[test]
    fn long_keys_take_bounded_memory() {
        let mut heaviest = Heaviest::default();
        for number in 0..1000u32 {
            heaviest.add(&number.to_le_bytes().repeat(5000), number.into());
            assert!(heaviest.key_bytes <= MAX_KEY_BYTES + 20_000);
        }
    }
}
