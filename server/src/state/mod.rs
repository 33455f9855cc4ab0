//! The state of each subsystem. [`crate::server::Server`] owns one of each, and none refers back to
//! it.
//!
//! A method here works on its own subsystem and on what it is passed, most often the clients. Work
//! that needs several subsystems at once belongs to a later layer.

pub mod blocking;
pub mod cluster;
pub mod cron;
pub mod defrag;
pub mod eviction;
pub mod flush_waits;
mod key_map;
pub mod nesting;
pub mod observe;
pub mod pause;
pub mod persistence;
pub mod prefetch;
pub mod process;
pub mod pubsub;
pub mod replication;
pub mod scripts;
pub mod snapshotter;
pub mod sockets;
pub mod tracking;
pub mod watches;

use crate::client::ClientKey;

/// The server's time events.
#[derive(Clone, Copy, Debug)]
pub enum Timer {
    Cron,
    /// The tick of the cluster's machine: Redis's `clusterCron`.
    Cluster,
    /// A blocked client's timeout.
    Timeout(ClientKey),
    /// The time at which a blocked client may find something, though no key has changed.
    Retry(ClientKey),
    PauseEnd,
}
