//! The forked children in which scripts are debugged. Their changes are discarded.

use std::{io, mem};

use crate::server::Server;
use crate::support::fork;
use crate::support::memory::LazyFree;

/// Each costs a process, and a copy of every page that changes while it lives.
const MAX_COPIES: usize = 16;

/// Runs `work` in a forked child that has no sockets and saves nothing. It shares the epoll
/// instance with the server, so `work` must not run the event loop.
pub(super) fn spawn(server: &mut Server, work: impl FnOnce(&mut Server)) -> io::Result<()> {
    server.debug_copies.reap();
    if server.debug_copies.running.len() == MAX_COPIES {
        return Err(io::Error::other(format!("{MAX_COPIES} sessions are open already")));
    }
    let process = fork::fork(|| {
        server.become_child("redis-script-debugger");
        let Ok(lazy_free) = LazyFree::start(server.event_loop.waker()) else { return false };
        // The lazy-free thread, the snapshot and the other children belong to the parent, and must be left alone.
        mem::forget(mem::replace(&mut server.lazy_free, lazy_free));
        mem::forget(mem::take(&mut server.snapshotter));
        mem::forget(mem::take(&mut server.debug_copies));
        server.debug_copies.is_inside = true;
        server.config.snapshots.points.clear();
        work(server);
        true
    })?;
    server.debug_copies.running.push(process);
    Ok(())
}
