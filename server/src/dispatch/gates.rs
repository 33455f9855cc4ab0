//! The gates: the checks that a request must pass before it is called, in the order in which Redis
//! makes them. The first that fails gives the error reply.
//!
//! A gate is a function of the request and of the state that it reads. It has its line in
//! [`check`], and one in [`check_script_call`] too if it depends on the user or on the state of the
//! data.

use resp::Argv;

use super::evict::{self, OUT_OF_MEMORY};
use super::{access, route};
use crate::acl::{Acl, Moment};
use crate::client::{Client, ClientKey, Clients, Redirects, Role};
use crate::config::{Address, Config};
use crate::server::Server;
use crate::spec::{Command, CommandId, CommandTable, Error, Flag, excerpt};
use crate::state::eviction::MemoryState;
use crate::state::pause::{Pause, Scope};
use crate::state::persistence::Persistence;
use crate::state::replication::Replication;
use crate::state::scripts::{NOT_ALLOWED, Scripting};
use crate::state::sockets::Sockets;
use crate::support::clock::Clock;

const NO_AUTH: Error = Error::new("NOAUTH Authentication required.");

const NO_KEYSPACE_ACCESS: Error = Error::new("ERR Replica can't interact with the keyspace");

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
    /// It is postponed until a client pause ends.
    Hold,
    /// Its client has been closed, and gets no reply.
    Drop,
}

/// A request as the gates see it.
#[derive(Clone, Copy)]
struct Request<'a> {
    client: &'a Client,
    /// For a script, with the flags that it declares.
    command: &'a Command,
    /// To look up the commands of the client's transaction.
    commands: &'a CommandTable,
    scripting: &'a Scripting,
}

impl Request<'_> {
    /// Whether `test` holds for the command or, if that is `EXEC`, for one of those it would run.
    #[inline]
    fn would_run(self, test: impl Fn(&Command) -> bool) -> bool {
        let queue = self.client.queue.iter().filter(|_| self.command.has(Flag::RunsQueue));
        let mut queued = queue.flat_map(|queue| &queue.commands);
        test(self.command)
            || queued
                .any(|(id, argv)| test(&self.scripting.row_for(&self.commands[*id], argv.argv())))
    }

    #[inline]
    fn would_write(self) -> bool {
        self.would_run(|command| command.has(Flag::Write))
    }
}

#[inline]
pub(super) fn check(
    server: &mut Server,
    client: ClientKey,
    found: Option<CommandId>,
    argv: Argv<'_>,
) -> Result<Verdict, Error> {
    let Some(id) = found else { return not_a_command(server.sockets(), client, argv) };
    let Server { config, commands, scripting, .. } = &*server;
    let request =
        Request { client: &server.clients[client], command: &commands[id], commands, scripting };
    arity(request.command, argv)?;
    if request.client.role != Role::Ordinary {
        return link(request, id, &server.pause);
    }
    protection(request, config)?;
    authentication(request, &server.acl)?;
    transaction(request.client, request.command)?;
    access::authorize(server, client, id, argv, Moment::Request)?;
    if server.cluster.is_some() {
        route::check(server, client, id, argv)?;
    }
    // No key is evicted for an unauthenticated client's request.
    let is_out_of_memory = server.config.memory.maxmemory != 0
        && server.clients[client].is_authenticated(&server.acl)
        && evict::perform_evictions(server) == MemoryState::OutOfMemory;

    let Server { config, commands, scripting, clients, replication, persistence, .. } = &*server;
    let command = &*scripting.row_for(&commands[id], argv);
    let request = Request { client: &clients[client], command, commands, scripting };
    if let Some(primary) = redirection(request, config) {
        // The primary may not have taken over yet, and would send the client back.
        return if replication.failover.is_under_way() {
            Ok(Verdict::Hold)
        } else {
            Err(Error::redirect(primary))
        };
    }
    memory(request, is_out_of_memory)?;
    disk(request, persistence, config)?;
    replicas(request, replication, config, clients, &server.clock)?;
    subscription(request.client, command)?;
    staleness(request, replication, config, clients)?;
    monitoring(request.client, command)?;
    loading(request, persistence, replication)?;
    busy_script(request, argv)?;
    Ok(verdict(request, id, &server.pause))
}

