//! `redis-cli-rs`: a command-line client for Redis-compatible servers.
//!
//! [`options`] choose what runs: one command, the lines of standard input, the [`prompt`] or one
//! of the [`modes`]. A [`session`] sends commands over a [`connection`], and [`format`] prints.

mod connection;
mod endpoint;
mod error;
mod format;
mod input;
mod modes;
mod options;
mod output;
mod prompt;
mod reply;
mod session;
mod tls;

use std::io::{self, BufRead, IsTerminal};
use std::path::Path;
use std::process::ExitCode;
use std::thread;

use clap::{CommandFactory, Parser};

use crate::error::{Error, Result};
use crate::options::Options;
use crate::session::Session;

fn main() -> ExitCode {
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Error::Output(cause)) if cause.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            error.report();
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    if let Some(shell) = options.completions {
        let mut script = Vec::new();
        clap_complete::generate(
            shell,
            &mut Options::command(),
            env!("CARGO_PKG_NAME"),
            &mut script,
        );
        return output::print(script);
    }
    if options.version {
        return output::print(version());
    }
    let mut session = Session::new(options)?;
    if let Some(result) = modes::run(options, &mut session) {
        return result;
    }
    let mut words = input::command(options)?;
    if let Some(script) = &options.mode.eval {
        words = modes::eval_command(script, &words)?;
    }
    if words.is_empty() {
        return if io::stdin().is_terminal() { prompt::run(session) } else { run_lines(session) };
    }
    input::add_stdin(options, &mut words)?;
    for round in options.rounds(1) {
        if round > 0 {
            thread::sleep(options.interval.unwrap_or_default());
        }
        session.execute(&words)?;
    }
    Ok(())
}

/// Under redis-cli's name the line starts as that program's does, for the tools that read it.
fn version() -> String {
    /// The redis-cli whose options and output this follows.
    const LIKE: &str = "8.6.0";
    let own = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION"));
    let program = std::env::args_os().next().unwrap_or_default();
    match Path::new(&program).file_name().and_then(|name| name.to_str()) {
        Some("redis-cli" | "valkey-cli") => format!("redis-cli {LIKE} ({own})\n"),
        _ => format!("{own}\n"),
    }
}

/// Runs each line of standard input as a command.
fn run_lines(mut session: Session<'_>) -> Result<()> {
    session.connection()?;
    for (index, line) in io::stdin().lock().split(b'\n').enumerate() {
        let words = resp::quoting::split(&line.map_err(Error::Input)?)
            .map_err(|cause| Error::Usage(format!("line {}: {cause}", index + 1)))?;
        if session::is_farewell(&words) {
            break;
        }
        session.execute_line(&words)?;
    }
    Ok(())
}
