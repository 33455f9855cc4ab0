//! Cuts a failing sequence down to a few short commands that fail in the same command.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::determinism::is_repeatable;
use super::pair::Pair;
use super::report::Difference;
use crate::connection::Command;

/// Each try at a hang takes a time-out, so the search needs an end.
const BUDGET: Duration = Duration::from_secs(30);

/// The shortest form of `difference` that was found.
pub fn shrink(pair: &mut Pair, difference: Difference) -> Result<Difference> {
    let mut search = Search { pair, best: difference, deadline: Instant::now() + BUDGET };
    loop {
        let before = search.best.commands.clone();
        search.drop_commands()?;
        search.drop_words()?;
        if search.best.commands == before {
            return Ok(search.best);
        }
    }
}

struct Search<'a> {
    pair: &'a mut Pair,
    best: Difference,
    deadline: Instant,
}

impl Search<'_> {
    /// Drops runs of commands, long ones first.
    fn drop_commands(&mut self) -> Result<()> {
        for run in (0..=self.best.commands.len().ilog2()).rev().map(|power| 1 << power) {
            let mut start = 0;
            while start + run < self.best.commands.len() {
                if !self.attempt(|commands| drop(commands.drain(start..start + run)))? {
                    start += if run == 2 { 1 } else { run };
                }
            }
        }
        Ok(())
    }

    /// Drops arguments, two at a time and singly.
    fn drop_words(&mut self) -> Result<()> {
        for index in 0..self.best.commands.len() {
            for run in [2, 1] {
                let mut start = 1;
                while self.best.commands.get(index).is_some_and(|words| start + run <= words.len())
                {
                    if !self.attempt(|commands| drop(commands[index].drain(start..start + run)))? {
                        start += 1;
                    }
                }
            }
        }
        Ok(())
    }

    /// Keeps the effect of `cut` if the difference survives it.
    fn attempt(&mut self, cut: impl FnOnce(&mut Vec<Command>)) -> Result<bool> {
        let mut commands = self.best.commands.clone();
        cut(&mut commands);
        let is_known = commands.iter().all(|words| self.pair.reference.knows(words));
        if Instant::now() > self.deadline || !is_repeatable(&commands) || !is_known {
            return Ok(false);
        }
        let found = self.pair.replay(&commands)?.filter(|found| found.resembles(&self.best));
        Ok(found.map(|found| self.best = found).is_some())
    }
}
