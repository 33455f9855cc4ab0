//! The request path: look the command up, check it at the [`gates`], [`call`](mod@call) its
//! handler, signal its changes in the [`aftermath`], and [`wake`] the clients that were blocked on
//! them.

pub mod access;
mod aftermath;
mod call;
pub mod compatibility;
pub mod evict;
mod gates;
pub mod recorded;
pub mod route;
pub mod wait;
mod wake;

use resp::{Argv, RequestBuffer};

use crate::client::{Asking, ClientKey, Hold, Role};
use crate::server::{Blocking, Server};
use crate::spec::{CommandId, Error, Flag};
pub use aftermath::{after_housekeeping, read_journal};
pub use call::call;
use gates::Verdict;
pub use wake::{release, retry_on_time, unblock};

/// Runs a client's parsed requests while it is ready, and returns their number. `after` is called
/// for each that a pause has not postponed; that request is then the one last popped.
#[inline(always)]
pub fn run_parsed(
    server: &mut Server,
    client: ClientKey,
    input: &mut RequestBuffer,
    mut after: impl FnMut(&mut Server, &RequestBuffer),
) -> usize {
    let mut count = 0;
    while server.clients[client].is_ready()
        && !server.shutdown.is_stopped()
        && let Some(argv) = input.pop()
    {
        request(server, client, argv);
        if matches!(server.clients[client].hold, Some(Hold::Pause)) {
            input.unpop();
        } else {
            after(server, input);
            count += 1;
        }
    }
    count
}

/// Processes one request, from the command lookup to propagation and waking blocked clients.
#[inline]
fn request(server: &mut Server, client: ClientKey, argv: Argv<'_>) {
    server.freeze_time();
    let found = server.commands.find(argv).or_else(|| {
        let is_primary = server.clients[client].role == Role::Primary;
        server.commands.find_recorded(argv).filter(|_| is_primary)
    });
    server.clients[client].last_command = found;
    // The gates may evict keys, and the resulting invalidations and notifications precede the
    // reply.
    let verdict = gates::check(server, client, found, argv);
    let asker = &mut server.clients[client];
    asker.running = true;
    let reply_start = asker.reply.defer();
    match verdict {
        Ok(Verdict::Call(command)) => {
            if let Some(wait) = call(server, client, command, argv, Blocking::Allowed) {
                wake::block(server, client, command, argv, *wait);
            }
        }
        Ok(Verdict::Queue(command)) => {
            let asker = &mut server.clients[client];
            asker.queue.get_or_insert_default().push(&server.commands, command, argv);
            asker.reply.status("QUEUED");
        }
        Ok(Verdict::Hold) => {
            let asker = &mut server.clients[client];
            asker.running = false;
            if asker.asking == Asking::Now {
                asker.asking = Asking::Next;
            }
            return server.pause.hold(client, &mut server.clients);
        }
        Ok(Verdict::Drop) => {}
        Err(error) => {
            if asker.queue.is_none() {
                asker.asking = Asking::No;
            }
            reject(server, client, found, error);
        }
    }
    aftermath::after_request(server, client, reply_start);
    wake::serve_ready_keys(server);
}

/// Takes a script's command through the gates. A refusal becomes the reply of `client`.
#[inline]
pub fn admit_script_call(
    server: &mut Server,
    client: ClientKey,
    argv: Argv<'_>,
) -> Option<CommandId> {
    let found = server.commands.find(argv);
    let verdict = gates::check_script_call(server, client, found, argv);
    verdict.map_err(|error| reject(server, client, found, error)).ok()
}

/// Replies to a request that a gate has rejected. That makes the client's `EXEC` abort.
#[cold]
fn reject(server: &mut Server, client: ClientKey, command: Option<CommandId>, mut error: Error) {
    if let Some(queue) = &mut server.clients[client].queue {
        queue.refused = true;
    }
    if let Some(command) = command {
        server.stats.per_command[command.index()].rejected += 1;
        if server.commands[command].has(Flag::RunsQueue) {
            server.watches.discard(client, &mut server.clients, &server.keyspace);
            if !error.is_redirect() {
                let reason = error.text().strip_prefix(b"ERR ").unwrap_or(error.text());
                error = Error::join(&[b"EXECABORT Transaction discarded because of: ", reason]);
            }
        }
    }
    answer_with_error(server, client, command, &error);
}

/// Replies with the error of a command that was called and failed.
fn fail(server: &mut Server, client: ClientKey, command: CommandId, error: &Error) {
    server.stats.per_command[command.index()].failed += 1;
    answer_with_error(server, client, Some(command), error);
}

/// Answers with an error, and counts it.
pub fn reply_error(server: &mut Server, client: ClientKey, error: &Error) {
    answer_with_error(server, client, None, error);
}

fn answer_with_error(
    server: &mut Server,
    client: ClientKey,
    command: Option<CommandId>,
    error: &Error,
) {
    server.stats.count_error(error.text());
    if server.clients[client].role != Role::Ordinary {
        recorded::note_link_error(server, client, command, error);
    }
    server.clients[client].reply.error(error.text());
}