/// The checks of a command that the running script calls.
#[inline]
pub(super) fn check_script_call(
    server: &mut Server,
    client: ClientKey,
    found: Option<CommandId>,
    argv: Argv<'_>,
) -> Result<CommandId, Error> {
    let id = found.ok_or(Error::new("ERR Unknown Redis command called from script"))?;
    arity(&server.commands[id], argv)
        .map_err(|_| Error::new("ERR Wrong number of args calling Redis command from script"))?;
    if !server.scripting.may_call(&server.commands[id]) {
        return Err(NOT_ALLOWED);
    }
    access::authorize(server, client, id, argv, Moment::Script)?;

    let Server { config, commands, scripting, clients, replication, persistence, .. } = &*server;
    let command = &commands[id];
    let request = Request { client: &clients[client], command, commands, scripting };
    let run = scripting.running().ok_or(NOT_ALLOWED)?;
    if run.read_only && has_effects(command) {
        return Err(Error::new("ERR Write commands are not allowed from read-only scripts."));
    }
    // A script in the AOF has run before, whatever the server's state is now.
    if server.lacks_data() {
        return Ok(id);
    }
    // A script that has begun to write is not stopped halfway by the server's state.
    if command.has(Flag::Write) && !run.wrote {
        disk(request, persistence, config)?;
        replicas(request, replication, config, clients, &server.clock)?;
        memory(request, !run.allows_oom && server.eviction.is_out_of_memory())?;
    }
    staleness(request, replication, config, clients)
        .or(Err(Error::new("ERR Can not execute the command on a stale replica")))?;
    if server.cluster.is_some() {
        route::check_script_call(server, id, argv)?;
    }
    Ok(id)
}

/// A replica only sends acknowledgements. The primary's commands are never rejected: they have
/// already run.
fn link(request: Request<'_>, id: CommandId, pause: &Pause) -> Result<Verdict, Error> {
    match request.client.role {
        Role::Replica if request.command.has(Flag::FromReplica) => Ok(Verdict::Call(id)),
        Role::Replica => Err(NO_KEYSPACE_ACCESS),
        _ => Ok(verdict(request, id, pause)),
    }
}

#[inline(always)]
fn verdict(request: Request<'_>, id: CommandId, pause: &Pause) -> Verdict {
    if pause.scope().is_some_and(|scope| scope == Scope::All || request.would_run(has_effects)) {
        Verdict::Hold
    } else if request.client.queue.is_some() && !request.command.has(Flag::NeverQueued) {
        Verdict::Queue(id)
    } else {
        Verdict::Call(id)
    }
}

/// Every HTTP request that a browser sends has a `POST` or a `Host:` line before its body.
#[cold]
fn not_a_command(
    mut sockets: Sockets<'_>,
    client: ClientKey,
    argv: Argv<'_>,
) -> Result<Verdict, Error> {
    let is_http = [&b"POST"[..], b"Host:"].iter().any(|name| argv[0].eq_ignore_ascii_case(name));
    if is_http && sockets.clients[client].role != Role::Primary {
        sockets.close_for_http(client);
        return Ok(Verdict::Drop);
    }
    Err(unknown_command(sockets.commands, argv))
}

fn unknown_command(commands: &CommandTable, argv: Argv<'_>) -> Error {
    const SHOWN: usize = 128;
    let name = excerpt(&argv[0], SHOWN);
    if let (Some(_), Some(subcommand)) = (commands.by_name(&argv[0]), argv.get(1)) {
        let subcommand = excerpt(subcommand, SHOWN);
        let name = name.to_ascii_uppercase();
        return Error::join(&[
            b"ERR unknown subcommand '",
            subcommand,
            b"'. Try ",
            &name,
            b" HELP.",
        ]);
    }
    let mut shown = Vec::new();
    for arg in argv.iter().skip(1) {
        let Some(room @ 1..) = SHOWN.checked_sub(shown.len()) else { break };
        shown.extend([b"'", excerpt(arg, room), b"' "].concat());
    }
    let link: &[u8] = if shown.is_empty() { b"'" } else { b"', with args beginning with: " };
    Error::join(&[b"ERR unknown command '", name, link, &shown])
}

#[inline(always)]
fn protection(request: Request<'_>, config: &Config) -> Result<(), Error> {
    let is_refused = request.command.has(Flag::Protected)
        && !config.security.debug_command.covers(|| request.client.is_local());
    if is_refused { Err(DEBUG_IS_OFF) } else { Ok(()) }
}

