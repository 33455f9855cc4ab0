//! What cluster mode costs in memory. The server is a cluster of one node, which has every slot.

use std::path::Path;

use anyhow::Result;

use super::measure::bytes_each;
use super::scenarios::{Cost, Operation, SET};
use crate::connection::command;
use crate::server::{Server, free_address};
use crate::wait::wait_for;

const TAGGED: Operation = Operation { request: "SET {tag}:{n} value:00{n}", ..SET };

pub const ROWS: [Cost; 4] = [
    Cost::ratio("Cluster: bytes a key", 0.8),
    Cost::within("Cluster: bytes a key, % of those without a cluster", 105.0),
    Cost::ratio("Cluster: bytes a key under one hash tag", 0.8),
    Cost::within("Cluster: bytes a key under one hash tag, % of those without a cluster", 105.0),
];

/// Has `start` run a server with the flags of a node, and waits until that serves every slot.
pub fn start_node(start: impl FnOnce(&[&str]) -> Result<Server>) -> Result<Server> {
    let bus_port = free_address()?.port().to_string();
    let server = start(&["--cluster-enabled", "yes", "--cluster-port", &bus_port])?;
    server.connect()?.run(&[command("CLUSTER ADDSLOTSRANGE 0 16383")])?;
    wait_for("the cluster", || server.connect()?.run(&[command("GET key")]).map(|()| true))?;
    Ok(server)
}

/// The figures of one round.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let mut figures = Vec::new();
    for keys in [SET, TAGGED] {
        let bytes_a_key = |server: Server| bytes_each(&server, keys);
        let in_cluster = bytes_a_key(start_node(|flags| Server::start(program, flags))?)?;
        figures
            .extend([in_cluster, in_cluster * 100.0 / bytes_a_key(Server::start(program, &[])?)?]);
    }
    Ok(figures)
}
