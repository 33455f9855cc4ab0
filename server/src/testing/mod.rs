//! What only tests use.

#[cfg(test)]
pub mod generated;
pub mod simulation;
