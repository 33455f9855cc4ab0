//! The way of a request: look it up in the [`table`], take it through the [`gates`], [`call`] its
//! handler, and tell everyone what it has changed in the [`aftermath`].

mod aftermath;
mod args;
mod call;
mod command;
mod context;
mod error;
mod gates;
mod keys;
mod labels;
pub mod recorded;
mod table;

use resp::Argv;

use crate::acl::{self, Moment};
use crate::client::{ClientKey, Role};
use crate::server::Server;
use crate::{blocking, pause, transaction};
pub use aftermath::{after_housekeeping, read_journal};
pub use call::{Blocking, call, count_call};
pub use command::{Channels, Command, Family};
pub use context::{Context, Session, Source};
pub use error::Error;
use gates::Verdict;
pub use gates::is_authenticated;
pub use keys::{Begin, Find, KeyFlag, KeySpec};
pub use labels::{Category, Flag, Group, Listed};
pub use table::{CommandId, CommandTable};

/// What a module of commands needs in order to write its rows and its handlers.
pub mod prelude {
    pub use super::args::{Args, integer};
    pub use super::command::{container, data, help, session};
    pub use super::error::{Outcome, excerpt};
    pub use super::keys::KeyFlag::*;
    pub use super::keys::{key, keys};
    pub use super::labels::Flag::*;
    pub use super::{Category, Command, Context, Error, Family, Group, Session};
}

/// Serves one request of a client, from its name to its last consequence.
#[inline]
pub fn request(server: &mut Server, client: ClientKey, argv: Argv<'_>) {
    server.freeze_time();
    let found = server.commands.find(argv).or_else(|| {
        let is_primary = server.clients[client].role == Role::Primary;
        server.commands.find_recorded(argv).filter(|_| is_primary)
    });
    server.clients[client].last_command = found;
    // The gates may evict keys, and the news of that goes out ahead of the reply.
    let verdict = gates::check(server, client, found, argv);
    let asker = &mut server.clients[client];
    asker.running = true;
    let reply_start = asker.reply.defer();
    match verdict {
        Ok(Verdict::Call(command)) => {
            if let Some(wait) = call(server, client, command, argv, Blocking::Allowed) {
                blocking::block(server, client, command, argv, *wait);
            }
        }
        Ok(Verdict::Queue(command)) => {
            let asker = &mut server.clients[client];
            asker.queue.get_or_insert_default().push(command, argv);
            asker.reply.status("QUEUED");
        }
        Ok(Verdict::Hold) => {
            server.clients[client].running = false;
            return pause::hold(server, client);
        }
        Ok(Verdict::Drop) => {}
        Err(error) => reject(server, client, found, error),
    }
    aftermath::after_request(server, client, reply_start);
    blocking::serve_ready_keys(server);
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

/// Runs a blocked client's request again, and adds the time to that of its earlier tries. Returns
/// whether it has been answered.
pub fn retry(
    server: &mut Server,
    client: ClientKey,
    command: CommandId,
    argv: Argv<'_>,
    spent_nanos: &mut u64,
) -> bool {
    server.clients[client].running = true;
    let reply_start = server.clients[client].reply.defer();
    // Its permissions may have changed while it waited.
    if let Err(error) = acl::authorize(server, client, command, argv, Moment::Request) {
        reject(server, client, Some(command), error);
        aftermath::after_request(server, client, reply_start);
        return true;
    }
    let (wait, nanos) = call::attempt(server, client, command, argv, Blocking::Allowed);
    *spent_nanos += nanos;
    let answered = wait.is_none();
    if answered {
        count_call(server, client, command, argv, *spent_nanos);
    }
    aftermath::after_request(server, client, reply_start);
    answered
}

/// Answers a request that a gate has refused. That dooms the client's transaction.
#[cold]
fn reject(server: &mut Server, client: ClientKey, command: Option<CommandId>, mut error: Error) {
    if let Some(queue) = &mut server.clients[client].queue {
        queue.refused = true;
    }
    if let Some(command) = command {
        server.stats.per_command[command.index()].rejected += 1;
        if server.commands[command].has(Flag::RunsQueue) {
            transaction::discard(server, client);
            let reason = error.text().strip_prefix(b"ERR ").unwrap_or(error.text());
            error = Error::join(&[b"EXECABORT Transaction discarded because of: ", reason]);
        }
    }
    answer_with_error(server, client, command, &error);
}

/// Answers a command that has been called with an error.
pub fn fail(server: &mut Server, client: ClientKey, command: CommandId, error: &Error) {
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
        crate::replication::note_error(server, client, command, error);
    }
    server.clients[client].reply.error(error.text());
}
