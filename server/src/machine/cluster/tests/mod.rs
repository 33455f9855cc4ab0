//! Whole clusters in virtual time. The nodes exchange real packets, and restart from real files.

mod chaos;
mod failovers;
mod formats;
mod members;
mod nonsense;
mod scale;
mod wire;
mod world;

/// These make a run longer than the suite's. They are read when the tests are built.
const SEEDS: Option<&str> = option_env!("CLUSTER_SEEDS");
const NODES: Option<&str> = option_env!("CLUSTER_NODES");

fn size_from(variable: Option<&str>, default: usize) -> usize {
    variable.map_or(default, |it| it.parse().expect("it is a number"))
}
