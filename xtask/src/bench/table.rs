//! Prints results as Markdown tables, a row at a time. Ours is the first of each list of results.

use std::process::ExitCode;

use anyhow::Result;

use super::chart::{Bar, Chart};
use super::measure::Pace;
use super::scenarios::{Cache, Cost, Costs, Expiry, Flood, Goal, MAXMEMORY, Memory, Speed};

/// The output of a run.
pub struct Tables {
    servers: Vec<String>,
    /// For each peer.
    are_valkeys: Vec<bool>,
    failures: Vec<String>,
    /// The ratios of speed and memory so far.
    pub chart: Chart,
}

impl Tables {
    /// Tables for our server and `peers`.
    pub fn new(peers: impl Iterator<Item = String>, are_valkeys: Vec<bool>) -> Self {
        let servers: Vec<String> = ["ours".into()].into_iter().chain(peers).collect();
        let chart = Chart { peers: servers[1..].join(" and "), ..Chart::default() };
        Self { servers, are_valkeys, failures: Vec::new(), chart }
    }

    /// Opens the table of [`Self::speed`].
    pub fn speed_heading(&self) {
        heading(
            "Speed. The ratio is our operations per server CPU second to the better peer's.",
            "scenario | server | ops/s | CPU ns/op | busy | p50 µs | p99 µs | p99.9 µs | ratio | goal",
        );
    }

    /// Prints a row for each server.
    pub fn speed(&mut self, row: &Speed, results: &[Result<Pace>]) {
        let cells = self.cells(row.name, results, |pace| {
            let Pace { per_second, cpu_nanos, busy, latency_micros: [p50, p99, p999] } = pace;
            let busy = busy * 100.0;
            format!(
                "{per_second:.0} | {cpu_nanos:.0} | {busy:.0}% | {p50:.0} | {p99:.0} | {p999:.0}"
            )
        });
        let ratio = cost_ratio(results, |pace| pace.cpu_nanos).map(f64::recip);
        let verdict = verdict(ratio, row.goal, f64::ge);
        let bar = |ratio| Bar { name: row.name, ratio, is_ahead: ratio >= 1.0 };
        self.chart.speed.extend(ratio.map(bar));
        println!("| {} | ours | {} | {verdict} |", row.name, cells[0]);
        for (server, cells) in self.servers.iter().zip(cells).skip(1) {
            println!("| | {server} | {cells} | | |");
        }
    }

    /// Opens the table of [`Self::memory`].
    pub fn memory_heading(&self) {
        heading(
            "Resident bytes per key or element. The ratio is ours to the better peer's.",
            &format!("scenario | {} | ratio | goal", self.servers.join(" | ")),
        );
    }

    /// Prints one row.
    pub fn memory(&mut self, row: &Memory, results: &[Result<f64>]) {
        let cells = self.cells(row.name, results, |bytes| format!("{bytes:.1}")).join(" | ");
        let ratio = cost_ratio(results, |&bytes| bytes);
        let verdict = verdict(ratio, row.goal, f64::le);
        let bar = |ratio| Bar { name: row.name, ratio, is_ahead: ratio <= 1.0 };
        self.chart.memory.extend(ratio.map(bar));
        println!("| {} | {cells} | {verdict} |", row.name);
    }

    /// Prints a table of one row.
    pub fn expiry(&mut self, row: &Expiry, results: &[Result<f64>]) {
        heading(
            &format!("Due keys reclaimed within {} ms, untouched.", row.within_millis),
            &format!("scenario | {} | goal", self.servers.join(" | ")),
        );
        let cells = self.cells(row.name, results, |share| format!("{share:.1}%")).join(" | ");
        let met = results[0].as_ref().is_ok_and(|&share| share >= row.goal);
        println!("| {} | {cells} | {}%{} |", row.name, row.goal, remark(met));
    }

