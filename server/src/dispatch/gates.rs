//! The checks that a request must pass before it is called, in the order in which Redis makes
//! them. The first that fails gives the reply.

use resp::Argv;

use super::error::excerpt;
use super::{Command, CommandId, Error, Flag};
use crate::acl::{self, Moment};
use crate::client::{Client, ClientKey, Role};
use crate::memory::eviction::{self, OUT_OF_MEMORY, Room};
use crate::pause::Scope;
use crate::server::Server;
use crate::{network, persistence, replication, scripting};

const NO_AUTH: Error = Error::new("NOAUTH Authentication required.");

const ONLY_LISTENS: Error = Error::new("ERR Replica can't interact with the keyspace");
const NOT_IN_TRANSACTION: Error = Error::new("ERR Command not allowed inside a transaction");
const DEBUG_IS_OFF: Error = Error::new(
    "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can \
     run it from a local connection, otherwise you need to set this option in the configuration \
     file, and then restart the server.",
);

/// What becomes of a request that no gate refuses.
pub(super) enum Verdict {
    Call(CommandId),
    /// It joins the client's transaction.
    Queue(CommandId),
    /// It waits for the end of a pause.
    Hold,
    /// Its client has been closed, and gets no reply.
    Drop,
}

#[inline]
pub(super) fn check(
    server: &mut Server,
    key: ClientKey,
    found: Option<CommandId>,
    argv: Argv<'_>,
) -> Result<Verdict, Error> {
    let Some(id) = found else { return not_a_command(server, key, argv) };
    let (command, client) = (&server.commands[id], &server.clients[key]);
    arity(command, argv)?;
    if client.role != Role::Ordinary {
        return check_link(server, client, id);
    }
    protection(server, client, command)?;
    authentication(server, key, command)?;
    transaction(client, command)?;
    acl::authorize(server, key, id, argv, Moment::Request)?;
    memory(server, key, id, argv)?;
    let (command, client) = (&*scripting::row_for(server, id, argv), &server.clients[key]);
    disk(server, client, command)?;
    replication_of_writes(server, client, command)?;
    subscription(client, command)?;
    staleness(server, client, command)?;
    monitoring(client, command)?;
    loading(server, client, command)?;
    scripting::busy::gate(server, command, argv)?;
    Ok(verdict(server, client, command, id))
}

/// A replica only tells how far it is. The primary is refused nothing: its commands have happened.
fn check_link(server: &Server, client: &Client, id: CommandId) -> Result<Verdict, Error> {
    let command = &server.commands[id];
    match client.role {
        Role::Replica if command.has(Flag::FromReplica) => Ok(Verdict::Call(id)),
        Role::Replica => Err(ONLY_LISTENS),
        _ => Ok(verdict(server, client, command, id)),
    }
}

#[inline(always)]
fn verdict(server: &Server, client: &Client, command: &Command, id: CommandId) -> Verdict {
    if is_paused(server, client, command) {
        Verdict::Hold
    } else if client.queue.is_some() && !command.has(Flag::NeverQueued) {
        Verdict::Queue(id)
    } else {
        Verdict::Call(id)
    }
}

/// The checks of a command that the running script calls. A gate that depends on who asks, or on
/// what the command does to the data, belongs here as well as in [`check`].
#[inline]
pub(super) fn check_script_call(
    server: &mut Server,
    key: ClientKey,
    found: Option<CommandId>,
    argv: Argv<'_>,
) -> Result<CommandId, Error> {
    let id = found.ok_or(Error::new("ERR Unknown Redis command called from script"))?;
    arity(&server.commands[id], argv)
        .map_err(|_| Error::new("ERR Wrong number of args calling Redis command from script"))?;
    scripting::refuse_noscript(server, id)?;
    acl::authorize(server, key, id, argv, Moment::Script)?;
    let (command, client) = (&server.commands[id], &server.clients[key]);
    let run = server.scripting.running().ok_or(scripting::NOT_ALLOWED)?;
    if run.read_only && has_effects(command) {
        return Err(Error::new("ERR Write commands are not allowed from read-only scripts."));
    }
    // A script in the append-only file has run before, whatever the server's state is now.
    if server.lacks_data() {
        return Ok(id);
    }
    // A script that has begun to write is not stopped halfway by the server's state.
    if command.has(Flag::Write) && !run.wrote {
        disk(server, client, command)?;
        replication_of_writes(server, client, command)?;
        if command.has(Flag::DenyOom) && !run.allows_oom && server.eviction.lacks_room() {
            return Err(OUT_OF_MEMORY);
        }
    }
    staleness(server, client, command)
        .or(Err(Error::new("ERR Can not execute the command on a stale replica")))?;
    Ok(id)
}

/// Whether `test` holds for the command or, if that is `EXEC`, for one of those it would run.
#[inline]
fn would_run(
    server: &Server,
    client: &Client,
    command: &Command,
    test: impl Fn(&Command) -> bool,
) -> bool {
    let mut queued =
        client.queue.iter().filter(|_| command.has(Flag::RunsQueue)).flat_map(|it| &it.commands);
    test(command) || queued.any(|(id, argv)| test(&scripting::row_for(server, *id, argv.argv())))
}

/// Fails with the server's `trouble`, if it has one and that `matters` to the request.
#[inline(always)]
fn refuse_if(trouble: Option<Error>, matters: impl FnOnce() -> bool) -> Result<(), Error> {
    let Some(error) = trouble else { return Ok(()) };
    std::hint::cold_path();
    if matters() { Err(error) } else { Ok(()) }
}

