//! The decisions of replication, the cluster, persistence and shutdown, as state machines.
//!
//! Each takes events in `handle`, with the time and the settings that they need, and hands out
//! actions from `poll`. A driver in a later layer carries those out and reports back with further
//! events. A request that needs its answer at once, such as `PSYNC`, has a method of its own.
//! A machine touches no socket, file, thread or clock, and knows a client only by its key.
//! It does write to the log.
//!
//! The bytes of the stream and of snapshots never pass through a machine: they stay in the
//! [`backlog`] and with the drivers. [`history`], [`framing`] and [`waits`] are no machines either,
//! but what those and their drivers work with. The tests join several machines in virtual time.

pub mod aof;
pub mod backlog;
pub mod cluster;
pub mod failover;
pub mod framing;
pub mod history;
pub mod primary;
pub mod replica;
pub mod rewrites;
pub mod saves;
pub mod shutdown;
#[cfg(test)]
mod tests;
pub mod waits;

use std::time::Duration;

/// The time between acknowledgements, between keepalives, and between attempts to connect.
pub const BEAT: Duration = Duration::from_secs(1);
