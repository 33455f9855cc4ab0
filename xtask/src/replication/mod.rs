//! The tasks that put servers together: following the peers and being followed by them in
//! [`follow`], a failover by Redis's [`sentinel`], and [`shards`] behind a proxy.

pub mod follow;
pub mod sentinel;
pub mod shards;

use anyhow::{Result, ensure};

use crate::connection::command;
use crate::server::Server;
use crate::wait::wait_for;

/// The flags for a primary that starts a full sync without waiting for more replicas.
pub const PROMPT: &[&str] = &["--repl-diskless-sync-delay", "0"];

/// Makes `replica` follow `primary`, and waits until it has the data.
pub fn attach(replica: &Server, primary: &Server) -> Result<()> {
    let port = primary.address().port();
    replica.connect()?.run(&[command(&format!("REPLICAOF 127.0.0.1 {port}"))])?;
    wait_for("the link", || replica.is_linked())
}

/// Waits until `replica` has applied all that `primary` has done.
pub fn catch_up(replica: &Server, primary: &Server) -> Result<()> {
    wait_for("equal offsets", || Ok(replica.offset()? == primary.offset()?))
}

/// Fails if `replica` could not run a command of its primary's.
pub fn ensure_all_applied(replica: &Server) -> Result<()> {
    ensure!(replica.figure("unexpected_error_replies")? == "0", "a command failed on the replica");
    Ok(())
}
