//! The process's memory: how much is in use, and giving it back.

mod allocator;
pub mod lazy_free;

pub use allocator::{
    Pages, Slabs, give_back, give_back_in_background, page_bytes, report as allocator_report,
    without_cache,
};
pub use lazy_free::LazyFree;

/// The allocator's name, as `INFO` gives it.
pub const ALLOCATOR: &str = "jemalloc";

/// The bytes in use, as the allocator has rounded them.
pub fn used() -> usize {
    allocator::allocated().saturating_sub(object::pool_slack())
}

/// Disables transparent huge pages for this process, even if the system's setting is `always`.
pub fn disable_huge_pages() {
    #[cfg(target_os = "linux")]
    if let Err(error) = nix::sys::prctl::set_thp_disable(true) {
        log!(Warning, "Transparent huge pages could not be disabled: {error}");
    }
}

/// The bytes of physical memory in the machine, where the system tells.
pub fn of_system() -> Option<usize> {
    meminfo("MemTotal:")
}

/// The bytes that the process can still take: of the machine, or of its container if that is less.
pub fn available() -> Option<usize> {
    let read = |path| std::fs::read_to_string(path).ok()?.trim().parse::<usize>().ok();
    let limit = read("/sys/fs/cgroup/memory.max")
        .or_else(|| read("/sys/fs/cgroup/memory/memory.limit_in_bytes"));
    let in_container = limit.zip(resident()).map(|(limit, used)| limit.saturating_sub(used));
    meminfo("MemAvailable:").into_iter().chain(in_container).min()
}

fn meminfo(label: &str) -> Option<usize> {
    let text = std::fs::read_to_string("/proc/meminfo").ok()?;
    let kilobytes =
        text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?;
    Some(kilobytes.parse::<usize>().ok()? * 1024)
}

/// The process's RSS, where the system reports it.
pub fn resident() -> Option<usize> {
    let statm = std::fs::read_to_string("/proc/self/statm").ok()?;
    Some(statm.split(' ').nth(1)?.parse::<usize>().ok()? * rustix::param::page_size())
}
