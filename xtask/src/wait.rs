//! Waiting for a condition, or for a thread.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};

/// How long a server may take to start, to stop, or to bring about what a task waits for.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Asks `question` until it has an answer or `patience` is over, with `rest` between two tries.
pub fn poll<T>(
    patience: Duration,
    rest: Duration,
    mut question: impl FnMut() -> Option<T>,
) -> Option<T> {
    let started = Instant::now();
    loop {
        let answer = question();
        if answer.is_some() || started.elapsed() >= patience {
            return answer;
        }
        thread::sleep(rest);
    }
}

/// Asks again and again until `holds` says yes. An error counts as no.
pub fn wait_for(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let answer = poll(PATIENCE, Duration::from_millis(2), || holds().ok().filter(|&yes| yes));
    ensure!(answer.is_some(), "waited in vain for {what}");
    Ok(())
}

/// The result of a thread that has been joined. Its panic becomes an error that names it.
pub fn joined<T>(name: &str, outcome: thread::Result<Result<T>>) -> Result<T> {
    outcome.unwrap_or_else(|_| Err(anyhow!("{name} has panicked")))
}
