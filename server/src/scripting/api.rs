//! The `redis` table.

use resp::{OwnedArgv, Protocol};

use super::bridge::{self, OnError, running};
use super::engine::server_of;
use super::{debugger, register};
use crate::effects::Propagation;
use crate::lua::to_lua::{push_error, push_tagged, throw_error};
use crate::lua::vm::{Function, Lua, Returns, Slot, Value};
use crate::lua::{Host, libraries};
use crate::server::Server;
use crate::state::scripts::{Kind, Scripting, cache};
use crate::support::log::{self, Level};
use crate::{NAME, REDIS_VERSION, acl};

/// The release of Valkey whose API scripts find here. A library that asks for it must load.
const VALKEY_VERSION: &str = "9.1.0";

const LOG_LEVELS: [(&str, Level); 4] = [
    ("LOG_DEBUG", Level::Debug),
    ("LOG_VERBOSE", Level::Verbose),
    ("LOG_NOTICE", Level::Notice),
    ("LOG_WARNING", Level::Warning),
];

const EFFECT_TARGETS: [(&str, f64); 5] = [
    ("REPL_NONE", 0.0),
    ("REPL_AOF", 1.0),
    ("REPL_SLAVE", 2.0),
    ("REPL_REPLICA", 2.0),
    ("REPL_ALL", 3.0),
];

const FOR_ALL: &[(&str, Function)] = &[
    ("call", |lua, host| bridge::call(lua, server_of(host), OnError::Throw)),
    ("pcall", |lua, host| bridge::call(lua, server_of(host), OnError::Return)),
    ("error_reply", error_reply),
    ("status_reply", status_reply),
    ("sha1hex", sha1hex),
    ("setresp", |lua, host| setresp(lua, server_of(host))),
    ("set_repl", |lua, host| set_repl(lua, &mut server_of(host).scripting)),
    ("acl_check_cmd", |lua, host| acl_check_cmd(lua, server_of(host))),
];

const FOR_EVAL: &[(&str, Function)] = &[
    // Scripts are always replicated by their effects.
    ("replicate_commands", |lua, _| libraries::give(lua, true)),
    ("breakpoint", |lua, host| debugger::breakpoint(lua, &mut server_of(host).scripting)),
    ("debug", |lua, host| debugger::log(lua, &mut server_of(host).scripting)),
];

/// Pushes the table that running code sees.
pub(super) fn push_for_runs(lua: &mut Lua<'_>, kind: Kind) -> Slot {
    let table = push_common(lua);
    libraries::set_functions(lua, table, FOR_ALL);
    if kind == Kind::Eval {
        libraries::set_functions(lua, table, FOR_EVAL);
    }
    EFFECT_TARGETS.iter().for_each(|&(name, bits)| lua.set(table, name, bits));
    table
}

/// Pushes the table that a library sees while it is loaded.
pub(super) fn push_for_loads(lua: &mut Lua<'_>) -> Slot {
    let table = push_common(lua);
    libraries::set_functions(
        lua,
        table,
        &[("register_function", |lua, host| {
            register::register_function(lua, &mut server_of(host).scripting)
        })],
    );
    table
}

fn push_common(lua: &mut Lua<'_>) -> Slot {
    let table = lua.push_table(0, 0);
    libraries::set_functions(lua, table, &[("log", write_log)]);
    LOG_LEVELS
        .iter()
        .zip(0..)
        .for_each(|((name, _), level)| lua.set(table, name, f64::from(level)));
    lua.set(table, "SERVER_NAME", NAME);
    for (name, version) in [("REDIS_VERSION", REDIS_VERSION), ("VALKEY_VERSION", VALKEY_VERSION)] {
        let parts = version.split('.').filter_map(|part| part.parse::<f64>().ok());
        lua.set(table, name, version);
        lua.set(
            table,
            &format!("{name}_NUM"),
            parts.fold(0.0, |number, part| number * 256.0 + part),
        );
    }
    table
}

