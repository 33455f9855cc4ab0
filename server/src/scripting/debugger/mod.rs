//! The Lua debugger, which `redis-cli --ldb` talks to.
//!
//! After `SCRIPT DEBUG`, a client's next `EVAL` begins a [`session`], perhaps in a forked [`copy`]
//! of the server, and its connection becomes the console. The interpreter then reports each line.
//! Where the script is to stop, the debugger runs [`commands`] until one of them resumes it.

mod commands;
mod copy;
mod session;

use std::time::Duration;

use super::busy;
use crate::client::DebugMode;
use crate::lua::libraries::give;
use crate::lua::to_lua::throw_error;
use crate::lua::vm::{HookEvent, Lua, Returns, Thrown};
use crate::server::Server;
use crate::state::scripts::cache::CHUNK_NAME;
use crate::state::scripts::debugger::console::{self, Fault};
use crate::state::scripts::debugger::{Pace, show};
use crate::state::scripts::{Ending, Scripting};
use crate::support::clock::Clock;
use commands::Next;
pub use session::debug;

/// How long a script runs without a stop if `busy-reply-threshold` is 0.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

/// The hook of a script that is being debugged.
#[cold]
pub(super) fn watch(
    lua: &mut Lua<'_>,
    server: &mut Server,
    event: HookEvent,
) -> Result<(), Thrown> {
    busy::check_ending(lua, &server.scripting)?;
    let timeout = server.config.scripting.busy_threshold().unwrap_or(DEFAULT_TIMEOUT);
    server.clock.tick();
    let Some(debugger) = &mut server.scripting.debugger else { return Ok(()) };
    let reason = match (event, debugger.pace) {
        (HookEvent::Interval, _) if server.clock.now() - debugger.resumed < timeout => {
            return Ok(());
        }
        (HookEvent::Interval, Pace::Evaluate) => {
            return Err(throw_error(lua, "ERR eval timed out"));
        }
        (HookEvent::Interval, _) => "timeout reached, infinite loop?",
        (HookEvent::Line(_), Pace::Evaluate) => return Ok(()),
        (HookEvent::Line(_), _) if lua.frame(0).is_none_or(|it| it.source() != CHUNK_NAME) => {
            return Ok(());
        }
        (HookEvent::Line(line), pace) => {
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
    command_loop(lua, server);
    busy::check_ending(lua, &server.scripting)
}

/// Runs debugger commands until one resumes or ends the script.
fn command_loop(lua: &mut Lua<'_>, server: &mut Server) {
    while let Some(debugger) = &mut server.scripting.debugger {
        let request = match debugger.console.ask(&server.process.signals) {
            Ok(request) => request,
            Err(Fault::Protocol) => return server.scripting.end_run(Ending::BadRequest),
            Err(Fault::Gone) if debugger.mode == DebugMode::Forked => {
                return server.scripting.end_run(Ending::Aborted);
            }
            // It may have written, so it runs on as any other script, which can be killed.
            Err(Fault::Gone) => {
                return session::hang_up(&mut server.scripting, &mut server.clients);
            }
        };
        match commands::run_command(lua, server, request.argv()) {
            Next::Stay => {}
            Next::Go(pace) => return resume(&mut server.scripting, &mut server.clock, pace),
            Next::Abort => return server.scripting.end_run(Ending::Aborted),
        }
    }
}

fn resume(scripting: &mut Scripting, clock: &mut Clock, pace: Pace) {
    clock.tick();
    if let Some(debugger) = &mut scripting.debugger {
        debugger.pace = pace;
        debugger.resumed = clock.now();
    }
}

/// `redis.breakpoint`, which tells whether there is a debugger.
pub(super) fn breakpoint(lua: &mut Lua<'_>, scripting: &mut Scripting) -> Returns {
    let Some(debugger) = &mut scripting.debugger else { return give(lua, false) };
    if debugger.pace != Pace::Evaluate {
        debugger.pace = Pace::Break;
    }
    give(lua, true)
}

/// `redis.debug`, which shows its arguments if there is a debugger.
pub(super) fn log(lua: &mut Lua<'_>, scripting: &mut Scripting) -> Returns {
    let Some(debugger) = &mut scripting.debugger else { return Ok(0) };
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
