//! The Lua debugger, which `redis-cli --ldb` talks to.
//!
//! After `SCRIPT DEBUG`, a client's next `EVAL` begins a [`session`], and its connection becomes the
//! [`console`]. The interpreter then reports each line. Where the script is to stop, the debugger
//! obeys [`commands`] until one of them lets it go on. They print the [`listing`], and [`show`]
//! values.

mod commands;
mod console;
mod listing;
mod session;
mod show;

use std::time::Duration;

use resp::Argv;

use super::bridge::Admission;
use super::cache::CHUNK_NAME;
use super::libraries::give;
use super::lua::{Lua, Pulse, Returns, Thrown};
use super::to_lua::throw_error;
use super::{Ending, busy};
use crate::server::Server;
use commands::Next;
use console::{Console, Fault};
use listing::Listing;
pub use session::debug;

/// How long a script runs without a stop if `busy-reply-threshold` is 0.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(5);

/// Where a script is debugged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// In a copy of the server, whose changes are dropped.
    Forked,
    /// In the server itself, which serves nobody else meanwhile.
    Blocking,
}

/// Where the running code is to stop, apart from breakpoints and the time limit.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    /// At the next line. The commands that it calls on the way are shown.
    Step,
    /// At the next line, because it has called `redis.breakpoint`.
    Break,
    Continue,
    /// Not even at those: it is the code of an `eval` command.
    Evaluate,
}

pub(super) struct Debugger {
    mode: Mode,
    console: Console,
    listing: Listing,
    pace: Pace,
    /// When the running code was let go.
    resumed: Duration,
}

impl Debugger {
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

/// The watchdog of a script that is being debugged.
#[cold]
pub(super) fn watch(lua: &mut Lua<'_>, server: &mut Server, pulse: Pulse) -> Result<(), Thrown> {
    busy::check_ending(lua, server)?;
    let patience = busy::threshold(server).unwrap_or(DEFAULT_PATIENCE);
    server.clock.tick();
    let Some(debugger) = &mut server.scripting.debugger else { return Ok(()) };
    let reason = match (pulse, debugger.pace) {
        (Pulse::Interval, _) if server.clock.now() - debugger.resumed < patience => return Ok(()),
        (Pulse::Interval, Pace::Evaluate) => return Err(throw_error(lua, "ERR eval timed out")),
        (Pulse::Interval, _) => "timeout reached, infinite loop?",
        (Pulse::Line(_), Pace::Evaluate) => return Ok(()),
        (Pulse::Line(_), _) if lua.frame(0).is_none_or(|it| it.source() != CHUNK_NAME) => {
            return Ok(());
        }
        (Pulse::Line(line), pace) => {
            debugger.listing.current = line.into();
            match pace {
                Pace::Break => "redis.breakpoint() called",
                _ if debugger.listing.breakpoints.contains(&line.into()) => "break point",
                Pace::Step => "step over",
                _ => return Ok(()),
            }
        }
    };
    let line = debugger.listing.current;
    debugger.console.say(format!("* Stopped at {line}, stop reason = {reason}"));
    debugger.console.say(debugger.listing.line(line));
    converse(lua, server);
    busy::check_ending(lua, server)
}

/// Obeys commands until the script is to go on, or to end.
fn converse(lua: &mut Lua<'_>, server: &mut Server) {
    while let Some(debugger) = &mut server.scripting.debugger {
        let request = match debugger.console.ask(&server.lifecycle) {
            Ok(request) => request,
            Err(Fault::Protocol) => return server.scripting.end_run(Ending::BadRequest),
            Err(Fault::Gone) if debugger.mode == Mode::Forked => {
                return server.scripting.end_run(Ending::Aborted);
            }
            // It may have written, so it runs on as any other script, which can be killed.
            Err(Fault::Gone) => return session::hang_up(server),
        };
        match commands::obey(lua, server, request.argv()) {
            Next::Stay => {}
            Next::Go(pace) => return let_go(server, pace),
            Next::Abort => return server.scripting.end_run(Ending::Aborted),
        }
    }
}

fn let_go(server: &mut Server, pace: Pace) {
    server.clock.tick();
    if let Some(debugger) = &mut server.scripting.debugger {
        (debugger.pace, debugger.resumed) = (pace, server.clock.now());
    }
}

/// `redis.breakpoint`, which tells whether there is a debugger.
pub(super) fn breakpoint(lua: &mut Lua<'_>, server: &mut Server) -> Returns {
    let Some(debugger) = &mut server.scripting.debugger else { return give(lua, false) };
    if debugger.pace != Pace::Evaluate {
        debugger.pace = Pace::Break;
    }
    give(lua, true)
}

/// `redis.debug`, which shows its arguments if there is a debugger.
pub(super) fn log(lua: &mut Lua<'_>, server: &mut Server) -> Returns {
    let Some(debugger) = &mut server.scripting.debugger else { return Ok(0) };
    let mut line = format!("<debug> line {}: ", debugger.listing.current).into_bytes();
    for position in 1..=lua.argument_count() {
        if let Some(argument) = lua.argument_slot(position) {
            line.extend(if position > 1 { &b", "[..] } else { b"" });
            let room = console::MAX_OUTPUT.saturating_sub(line.len());
            line.extend(show::value(lua, argument, room)?);
        }
    }
    debugger.console.say(line);
    Ok(0)
}
