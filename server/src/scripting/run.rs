//! One run of a script or a function: from its keys and arguments to its reply.

use resp::{Argv, OwnedArgv, Protocol};

use super::engine;
use super::to_reply::{self, Failure};
use crate::client::ClientKey;
use crate::dispatch::recorded;
use crate::effects::Propagation;
use crate::lua::sandbox;
use crate::lua::vm::{Lua, Returns, Slot, Value};
use crate::server::{Server, Session};
use crate::spec::{Error, Outcome};
use crate::state::scripts::engine::{Engine, Kind, Program};
use crate::state::scripts::{Flags, KEPT_BYTES, OUT_OF_MEMORY, Origin, Run, Scripting, SlotScope};
use crate::support::memory;

/// A request to run a program.
pub struct Call<'a> {
    pub kind: Kind,
    /// The script's digest or the function's name.
    pub name: &'a [u8],
    pub program: Program,
    /// Whether it came by a command that promises not to write.
    pub read_only: bool,
    pub request: Argv<'a>,
    pub keys: Argv<'a>,
    pub arguments: Argv<'a>,
}

/// Runs a program and writes its reply.
pub fn run(session: &mut Session<'_>, call: &Call<'_>) -> Outcome {
    let may_write = call.program.flags.is_some_and(|flags| !flags.contains(Flags::NO_WRITES));
    if call.read_only && may_write {
        return Err(Error::new("ERR Can not execute a script with write flag using *_ro command."));
    }
    let caller = session.client;
    let origin = Origin::of(&session.server.clients[session.client]);
    let shuns_cluster = call.program.flags.is_some_and(|flags| flags.contains(Flags::NO_CLUSTER));
    if shuns_cluster && origin == Origin::Client {
        if session.server.cluster.is_some() {
            return Err(Error::new("ERR Can not run script on cluster, 'no-cluster' flag is set."));
        }
        crate::dispatch::compatibility::sample_refused_script(session.server);
    }
    engine::with_engine(session.server, call.kind, origin, |engine, server| {
        let Engine { vm, scopes, error_handler, .. } = engine;
        let mut lua = vm.stack();
        let handler = lua.push_kept(*error_handler);
        if call.kind == Kind::Eval {
            scopes.set_inputs(&mut lua, call.keys, call.arguments)?;
        }
        let function = lua.push_kept(call.program.code);
        if call.kind == Kind::Function {
            sandbox::push_strings(&mut lua, call.keys)?;
            sandbox::push_strings(&mut lua, call.arguments)?;
        }
        if lua.is_out_of_memory() {
            return Err(OUT_OF_MEMORY);
        }
        begin(server, caller, origin, call);
        let result = lua.call_for_one(server, function, Some(handler));
        if server.scripting.request.memory() > KEPT_BYTES {
            server.scripting.request = OwnedArgv::default();
        }
        // After a shutdown the run stays in place, which keeps its half-made effects uncommitted.
        let Some(run) = server.scripting.run.take_if(|_| !server.shutdown.is_stopped()) else {
            server.clients.close(caller);
            return Ok(());
        };
        let outcome = match result {
            _ if lua.is_out_of_memory() => Err(OUT_OF_MEMORY),
            Ok(value) if run.ending.is_none() => reply(server, &run, call, &mut lua, value),
            _ => {
                let failure = failure(&run, call, &mut lua);
                if origin == Origin::Record && recorded::is_unknown_to_script(&failure.text) {
                    return Err(Error::join(&[&failure.text]));
                }
                fail(server, caller, call, &failure);
                Ok(())
            }
        };
        if run.tuned_collector {
            vm.reset_collector();
        }
        outcome
    })
}

#[cold]
fn longest_reply() -> usize {
    crate::lua::vm::longest_buffer(memory::of_system().unwrap_or(usize::MAX) / 4)
}

