//! Commands that have run before, elsewhere: those of a primary and those of the AOF.
//!
//! Such a command has succeeded once, and may have been acknowledged. If it fails here, either the
//! data differs or this server does not understand it. The errors that data can cause are listed
//! below, and any other is of the second kind, after which the stream must not go on.

use std::sync::LazyLock;

use resp::Argv;

use super::{Command, Error, Source, call};
use crate::client::ClientKey;
use crate::memory;
use crate::server::Server;

/// How the errors begin that depend on what is stored.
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

/// The commands for which a word that is no number may be the stored value.
const COUNTERS: &[&str] = &["incr", "decr", "incrby", "decrby", "incrbyfloat"];

/// Whether what is stored explains that `command` has failed with `error`.
pub fn is_error_of_data(command: &Command, error: &Error) -> bool {
    ERRORS_OF_DATA.iter().any(|start| error.text().starts_with(start.as_bytes()))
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

/// The longest string that such a command may make. `proto-max-bulk-len` is for clients, and may
/// have been higher when it first ran. What is left to guard against is a length that is damaged.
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
pub fn add_client(server: &mut Server) -> ClientKey {
    let key = server.clients.add(None, server.clock.now());
    let client = &mut server.clients[key];
    client.authenticated = true;
    client.running = true;
    key
}

/// Runs a command of the AOF. It passes no gate, counts nowhere and tells nobody.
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
            not_understood("Can't apply", argv, &format!(": {}", error.text().escape_ascii()))
        }
    })
}

#[cold]
fn not_understood(what: &str, argv: Argv<'_>, cause: &str) -> Failure {
    let name = super::error::excerpt(&argv[0], 128).escape_ascii();
    Failure::NotUnderstood(format!(
        "{what} '{name}' reading the append only file{cause}. If a newer server wrote the file, \
         run BGREWRITEAOF there with aof-use-rdb-preamble yes, and stop it before the next write"
    ))
}
