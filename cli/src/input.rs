//! What the user gives apart from the options: the command's arguments, and passwords.

use std::io::{self, BufRead, Read, Write};
use std::os::unix::ffi::OsStrExt;

use rustix::termios::{LocalModes, OptionalActions, SpecialCodeIndex, tcgetattr, tcsetattr};

use crate::error::{Error, Result};
use crate::options::Options;

/// The longest line that a terminal passes on.
const MAX_TYPED: usize = 4096;

/// The command on the command line.
pub fn command(options: &Options) -> Result<Vec<Vec<u8>>> {
    let read = |word: &[u8]| if options.quoted_input { unquote(word) } else { Ok(word.into()) };
    options.command.iter().map(|word| read(word.as_bytes())).collect()
}

/// One argument with Redis's quoting.
pub fn unquote(word: &[u8]) -> Result<Vec<u8>> {
    let words = resp::quoting::split(word).ok().and_then(|it| <[_; 1]>::try_from(it).ok());
    let invalid =
        || Error::Usage(format!("`{}` is not one quoted string", String::from_utf8_lossy(word)));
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
    let Ok(usual) = tcgetattr(&stdin) else {
        let line = stdin.lock().split(b'\n').next().unwrap_or(Ok(Vec::new()))?;
        return Ok(line.strip_suffix(b"\r").unwrap_or(&line).to_vec());
    };
    // Ctrl-C ends the line instead of the program, so that the terminal is put back.
    let (mut quiet, interrupt) = (usual.clone(), usual.special_codes[SpecialCodeIndex::VINTR]);
    quiet.local_modes -= LocalModes::ECHO | LocalModes::ISIG;
    quiet.special_codes[SpecialCodeIndex::VEOL] = interrupt;
    tcsetattr(&stdin, OptionalActions::Now, &quiet)?;
    let _ = io::stderr().write_all(question.as_bytes());
    let mut line = vec![0; MAX_TYPED];
    let read = stdin.lock().read(&mut line);
    let _ = writeln!(io::stderr());
    tcsetattr(&stdin, OptionalActions::Now, &usual)?;
    match &line[..read?] {
        [.., last] if *last == interrupt => Err(io::ErrorKind::Interrupted.into()),
        [line @ .., b'\n'] | line => Ok(line.to_vec()),
    }
}
