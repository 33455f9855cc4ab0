//! The interactive prompt.

mod catalog;
mod editing;
mod syntax;

use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::{env, io};

use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor};
use signal_hook::consts::SIGINT;

use self::catalog::Catalog;
use crate::error::{Error, Result};
use crate::output::print;
use crate::session::{Session, is_any, is_command, is_farewell};

/// Reads and runs commands until the user leaves.
pub fn run(mut session: Session<'_>) -> Result<()> {
    let failed = |cause| Error::Input(io::Error::other(cause));
    let config = Config::builder().completion_type(CompletionType::List).build();
    let mut editor = Editor::<Catalog, FileHistory>::with_config(config).map_err(failed)?;
    signal_hook::flag::register(SIGINT, session.interrupt.clone()).map_err(Error::Input)?;
    // The prompt works without a history file.
    let history = history_file();
    let _ = history.as_ref().map(|path| editor.load_history(path));
    if let Err(error) = session.connection() {
        error.report();
    }
    loop {
        // The server may refuse its command table until the user has authenticated.
        if editor.helper().is_none() && session.is_ready() {
            editor.set_helper(session.connection().and_then(Catalog::fetch).ok());
        }
        let text = match editor.readline(&format!("{}> ", session.status())) {
            Ok(text) => text,
            Err(ReadlineError::Eof | ReadlineError::Interrupted) => return Ok(()),
            Err(cause) => return Err(failed(cause)),
        };
        // A paste may hold several lines, and each is a command.
        let mut lines = text.split(['\r', '\n']).filter(|line| !line.trim().is_empty());
        for line in lines.by_ref() {
            if !holds_secret(line) && editor.add_history_entry(line).map_err(failed)? {
                let _ = history.as_ref().map(|path| editor.append_history(path));
            }
            let words = match resp::quoting::split(line.as_bytes()) {
                Ok(words) => words,
                Err(cause) => {
                    Error::Usage(cause.to_string()).report();
                    break;
                }
            };
            if is_command(&words, "connect") {
                editor.set_helper(None);
            }
            if is_farewell(&words) {
                return Ok(());
            } else if is_command(&words, "clear") {
                editor.clear_screen().map_err(failed)?;
            } else if is_command(&words, "help") {
                print(editor.helper().unwrap_or(&Catalog::default()).help(&words[1..]))?;
            } else if let Err(error) = execute(&mut session, &words) {
                error.report();
                // A failure to reconnect shows in the prompt.
                if !matches!(error, Error::Connect(..)) {
                    let _ = session.connection();
                }
                break;
            }
        }
        // They may be the inside of a quoted value, or of a transaction that has been lost.
        if let left @ 1.. = lines.count() {
            print(format!("(pasted lines not run: {left})\n"))?;
        }
    }
}

fn execute(session: &mut Session<'_>, words: &[Vec<u8>]) -> Result<()> {
    session.interrupt.store(false, Ordering::Relaxed);
    let was_in_transaction = session.is_in_transaction();
    match session.check() {
        // On a new connection the command would run at once, instead of being queued.
        Err(error) if was_in_transaction => return Err(error),
        Err(error) => error.report(),
        Ok(()) => {}
    }
    session.execute_line(words)
}

fn history_file() -> Option<PathBuf> {
    match env::var_os("REDISCLI_HISTFILE") {
        Some(path) => (!path.is_empty() && path != "/dev/null").then(|| path.into()),
        None => Some(env::home_dir()?.join(".redis-cli-rs_history")),
    }
}

/// Whether a line may hold a password. Any word counts, as a repeat count may come first.
fn holds_secret(line: &str) -> bool {
    const SIGNS: [&str; 10] = [
        "AUTH",
        "AUTH2",
        "ACL SETUSER",
        "requirepass",
        "masterauth",
        "primaryauth",
        "auth-pass",
        "sentinel-pass",
        "tls-key-file-pass",
        "tls-client-key-file-pass",
    ];
    // A line with an open quote is kept too, so that it can be corrected.
    let words = resp::quoting::split(line.as_bytes()).unwrap_or_else(|_| {
        line.replace(['"', '\''], " ").split_whitespace().map(Vec::from).collect()
    });
    (0..words.len()).any(|start| is_any(&words[start..], &SIGNS))
}

#[cfg(test)]
mod tests {
    use super::holds_secret;

    #[test]
    fn passwords_stay_out_of_the_history() {
        for line in [
            "auth x",
            "2 AUTH x",
            "'auth' \"x",
            "hello 3 auth u x",
            "config set requirepass x",
            "config set primaryauth x",
            "acl setuser u >x",
        ] {
            assert!(holds_secret(line), "{line}");
        }
        assert!(!holds_secret("get author") && !holds_secret("get \"author"));
    }
}
