//! Starting and ending a debugging session. It takes over the client's connection, and closes it at
//! the end.

use crate::client::{Clients, DebugMode, Role};
use crate::net::Connection;
use crate::scripting::engine;
use crate::server::{Server, Session};
use crate::spec::{Error, Outcome};
use crate::state::scripts::debugger::{Debugger, Pace};
use crate::state::scripts::engine::Kind;
use crate::state::scripts::{Origin, Scripting};

/// Runs the script with this source under the debugger, by calling `eval`.
#[cold]
pub fn debug(
    session: &mut Session<'_>,
    mode: DebugMode,
    source: &[u8],
    eval: impl FnOnce(&mut Session<'_>) -> Outcome,
) -> Outcome {
    let client = session.caller();
    // The debugger's output would overtake these unsent replies. A transaction always has some.
    // The socket leaves its I/O thread once the requests that came with `SCRIPT DEBUG` have run.
    if !client.reply.is_empty() || client.connection.as_ref().is_some_and(|it| it.lease().is_some())
    {
        return Err(Error::new("ERR A script cannot be debugged in a pipeline or a transaction"));
    }
    let Some(connection) = client.connection.take_if(|_| client.role == Role::Ordinary) else {
        return eval(session);
    };
    match mode {
        DebugMode::Forked => in_a_copy(session, connection, source, eval),
        DebugMode::Blocking => {
            log!(Notice, "Debugging a script for {}; others wait", connection.peer_address);
            let outcome = run_attached(session, Debugger::new(mode, connection, source), eval);
            if let Some(debugger) = session.server.scripting.debugger.take() {
                // The reply is sent as usual, after the script's effects have been written to the
                // AOF.
                session.caller().connection = Some(debugger.console.connection);
                session.server.clients.close_after_reply(session.client);
            }
            outcome
        }
    }
}

fn in_a_copy(
    session: &mut Session<'_>,
    connection: Connection,
    source: &[u8],
    eval: impl FnOnce(&mut Session<'_>) -> Outcome,
) -> Outcome {
    let client = session.client;
    let blocking = session.blocking;
    let mut connection = Some(connection);
    let forked = super::copy::spawn(session.server, |server| {
        let Some(connection) = connection.take() else { return };
        log!(Notice, "Debugging a script for {} in a copy of the server", connection.peer_address);
        // `DEBUG` could reach the files.
        server.scripting.unrestricted = false;
        let mut session = Session { server, client, blocking };
        let debugger = Debugger::new(DebugMode::Forked, connection, source);
        if let Err(error) = run_attached(&mut session, debugger, eval) {
            session.reply().clear();
            session.reply().error(error.text());
        }
        if let Some(mut debugger) = server.scripting.debugger.take() {
            debugger
                .console
                .close(&server.clients[client].reply.take_bytes(), &server.process.signals);
        }
    });
    if let Err(error) = forked {
        session.caller().connection = connection;
        return Err(Error::format(format_args!("ERR Can't fork for debugging: {error}")));
    }
    // The child owns the connection now, so it is dropped here without `close_notify`.
    if let Some(wire) = connection.as_mut().and_then(Connection::wire) {
        wire.deregister(session.server.event_loop.files());
    }
    session.server.clients.close(client);
    Ok(())
}

/// Runs the script with the debugger attached, and tells the client that its reply comes next.
fn run_attached(
    session: &mut Session<'_>,
    debugger: Box<Debugger>,
    eval: impl FnOnce(&mut Session<'_>) -> Outcome,
) -> Outcome {
    session.server.scripting.debugger = Some(debugger);
    super::resume(&mut session.server.scripting, &mut session.server.clock, Pace::Step);
    report_lines(session.server, true);
    let outcome = eval(session);
    report_lines(session.server, false);
    let server = &mut *session.server;
    if let Some(debugger) = &mut server.scripting.debugger {
        debugger.console.say("<endsession>");
        // If the client has gone, the next write finds that out as well.
        let _ = debugger.console.flush(&server.process.signals);
    }
    outcome
}

fn report_lines(server: &mut Server, reports: bool) {
    // It fails only after a shutdown, when no script runs any more.
    let _ = engine::with_engine(server, Kind::Eval, Origin::Client, |engine, _| {
        engine.vm.report_lines(reports);
        Ok(())
    });
}

/// Ends a blocking session in the middle of its script, and closes the client.
pub(super) fn hang_up(scripting: &mut Scripting, clients: &mut Clients) {
    if let Some((debugger, run)) = scripting.debugger.take().zip(scripting.run.as_ref()) {
        clients[run.caller].connection = Some(debugger.console.connection);
        clients.close_now(run.caller);
    }
}
