//! The verdict of a task that makes many checks.

use std::process::ExitCode;

use anyhow::Result;

/// The outcomes of a series of checks, which goes on after a failure.
#[derive(Default)]
pub struct Results {
    any_failed: bool,
}

impl Results {
    /// Prints the outcome of one check.
    pub fn add(&mut self, name: &str, outcome: Result<()>) {
        self.any_failed |= outcome.is_err();
        match outcome {
            Ok(()) => println!("{name}: ok"),
            Err(error) => println!("{name}: FAILED: {error:#}"),
        }
    }

    /// Success if every check has passed.
    pub fn exit_code(&self) -> ExitCode {
        if self.any_failed { ExitCode::FAILURE } else { ExitCode::SUCCESS }
    }
}
