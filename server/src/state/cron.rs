//! The cron's cursors, and its switches for tests.

use std::time::Duration;

use crate::client::BufferPeaks;

#[derive(Default)]
pub struct Cron {
    /// Set by `DEBUG SET-ACTIVE-EXPIRE 0`: keys expire only when accessed.
    pub expiry_suspended: bool,
    /// Set by `DEBUG PAUSE-CRON 1`.
    pub suspended: bool,
    /// Set by `DEBUG REPLYBUFFER RESIZING 0`: idle clients keep their buffers.
    pub shrinking_suspended: bool,
    /// Whether jemalloc has a thread for that. If not, the cron does it.
    pub pages_go_back_in_background: bool,
    pub buffer_peaks: BufferPeaks,
    pub next_housekeeping: Duration,
    /// The slot at which the pass over the clients continues.
    pub next_client: usize,
}