#[inline(always)]
fn authentication(request: Request<'_>, acl: &Acl) -> Result<(), Error> {
    let is_allowed = request.client.is_authenticated(acl) || request.command.has(Flag::NoAuth);
    if is_allowed { Ok(()) } else { Err(NO_AUTH) }
}

/// The primary, if the client has asked to be sent there with such a request.
#[inline(always)]
fn redirection<'a>(request: Request<'_>, config: &'a Config) -> Option<&'a Address> {
    let is_redirected = match request.client.redirects {
        Redirects::Never => return None,
        Redirects::Writes => request.would_write(),
        Redirects::ReadsAndWrites => {
            request.would_write() || request.would_run(|it| it.has(Flag::ReadOnly))
        }
    };
    config.replication.primary.as_ref().filter(|_| is_redirected)
}

#[inline(always)]
fn memory(request: Request<'_>, is_out_of_memory: bool) -> Result<(), Error> {
    let takes_memory = || request.would_run(|command| command.has(Flag::DenyOom));
    if is_out_of_memory && takes_memory() { Err(OUT_OF_MEMORY) } else { Ok(()) }
}

/// `PING` is rejected along with writes, so that health checks notice.
#[inline(always)]
fn disk(request: Request<'_>, persistence: &Persistence, config: &Config) -> Result<(), Error> {
    refuse_if(persistence.disk_error(config), || {
        request.would_write() || request.command.name == "ping"
    })
}

/// Writes need a primary, with enough replicas.
#[inline(always)]
fn replicas(
    request: Request<'_>,
    replication: &Replication,
    config: &Config,
    clients: &Clients,
    clock: &Clock,
) -> Result<(), Error> {
    refuse_if(replication.write_error(&config.replication, clients, clock), || {
        request.would_write()
    })
}

#[inline(always)]
fn staleness(
    request: Request<'_>,
    replication: &Replication,
    config: &Config,
    clients: &Clients,
) -> Result<(), Error> {
    let needs_fresh_data = || request.would_run(|command| !command.has(Flag::Stale));
    refuse_if(replication.staleness_error(&config.replication, clients), needs_fresh_data)
}

#[inline(always)]
fn loading(
    request: Request<'_>,
    persistence: &Persistence,
    replication: &Replication,
) -> Result<(), Error> {
    let must_wait = |command: &Command| match replication.serves_while_loading() {
        true => command.has(Flag::NoAsyncLoading),
        false => !command.has(Flag::Loading),
    };
    refuse_if(persistence.refuse_while_loading().err(), || request.would_run(must_wait))
}

/// Few commands can run while a script is busy.
#[inline(always)]
fn busy_script(
    Request { command, scripting, .. }: Request<'_>,
    argv: Argv<'_>,
) -> Result<(), Error> {
    let Some(run) = scripting.running() else { return Ok(()) };
    // A save would catch the script half done.
    let would_save =
        command.name == "shutdown" && !argv.iter().any(|it| it.eq_ignore_ascii_case(b"NOSAVE"));
    if command.has(Flag::AllowBusy) && !would_save { Ok(()) } else { Err(run.kind.busy_error()) }
}

#[inline(always)]
fn arity(command: &Command, argv: Argv<'_>) -> Result<(), Error> {
    if command.accepts(argv.len()) { Ok(()) } else { Err(Error::arity(command.name)) }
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
    if !client.is_subscribed_in_resp2() || command.has(Flag::WhileSubscribed) {
        return Ok(());
    }
    let allowed = "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context";
    Err(Error::quoting("ERR Can't execute '", command.name.as_bytes(), allowed))
}

/// Redis treats a monitor as a replica, and says so.
#[inline(always)]
fn monitoring(client: &Client, command: &Command) -> Result<(), Error> {
    const ON_DATA: [Flag; 3] = [Flag::Write, Flag::ReadOnly, Flag::MayReplicate];
    if client.monitoring && ON_DATA.iter().any(|&flag| command.has(flag)) {
        return Err(NO_KEYSPACE_ACCESS);
    }
    Ok(())
}

#[inline]
fn has_effects(command: &Command) -> bool {
    command.has(Flag::Write) || command.has(Flag::MayReplicate)
}

/// Fails with `trouble`, if there is such an error and it `matters` to the request.
#[inline(always)]
fn refuse_if(trouble: Option<Error>, matters: impl FnOnce() -> bool) -> Result<(), Error> {
    let Some(error) = trouble else { return Ok(()) };
    std::hint::cold_path();
    if matters() { Err(error) } else { Ok(()) }
}
