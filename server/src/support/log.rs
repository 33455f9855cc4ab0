//! The log, in Redis's line format: `pid:role day month year time mark message`.
//!
//! Only the main thread writes to it, so a forked child finds its lock free.

use std::fmt;
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Writes a line at a [`Level`]: `log!(Notice, "Loaded {count} keys")`.
macro_rules! log {
    ($level:ident, $($message:tt)*) => {
        $crate::support::log::write($crate::support::log::Level::$level, format_args!($($message)*))
    };
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Debug,
    Verbose,
    #[default]
    Notice,
    Warning,
    Nothing,
}

struct Log {
    level: Level,
    /// `M` for a primary, `S` for a replica, and `C` for the child of either.
    role: char,
    /// Standard output if absent.
    file: Option<PathBuf>,
    syslog: Option<Syslog>,
}

/// The system's logger.
pub struct Syslog {
    pub socket: PathBuf,
    pub facility: u8,
    pub name: String,
}

impl Syslog {
    /// A logger that is slow loses the line instead of stopping the server.
    fn send(&self, level: Level, message: fmt::Arguments<'_>) -> io::Result<usize> {
        // Syslog's severities run from 7 for debugging to 4 for a warning.
        let priority = self.facility * 8 + 7 - level as u8;
        let line = format!("<{priority}>{}[{}]: {message}", self.name, std::process::id());
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        socket.send_to(line.as_bytes(), &self.socket)
    }
}

static LOG: Mutex<Log> =
    Mutex::new(Log { level: Level::Notice, role: 'M', file: None, syslog: None });

fn lock() -> MutexGuard<'static, Log> {
    LOG.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Drops the lines below `level` from now on.
pub fn set_level(level: Level) {
    lock().level = level;
}

/// Marks the lines as those of a replica, or of a primary.
pub fn mark_as_replica(is_replica: bool) {
    lock().role = if is_replica { 'S' } else { 'M' };
}

/// Marks the lines as those of a forked child.
pub fn mark_as_child() {
    lock().role = 'C';
}

/// Sends the lines to a file, if it can be written.
pub fn set_file(path: &Path) -> io::Result<()> {
    open(path)?;
    lock().file = Some(std::path::absolute(path)?);
    Ok(())
}

/// Sends the lines to the system's logger as well.
pub fn set_syslog(syslog: Syslog) {
    lock().syslog = Some(syslog);
}

fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).open(path)
}

pub fn write(level: Level, message: fmt::Arguments<'_>) {
    let log = lock();
    if level < log.level {
        return;
    }
    if let Some(syslog) = &log.syslog {
        let _ = syslog.send(level, message);
    }
    let mark = match level {
        Level::Debug => '.',
        Level::Verbose => '-',
        Level::Notice => '*',
        Level::Warning | Level::Nothing => '#',
    };
    let time = jiff::ZonedDateTime::now().strftime("%d %b %Y %H:%M:%S%.3f");
    let line = format!("{}:{} {time} {mark} {message}\n", std::process::id(), log.role);
    // The file is opened for each line, so that it can be rotated at any time. There is nowhere
    // to report a failure.
    let _ = match &log.file {
        Some(path) => open(path).and_then(|mut file| file.write_all(line.as_bytes())),
        None => io::stdout().write_all(line.as_bytes()),
    };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_for_syslog_has_its_priority_and_its_sender() {
        let folder = tempfile::tempdir().unwrap();
        let syslog = Syslog { socket: folder.path().join("log"), facility: 16, name: "db".into() };
        let (logger, mut line) = (UnixDatagram::bind(&syslog.socket).unwrap(), [0; 64]);
        syslog.send(Level::Warning, format_args!("hello")).unwrap();
        let count = logger.recv(&mut line).unwrap();
        assert_eq!(&line[..count], format!("<132>db[{}]: hello", std::process::id()).as_bytes());
    }
}
