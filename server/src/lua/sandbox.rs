//! What scripts can see, and that they can change none of it.
//!
//! Lua 5.1 has no read-only tables. So the globals and each library are shown through a view: an
//! empty table whose metatable reads from the real one and refuses writes. The registry maps each
//! view to its real table, for the standard functions that bypass metatables.

use resp::Argv;

use super::vm::{Handle, Lua, MAX_TABLE, Returns, Slot, Thrown, Value};
use super::{Host, libraries};
use crate::spec::{Error, Outcome};

const READ_ONLY: &str = "Attempt to modify a readonly table";
const INPUTS: [&str; 2] = ["KEYS", "ARGV"];

/// The globals of Lua's own that scripts keep. The others reach files, or other code's globals.
const STANDARD: &str = "_VERSION assert collectgarbage coroutine error gcinfo getmetatable ipairs \
    math next pairs rawequal rawget rawset select setmetatable string table tonumber tostring type";

/// Which globals code sees.
#[derive(Clone, Copy)]
pub enum Scope {
    Run,
    /// Only a small `redis` table, for a library that registers its functions.
    Load,
}

pub struct Scopes {
    /// The real globals of each [`Scope`].
    globals: [Handle; 2],
    /// The metatable of the view that all code has as its globals.
    switch: Handle,
    /// The strings `KEYS` and `ARGV`, which every run needs.
    input_names: [Handle; 2],
}

impl Scopes {
    pub fn enter(&self, lua: &mut Lua<'_>, scope: Scope) {
        let switch = lua.push_kept(self.switch);
        lua.push_kept(self.globals[scope as usize]);
        lua.set_field(switch, "__index");
        lua.drop_from(switch);
    }

    /// Sets the globals `KEYS` and `ARGV`.
    #[inline]
    pub fn set_inputs(&self, lua: &mut Lua<'_>, keys: Argv<'_>, arguments: Argv<'_>) -> Outcome {
        let globals = lua.push_kept(self.globals[Scope::Run as usize]);
        for (name, argv) in self.input_names.into_iter().zip([keys, arguments]) {
            lua.push_kept(name);
            push_strings(lua, argv)?;
            lua.set_pair(globals)?;
        }
        lua.drop_from(globals);
        Ok(())
    }

    pub fn clear_inputs(&self, lua: &mut Lua<'_>) {
        let globals = lua.push_kept(self.globals[Scope::Run as usize]);
        INPUTS.iter().for_each(|name| lua.set(globals, name, Value::Nil));
        lua.drop_from(globals);
    }
}

/// Pushes a global as running code sees it, or nil.
pub fn push_global(lua: &mut Lua<'_>, name: &[u8]) -> Slot {
    let registry = lua.push_registry();
    lua.push_globals();
    let real = lua.look_up(registry);
    lua.push_field(real, name)
}