    /// Prints a whole table.
    pub fn costs(&mut self, costs: &Costs, results: &[Result<Vec<f64>>]) {
        heading(
            &format!("{}, on all cores. The ratio is ours to the better peer's.", costs.subject),
            &format!("scenario | {} | ratio | goal", self.servers.join(" | ")),
        );
        for (row, Cost { name, goal }) in costs.rows.iter().enumerate() {
            let cells = self.cells(name, results, |figures| format!("{:.0}", figures[row]));
            let ratio = cost_ratio(results, |figures| figures[row]);
            let verdict = match *goal {
                Goal::None => ratio.map_or("|".into(), |ratio| format!("{ratio:.2} |")),
                Goal::Ratio(most) => verdict(ratio, most, f64::le),
                Goal::RatioToRedis(most) => {
                    let is_left_out = [&false].into_iter().chain(&self.are_valkeys);
                    let kept =
                        results.iter().zip(is_left_out).filter(|(_, is_left_out)| !**is_left_out);
                    let ratio = cost_ratio(kept.map(|(result, _)| result), |figures| figures[row]);
                    verdict(ratio, (most * 100.0).round() / 100.0, f64::le)
                }
                Goal::Within(most) => {
                    let met = results[0].as_ref().is_ok_and(|figures| figures[row] <= most);
                    format!("| {most}{}", remark(met))
                }
            };
            println!("| {name} | {} | {verdict} |", cells.join(" | "));
        }
    }

    /// Opens the table of [`Self::flood`] and [`Self::hit_rate`].
    pub fn cache_heading(&self) {
        heading(
            &format!("As a cache, with maxmemory {MAXMEMORY}."),
            &format!("scenario | {} | goal", self.servers.join(" | ")),
        );
    }

    /// Prints one row.
    pub fn flood(&mut self, row: &Flood, results: &[Result<f64>]) {
        let cells = self.cells(row.name, results, |size| format!("{size:.1} MiB")).join(" | ");
        let met = results[0].as_ref().is_ok_and(|&size| size < row.goal);
        println!("| {} | {cells} | {} MiB{} |", row.name, row.goal, remark(met));
    }

    /// Prints one row.
    pub fn hit_rate(&mut self, row: &Cache, results: &[Result<f64>]) {
        let cells = self.cells(row.name, results, |share| format!("{share:.2}%")).join(" | ");
        let met = cost_ratio(results, |hits| 100.0 - hits).is_none_or(|misses| misses < 1.0);
        println!("| {} | {cells} | the highest{} |", row.name, remark(met));
    }

    /// Explains the failures, if there were any.
    pub fn finish(self) -> ExitCode {
        self.failures.iter().for_each(|failure| eprintln!("{failure}"));
        if self.failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }

    fn cells<T>(
        &mut self,
        scenario: &str,
        results: &[Result<T>],
        show: impl Fn(&T) -> String,
    ) -> Vec<String> {
        let cell = |(server, result): (&String, &Result<T>)| {
            result.as_ref().map(&show).unwrap_or_else(|error| {
                self.failures.push(format!("{scenario}: {server} failed: {error:#}"));
                "failed".into()
            })
        };
        self.servers.iter().zip(results).map(cell).collect()
    }
}

fn heading(caption: &str, columns: &str) {
    println!("\n{caption}\n\n| {columns} |\n|{}", " --- |".repeat(columns.split('|').count()));
}

/// Our cost over the lowest of the peers'.
fn cost_ratio<'a, T: 'a>(
    results: impl IntoIterator<Item = &'a Result<T>>,
    cost: impl Fn(&T) -> f64,
) -> Option<f64> {
    let mut results = results.into_iter();
    Some(
        cost(results.next()?.as_ref().ok()?)
            / results.flatten().map(&cost).min_by(f64::total_cmp)?,
    )
}

/// The cells of the ratio and the goal.
fn verdict(ratio: Option<f64>, goal: f64, meets: fn(&f64, &f64) -> bool) -> String {
    match ratio {
        Some(ratio) => format!("{ratio:.2} | {goal}{}", remark(meets(&ratio, &goal))),
        None => format!("| {goal}"),
    }
}

fn remark(met: bool) -> &'static str {
    if met { "" } else { ", missed" }
}
