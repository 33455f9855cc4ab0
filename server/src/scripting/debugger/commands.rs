//! The debugger's commands, for when the script is stopped. Each can be abbreviated to its first
//! letter.

use resp::Argv;

use super::resume;
use crate::lua::vm::{Lua, Thrown};
use crate::scripting::bridge::{self, OnError};
use crate::scripting::engine::server_of;
use crate::scripting::run::raised;
use crate::server::Server;
use crate::state::scripts::debugger::Pace;

const UNKNOWN: &str = "Unknown Redis Lua debugger command or wrong number of arguments.";

const HELP: &str = "\
Commands of the Lua debugger. The letter in brackets is enough.
[s]tep, [n]ext          Runs up to the next line, and shows the commands called.
[c]ontinue              Runs up to a breakpoint, or to the end.
[a]bort                 Ends the script. In sync mode, what it has written stays.
[l]ist [line [reach]]   Shows the lines around one; 0 stands for the current one.
[w]hole                 Shows all the lines.
[b]reak                 Shows the breakpoints.
[b]reak line ...        Sets a breakpoint; -line removes one, and 0 all.
[p]rint                 Shows the local variables of the running function.
[p]rint name            Shows a local of that function or a caller, KEYS or ARGV.
[t]race                 Shows the calls that have led here.
[e]val code             Runs Lua code, which sees the globals but no locals.
[r]edis command ...     Runs a command as the script would.
[m]axlen [bytes]        Shows or sets where long values are cut; 0 for nowhere.
[h]elp                  Shows this.

In a script:
redis.debug(value, ...) Shows the values here.
redis.breakpoint()      Stops at the next line.";

/// Lua calls no hook within a hook, except in another coroutine.
const IN_A_COROUTINE: &[u8] = b"local ok, result = coroutine.resume(coroutine.create(...))
    if not ok then error(result, 0) end return result";

/// What becomes of the script after a command.
pub(super) enum Next {
    Stay,
    Go(Pace),
    Abort,
}

pub(super) fn run_command(lua: &mut Lua<'_>, server: &mut Server, request: Argv<'_>) -> Next {
    let (Some(debugger), Some((name, arguments))) =
        (&mut server.scripting.debugger, request.split_at(1))
    else {
        return Next::Stay;
    };
    let top = lua.top();
    let outcome = match &name[0].to_ascii_lowercase()[..] {
        b"s" | b"step" | b"n" | b"next" => return Next::Go(Pace::Step),
        b"c" | b"continue" => return Next::Go(Pace::Continue),
        b"a" | b"abort" => return Next::Abort,
        b"p" | b"print" if arguments.len() == 1 => debugger.print(lua, &arguments[0]),
        b"p" | b"print" => debugger.print_locals(lua),
        b"e" | b"eval" => eval(lua, server, arguments),
        b"r" | b"redis" if !arguments.is_empty() => redis(lua, server, arguments),
        name => {
            match name {
                b"l" | b"list" => debugger.list(arguments),
                b"w" | b"whole" => debugger.list_around(1, i64::MAX),
                b"b" | b"break" if arguments.is_empty() => debugger.list_breakpoints(),
                b"b" | b"break" => arguments.iter().for_each(|it| debugger.change_breakpoint(it)),
                b"t" | b"trace" => debugger.list_calls(lua),
                b"m" | b"maxlen" => debugger.maxlen(arguments),
                b"h" | b"help" => HELP.lines().for_each(|line| debugger.console.say(line)),
                _ => debugger.console.say_error(UNKNOWN),
            }
            Ok(())
        }
    };
    if let (Err(Thrown), Some(debugger)) = (outcome, &mut server.scripting.debugger) {
        let text = raised(lua).text;
        debugger.console.say_error(text.strip_prefix(b"ERR ").unwrap_or(&text));
    }
    lua.drop_above(top);
    Next::Stay
}

/// Runs an expression, or else statements.
fn eval(lua: &mut Lua<'_>, server: &mut Server, argv: Argv<'_>) -> Result<(), Thrown> {
    const NAME: &[u8] = b"@ldb_eval";
    let code = argv.iter().collect::<Vec<_>>().join(&b' ');
    let runner = lua.compile(server, IN_A_COROUTINE, NAME)?;
    if lua.compile(server, &[b"return ", &code[..]].concat(), NAME).is_err() {
        lua.drop_above(runner);
        lua.compile(server, &code, NAME)?;
    }
    resume(&mut server.scripting, &mut server.clock, Pace::Evaluate);
    let result = lua.call_for_one(server, runner, None)?;
    let Some(debugger) = &mut server.scripting.debugger else { return Ok(()) };
    debugger.say_value(lua, b"<retval> ", result)
}

/// Calls `redis.pcall`, so the command passes the same gates as the script's own.
fn redis(lua: &mut Lua<'_>, server: &mut Server, argv: Argv<'_>) -> Result<(), Thrown> {
    lua.reserve(argv.len())?;
    let function =
        lua.push_function(|lua, host| bridge::call(lua, server_of(host), OnError::Return));
    for arg in argv.iter() {
        lua.push(arg);
    }
    resume(&mut server.scripting, &mut server.clock, Pace::Step);
    lua.call_for_one(server, function, None).map(drop)
}
