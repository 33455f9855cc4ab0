//! A script that runs past `busy-reply-threshold`.
//!
//! From then on the loop turns in the middle of the script, so that clients learn why they are not
//! served, and one of them can end it. The script stays atomic: the gates let no command through
//! that touches data, and the cron, the serving of waiting clients and the commit of effects wait.

use std::time::Duration;

use ae::Sleep;
use resp::Argv;

use super::lua::{Lua, Pulse, Thrown};
use super::to_lua::throw_error;
use super::{Ending, Kind, debugger};
use crate::dispatch::Flag;
use crate::dispatch::prelude::{Command, Error, Outcome};
use crate::server::Server;

const UNKILLABLE: Error = Error::new(
    "UNKILLABLE Sorry the script already executed write commands against the dataset. You can \
     either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE \
     command.",
);

/// The error for whoever has to wait for a script of this kind.
pub fn error(kind: Kind) -> Error {
    Error::new(match kind {
        Kind::Eval => {
            "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
        }
        Kind::Function => {
            "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
        }
    })
}

/// Refuses a client's request that cannot run in the middle of a script.
#[inline]
pub fn gate(server: &Server, command: &Command, argv: Argv<'_>) -> Outcome {
    let Some(run) = server.scripting.running() else { return Ok(()) };
    // A save would catch the script half done.
    let would_save =
        command.name == "shutdown" && !argv.iter().any(|word| word.eq_ignore_ascii_case(b"NOSAVE"));
    if command.has(Flag::AllowBusy) && !would_save { Ok(()) } else { Err(error(run.kind)) }
}

/// Ends the running script, if it is of this kind and has written nothing.
pub fn kill(server: &mut Server, kind: Kind) -> Outcome {
    match &mut server.scripting.run {
        None => Err(Error::new("NOTBUSY No scripts in execution right now.")),
        Some(run) if run.wrote => Err(UNKILLABLE),
        Some(run) if run.kind != kind => Err(error(run.kind)),
        Some(run) => {
            run.ending = Some(Ending::Killed);
            Ok(())
        }
    }
}

/// How long a script may run before it is busy.
pub(super) fn threshold(server: &Server) -> Option<Duration> {
    Some(Duration::from_millis(server.config.scripting.busy_reply_threshold))
        .filter(|it| !it.is_zero())
}

/// Looks at the time of the running code, and throws if that must end.
pub(super) fn watchdog(lua: &mut Lua<'_>, server: &mut Server, pulse: Pulse) -> Result<(), Thrown> {
    if server.scripting.debugger.is_some() {
        return debugger::watch(lua, server, pulse);
    }
    if pulse != Pulse::Interval {
        // A debugger has asked for lines, and left.
        return Ok(());
    }
    server.clock.tick();
    let now = server.clock.now();
    let deadline = server.scripting.registration.as_ref().and_then(|it| it.deadline);
    if deadline.is_some_and(|deadline| now > deadline) {
        return Err(throw_error(lua, "ERR FUNCTION LOAD timeout"));
    }
    let threshold = threshold(server);
    let Some(run) = &mut server.scripting.run else { return Ok(()) };
    if !run.busy && threshold.is_some_and(|threshold| now - run.started >= threshold) {
        run.busy = true;
        let elapsed = (now - run.started).as_millis();
        log!(Warning, "Slow script detected: still in execution after {elapsed} milliseconds.");
        // The turn that runs the script may have read requests that it has yet to run.
        let clients: Vec<_> = server.clients.iter().map(|(key, _)| key).collect();
        clients.into_iter().for_each(|key| server.clients.want_read(key));
    }
    if run.busy && run.ending.is_none() {
        turn(server);
    }
    check_ending(lua, server)
}

fn turn(server: &mut Server) {
    let frozen = server.keyspace.now();
    if let Err(error) = ae::turn(server, Sleep::Never) {
        log!(Warning, "Error serving clients during a script: {error}");
    }
    server.keyspace.set_now(frozen);
    if server.lifecycle.is_stopped() {
        server.scripting.end_run(Ending::Killed);
    }
}

/// Throws if the script must end.
#[inline]
pub(super) fn check_ending(lua: &mut Lua<'_>, server: &Server) -> Result<(), Thrown> {
    let ending = server.scripting.running().and_then(|run| run.ending);
    ending.map_or(Ok(()), |ending| Err(throw_error(lua, ending.error())))
}