/// Every HTTP request that a browser sends has one of these two lines before its body.
#[cold]
fn not_a_command(server: &mut Server, key: ClientKey, argv: Argv<'_>) -> Result<Verdict, Error> {
    let is_http = [&b"POST"[..], b"Host:"].iter().any(|word| argv[0].eq_ignore_ascii_case(word));
    if is_http && server.clients[key].role != Role::Primary {
        network::close_for_http(server, key);
        return Ok(Verdict::Drop);
    }
    Err(unknown_command(server, argv))
}

fn unknown_command(server: &Server, argv: Argv<'_>) -> Error {
    const SHOWN: usize = 128;
    let name = excerpt(&argv[0], SHOWN);
    if let (Some(_), Some(subcommand)) = (server.commands.by_name(&argv[0]), argv.get(1)) {
        let (subcommand, name) = (excerpt(subcommand, SHOWN), name.to_ascii_uppercase());
        return Error::join(&[
            b"ERR unknown subcommand '",
            subcommand,
            b"'. Try ",
            &name,
            b" HELP.",
        ]);
    }
    let mut shown = Vec::new();
    for word in argv.iter().skip(1) {
        let Some(room @ 1..) = SHOWN.checked_sub(shown.len()) else { break };
        shown.extend([b"'", excerpt(word, room), b"' "].concat());
    }
    Error::join(&[b"ERR unknown command '", name, b"', with args beginning with: ", &shown])
}

#[inline(always)]
fn arity(command: &Command, argv: Argv<'_>) -> Result<(), Error> {
    if command.accepts(argv.len()) { Ok(()) } else { Err(Error::arity(command.name)) }
}

#[inline(always)]
fn authentication(server: &Server, client: ClientKey, command: &Command) -> Result<(), Error> {
    if is_authenticated(server, client) || command.has(Flag::NoAuth) {
        Ok(())
    } else {
        Err(NO_AUTH)
    }
}

#[inline(always)]
fn protection(server: &Server, client: &Client, command: &Command) -> Result<(), Error> {
    let is_refused =
        command.has(Flag::Protected) && !server.config.security.debug_command.covers(client);
    if is_refused { Err(DEBUG_IS_OFF) } else { Ok(()) }
}

#[inline(always)]
fn transaction(client: &Client, command: &Command) -> Result<(), Error> {
    if command.has(Flag::NoMulti) && client.queue.is_some() {
        Err(NOT_IN_TRANSACTION)
    } else {
        Ok(())
    }
}

#[inline(always)]
fn subscription(client: &Client, command: &Command) -> Result<(), Error> {
    if !client.is_only_listening() || command.has(Flag::WhileSubscribed) {
        return Ok(());
    }
    let allowed = "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context";
    Err(Error::quoting("ERR Can't execute '", command.name.as_bytes(), allowed))
}

/// Makes room before any command, and refuses one that may take memory if there is none. No key goes
/// for the request of a stranger.
#[inline(always)]
fn memory(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
) -> Result<(), Error> {
    if server.config.memory.maxmemory == 0
        || !is_authenticated(server, client)
        || eviction::make_room(server) != Room::Lacking
    {
        return Ok(());
    }
    let (command, client) = (&*scripting::row_for(server, id, argv), &server.clients[client]);
    let takes_memory = would_run(server, client, command, |command| command.has(Flag::DenyOom));
    if takes_memory { Err(OUT_OF_MEMORY) } else { Ok(()) }
}

/// `PING` is refused with the writes, so that health checks notice.
#[inline(always)]
fn disk(server: &Server, client: &Client, command: &Command) -> Result<(), Error> {
    let writes = || would_run(server, client, command, |command| command.has(Flag::Write));
    refuse_if(persistence::disk_error(server), || writes() || command.name == "ping")
}

#[inline(always)]
fn replication_of_writes(server: &Server, client: &Client, command: &Command) -> Result<(), Error> {
    let writes = || would_run(server, client, command, |command| command.has(Flag::Write));
    refuse_if(replication::gates::write_error(server), writes)
}

#[inline(always)]
fn staleness(server: &Server, client: &Client, command: &Command) -> Result<(), Error> {
    let minds = || would_run(server, client, command, |command| !command.has(Flag::Stale));
    refuse_if(replication::gates::staleness_error(server), minds)
}

#[inline(always)]
fn loading(server: &Server, client: &Client, command: &Command) -> Result<(), Error> {
    let must_wait = |command: &Command| match server.lacks_data() {
        true => !command.has(Flag::Loading),
        false => command.has(Flag::NoAsyncLoading),
    };
    let needs_data = || would_run(server, client, command, must_wait);
    refuse_if(persistence::refuse_while_loading(server).err(), needs_data)
}

/// Redis treats a monitor as a replica, and says so.
#[inline(always)]
fn monitoring(client: &Client, command: &Command) -> Result<(), Error> {
    const ON_DATA: [Flag; 3] = [Flag::Write, Flag::ReadOnly, Flag::MayReplicate];
    if client.monitoring && ON_DATA.iter().any(|&flag| command.has(flag)) {
        return Err(ONLY_LISTENS);
    }
    Ok(())
}

#[inline]
fn has_effects(command: &Command) -> bool {
    command.has(Flag::Write) || command.has(Flag::MayReplicate)
}

#[inline(always)]
fn is_paused(server: &Server, client: &Client, command: &Command) -> bool {
    server
        .pause
        .scope()
        .is_some_and(|scope| scope == Scope::All || would_run(server, client, command, has_effects))
}

/// Whether a client has logged in, or need not.
#[inline]
pub fn is_authenticated(server: &Server, client: ClientKey) -> bool {
    server.clients[client].authenticated || server.acl.is_open()
}
