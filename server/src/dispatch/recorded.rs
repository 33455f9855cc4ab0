//! Replaying commands from a primary or from the AOF.
//!
//! Such a command has succeeded once, and may have been acknowledged. If it fails here, either the
//! data differs or this server does not understand it. The errors that data can cause are listed
//! below. Any other is of the second kind, and must stop the replay.

use std::sync::LazyLock;
use std::time::Duration;

use resp::Argv;

use super::call;
use crate::client::{ClientKey, Clients, Role};
use crate::config::OnError;
use crate::data::Source;
use crate::modules;
use crate::server::Server;
use crate::spec::{Command, CommandId, Error, excerpt};
use crate::support::log;
use crate::support::memory;

/// The prefixes of the errors that stored data can cause.
const ERRORS_OF_DATA: &[&str] = &[
    "WRONGTYPE ",
    "BUSYKEY ",
    "BUSYGROUP ",
    "NOGROUP ",
    "INVALIDOBJ ",
    "ERR no such key",
    "ERR index out of range",
    "ERR increment or decrement would overflow",
    "ERR increment would produce NaN or Infinity",
    "ERR hash value is not ",
    "ERR resulting score is not a number",
    "ERR One or more scores can't be converted",
    "ERR could not decode requested zset member",
    "ERR The ID specified in XADD is equal or smaller",
    "ERR The ID specified in XSETID is smaller",
    "ERR The entries_added specified in XSETID is smaller",
    "ERR The stream has exhausted",
    "ERR The XGROUP subcommand requires the key to exist",
    "ERR Library not found",
];

/// The commands whose "not a number" error may be about the stored value, not an argument.
const COUNTERS: &[&str] = &["incr", "decr", "incrby", "decrby", "incrbyfloat"];

/// Whether the stored data explains why `command` has failed with `error`.
fn is_error_of_data(command: &Command, error: &Error) -> bool {
    let of_module = modules::type_of(command).map_or(&[][..], |it| it.errors_of_data);
    ERRORS_OF_DATA.iter().chain(of_module).any(|start| error.text().starts_with(start.as_bytes()))
        || (command.name.starts_with("function|") && error.text().ends_with(b" already exists"))
        || (COUNTERS.contains(&command.name)
            && [Error::NOT_INTEGER, Error::NOT_FLOAT].contains(error))
}

/// Whether the error that has ended a script says that one of its commands was not understood.
/// Redis before 7.0 may propagate a script itself, also one that fails on purpose.
pub fn is_unknown_to_script(error: &[u8]) -> bool {
    ["ERR Unknown Redis command", "ERR Wrong number of args", "ERR syntax error"]
        .iter()
        .any(|start| error.starts_with(start.as_bytes()))
}

/// The longest string that a replayed command may make. `proto-max-bulk-len` is for clients, and
/// may have been higher when it first ran. This only guards against a corrupt length.
pub fn max_string(configured: usize) -> usize {
    static HALF_OF_MEMORY: LazyLock<usize> = LazyLock::new(|| memory::of_system().unwrap_or(0) / 2);
    configured.max(resp::Limits::default().max_bulk).max(*HALF_OF_MEMORY)
}

/// Why a command of the AOF has not been applied.
pub enum Failure {
    OfData(Error),
    /// It names a database beyond the `databases` setting.
    NoSuchDatabase,
    /// With a message that names the command.
    NotUnderstood(String),
}

/// Adds the client for [`replay`].
pub fn add_client(clients: &mut Clients, now: Duration) -> ClientKey {
    let client = clients.add(None, now);
    clients[client].authenticated = true;
    clients[client].running = true;
    client
}

/// Runs a command of the AOF, with no gates, statistics, notifications or propagation.
#[inline]
pub fn replay(
    server: &mut Server,
    client: ClientKey,
    argv: Argv<'_>,
    source: Source,
) -> Result<(), Failure> {
    let Some(id) = server.commands.find_recorded(argv) else {
        return Err(not_understood("Unknown command", argv, ""));
    };
    if !server.commands[id].accepts(argv.len()) {
        return Err(not_understood("Wrong number of arguments for", argv, ""));
    }
    call::replay(server, client, id, argv, source).map_err(|error| {
        if error == Error::NO_SUCH_DB {
            Failure::NoSuchDatabase
        } else if is_error_of_data(&server.commands[id], &error) {
            Failure::OfData(error)
        } else {
            not_understood(
                "Can't apply",
                argv,
                &format!(": {}", log::private(error.text().escape_ascii())),
            )
        }
    })
}

#[cold]
fn not_understood(what: &str, argv: Argv<'_>, cause: &str) -> Failure {
    let name = log::private(excerpt(&argv[0], 128).escape_ascii());
    Failure::NotUnderstood(format!(
        "{what} '{name}' reading the append only file{cause}. If a newer server wrote the file, \
         run BGREWRITEAOF there with aof-use-rdb-preamble yes, and stop it before the next write"
    ))
}

/// Handles an error in a request from a replication link, where nobody reads replies. The primary's
/// stream continues only if this replica's own clients can be the cause.
#[cold]
pub(super) fn note_link_error(
    server: &mut Server,
    client: ClientKey,
    id: Option<CommandId>,
    error: &Error,
) {
    let command = id.map(|id| &server.commands[id]);
    let name = command.map_or("<unknown>", |command| command.name);
    let is_from_primary = server.clients[client].role == Role::Primary;
    let (this, peer) = if is_from_primary { ("replica", "master") } else { ("master", "replica") };
    let text = log::private(String::from_utf8_lossy(error.text()));
    log!(
        Warning,
        "== CRITICAL == This {this} is sending an error to its {peer}: '{text}' after processing the command '{name}'"
    );
    server.stats.replication.unexpected_errors += 1;
    let now = server.clock.now();
    if !is_from_primary {
        let line = server.clients[client].describe_for_log(now, &server.commands);
        log!(Warning, "Replica generated a reply to command '{name}', disconnecting it: {line}");
        return server.clients.close(client);
    }
    let settings = &server.config.replication;
    if settings.on_error == OnError::Exit
        || (settings.on_error == OnError::ExitIfReadOnly && settings.read_only)
    {
        log!(Warning, "Exiting, as propagation-error-behavior asks");
        std::process::exit(1);
    }
    if settings.read_only || !command.is_some_and(|command| is_error_of_data(command, error)) {
        let name = command.map_or("a command", |command| command.name);
        let cause = String::from_utf8_lossy(excerpt(error.text(), 256));
        let reason = format!("Can't apply {name} from the master: {cause}");
        server.replication.abort_link(now, reason, &mut server.clients, &mut server.rng);
    }
}