/// Replaces a new interpreter's globals with those of the sandbox. `push_api` pushes the `redis`
/// table of a scope.
pub fn install(
    lua: &mut Lua<'_>,
    push_api: impl Fn(&mut Lua<'_>, Scope) -> Slot,
) -> Result<Scopes, Thrown> {
    lua.reserve(32)?;
    let standard = lua.push_globals();
    let globals = lua.push_table(0, 0);
    for name in STANDARD.split_whitespace() {
        lua.push_field(standard, name);
        lua.set_field(globals, name);
    }
    libraries::install(lua, globals);
    guard_raw_access(lua, globals);
    push_api(lua, Scope::Run);
    lua.set_field(globals, "redis");
    seal_libraries(lua, globals)?;
    add_valkeys_name(lua, globals);
    refuse_unknown_names(lua, globals);

    let load_globals = lua.push_table(0, 1);
    let load_api = push_api(lua, Scope::Load);
    refuse_unknown_names(lua, load_api);
    push_view(lua, load_api)?;
    lua.set_field(load_globals, "redis");
    add_valkeys_name(lua, load_globals);
    refuse_unknown_names(lua, load_globals);

    let view = push_view(lua, globals)?;
    lua.set(globals, "_G", Value::Table(view));
    lua.set_globals(view);
    lua.push_metatable(view);
    let switch = lua.keep();
    let mut keep = |value| {
        lua.push(value);
        lua.keep()
    };
    Ok(Scopes {
        globals: [globals, load_globals].map(Value::Table).map(&mut keep),
        switch,
        input_names: INPUTS.map(Value::from).map(keep),
    })
}

/// Scripts and libraries that were written for Valkey say `server` for `redis`.
fn add_valkeys_name(lua: &mut Lua<'_>, globals: Slot) {
    lua.push_field(globals, "redis");
    lua.set_field(globals, "server");
}

/// Puts each library behind a view, and the metatable of strings too.
fn seal_libraries(lua: &mut Lua<'_>, globals: Slot) -> Result<(), Thrown> {
    let views = lua.push_table(0, 0);
    lua.for_each(globals, |lua, name, value| match lua.get(value) {
        Value::Table(library) => {
            lua.copy(name);
            push_view(lua, library)?;
            lua.set_pair(views)
        }
        _ => Ok(()),
    })?;
    lua.for_each(views, |lua, name, view| {
        lua.copy(name);
        lua.copy(view);
        lua.set_pair(globals)
    })?;
    let string = lua.push("");
    if let Some(metatable) = lua.push_metatable(string) {
        let shown = lua.push_table(0, 1);
        lua.push_field(globals, "string");
        lua.set_field(shown, "__index");
        push_view(lua, shown)?;
        lua.set_field(metatable, "__metatable");
    }
    lua.drop_from(views);
    Ok(())
}

/// Pushes a read-only view of a table.
fn push_view(lua: &mut Lua<'_>, real: Slot) -> Result<Slot, Thrown> {
    lua.reserve(8)?;
    let view = push_bare_view(lua, real)?;
    // What `getmetatable` gives in place of the real one.
    let metatable = lua.push_metatable(view);
    let empty = lua.push_table(0, 0);
    push_bare_view(lua, empty)?;
    lua.set_field(metatable.unwrap_or(empty), "__metatable");
    lua.drop_above(view);
    Ok(view)
}

fn push_bare_view(lua: &mut Lua<'_>, real: Slot) -> Result<Slot, Thrown> {
    let view = lua.push_table(0, 0);
    let metatable = lua.push_table(0, 3);
    lua.set(metatable, "__index", Value::Table(real));
    lua.set(metatable, "__metatable", false);
    lua.push_function(|lua, _| Err(lua.fail(READ_ONLY)));
    lua.set_field(metatable, "__newindex");
    lua.set_metatable(view);
    let registry = lua.push_registry();
    lua.copy(view);
    lua.copy(real);
    lua.set_pair(registry)?;
    lua.drop_above(view);
    Ok(view)
}

/// Makes it an error to read a field that a table lacks, which catches a missing `local`.
fn refuse_unknown_names(lua: &mut Lua<'_>, table: Slot) {
    let metatable = lua.push_table(0, 1);
    lua.push_function(|lua, _| {
        Err(match lua.argument(2).text() {
            Some(name) => lua.fail(
                [b"Script attempted to access nonexistent global variable '", &*name, b"'"]
                    .concat(),
            ),
            None => {
                lua.fail("Second argument to luaProtectedTableError must be a string or number")
            }
        })
    });
    lua.set_field(metatable, "__index");
    lua.set_metatable(table);
}

/// Makes the raw-access functions, which would bypass views, respect them.
fn guard_raw_access(lua: &mut Lua<'_>, globals: Slot) {
    let nexts = lua.push_table(2, 0);
    let table = lua.push_field(globals, "table");
    lua.push_field(globals, "next");
    lua.set_element(nexts, 1);
    libraries::guard(lua, globals, &["next", "rawget"], see_through);
    libraries::guard(lua, globals, &["rawset", "setmetatable"], refuse_view);
    libraries::guard(lua, table, &["insert"], refuse_view);
    lua.push_field(globals, "next");
    lua.set_element(nexts, 2);
    lua.drop_above(nexts);
    lua.push_closure(pairs);
    lua.set_field(globals, "pairs");
}

/// Pushes the real table behind the first argument. Returns whether that is a view.
#[inline]
fn push_real(lua: &mut Lua<'_>) -> bool {
    let Value::Table(table) = lua.argument(1) else { return false };
    let registry = lua.push_registry();
    lua.copy(table);
    let real = lua.look_up(registry);
    lua.get(real) != Value::Nil
}

fn see_through(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    Ok(push_real(lua).into())
}

fn refuse_view(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    if push_real(lua) { Err(lua.throw(READ_ONLY)) } else { Ok(0) }
}

/// It has captured the standard `next`, and the slower one that sees through views.
fn pairs(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    let table = lua.table_argument(1)?;
    let is_view = push_real(lua);
    let nexts = lua.push_captured();
    lua.push_element(nexts, 1 + i32::from(is_view));
    lua.copy(table);
    lua.push(Value::Nil);
    Ok(3)
}

/// Pushes a list of strings.
#[inline]
pub fn push_strings(lua: &mut Lua<'_>, argv: Argv<'_>) -> Result<Slot, Error> {
    if argv.len() > MAX_TABLE {
        return Err(Error::new("ERR too many arguments for a script"));
    }
    let table = lua.push_table(argv.len(), 0);
    for (index, arg) in argv.iter().enumerate() {
        lua.push(arg);
        lua.set_element(table, index + 1);
    }
    Ok(table)
}