fn error_reply(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    make_reply(lua, |lua, text| push_error(lua, text.strip_prefix(b"-").unwrap_or(text)))
}

fn status_reply(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    make_reply(lua, |lua, text| push_tagged(lua, "ok", text))
}

fn make_reply(lua: &mut Lua<'_>, push: fn(&mut Lua<'_>, &[u8]) -> Slot) -> Returns {
    match (lua.argument_count(), lua.argument(1)) {
        (1, Value::String(text)) => push(lua, text),
        _ => push_error(lua, b"ERR wrong number or type of arguments"),
    };
    Ok(1)
}

fn sha1hex(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    if lua.argument_count() != 1 {
        return Err(throw_error(lua, "ERR wrong number of arguments"));
    }
    let sha = cache::sha(&lua.argument(1).text().unwrap_or_default());
    libraries::give(lua, &sha[..])
}

fn write_log(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    let level = match (lua.argument_count(), lua.as_number(1).map(|level| level as i64)) {
        (..2, _) => Err("ERR redis.log() requires two arguments or more."),
        (_, None) => Err("ERR First argument must be a number (log level)."),
        (_, Some(level @ 0..4)) => Ok(LOG_LEVELS[level as usize].1),
        _ => Err("ERR Invalid log level."),
    };
    let level = level.map_err(|error| throw_error(lua, error))?;
    // Logging copies the line, which may grow where it is not UTF-8.
    lua.afford(4 * lua.argument_bytes())?;
    let argv: Vec<_> =
        (2..=lua.argument_count()).filter_map(|at| lua.argument(at).text()).collect();
    log::write(level, format_args!("{}", String::from_utf8_lossy(&argv.join(&b' '))));
    Ok(0)
}

fn setresp(lua: &mut Lua<'_>, server: &mut Server) -> Returns {
    let client = running(lua, &mut server.scripting)?.client;
    let protocol = match (lua.argument_count(), lua.as_number(1).unwrap_or(0.0) as i64) {
        (1, 2) => Protocol::Resp2,
        (1, 3) => Protocol::Resp3,
        (1, _) => return Err(throw_error(lua, "ERR RESP version must be 2 or 3.")),
        _ => return Err(throw_error(lua, "ERR redis.setresp() requires one argument.")),
    };
    server.clients[client].reply.set_protocol(protocol);
    Ok(0)
}

/// `redis.set_repl`: chooses where the following writes are propagated.
fn set_repl(lua: &mut Lua<'_>, scripting: &mut Scripting) -> Returns {
    const INVALID: &str =
        "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.";
    let run = running(lua, scripting)?;
    run.propagation = match (lua.argument_count(), lua.as_number(1).unwrap_or(0.0) as i64) {
        (1, 0) => Propagation::Nobody,
        (1, 1) => Propagation::Log,
        (1, 2) => Propagation::Replicas,
        (1, 3) => Propagation::All,
        (1, _) => return Err(throw_error(lua, INVALID)),
        _ => return Err(throw_error(lua, "ERR redis.set_repl() requires one argument.")),
    };
    Ok(0)
}

fn acl_check_cmd(lua: &mut Lua<'_>, server: &mut Server) -> Returns {
    let run = running(lua, &mut server.scripting)?;
    let (caller, db) = (run.caller, server.clients[run.client].db.number());
    lua.afford(lua.argument_bytes())?;
    let mut request = OwnedArgv::default();
    bridge::read_request(lua, &mut request).map_err(|error| throw_error(lua, error))?;
    let Some(command) = server.commands.find(request.argv()) else {
        return Err(throw_error(lua, "ERR Invalid command passed to redis.acl_check_cmd()"));
    };
    let is_permitted = server.clients[caller].login.restricted_user().is_none_or(|user| {
        server.commands[command].accepts(request.argv().len())
            && user.check(acl::Request::new(&server.commands, command, request.argv(), db)).is_ok()
    });
    libraries::give(lua, is_permitted)
}
