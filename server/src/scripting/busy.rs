//! A script that runs past `busy-reply-threshold`.
//!
//! From then on the event loop runs in the middle of the script, so that clients get `-BUSY` and
//! one of them can kill it. The script stays atomic: the gates reject every command that touches
//! data, and the cron, the serving of blocked clients and propagation all wait.

use super::debugger;
use crate::bus;
use crate::lua::to_lua::throw_error;
use crate::lua::vm::{HookEvent, Lua, Thrown};
use crate::server::Server;
use crate::state::nesting::Nested;
use crate::state::scripts::{Ending, Scripting};

/// Checks how long the code has been running, and throws if it must stop.
pub(super) fn watchdog(
    lua: &mut Lua<'_>,
    server: &mut Server,
    event: HookEvent,
) -> Result<(), Thrown> {
    if server.scripting.debugger.is_some() {
        return debugger::watch(lua, server, event);
    }
    if event != HookEvent::Interval {
        // Line hooks are still on for a debugger that has disconnected.
        return Ok(());
    }
    server.clock.tick();
    let now = server.clock.now();
    let deadline = server.scripting.registration.as_ref().and_then(|it| it.deadline);
    if deadline.is_some_and(|deadline| now > deadline) {
        return Err(throw_error(lua, "ERR FUNCTION LOAD timeout"));
    }
    bus::keep_alive(server);
    let threshold = server.config.scripting.busy_threshold();
    let Some(run) = &mut server.scripting.run else { return Ok(()) };
    if !run.busy && threshold.is_some_and(|threshold| now - run.started >= threshold) {
        run.busy = true;
        let elapsed = (now - run.started).as_millis();
        log!(Warning, "Slow script detected: still in execution after {elapsed} milliseconds.");
        // The turn that runs the script may have read requests that it has yet to run.
        server.clients.keys().into_iter().for_each(|client| server.clients.want_read(client));
    }
    if run.busy && run.ending.is_none() {
        let frozen = server.keyspace.now();
        server.turn_within(Nested::Script);
        server.keyspace.set_now(frozen);
        if server.shutdown.is_stopped() {
            server.scripting.end_run(Ending::Killed);
        }
    }
    check_ending(lua, &server.scripting)
}

/// Throws if the script must end.
#[inline]
pub(super) fn check_ending(lua: &mut Lua<'_>, scripting: &Scripting) -> Result<(), Thrown> {
    let ending = scripting.running().and_then(|run| run.ending);
    ending.map_or(Ok(()), |ending| Err(throw_error(lua, ending.error())))
}
