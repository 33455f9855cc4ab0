//! `--keystats`: the memory and the length of the keys together, and how their sizes are distributed.

use std::collections::BTreeMap;

use super::keys::{Tally, bar};
use super::scan::{Measure, measure_all};
use crate::connection::Connection;
use crate::error::Result;
use crate::options::Options;
use crate::output::print;

const TOP: usize = 10;

/// The number of keys up to each power of two.
#[derive(Default)]
struct Histogram(BTreeMap<u128, u64>);

impl Histogram {
    fn add(&mut self, bytes: u64) {
        *self.0.entry(u128::from(bytes).next_power_of_two()).or_default() += 1;
    }

    fn render(&self, title: &str) -> String {
        let (mut text, mut so_far) = (format!("\n{title}\n"), 0);
        let total = self.0.values().sum();
        for (bound, &keys) in &self.0 {
            so_far += keys;
            let percent = 100.0 * so_far as f64 / total as f64;
            text += &format!(
                "  {} {keys:>10}  up to {bound} bytes ({percent:.2}%)\n",
                bar(keys, total)
            );
        }
        text
    }
}

/// Prints the report.
pub fn report(server: &mut Connection, options: &Options) -> Result<()> {
    let (mut all, mut by_type) = (Tally::default(), BTreeMap::<String, [Tally; 2]>::new());
    let (mut sizes, mut names) = (Histogram::default(), Histogram::default());
    let measures = [Measure::Memory(options.keystats_samples), Measure::Length];
    measure_all(server, options, measures, |key, kind, [bytes, length]| {
        all.add(key, bytes, options.top.unwrap_or(TOP));
        let [by_memory, by_length] = by_type.entry(kind).or_default();
        by_memory.add(key, bytes, 1);
        by_length.add(key, length, 1);
        sizes.add(bytes);
        names.add(key.len() as u64);
    })?;
    let mut text = format!("Sampled {} keys.\n{}", all.keys, all.render("all types", "bytes"));
    for (kind, [by_memory, by_length]) in &by_type {
        text += &by_memory.render(&format!("{kind}, memory"), "bytes");
        text += &by_length.render(&format!("{kind}, length"), Measure::Length.unit(kind));
    }
    print(
        text + &sizes.render("keys by memory") + &names.render("keys by the length of their names"),
    )
}
