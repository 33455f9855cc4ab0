//! Loading a library: its first line, and the run of its code, which calls
//! `redis.register_function`.

use std::collections::HashSet;
use std::time::Duration;

use resp::quoting;

use super::{engine, run};
use crate::lua::sandbox::Scope;
use crate::lua::to_lua;
use crate::lua::vm::{Lua, Returns, Slot, Thrown, Value};
use crate::server::Server;
use crate::spec::Error;
use crate::state::scripts::engine::{Engine, Kind, Program};
use crate::state::scripts::flags::{self, Flags};
use crate::state::scripts::functions::{Function, Library, Registration};
use crate::state::scripts::{OUT_OF_MEMORY, Origin, Scripting};

const BAD_NAME: &str = "ERR Library names can only contain letters, numbers, or underscores(_) and \
    must be at least one character long";

/// The time that a client's library has for registering its functions.
const LOAD_LIMIT: Duration = Duration::from_millis(500);

fn is_valid_name(name: &[u8]) -> bool {
    !name.is_empty() && name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// A library's name, and its code.
pub(super) fn parse_header(source: &[u8]) -> Result<(Vec<u8>, &[u8]), Error> {
    const INVALID: Error = Error::new("ERR Invalid library metadata");
    if !source.starts_with(b"#!") {
        return Err(Error::new("ERR Missing library metadata"));
    }
    let (line, code) = flags::split_first_line(source).ok_or(INVALID)?;
    let argv = quoting::split(line).map_err(|_| INVALID)?;
    let (engine, options) = argv.split_first().ok_or(INVALID)?;
    let mut name = None;
    for option in options {
        let Some((_, value)) =
            option.split_at_checked(5).filter(|(prefix, _)| prefix.eq_ignore_ascii_case(b"name="))
        else {
            return Err(Error::quoting("ERR Invalid metadata value given: ", option, ""));
        };
        if name.replace(value.to_vec()).is_some() {
            let twice = "ERR Invalid metadata value, name argument was given multiple times";
            return Err(Error::new(twice));
        }
    }
    let name = name.ok_or(Error::new("ERR Library name was not given"))?;
    if !is_valid_name(&name) {
        return Err(Error::new(BAD_NAME));
    }
    match engine.strip_prefix(b"#!").unwrap_or_default() {
        engine if engine.eq_ignore_ascii_case(b"lua") => Ok((name, code)),
        engine => Err(Error::quoting("ERR Engine '", engine, "' not found")),
    }
}

/// Compiles and runs a library. The caller installs or releases it.
pub(super) fn load(server: &mut Server, source: &[u8], origin: Origin) -> Result<Library, Error> {
    let (name, code) = parse_header(source)?;
    let ran = engine::with_engine(server, Kind::Function, origin, |engine, server| {
        run_code(engine, server, code, origin)
    });
    let functions = server.scripting.registration.take().map(|it| it.functions).unwrap_or_default();
    let library = Library { name, source: source.to_vec(), functions };
    match ran {
        Ok(()) if library.functions.is_empty() => Err(Error::new("ERR No functions registered")),
        Ok(()) => Ok(library),
        Err(error) => {
            library.release(&mut server.scripting.engines);
            Err(error)
        }
    }
}

fn run_code(
    engine: &mut Engine,
    server: &mut Server,
    code: &[u8],
    origin: Origin,
) -> Result<(), Error> {
    // Loading leaves much garbage, and no later call may come to drive the collector.
    engine.vm.step_collector();
    let mut lua = engine.vm.stack();
    let Ok(function) = lua.compile(server, code, b"@user_function") else {
        return Err(engine::compile_error(&lua, "ERR Error compiling function: "));
    };
    server.clock.tick();
    let deadline = (origin == Origin::Client).then(|| server.clock.now() + LOAD_LIMIT);
    server.scripting.registration =
        Some(Registration { deadline, functions: Vec::new(), names: HashSet::new(), bytes: 0 });
    engine.scopes.enter(&mut lua, Scope::Load);
    let result = lua.call_for_one(server, function, None);
    engine.scopes.enter(&mut lua, Scope::Run);
    if lua.is_out_of_memory() {
        return Err(OUT_OF_MEMORY);
    }
    result.map(drop).map_err(|_| {
        Error::join(&[b"ERR Error registering functions: ", &run::raised(&mut lua).text])
    })
}

/// The arguments of `redis.register_function`.
#[derive(Default)]
struct Declaration {
    name: Option<Vec<u8>>,
    callback: Option<Slot>,
    description: Option<Vec<u8>>,
    flags: Flags,
}

pub(super) fn register_function(lua: &mut Lua<'_>, scripting: &mut Scripting) -> Returns {
    register(lua, scripting).map(|()| 0).map_err(|Refusal(error)| to_lua::throw_error(lua, error))
}

/// The error with which `redis.register_function` fails.
struct Refusal(&'static str);

const NAME_IS_NO_STRING: Refusal =
    Refusal("ERR function_name argument given to redis.register_function must be a string");
const DESCRIPTION_IS_NO_STRING: Refusal =
    Refusal("ERR description argument given to redis.register_function must be a string");
const CALLBACK_IS_NO_FUNCTION: Refusal =
    Refusal("ERR callback argument given to redis.register_function must be a function");
const FLAGS_ARE_NO_TABLE: Refusal = Refusal(
    "ERR flags argument to redis.register_function must be a table representing function flags",
);

impl From<Thrown> for Refusal {
    fn from(_: Thrown) -> Self {
        Self("ERR stack overflow")
    }
}

fn register(lua: &mut Lua<'_>, scripting: &mut Scripting) -> Result<(), Refusal> {
    let registration = scripting.registration.as_mut().ok_or(Refusal(
        "ERR redis.register_function can only be called on FUNCTION LOAD command",
    ))?;
    let Declaration { name, callback, description, flags } = match lua.argument_count() {
        1 => by_name(lua)?,
        2 => by_position(lua)?,
        _ => return Err(Refusal("ERR wrong number of arguments to redis.register_function")),
    };
    let name =
        name.ok_or(Refusal("ERR redis.register_function must get a function name argument"))?;
    let callback =
        callback.ok_or(Refusal("ERR redis.register_function must get a callback argument"))?;
    if !is_valid_name(&name) {
        return Err(Refusal(BAD_NAME));
    }
    if !registration.names.insert(name.to_ascii_lowercase()) {
        return Err(Refusal("ERR Function already exists in the library"));
    }
    lua.copy(callback);
    let program = Program { code: lua.keep(), flags: Some(flags) };
    let function = Function::new(name, description, program);
    registration.bytes += function.memory();
    registration.functions.push(function);
    Ok(lua.afford(registration.bytes)?)
}

fn by_position(lua: &Lua<'_>) -> Result<Declaration, Refusal> {
    let name = lua.argument(1).text();
    let name =
        name.ok_or(Refusal("ERR first argument to redis.register_function must be a string"))?;
    let Value::Function(callback) = lua.argument(2) else {
        return Err(Refusal("ERR second argument to redis.register_function must be a function"));
    };
    Ok(Declaration { name: Some(name.into()), callback: Some(callback), ..Declaration::default() })
}

fn by_name(lua: &mut Lua<'_>) -> Result<Declaration, Refusal> {
    let Value::Table(table) = lua.argument(1) else {
        return Err(Refusal(
            "ERR calling redis.register_function with a single argument is only applicable to Lua \
             table (representing named arguments).",
        ));
    };
    let mut declaration = Declaration::default();
    let callback = lua.push(Value::Nil);
    lua.for_each(table, |lua, key, value| {
        let key = lua.get(key).text().unwrap_or_default().to_ascii_lowercase();
        let text = lua.get(value).text().map(Vec::from);
        match (&key[..], lua.get(value)) {
            (b"function_name", _) => declaration.name = Some(text.ok_or(NAME_IS_NO_STRING)?),
            (b"description", _) => {
                declaration.description = Some(text.ok_or(DESCRIPTION_IS_NO_STRING)?);
            }
            (b"callback", Value::Function(_)) => {
                lua.copy(value);
                lua.replace(callback);
                declaration.callback = Some(callback);
            }
            (b"callback", _) => return Err(CALLBACK_IS_NO_FUNCTION),
            (b"flags", Value::Table(names)) => declaration.flags = read_flags(lua, names)?,
            (b"flags", _) => return Err(FLAGS_ARE_NO_TABLE),
            _ => return Err(Refusal("ERR unknown argument given to redis.register_function")),
        }
        Ok(())
    })?;
    Ok(declaration)
}

fn read_flags(lua: &mut Lua<'_>, names: Slot) -> Result<Flags, Refusal> {
    let mut flags = Flags::empty();
    for position in 1..i32::MAX {
        let name = lua.push_element(names, position);
        if lua.get(name) == Value::Nil {
            break;
        }
        let flag = lua.get(name).text().and_then(|name| Flags::named(&name.to_ascii_lowercase()));
        flags |= flag.ok_or(Refusal("ERR unknown flag given"))?;
        lua.drop_from(name);
    }
    Ok(flags)
}
