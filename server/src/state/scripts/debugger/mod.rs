//! A session of the Lua debugger: its [`console`], the script's [`listing`], and the commands that
//! only [`inspect`] the script and [`show`] values.

pub mod console;
pub mod copies;
mod inspect;
mod listing;
pub mod show;

use std::time::Duration;

use resp::Argv;

use crate::client::DebugMode;
use crate::net::Connection;
use console::Console;
use listing::Listing;

/// Whether a command has passed the gates.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    Called,
    Refused,
}

/// Where the running code is to stop, apart from breakpoints and the time limit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// At the next line. The commands that it calls on the way are shown.
    Step,
    /// At the next line, because it has called `redis.breakpoint`.
    Break,
    Continue,
    /// Nowhere, not even at breakpoints: it is the code of an `eval` command.
    Evaluate,
}

pub struct Debugger {
    pub mode: DebugMode,
    pub console: Console,
    pub listing: Listing,
    pub pace: Pace,
    /// When the script was last resumed.
    pub resumed: Duration,
}

impl Debugger {
    pub fn new(mode: DebugMode, connection: Connection, source: &[u8]) -> Box<Self> {
        Box::new(Self {
            mode,
            console: Console::new(connection),
            listing: Listing::new(source),
            pace: Pace::Step,
            resumed: Duration::ZERO,
        })
    }

    /// Shows a command that the script has called, and its reply.
    #[cold]
    pub fn trace(&mut self, request: Argv<'_>, admission: Admission, reply: &[u8]) {
        if self.pace != Pace::Step {
            return;
        }
        self.console.say([b"<redis> ", &show::request(request)[..]].concat());
        if admission == Admission::Refused {
            let error = reply.strip_prefix(b"-ERR ").unwrap_or(reply);
            return self.console.say_error(error.trim_ascii_end());
        }
        if reply.starts_with(b"-") {
            self.console.say_error(reply.trim_ascii_end());
        }
        self.console.say_trimmed("<reply> ", &show::reply(reply, self.console.room()));
    }
}
