//! The server's memory: how much is in use, keeping that under a limit, and giving it back.

mod allocator;
pub mod eviction;
pub mod flush_wait;
mod lazy_free;
mod report;

use crate::server::Server;
pub use allocator::{Pages, give_back, report as allocator_report};
pub use lazy_free::LazyFree;
pub use report::Report;

/// The allocator's name, as `INFO` gives it.
pub const ALLOCATOR: &str = "jemalloc";

/// The bytes in use, as the allocator has rounded them.
pub fn used() -> usize {
    allocator::allocated().saturating_sub(object::pool_slack())
}

/// The bytes that do not count against `maxmemory`, because evicting keys would add to them, or
/// because anyone who reaches a port can cause them.
pub fn not_counted(server: &Server) -> usize {
    let strangers = server.clients.stranger_memory() + server.metrics.memory();
    log_buffers(server) + crate::replication::info::buffer_memory(server).1 + strangers
}

/// The bytes that hold effects on their way to the append-only file.
fn log_buffers(server: &Server) -> usize {
    server.effects.memory() + crate::persistence::append::memory(server)
}

/// Sends the big values that have left the keyspace to be freed. Returns about their bytes.
#[inline]
pub fn hand_over_garbage(server: &mut Server) -> usize {
    let garbage = std::iter::from_fn(|| server.keyspace.take_garbage());
    garbage.map(|garbage| server.lazy_free.free(garbage)).sum()
}

/// Keeps to small pages, even on a system that gives every process huge ones.
pub fn disable_huge_pages() {
    #[cfg(target_os = "linux")]
    if let Err(error) = nix::sys::prctl::set_thp_disable(true) {
        log!(Warning, "Transparent huge pages could not be disabled: {error}");
    }
}

/// The bytes of physical memory in the machine, where the system tells.
pub fn of_system() -> Option<usize> {
    let text = std::fs::read_to_string("/proc/meminfo").ok()?;
    let kilobytes = text.strip_prefix("MemTotal:")?.split_whitespace().next()?;
    Some(kilobytes.parse::<usize>().ok()? * 1024)
}

/// The bytes of the process that are in physical memory, where the system tells.
pub fn resident() -> Option<usize> {
    let statm = std::fs::read_to_string("/proc/self/statm").ok()?;
    Some(statm.split(' ').nth(1)?.parse::<usize>().ok()? * rustix::param::page_size())
}
