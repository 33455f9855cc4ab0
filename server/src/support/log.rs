//! The log: what is logged, and where it goes. [`super::log_line`] gives a line its form.
//!
//! A message may quote a client, a peer or a file, so it is always made [`one_line`]. Only a
//! literal message with no arguments may have several lines, and each then gets the usual start.

use std::fmt::{self, Write as _};
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rustix::fs::{FileType, fstat};

use super::log_line::{Line, Role, Style};

/// A message is cut off after this many bytes.
const MAX_MESSAGE: usize = 16 * 1024;

const REDACTED: &str = "*redacted*";

/// Apart from [`LOG`], which is locked while a message is formatted.
static HIDES_USER_DATA: AtomicBool = AtomicBool::new(false);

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
    style: Style,
    role: Role,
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
    /// A slow syslog loses the line instead of blocking the server.
    fn send(&self, level: Level, message: &str) -> io::Result<usize> {
        // Syslog's severities run from 7 for debugging to 4 for a warning.
        let priority = self.facility * 8 + 7 - level as u8;
        let line = format!("<{priority}>{}[{}]: {message}", self.name, std::process::id());
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        socket.send_to(line.as_bytes(), &self.socket)
    }
}

static LOG: Mutex<Log> = Mutex::new(Log {
    level: Level::Notice,
    style: Style::REDIS,
    role: Role::Primary,
    file: None,
    syslog: None,
});

fn lock() -> MutexGuard<'static, Log> {
    LOG.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `fork` while no other thread is writing a line, so that the child finds the lock free.
pub fn at_rest<T>(fork: impl FnOnce() -> T) -> T {
    let _held = lock();
    fork()
}

/// Drops the lines below `level` from now on.
pub fn set_level(level: Level) {
    lock().level = level;
}

pub fn set_style(style: Style) {
    lock().style = style;
}

/// Says whose lines these are from now on.
pub fn set_role(role: Role) {
    lock().role = role;
}

/// Applies `hide-user-data-from-log`.
pub fn hide_user_data(hides: bool) {
    HIDES_USER_DATA.store(hides, Relaxed);
}

/// A part of a message that may hold keys, values, or the name of a client or a user.
pub fn private(text: impl fmt::Display) -> impl fmt::Display {
    fmt::from_fn(move |f| match HIDES_USER_DATA.load(Relaxed) {
        true => f.write_str(REDACTED),
        false => text.fmt(f),
    })
}

/// Makes such a part of bytes.
pub fn private_bytes(bytes: &mut Vec<u8>) {
    if HIDES_USER_DATA.load(Relaxed) {
        *bytes = REDACTED.into();
    }
}

/// A sentence whose only private parts are in double quotes.
pub fn private_in_quotes(text: impl fmt::Display) -> String {
    let text = text.to_string();
    match text.find('"').zip(text.rfind('"')) {
        Some((start, end)) if start < end => {
            format!("{}{}{}", &text[..start], private(&text[start..=end]), &text[end + 1..])
        }
        _ => text,
    }
}

/// Whether a warning reaches whoever reads standard error too: it goes to standard output, and that is
/// the same file, or the pipe of a collector such as a container's.
pub fn is_watched() -> bool {
    let (Ok(out), Ok(errors)) = (fstat(io::stdout()), fstat(io::stderr())) else { return false };
    let is_same = (out.st_dev, out.st_ino) == (errors.st_dev, errors.st_ino);
    let is_collected =
        matches!(FileType::from_raw_mode(out.st_mode), FileType::Fifo | FileType::Socket);
    let log = lock();
    log.file.is_none() && log.level <= Level::Warning && (is_same || is_collected)
}

/// Sends the lines to a file, if it can be written. A relative path follows `dir`.
pub fn set_file(path: &Path) -> io::Result<()> {
    open(path)?;
    lock().file = Some(path.into());
    Ok(())
}

/// Sends the lines to the system's logger as well.
pub fn set_syslog(syslog: Syslog) {
    lock().syslog = Some(syslog);
}

fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).mode(0o644).open(path)
}

pub fn write(level: Level, message: fmt::Arguments<'_>) {
    let log = lock();
    if level < log.level {
        return;
    }
    match message.as_str() {
        Some(literal) => literal.lines().for_each(|line| write_line(&log, level, &one_line(line))),
        None => write_line(&log, level, &one_line(message)),
    }
}

/// The text with its line breaks and other control characters escaped, and cut off if it is long.
pub fn one_line(text: impl fmt::Display) -> String {
    struct Line(String);

    impl fmt::Write for Line {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            for character in text.chars() {
                if self.0.len() >= MAX_MESSAGE {
                    return Err(fmt::Error);
                }
                // Unicode has a line separator and a paragraph separator too.
                if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
                    self.0.extend(character.escape_default());
                } else {
                    self.0.push(character);
                }
            }
            Ok(())
        }
    }

    let mut line = Line(String::new());
    if write!(line, "{text}").is_err() { line.0 + "..." } else { line.0 }
}

/// Rate-limits a warning that anyone can provoke to once a minute.
#[derive(Default)]
pub struct Throttle {
    next: Duration,
}

impl Throttle {
    /// The level for the message at `now`: [`Level::Verbose`] if it has lately been a warning.
    pub fn level(&mut self, now: Duration) -> Level {
        if now < self.next {
            return Level::Verbose;
        }
        self.next = now + Duration::from_secs(60);
        Level::Warning
    }
}

fn write_line(log: &Log, level: Level, message: &str) {
    if let Some(syslog) = &log.syslog {
        let _ = syslog.send(level, message);
    }
    let line = Line { pid: std::process::id(), role: log.role, level, message };
    let line = line.format(log.style, &jiff::ZonedDateTime::now());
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
    fn a_message_stays_on_one_line_of_bounded_length() {
        let escaped = one_line("é\r\n\0\x1b[2J\u{85}\u{2028}");
        assert_eq!(escaped, r"é\r\n\u{0}\u{1b}[2J\u{85}\u{2028}");
        assert_eq!(one_line("x".repeat(1 << 20)).len(), MAX_MESSAGE + 3);
    }

    #[test]
    fn a_throttled_warning_comes_once_a_minute() {
        let mut throttle = Throttle::default();
        let levels = [0, 59, 60].map(|seconds| throttle.level(Duration::from_secs(seconds)));
        assert_eq!(levels, [Level::Warning, Level::Verbose, Level::Warning]);
    }

    #[test]
    fn a_line_for_syslog_has_its_priority_and_its_sender() {
        let directory = tempfile::tempdir().unwrap();
        let syslog =
            Syslog { socket: directory.path().join("log"), facility: 16, name: "db".into() };
        let logger = UnixDatagram::bind(&syslog.socket).unwrap();
        let mut line = [0; 64];
        syslog.send(Level::Warning, "hello").unwrap();
        let count = logger.recv(&mut line).unwrap();
        assert_eq!(&line[..count], format!("<132>db[{}]: hello", std::process::id()).as_bytes());
    }
}