/// Copies the caller's state to the scripts' client, and starts the run.
#[inline]
fn begin(server: &mut Server, caller: ClientKey, origin: Origin, call: &Call<'_>) {
    let scripting = &mut server.scripting;
    let now = server.clock.now();
    let client = *scripting.client.get_or_insert_with(|| server.clients.add(None, now));
    let original = &server.clients[caller];
    let likeness = (original.db, original.no_touch, original.login.clone());
    let state = &mut server.clients[client];
    (state.db, state.no_touch, state.login) = likeness;
    state.reply.set_protocol(Protocol::Resp2);
    state.reply.set_limit((origin == Origin::Client).then(|| {
        let longest = *scripting.longest_reply.get_or_insert_with(longest_reply);
        origin.memory_limit(&server.config).map_or(longest, |limit| limit.min(longest))
    }));
    if call.kind == Kind::Function {
        scripting.request.clear();
        scripting.request.extend(call.request.iter());
    }
    let flags = call.program.flags.unwrap_or_default();
    let is_confined =
        call.program.flags.is_some_and(|it| !it.contains(Flags::ALLOW_CROSS_SLOT_KEYS));
    let minds_slots = server.cluster.is_some() || server.config.cluster.sample_percent > 0;
    let slots = match is_confined && minds_slots {
        true => SlotScope::One(call.keys.get(0).map(db::HashSlot::of)),
        false => SlotScope::AnyLocal,
    };
    scripting.run = Some(Run {
        slots,
        caller,
        client,
        kind: call.kind,
        read_only: call.read_only || flags.contains(Flags::NO_WRITES),
        allows_oom: flags.contains(Flags::ALLOW_OOM),
        wrote: false,
        started: now,
        unix_time: server.clock.unix(),
        propagation: Propagation::All,
        effects_before: server.effects.memory(),
        used_before: 0,
        busy: false,
        ending: None,
        tuned_collector: false,
        error_location: None,
    });
}

#[inline]
fn reply(
    server: &mut Server,
    run: &Run,
    call: &Call<'_>,
    lua: &mut Lua<'_>,
    value: Slot,
) -> Outcome {
    if let Some(failure) = Failure::of(lua, value) {
        fail(server, run.caller, call, &failure);
        return Ok(());
    }
    let mut writer = to_reply::Writer {
        script_protocol: server.clients[run.client].reply.protocol(),
        start: server.clients[run.caller].reply.len(),
        limit: server.clients[run.caller].reply.len() + server.config.network.proto_max_bulk_len,
        reply: &mut server.clients[run.caller].reply,
        stats: &mut server.stats,
    };
    writer.write(lua, value, 0)
}

/// The reply to the error on top of the stack, or to an early end.
#[cold]
fn failure(run: &Run, call: &Call<'_>, lua: &mut Lua<'_>) -> Failure {
    let mut failure = run.ending.map_or_else(|| raised(lua), |it| Failure::new(it.error()));
    if let Some(location) = &run.error_location {
        failure.text.extend([b" script: ", call.name, b", on ", location, b"."].concat());
    }
    failure
}

/// What the error on top of the stack says.
pub(super) fn raised(lua: &mut Lua<'_>) -> Failure {
    let error = lua.top();
    let text = match lua.get(error) {
        Value::Table(_) => {
            return Failure::of(lua, error).unwrap_or_else(|| Failure::new("ERR unknown error"));
        }
        Value::Boolean(yes) => yes.to_string().into_bytes().into(),
        value => value.text().unwrap_or(value.type_name().as_bytes().into()),
    };
    Failure::afforded(lua, b"ERR ", &text)
}

#[cold]
fn fail(server: &mut Server, caller: ClientKey, call: &Call<'_>, failure: &Failure) {
    if let Some(command) = server.commands.find(call.request) {
        server.stats.per_command[command.index()].failed += 1;
    }
    failure.write(&mut server.clients[caller].reply, &mut server.stats);
}

/// The error handler of a run. It notes where the error was raised, or else where the native
/// function was called that raised it.
pub(super) fn note_error_location(lua: &mut Lua<'_>, scripting: &mut Scripting) -> Returns {
    if let Some(run) = &mut scripting.run {
        let frame = lua.frame(1).filter(|frame| !frame.is_native()).or_else(|| lua.frame(2));
        run.error_location =
            frame.map(|it| [it.source(), format!(":{}", it.line()).as_bytes()].concat().into());
    }
    Ok(lua.argument_count())
}
