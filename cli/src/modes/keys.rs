//! The reports of big and hot keys.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use resp::quoting::quote;

use super::scan::{Measure, measure_all};
use crate::connection::Connection;
use crate::error::Result;
use crate::options::Options;
use crate::output::print;

/// How many keys of each type a report names.
const TOP: usize = 5;
const BAR_WIDTH: u128 = 24;

/// Some keys with their figures.
#[derive(Default)]
pub struct Tally {
    pub keys: u64,
    total: u128,
    top: BTreeSet<(Reverse<u64>, Vec<u8>)>,
}

/// As long as `part` is of `whole`.
pub fn bar(part: u64, whole: u64) -> String {
    let width = (u128::from(part) * BAR_WIDTH).div_ceil(whole.max(1).into());
    format!("{:1$}", "█".repeat(width as usize), BAR_WIDTH as usize)
}

impl Tally {
    /// It keeps the names of the `most` greatest.
    pub fn add(&mut self, key: &[u8], size: u64, most: usize) {
        self.keys += 1;
        self.total += u128::from(size);
        self.top.insert((Reverse(size), key.to_vec()));
        if self.top.len() > most {
            self.top.pop_last();
        }
    }

    pub fn render(&self, title: &str, unit: &str) -> String {
        let Self { keys, total, top } = self;
        let mean = *total as f64 / (*keys).max(1) as f64;
        let mut text = format!("\n{title}: {keys} keys, {total} {unit}, {mean:.2} on average\n");
        let greatest = top.first().map_or(0, |(size, _)| size.0);
        for &(Reverse(size), ref key) in top {
            text += &format!("  {} {size:>10}  {}\n", bar(size, greatest), quote(key));
        }
        text
    }
}

/// Prints each type's totals and its greatest keys.
pub fn report(server: &mut Connection, options: &Options, measure: Measure) -> Result<()> {
    let mut tallies = BTreeMap::<String, Tally>::new();
    measure_all(server, options, [measure], |key, kind, [size]| {
        tallies.entry(kind).or_default().add(key, size, options.top.unwrap_or(TOP));
    })?;
    print(format!("Sampled {} keys.\n", tallies.values().map(|tally| tally.keys).sum::<u64>()))?;
    tallies.iter().try_for_each(|(kind, tally)| print(tally.render(kind, measure.unit(kind))))
}
