//! `redis.call` and `redis.pcall`: running a command for a script, and returning its reply.

use object::number::format_double;
use resp::{Argv, OwnedArgv, Reply};

use super::busy;
use crate::client::ClientKey;
use crate::dispatch;
use crate::effects::{Effects, Propagation};
use crate::lua::to_lua::{self, push_error, throw_error};
use crate::lua::vm::{Lua, Returns, Thrown, Value};
use crate::server::{Blocking, Server};
use crate::spec::Flag;
use crate::state::scripts::debugger::Admission;
use crate::state::scripts::{KEPT_BYTES, Run, Scripting};
use crate::support::memory;

/// What a script gets from a command that fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnError {
    Throw,
    Return,
}

/// The running script. A library that is being loaded has none.
#[inline]
pub(super) fn running<'s>(
    lua: &mut Lua<'_>,
    scripting: &'s mut Scripting,
) -> Result<&'s mut Run, Thrown> {
    let run = scripting.run.as_mut();
    run.ok_or_else(|| throw_error(lua, "ERR This can only be called inside a script invocation"))
}

#[inline]
pub(super) fn call(lua: &mut Lua<'_>, server: &mut Server, on_error: OnError) -> Returns {
    // A coroutine's parent runs on for a while after a kill, and must not write meanwhile.
    busy::check_ending(lua, &server.scripting)?;
    let client = running(lua, &mut server.scripting)?.client;
    afford_request(lua, &server.scripting, &server.effects)?;
    let mut buffers = std::mem::take(&mut server.scripting.buffers);
    let failed = match read_request(lua, &mut buffers.request) {
        Ok(()) => {
            let admission = execute(server, client, buffers.request.argv());
            let reply = &mut server.clients[client].reply;
            take_reply(lua, reply, &mut buffers.reply)?;
            if let Some(debugger) = &mut server.scripting.debugger {
                debugger.trace(buffers.request.argv(), admission, &buffers.reply);
            }
            to_lua::push_reply(lua, &mut &buffers.reply[..])?;
            buffers.reply.starts_with(b"-")
        }
        Err(error) => {
            push_error(lua, error.as_bytes());
            true
        }
    };
    if buffers.request.memory() + buffers.reply.capacity() <= KEPT_BYTES {
        server.scripting.buffers = buffers;
    }
    if failed && on_error == OnError::Throw { Err(Thrown) } else { Ok(1) }
}

/// Copies a command's reply into one buffer, so that the scripts' client keeps no big one.
#[inline]
fn take_reply(lua: &Lua<'_>, reply: &mut Reply, bytes: &mut Vec<u8>) -> Result<(), Thrown> {
    // A reply that has passed its limit is truncated.
    let length = if reply.is_over_limit() { usize::MAX } else { reply.len() };
    let afforded = lua.afford(length);
    if afforded.is_ok() {
        bytes.clear();
        bytes.reserve(length);
        while !reply.is_empty() && reply.send(bytes).is_ok() {}
    }
    if afforded.is_err() || reply.buffer_usage().1 + reply.list_memory() > KEPT_BYTES {
        let limit = reply.limit();
        *reply = Reply::new(reply.protocol());
        reply.set_limit(limit);
    }
    afforded
}

/// Fails unless the script's memory limit has room for a copy of the arguments, beside its pending
/// effects.
#[inline]
fn afford_request(lua: &Lua<'_>, scripting: &Scripting, effects: &Effects) -> Result<(), Thrown> {
    let Some(run) = scripting.running() else { return Ok(()) };
    let effects = effects.memory().saturating_sub(run.effects_before);
    lua.afford(lua.argument_bytes() + effects)?;
    if run.wrote { lua.afford_data(memory::used().saturating_sub(run.used_before)) } else { Ok(()) }
}

/// Converts the Lua arguments to a request's arguments.
#[inline]
pub(super) fn read_request(lua: &Lua<'_>, request: &mut OwnedArgv) -> Result<(), &'static str> {
    if lua.argument_count() == 0 {
        return Err("ERR Please specify at least one argument for this redis lib call");
    }
    request.clear();
    for position in 1..=lua.argument_count() {
        match lua.argument(position) {
            Value::String(arg) => request.push(arg),
            Value::Number(number) => request.push(format_double(number)),
            _ => return Err("ERR Lua redis lib command arguments must be strings or integers"),
        };
    }
    Ok(())
}

/// Runs the command. Its reply, or a gate's error, is left in the scripts' client.
#[inline]
fn execute(server: &mut Server, client: ClientKey, request: Argv<'_>) -> Admission {
    let admitted = dispatch::admit_script_call(server, client, request);
    let (Some(command), Some(run)) = (admitted, &mut server.scripting.run) else {
        return Admission::Refused;
    };
    if !run.wrote && server.commands[command].has(Flag::Write) {
        run.wrote = true;
        run.used_before = memory::used();
    }
    server.effects.propagation = run.propagation;
    server.clients[client].last_command = Some(command);
    dispatch::call(server, client, command, request, Blocking::Denied);
    server.effects.propagation = Propagation::All;
    Admission::Called
}
