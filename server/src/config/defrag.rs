//! The settings of defragmentation.

use super::syntax::{Integer, Memory, YesNo};

settings!(DEFRAG for defrag: DefragSettings {
    /// Whether the server moves data out of pages that are mostly empty, to give those back.
    "activedefrag" => is_enabled: bool = "yes", YesNo, Live;
    /// Defragmentation starts only when this many bytes are wasted.
    "active-defrag-ignore-bytes" => ignore_bytes: usize = "2097152", Memory(1, i64::MAX), Live;
    /// It starts only when the waste is this percentage of the memory in use.
    "active-defrag-threshold-lower" => threshold_lower: usize = "10", Integer(0, 1000), Live;
    /// The percentage of waste at which it takes the most CPU time.
    "active-defrag-threshold-upper" => threshold_upper: usize = "100", Integer(0, 1000), Live;
    /// The percentage of the command thread's time that it takes at the lower threshold.
    "active-defrag-cycle-min" => cycle_min: usize = "1", Integer(1, 99), Live;
    /// The percentage that it takes at the upper threshold.
    "active-defrag-cycle-max" => cycle_max: usize = "25", Integer(1, 99), Live;
    /// The microseconds for which it holds up clients at a time.
    "active-defrag-cycle-us" => cycle_micros: u64 = "250", Integer(0, 100_000), Live;
    /// It looks at the clock after about this many keys or elements, and after 128 at the latest.
    "active-defrag-max-scan-fields" => max_scan_fields: usize = "1000", Integer(1, i64::MAX), Live;
    /// Whether a thread of the allocator gives unused pages back, and not the command thread.
    "jemalloc-bg-thread" => background_thread: bool = "yes", YesNo, Live;
});
