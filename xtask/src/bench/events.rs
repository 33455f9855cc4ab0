//! Keeping a server busy while something happens to it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::load::{Load, Numbers, Tally};
use super::measure::CONNECTIONS;
use super::scenarios::Operation;
use crate::connection::command;
use crate::server::Server;
use crate::wait::{self, joined};

/// How long a load runs before the event that it is to feel.
pub const LEAD: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(120);

pub fn load<'a>(operation: Operation<'a>, numbers: Numbers<'a>) -> Load<'a> {
    Load { operation, numbers, connections: CONNECTIONS, pipeline: 16, subscribers: 0 }
}

/// Keeps up a load of random operations until `event` is over.
pub fn during(
    server: &Server,
    operation: Operation,
    event: impl FnOnce() -> Result<()>,
) -> Result<Tally> {
    let (address, is_over) = (server.address(), AtomicBool::new(false));
    thread::scope(|scope| {
        let load = scope.spawn(|| load(operation, Numbers::RandomUntil(&is_over)).run(address));
        thread::sleep(LEAD);
        let outcome = event();
        is_over.store(true, Relaxed);
        outcome.and(joined("the load", load.join()))
    })
}

/// Asks seldom, so as to add nothing to the load.
pub fn poll(holds: impl Fn() -> Result<bool>) -> Result<()> {
    let answer = || holds().map(|yes| yes.then_some(())).transpose();
    wait::poll(PATIENCE, Duration::from_millis(20), answer)
        .with_context(|| format!("no end within {PATIENCE:?}"))?
}

/// Runs a `BGSAVE` to its end.
pub fn save(server: &Server) -> Result<()> {
    server.connect()?.run(&[command("BGSAVE")])?;
    poll(|| Ok(server.figure("rdb_bgsave_in_progress")? == "0"))?;
    ensure!(server.figure("rdb_last_bgsave_status")? == "ok", "the save failed");
    Ok(())
}
