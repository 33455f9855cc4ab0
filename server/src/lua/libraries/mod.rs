//! The libraries that scripts expect beside Lua's own, and the changes that make those safe.

mod base;
mod bit;
mod json;
mod math;
mod message_pack;
mod structs;

use super::vm::{Function, Lua, Returns, Slot, Value};
pub use math::Random;

/// Encoders and decoders recurse, so they stop here whatever a script has asked for.
const MAX_DEPTH: usize = 1000;

/// Adds the libraries to a table that has the standard ones.
pub fn install(lua: &mut Lua<'_>, globals: Slot) {
    base::install(lua, globals);
    math::install(lua, globals);
    json::push_library(lua);
    lua.set_field(globals, "cjson");
    for (name, functions) in [
        ("bit", bit::FUNCTIONS),
        ("cmsgpack", message_pack::FUNCTIONS),
        ("struct", structs::FUNCTIONS),
    ] {
        let library = lua.push_table(0, functions.len());
        set_functions(lua, library, functions);
        lua.set_field(globals, name);
    }
    // Scripts tell by these which functions they can count on.
    let library = lua.push_field(globals, "cmsgpack");
    lua.set(library, "_NAME", "cmsgpack");
    lua.set(library, "_VERSION", "lua-cmsgpack 0.4.0");
    lua.drop_from(library);
}

pub fn set_functions(lua: &mut Lua<'_>, table: Slot, functions: &[(&str, Function)]) {
    for &(name, function) in functions {
        lua.push_function(function);
        lua.set_field(table, name);
    }
}

/// Wraps some standard functions in a guard: see [`Lua::push_guarded`].
pub fn guard(lua: &mut Lua<'_>, library: Slot, names: &[&str], guard: Function) {
    for name in names {
        lua.push_field(library, name);
        lua.push_guarded(guard);
        lua.set_field(library, name);
    }
}

/// Ends a function with one result.
#[inline]
pub fn give<'v>(lua: &mut Lua<'_>, result: impl Into<Value<'v>>) -> Returns {
    lua.push(result);
    Ok(1)
}
