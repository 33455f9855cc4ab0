//! What the user gives apart from the options: the command's arguments, and passwords.

use std::io::{self, BufRead, Read, Write};
use std::os::unix::ffi::OsStrExt;

use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};

use crate::error::{Error, Result};
use crate::options::Options;

/// The command on the command line.
pub fn command(options: &Options) -> Result<Vec<Vec<u8>>> {
    let read = |word: &[u8]| if options.quoted_input { unquote(word) } else { Ok(word.into()) };
    options.command.iter().map(|word| read(word.as_bytes())).collect()
}

/// One argument with Redis's quoting.
pub fn unquote(word: &[u8]) -> Result<Vec<u8>> {
    let words = resp::quoting::split(word).ok().and_then(|it| <[_; 1]>::try_from(it).ok());
    let invalid = || Error::Usage(format!("{} is not one quoted string", word.escape_ascii()));
    words.map(|[word]| word).ok_or_else(invalid)
}

/// Puts standard input where `-x` or `-X` says.
pub fn add_stdin(options: &Options, words: &mut Vec<Vec<u8>>) -> Result<()> {
    let place = match &options.stdin_tag {
        Some(tag) => {
            let missing = || Error::Usage("no argument is the tag of -X".into());
            words.iter_mut().find(|word| *word == tag.as_bytes()).ok_or_else(missing)?
        }
        None if options.last_from_stdin => words.push_mut(Vec::new()),
        None => return Ok(()),
    };
    place.clear();
    io::stdin().read_to_end(place).map(drop).map_err(Error::Input)
}

/// A line of standard input. A terminal gets the question, and does not show the answer.
pub fn ask_secret(question: &str) -> io::Result<Vec<u8>> {
    let stdin = io::stdin();
    let terminal = tcgetattr(&stdin).ok();
    if let Some(mut quiet) = terminal.clone() {
        quiet.local_modes = (quiet.local_modes - LocalModes::ECHO) | LocalModes::ECHONL;
        tcsetattr(&stdin, OptionalActions::Now, &quiet)?;
        let _ = io::stderr().write_all(question.as_bytes());
    }
    let line = stdin.lock().split(b'\n').next().unwrap_or(Ok(Vec::new()));
    terminal.map_or(Ok(()), |usual| tcsetattr(&stdin, OptionalActions::Now, &usual))?;
    line.map(|line| line.strip_suffix(b"\r").unwrap_or(&line).to_vec())
}
