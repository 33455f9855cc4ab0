//! The process: what `INFO` says of it, and the signals that it has caught.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use crate::support::signals::Signals;

pub struct Process {
    pub started: Duration,
    /// Forty random hex digits that identify this run.
    pub run_id: String,
    /// The bytes in use before there were clients or data.
    pub startup_memory: usize,
    pub signals: Arc<Signals>,
}

impl Process {
    pub fn new(now: Duration, rng: &mut Rng) -> Self {
        let run_id = (0..40).map(|_| rng.digit(16)).collect();
        Self { started: now, run_id, startup_memory: 0, signals: Arc::default() }
    }
}
