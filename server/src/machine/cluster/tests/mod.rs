//! Whole clusters in virtual time. The nodes exchange real packets, and restart from real files.

mod chaos;
mod failovers;
mod formats;
mod members;
mod nonsense;
mod scale;
mod wire;
mod world;

/// The number in an environment variable, by which a run is made longer than the suite's.
fn size_from(variable: &str, default: usize) -> usize {
    std::env::var(variable).map_or(default, |it| it.parse().expect("it is a number"))
}
