//! The standard functions that are replaced or guarded, most because Lua 5.1's own are not safe for
//! untrusted scripts.

use super::{give, guard, set_functions};
use crate::lua::Host;
use crate::lua::vm::{HookEvent, Lua, Returns, Slot, Value};

/// The matcher recurses once for each repetition and parenthesis, with no limit of its own.
const MAX_PATTERN_DEPTH: usize = 2000;

pub fn install(lua: &mut Lua<'_>, globals: Slot) {
    set_functions(
        lua,
        globals,
        &[("unpack", unpack), ("xpcall", xpcall), ("load", load), ("loadstring", loadstring)],
    );
    lua.push_protected_call(error_as_text);
    lua.set_field(globals, "pcall");
    guard(lua, globals, &["collectgarbage"], note_tuning);
    let coroutine = lua.push_field(globals, "coroutine");
    guard(lua, coroutine, &["create", "wrap"], check_time);
    let string = lua.push_field(globals, "string");
    guard(lua, string, &["match", "gmatch", "gfind", "gsub"], |lua, _| check_pattern(lua));
    let unless_plain = |lua: &mut Lua<'_>, _: &mut dyn Host| {
        if lua.argument(4).is_true() { Ok(0) } else { check_pattern(lua) }
    };
    guard(lua, string, &["find"], unless_plain);
    lua.drop_from(coroutine);
}

/// The standard one counts its range in an `int`, which can overflow.
fn unpack(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    let table = lua.table_argument(1)?;
    let first = lua.optional_integer(2)?.unwrap_or(1) as i32;
    let last = lua.optional_integer(3)?.unwrap_or_else(|| lua.length(table) as i64) as i32;
    let count = (i64::from(last) - i64::from(first) + 1).max(0) as usize;
    if !lua.try_reserve(count) {
        return Err(lua.fail("too many results to unpack"));
    }
    for position in first..=last {
        lua.push_element(table, position);
    }
    Ok(count)
}

/// Scripts that predate error tables expect a string from `pcall`.
fn error_as_text(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    if let Value::Table(error) = lua.argument(1) {
        let text = lua.push_field(error, "err");
        if lua.get(text).text().is_none() {
            lua.drop_from(text);
        }
    }
    Ok(1)
}

/// The handler runs after the stack has unwound. The standard one would run it inside the hook that
/// kills a script, where nothing could kill the handler.
fn xpcall(lua: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    let Some(handler) = lua.argument_slot(2) else {
        return Err(lua.bad_argument(2, "value expected"));
    };
    let flag = lua.push(true);
    let function = lua.push(lua.argument(1));
    if let Ok(results) = lua.call(host, function, None) {
        return Ok(1 + results);
    }
    lua.push(false);
    let handler = lua.copy(handler);
    lua.copy(function);
    if lua.call_for_one(host, handler, None).is_err() {
        lua.drop_from(flag);
        lua.push(false);
        lua.push("error in error handling");
    }
    Ok(2)
}

fn loadstring(lua: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    let source = lua.text_argument(1)?;
    compile(lua, host, &source, &source)
}

/// Gathers all the pieces first, so that no script runs in the middle of the parser.
fn load(lua: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    let reader @ Value::Function(_) = lua.argument(1) else {
        return Err(lua.wrong_type(1, "function"));
    };
    let mut source = Vec::new();
    // A native reader executes no instructions, so nothing else would end this loop.
    while source.len() <= host.max_string() {
        let function = lua.push(reader);
        let Ok(piece) = lua.call_for_one(host, function, None) else { return give_error(lua) };
        match lua.get(piece) {
            Value::Nil | Value::String([]) => return compile(lua, host, &source, b"=(load)"),
            piece => match piece.text() {
                Some(text) => {
                    lua.afford(source.len() + text.len())?;
                    source.extend_from_slice(&text);
                }
                None => {
                    lua.fail("reader function must return a string");
                    return give_error(lua);
                }
            },
        }
        lua.drop_from(piece);
    }
    Err(lua.fail("the script is too long"))
}

/// Returns a function, or nil and an error. The second argument may give it a name.
fn compile(lua: &mut Lua<'_>, host: &mut dyn Host, source: &[u8], default_name: &[u8]) -> Returns {
    let name = match lua.argument(2) {
        Value::Nil => default_name.into(),
        _ => lua.text_argument(2)?,
    };
    if lua.compile(host, source, &name).is_ok() { Ok(1) } else { give_error(lua) }
}

/// Returns nil and the error that is on top.
fn give_error(lua: &mut Lua<'_>) -> Returns {
    let error = lua.top();
    give(lua, Value::Nil)?;
    lua.copy(error);
    Ok(2)
}

/// A new coroutine counts its instructions from zero, so a tree of short ones would escape the time
/// limit.
fn check_time(lua: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    host.watch(lua, HookEvent::Interval).map(|()| 0)
}

fn note_tuning(_: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    host.note_collector_tuned();
    Ok(0)
}

#[inline]
fn check_pattern(lua: &mut Lua<'_>) -> Returns {
    let Value::String(pattern) = lua.argument(2) else { return Ok(0) };
    let depth = || pattern.iter().filter(|byte| b"?*+-()".contains(byte)).count();
    if pattern.len() > MAX_PATTERN_DEPTH && depth() > MAX_PATTERN_DEPTH {
        return Err(lua.fail("pattern too complex"));
    }
    Ok(0)
}
