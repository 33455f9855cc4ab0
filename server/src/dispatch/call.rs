//! Calling a handler, and accounting for the call.

use std::time::Duration;

use resp::Argv;

use super::{aftermath, compatibility, fail, recorded, route};
use crate::client::{ClientKey, Role};
use crate::data::{Context, Source, Wait};
use crate::server::{Blocking, Handler, Server, Session};
use crate::spec::{Args, CommandId, Flag, Outcome};
use crate::state::observe::command_log::Call;
use crate::state::observe::slots::SlotUsage;

/// Runs a command that has passed the gates. Returns what it blocks on, if it has not replied.
#[inline(always)]
pub fn call(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    blocking: Blocking,
) -> Option<Box<Wait>> {
    let (mut wait, nanos) = if server.observers.monitors.is_empty() {
        attempt(server, client, id, argv, blocking)
    } else {
        attempt_monitored(server, client, id, argv, blocking)
    };
    match &mut wait {
        Some(wait) => wait.spent_nanos = nanos,
        None => count(server, client, id, argv, nanos),
    }
    wait
}

/// Monitors see a command after it has run, but a script before the commands that it calls.
#[cold]
fn attempt_monitored(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    blocking: Blocking,
) -> (Option<Box<Wait>>, u64) {
    let show = |server: &mut Server| {
        let Server { observers, commands, clients, clock, .. } = server;
        observers.monitors.feed(client, &commands[id], argv, clients, clock.unix());
    };
    let is_script = server.commands[id].has(Flag::SkipMonitor);
    if is_script {
        show(server);
    }
    let outcome = attempt(server, client, id, argv, blocking);
    if !is_script {
        show(server);
    }
    server.clock.tick();
    outcome
}

/// One attempt at a command. Returns what it blocks on, and the nanoseconds that it took.
#[inline(always)]
pub(super) fn attempt(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    blocking: Blocking,
) -> (Option<Box<Wait>>, u64) {
    let started = server.clock.nanos();
    let dirty = server.keyspace.dirty();
    let caller = &mut server.clients[client];
    let (db, reply_start, unsent) = (caller.db, caller.reply.defer(), caller.reply.len());
    let source = if caller.role == Role::Primary { Source::Primary } else { Source::Client };
    let mut wait = None;
    let outcome = run_handler(server, client, id, argv, source, blocking, &mut wait);
    if let Err(error) = outcome {
        // A client whose reply has passed its output limit is closed, not answered.
        if !server.clients[client].reply.is_over_limit() {
            server.clients[client].reply.cancel(reply_start);
        }
        fail(server, client, id, &error);
    }
    let replied = server.clients[client].reply.len();
    let principal = server.scripting.principal(client);
    // Keys that the command found expired must be propagated before the command itself.
    aftermath::read_journal(server, Some(principal));
    if server.effects.is_wanted() {
        let is_write = server.commands[id].has(Flag::Write);
        let wrote = is_write && server.keyspace.dirty() != dirty;
        server.effects.add_command(db, wrote.then_some(argv));
        server.effects.has_run_write |= is_write;
        if server.commands[id].has(Flag::Sweeps) && blocking == Blocking::Allowed {
            server.effects.commit_apart();
        }
    }
    if server.clients[principal].tracker.is_some() {
        server.tracking.remember_reads(
            principal,
            &server.commands[id],
            argv,
            &mut server.clients,
            &mut server.rng,
        );
    }
    let nanos = server.clock.tick() - started;
    if replied.max(argv.encoded_len_bound()) >= server.observers.notable_bytes && wait.is_none() {
        note_traffic(server, client, id, argv, nanos, replied.saturating_sub(unsent));
    }
    (wait, nanos)
}

/// Shows an answered command to the logs of large requests and replies, to `HOTKEYS`, to the
/// statistics of slots, and to the sampling of [`compatibility`].
#[cold]
fn note_traffic(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    nanos: u64,
    reply_bytes: usize,
) {
    compatibility::sample(server, id, argv, &[]);
    // A script's commands cross no network. The script counts as a whole.
    if server.scripting.principal(client) != client {
        return;
    }
    let Server { observers, commands, clients, config, rng, clock, .. } = server;
    let took = Duration::from_nanos(nanos);
    let call = Call { command: &commands[id], argv, client: &clients[client], took };
    let sizes = [argv.encoded_len() as u64, reply_bytes as u64];
    if observers.slots.is_enabled()
        && let Some(slot) = route::slot_of_request(call.command, argv)
    {
        observers.slots.add(slot, SlotUsage { nanos, bytes_in: sizes[0], bytes_out: sizes[1] });
    }
    observers.note_sizes(call, sizes, &config.observing, clock);
    if let Some(hot_keys) = observers.hot_keys.as_mut().filter(|it| it.is_active()) {
        hot_keys.charge(call, sizes.iter().sum(), rng, clock);
    }
}

/// Runs a handler, and drops its reply and its journal.
#[inline]
pub(super) fn replay(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    source: Source,
) -> Outcome {
    let outcome = run_handler(server, client, id, argv, source, Blocking::Denied, &mut None);
    server.clients[client].reply.clear();
    server.keyspace.clear_journal();
    outcome
}

#[inline(always)]
fn run_handler(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    source: Source,
    blocking: Blocking,
    wait: &mut Option<Box<Wait>>,
) -> Outcome {
    let command = &server.commands[id];
    let args = Args::new(command, argv);
    match server.handlers[id.index()] {
        Handler::Data(handler) => {
            server
                .keyspace
                .set_unobserved(command.has(Flag::Write) && !aftermath::is_observed(server));
            let state = &mut server.clients[client];
            server.keyspace.touching = !state.no_touch || command.has(Flag::Touches);
            let max_string = match (source, server.config.network.proto_max_bulk_len) {
                (Source::Client, configured) => configured,
                (_, configured) => recorded::max_string(configured),
            };
            let mut context = Context {
                db: server.keyspace.db(state.db),
                reply: &mut state.reply,
                effects: &mut server.effects,
                rng: &mut server.rng,
                thresholds: &server.config.thresholds,
                config: &server.config,
                max_string,
                source,
                wait: (blocking == Blocking::Allowed).then_some(wait),
                login: &state.login,
                commands: &server.commands,
                command: id,
            };
            let outcome = handler(&mut context, args);
            server.keyspace.set_unobserved(false);
            outcome
        }
        Handler::Session(handler) => handler(&mut Session { server, client, blocking }, args),
    }
}

/// Counts a command that has been answered.
#[inline(always)]
pub(super) fn count(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    nanos: u64,
) {
    let stats = &mut server.stats.per_command[id.index()];
    stats.calls += 1;
    stats.nanos += nanos;
    server.stats.commands += 1;
    server.clients[client].commands += 1;
    let settings = &server.config.observing;
    if settings.latency_tracking {
        server.stats.histograms[id.index()].get_or_insert_default().record(nanos);
    }
    if nanos >= server.observers.notable_nanos {
        let client = &server.clients[server.scripting.principal(client)];
        let took = Duration::from_nanos(nanos);
        let call = Call { command: &server.commands[id], argv, client, took };
        server.observers.note_slow(call, settings, &server.clock);
    }
}
