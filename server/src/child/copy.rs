//! Copies of the server that run commands whose changes reach nobody: the debugger's.

use std::{io, mem};

use super::fork::{self, Process};
use crate::memory::LazyFree;
use crate::server::Server;

/// Each costs a process, and a copy of every page that changes while it lives.
const MAX_COPIES: usize = 16;

#[derive(Default)]
pub struct Copies {
    running: Vec<Process>,
    /// Whether this process is one.
    pub is_inside: bool,
}

impl Copies {
    /// Forgets those that have ended.
    pub(super) fn reap(&mut self) {
        self.running.retain_mut(|process| process.poll().is_none());
    }
}

/// Runs `work` on a copy of the server that has no sockets and saves nothing. It shares the event
/// loop with the server, so `work` must not turn that.
pub fn spawn_copy(server: &mut Server, work: impl FnOnce(&mut Server)) -> io::Result<()> {
    server.children.copies.reap();
    if server.children.copies.running.len() == MAX_COPIES {
        return Err(io::Error::other(format!("{MAX_COPIES} sessions are open already")));
    }
    let process = fork::fork(|| {
        super::leave_server(server, "redis-script-debugger");
        let Ok(lazy_free) = LazyFree::start(server.event_loop.waker()) else { return false };
        // The old thread and the other children are the server's, and must be left alone.
        mem::forget(mem::replace(&mut server.lazy_free, lazy_free));
        mem::forget(mem::take(&mut server.children));
        server.children.copies.is_inside = true;
        server.config.snapshots.points.clear();
        work(server);
        true
    })?;
    server.children.copies.running.push(process);
    Ok(())
}
