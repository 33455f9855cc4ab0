//! Development tasks, run as `cargo xtask`. They know a server only by its program and its port.

mod bench;
mod clients;
mod cluster;
mod compat;
mod connection;
mod crash;
mod dist;
mod exchange;
mod files;
mod frames;
mod group;
mod growth;
mod log;
mod notices;
mod peers;
mod replication;
mod results;
mod server;
mod soak;
mod suite;
mod wait;
mod workload;
mod workspace;
mod writes;

use std::process::ExitCode;

use clap::Parser;

/// Development tasks.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Measures the speed and the memory of our server and of its peers
    Bench(bench::Options),
    /// Runs real job queues and client libraries against our server
    Clients(clients::Options),
    /// Mixes our nodes with each peer's in a cluster, under checked writes
    Cluster(cluster::Options),
    /// Sends random commands to our server and to a peer, and compares the replies
    Compat(compat::Options),
    /// Kills our server again and again under writes, and checks that none is lost
    Crash(crash::Options),
    /// Builds an archive and a Debian package of both programs
    Dist(dist::Options),
    /// Moves data between our server and its peers in every way, and compares it
    Exchange(exchange::Options),
    /// Replicates from and to each peer under writes, and compares the data
    Follow(peers::Options),
    /// Finds the commands whose cost grows faster than in a peer, or than their job
    Growth(growth::Options),
    /// Kills a primary that Redis's Sentinels watch, and checks the failover
    Sentinel(replication::sentinel::Options),
    /// Runs two of our servers as shards behind twemproxy
    Shards(replication::shards::Options),
    /// Runs mixed clients for a long time, and checks that memory stays flat and no copy differs
    Soak(soak::Options),
    /// Runs Redis's own Tcl tests from a checkout of Redis, and scores them
    Suite(suite::Options),
    /// Draws writes from a peer's own COMMAND DOCS, and checks that they reach our server
    Writes(writes::Options),
}

fn main() -> anyhow::Result<ExitCode> {
    match Task::parse() {
        Task::Bench(options) => bench::run(options),
        Task::Clients(options) => clients::run(options),
        Task::Cluster(options) => cluster::run(&options),
        Task::Compat(options) => compat::run(options),
        Task::Crash(options) => crash::run(&options),
        Task::Dist(options) => dist::run(&options),
        Task::Exchange(options) => exchange::run(&options),
        Task::Follow(options) => replication::follow::run(&options),
        Task::Growth(options) => growth::run(&options),
        Task::Sentinel(options) => replication::sentinel::run(&options),
        Task::Shards(options) => replication::shards::run(&options),
        Task::Soak(options) => soak::run(&options),
        Task::Suite(options) => suite::run(&options),
        Task::Writes(options) => writes::run(&options),
    }
}
