//! The resident memory of the servers that run through the whole soak, step by step.

use anyhow::{Result, ensure};

use crate::server::{MIB, Server};

/// How much more memory the last quarter may take than the second.
const TOLERANCE: f64 = 1.1;

/// The sizes of `N` servers in MiB, which are printed as a table.
pub struct Sizes<const N: usize> {
    names: [&'static str; N],
    /// The fields of the first server's `INFO` that stand beside them.
    shown: &'static [&'static str],
    steps: Vec<Vec<f64>>,
}

impl<const N: usize> Sizes<N> {
    /// Prints the table's head.
    pub fn new(names: [&'static str; N], shown: &'static [&'static str]) -> Self {
        println!("| step | {} MiB | {} |", names.join(" MiB | "), shown.join(" | "));
        println!("|{}", " --- |".repeat(1 + N + shown.len()));
        Self { names, shown, steps: Vec::new() }
    }

    /// Measures the servers, and prints their row.
    pub fn add_step(&mut self, servers: [&Server; N]) -> Result<()> {
        let sizes = servers.iter().map(|server| Ok(server.resident_bytes()? / MIB));
        let sizes = sizes.collect::<Result<Vec<_>>>()?;
        let figures = self.shown.iter().map(|name| servers[0].figure(name));
        let cells = sizes.iter().map(|size| Ok(format!("{size:.1}"))).chain(figures);
        let row = cells.collect::<Result<Vec<_>>>()?.join(" | ");
        self.steps.push(sizes);
        println!("| {} | {row} |", self.steps.len());
        Ok(())
    }

    /// Prints each server's growth, and fails if it is too much.
    pub fn ensure_flat(&self) -> Result<()> {
        for (index, name) in self.names.iter().enumerate() {
            let growth = growth(&Vec::from_iter(self.steps.iter().map(|sizes| sizes[index])));
            println!(
                "The {name}'s memory in the last quarter is {growth:.2} times that in the second."
            );
            ensure!(growth <= TOLERANCE, "the {name}'s memory grows");
        }
        Ok(())
    }
}

/// The mean of the last quarter of `sizes` over that of the second.
fn growth(sizes: &[f64]) -> f64 {
    let quarter = |index| sizes[sizes.len() / 4 * index..][..sizes.len() / 4].iter().sum::<f64>();
    quarter(3) / quarter(1)
}
