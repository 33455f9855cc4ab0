//! The logs of servers and tools, and what they tell.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command};

use anyhow::{Context, Result};

/// What Rust's runtime and Redis write as a process crashes.
const CRASH_MARKS: [&str; 4] =
    ["panicked at", "fatal runtime error", "memory allocation of", "BUG REPORT START"];

/// Starts `command`, and adds its standard output and error to the log at `path`.
pub fn spawn(command: &mut Command, path: &Path) -> Result<Child> {
    let log = File::options().create(true).append(true).open(path)?;
    let process = command.stdout(log.try_clone()?).stderr(log).spawn();
    process.with_context(|| format!("cannot run {}", command.get_program().display()))
}

/// The text of the log at `path`, which is empty if there is none.
pub fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into()
}

/// The last lines of the log at `path`.
pub fn tail(path: &Path) -> String {
    last_lines(&read(path), 20)
}

/// At most `count` lines from the end of `text`.
pub fn last_lines(text: &str, count: usize) -> String {
    let lines = Vec::from_iter(text.lines());
    lines[lines.len().saturating_sub(count)..].join("\n")
}

/// The first line of the log at `path` that tells of a crash.
pub fn crash_in(path: &Path) -> Option<String> {
    let is_crash = |line: &&str| CRASH_MARKS.iter().any(|mark| line.contains(mark));
    read(path).lines().find(is_crash).map(String::from)
}
