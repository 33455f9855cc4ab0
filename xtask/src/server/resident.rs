//! A server's resident memory, as Linux gives it.

use std::fs;

use anyhow::{Context, Result};

use super::Server;

/// The bytes of a MiB.
pub const MIB: f64 = (1 << 20) as f64;

impl Server {
    /// The size of its resident set.
    pub fn resident_bytes(&self) -> Result<f64> {
        self.status_bytes("VmRSS:")
    }

    /// The most that this has been since [`Self::restart_peak`].
    pub fn peak_resident_bytes(&self) -> Result<f64> {
        self.status_bytes("VmHWM:")
    }

    /// Has Linux forget the peak of its resident set, and returns the size of that now.
    pub fn restart_peak(&self) -> Result<f64> {
        fs::write(format!("/proc/{}/clear_refs", self.id()), "5")?;
        self.resident_bytes()
    }

    fn status_bytes(&self, label: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id()))?;
        let line = status.lines().find_map(|line| line.strip_prefix(label));
        let line = line.with_context(|| format!("no {label}"))?;
        Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
    }
}
