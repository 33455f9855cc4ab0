//! `redis-cli-rs`: a command-line client for Redis-compatible servers.
//!
//! [`options`] choose what runs: one command, the lines of standard input, the [`prompt`] or one
//! of the [`modes`]. A [`session`] sends commands over a [`connection`], and [`format`] prints.

mod connection;
mod endpoint;
mod error;
mod format;
mod modes;
mod options;
mod output;
mod prompt;
mod reply;
mod session;
mod tls;

use std::io::{self, BufRead, IsTerminal, Read};
use std::os::unix::ffi::OsStrExt;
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
    let mut session = Session::new(options)?;
    if let Some(result) = modes::run(options, &mut session) {
        return result;
    }
    let mut words: Vec<Vec<u8>> =
        options.command.iter().map(|word| word.as_bytes().into()).collect();
    if let Some(script) = &options.mode.eval {
        words = modes::eval_command(script, &words)?;
    }
    if words.is_empty() {
        return if io::stdin().is_terminal() { prompt::run(session) } else { run_lines(session) };
    }
    if options.last_from_stdin {
        let mut last = Vec::new();
        io::stdin().read_to_end(&mut last).map_err(Error::Input)?;
        words.push(last);
    }
    for round in options.rounds(1) {
        if round > 0 {
            thread::sleep(options.interval.unwrap_or_default());
        }
        session.execute(&words)?;
    }
    Ok(())
}

/// Runs each line of standard input as a command.
fn run_lines(mut session: Session) -> Result<()> {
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
