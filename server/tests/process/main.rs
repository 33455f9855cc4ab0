//! Tests of the real program, on real sockets.

mod configuration;
mod crashes;
mod debugger;
mod limits;
mod metrics;
mod packaging;
mod persistence;
mod replication;
mod scripts;
mod serving;
mod support;
mod tls;
