//! Tests of the real program, on real sockets.

mod client;
mod cluster;
mod configuration;
mod crashes;
mod debugger;
mod defrag;
mod disks;
mod handovers;
mod limits;
mod lists;
mod metrics;
mod packaging;
mod peers;
mod persistence;
mod recorded;
mod replication;
mod request_memory;
mod script_admin;
mod script_memory;
mod scripts;
mod serving;
mod snapshots;
mod stage;
mod support;
mod threads;
mod tls;
