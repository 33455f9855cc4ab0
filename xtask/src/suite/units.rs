//! The units of Redis 7.4's tests that count.
//!
//! `reference.tsv` has the number of tests that Redis 8.2.3 passes in each. That of `aof-multi-part`
//! is Redis 7.4.1's, because 8.2 adds offsets to the manifest.

use std::path::Path;

use anyhow::{Context, Result, ensure};

/// The script of Redis's that runs a unit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Runner {
    /// It can be given a range of ports.
    General,
    /// That of `tests/cluster`, whose ports are fixed.
    Cluster,
}

/// The part of the score that a unit belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Standalone,
    Cluster,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Unit {
    pub name: &'static str,
    /// How many of its tests Redis passes.
    pub reference: usize,
}

impl Unit {
    pub fn all() -> Result<Vec<Self>> {
        let parse = |line: &'static str| {
            let (name, count) = line.split_once('\t').context("a unit lacks its count")?;
            Ok(Self { name, reference: count.parse()? })
        };
        include_str!("reference.tsv").lines().map(parse).collect()
    }

    /// Those that have one of these `names`, or lie in a folder that has. Without names, all.
    pub fn named(names: &[String]) -> Result<Vec<Self>> {
        let mut units = Self::all()?;
        let is_meant = |unit: &Self, name: &String| Path::new(unit.name).starts_with(name);
        for name in names {
            ensure!(units.iter().any(|unit| is_meant(unit, name)), "no unit is named `{name}`");
        }
        units.retain(|unit| names.is_empty() || names.iter().any(|name| is_meant(unit, name)));
        Ok(units)
    }

    pub fn runner(self) -> Runner {
        if self.name.starts_with("cluster/") { Runner::Cluster } else { Runner::General }
    }

    pub fn mode(self) -> Mode {
        if self.name.contains("cluster/") { Mode::Cluster } else { Mode::Standalone }
    }

    /// Its path within a checkout.
    pub fn file(self) -> String {
        format!(
            "tests/{}.tcl",
            match self.name.strip_prefix("cluster/") {
                Some(name) => format!("cluster/tests/{name}"),
                None => self.name.into(),
            }
        )
    }
}
