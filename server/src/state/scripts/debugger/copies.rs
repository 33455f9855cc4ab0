//! The forked children in which scripts are being debugged.

use crate::support::fork::Process;

#[derive(Default)]
pub struct Copies {
    pub running: Vec<Process>,
    /// Whether this process is one of them.
    pub is_inside: bool,
}

impl Copies {
    /// Reaps those that have exited.
    pub fn reap(&mut self) {
        self.running.retain_mut(|process| process.poll().is_none());
    }
}
