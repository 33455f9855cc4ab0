//! Draws episodes: a protocol, some settings, then commands of a few families, some damaged.

use std::collections::HashSet;

use anyhow::{Context, Result};
use fastrand::Rng;

use super::determinism::{self, Transaction};
use super::grammar::{Dice, Family, Grammar, Pattern};
use super::modules;
use super::older::Reference;
use super::words::Words;
use crate::connection::{Command, command};

macro_rules! families {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("families/", $name, ".txt")))),*] };
}

/// Each family's name and grammar. The last [`OF_MODULES`] need a peer that has modules.
pub const FAMILIES: [(&str, &str); 23] = families![
    "keys",
    "expiry",
    "strings",
    "lists",
    "hashes",
    "hash-expiry",
    "sets",
    "zsets",
    "blocking",
    "streams",
    "bitmaps",
    "hyperloglog",
    "geo",
    "sort",
    "transactions",
    "scripting",
    "connection",
    "json",
    "bloom",
    "cuckoo",
    "count-min",
    "top-k",
    "t-digest"
];
const OF_MODULES: usize = 6;

/// The names of the families that a peer can be asked about.
pub fn families_for(reference: Reference) -> Vec<String> {
    let count = FAMILIES.len() - if reference.has_modules { 0 } else { OF_MODULES };
    FAMILIES[..count].iter().map(|(name, _)| name.to_string()).collect()
}

/// A seeded source of episodes.
pub struct Generator {
    /// Only what this release knows is drawn.
    reference: Reference,
    dice: Dice,
    /// What goes into every episode.
    common: Family,
    families: Vec<Family>,
    /// The words that damage puts in.
    junk: Pattern,
}

impl Generator {
    /// A generator for the families in `names`.
    pub fn new(seed: u64, names: &[String], reference: Reference) -> Result<Self> {
        let mut grammar = Grammar::default();
        let common = grammar.read(include_str!("families/common.txt"))?;
        let mut families = Vec::new();
        for (name, text) in FAMILIES {
            let family = grammar.read(text).with_context(|| format!("in the family {name}"))?;
            if names.iter().any(|wanted| wanted == name) {
                families.push(family);
            }
        }
        let dice = Dice { rng: Rng::with_seed(seed), counter: 0 };
        let junk = grammar.pattern("<junk>")?;
        Ok(Self { reference, dice, common, families, junk })
    }

    /// The commands that undo every change of a setting.
    pub fn defaults(&self) -> Vec<Command> {
        let settings = self.families.iter().chain([&self.common]).flat_map(|f| &f.settings);
        settings.map(|setting| config_set(&setting.name, &setting.default)).collect()
    }

    /// An episode of about `length` commands, none `excluded`. It ends outside any transaction.
    pub fn episode(&mut self, length: usize, excluded: &HashSet<String>) -> Vec<Command> {
        self.dice.counter = 0;
        let count = if self.dice.one_in(8) { 12 } else { self.dice.rng.usize(1..=3) };
        let mix: Vec<usize> =
            (0..count).map(|_| self.dice.rng.usize(..self.families.len())).collect();
        let mut episode = self.opening(&mix);
        episode.retain(|words| !excluded.contains(&words.name()));
        let mut transaction = Transaction::default();
        for _ in 0..length {
            let family = mix[self.dice.rng.usize(..count)];
            let drawn = self.command(family);
            let can_compare = determinism::is_safe(&drawn) && self.reference.knows(&drawn);
            if !can_compare || excluded.contains(&drawn.name()) {
                continue;
            }
            episode.extend(modules::preparation(&drawn));
            for command in determinism::guarded(drawn, transaction) {
                transaction.follow(&command);
                episode.push(command);
            }
        }
        if transaction != Transaction::Closed {
            episode.push(command("EXEC"));
        }
        episode
    }

    fn opening(&mut self, mix: &[usize]) -> Vec<Command> {
        let mut opening = Vec::from_iter(self.dice.rng.bool().then(|| command("HELLO 3")));
        if !self.dice.one_in(3) {
            let families = mix.iter().map(|&index| &self.families[index]).chain([&self.common]);
            for setting in families.flat_map(|family| &family.settings) {
                if let Some(value) = self.dice.rng.choice(&setting.others)
                    && !self.dice.one_in(3)
                {
                    opening.push(config_set(&setting.name, value));
                }
            }
        }
        opening
    }

    fn command(&mut self, family: usize) -> Command {
        let family = if self.dice.one_in(12) { &self.common } else { &self.families[family] };
        let mut words = self.dice.draw(&family.commands);
        while self.dice.one_in(6) {
            let stray = if self.dice.one_in(3) { &family.commands } else { &self.junk };
            let mut stray = self.dice.draw(stray);
            let stray = stray.swap_remove(self.dice.rng.usize(..stray.len()));
            damage(&mut self.dice.rng, &mut words, stray);
        }
        words
    }
}

fn config_set(name: &str, value: &str) -> Command {
    let pairs = name.split(',').zip(value.split(',')).flat_map(|(name, value)| [name, value]);
    ["CONFIG", "SET"].into_iter().chain(pairs).map(Vec::from).collect()
}

/// Makes one random change, which may bring in `stray`. The command keeps its name.
fn damage(rng: &mut Rng, words: &mut Command, stray: Vec<u8>) {
    let length = words.len();
    if length == 1 {
        return if rng.bool() { words.push(stray) } else { words[0].make_ascii_lowercase() };
    }
    let (one, other) = (rng.usize(1..length), rng.usize(1..length));
    match rng.u8(..12) {
        0 => drop(words.remove(one)),
        1 => words.truncate(one),
        2 => words.insert(one, stray),
        3 => words.push(stray),
        4 => words.swap(one, other),
        5 => words.extend_from_within(one.min(other)..=one.max(other)),
        6 => words.iter_mut().for_each(|word| word.make_ascii_lowercase()),
        7 => {
            let letters = words[rng.usize(..length)].iter_mut();
            letters
                .filter(|byte| byte.is_ascii_alphabetic() && rng.bool())
                .for_each(|b| *b ^= 0x20);
        }
        _ => words[one] = stray,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FULL: Reference = Reference { is_current: true, has_modules: true };

    #[test]
    fn a_seed_decides_the_episode() {
        let generator = |seed| Generator::new(seed, &families_for(FULL), FULL).unwrap();
        let episode = |seed| generator(seed).episode(100, &HashSet::new());
        assert_eq!(episode(1), episode(1));
        assert_ne!(episode(1), episode(2));
    }

    #[test]
    fn every_family_draws_repeatable_episodes() {
        for (name, _) in FAMILIES {
            let episode =
                Generator::new(7, &[name.into()], FULL).unwrap().episode(1000, &HashSet::new());
            assert!(episode.len() > 700 && determinism::is_repeatable(&episode), "{name}");
        }
    }
}
