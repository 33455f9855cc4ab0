//! What a client can ask while its script stands still. Each command goes by its first letter too.

use resp::Argv;

use super::{Debugger, Pace, let_go, show};
use crate::dispatch::prelude::integer;
use crate::scripting::cache::CHUNK_NAME;
use crate::scripting::lua::{Lua, Slot, Thrown};
use crate::scripting::run::raised;
use crate::scripting::{bridge, sandbox};
use crate::server::Server;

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

/// The lines that `list` shows on either side.
const DEFAULT_REACH: i64 = 5;
/// Values are not cut any shorter.
const MIN_LENGTH: usize = 60;
/// The calls that are searched for variables, and shown.
const MAX_LEVELS: u16 = 1000;

/// Lua calls no watchdog within a watchdog, except in another coroutine.
const IN_A_COROUTINE: &[u8] = b"local ok, result = coroutine.resume(coroutine.create(...))
    if not ok then error(result, 0) end return result";

/// What becomes of the script after a command.
pub(super) enum Next {
    Stay,
    Go(Pace),
    Abort,
}

pub(super) fn obey(lua: &mut Lua<'_>, server: &mut Server, request: Argv<'_>) -> Next {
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
fn eval(lua: &mut Lua<'_>, server: &mut Server, words: Argv<'_>) -> Result<(), Thrown> {
    const NAME: &[u8] = b"@ldb_eval";
    let code = words.iter().collect::<Vec<_>>().join(&b' ');
    let runner = lua.compile(server, IN_A_COROUTINE, NAME)?;
    if lua.compile(server, &[b"return ", &code[..]].concat(), NAME).is_err() {
        lua.drop_above(runner);
        lua.compile(server, &code, NAME)?;
    }
    let_go(server, Pace::Evaluate);
    let result = lua.call_for_one(server, runner, None)?;
    let Some(debugger) = &mut server.scripting.debugger else { return Ok(()) };
    debugger.say_value(lua, b"<retval> ", result)
}

/// Calls `redis.pcall`, so the command passes the same gates as the script's own.
fn redis(lua: &mut Lua<'_>, server: &mut Server, words: Argv<'_>) -> Result<(), Thrown> {
    lua.reserve(words.len())?;
    let function = lua.push_function(bridge::pcall);
    for word in words.iter() {
        lua.push(word);
    }
    let_go(server, Pace::Step);
    lua.call_for_one(server, function, None).map(drop)
}

/// The levels at which functions of the script are running, from the innermost on.
fn script_levels(lua: &Lua<'_>) -> Vec<u16> {
    let frames = (0..MAX_LEVELS).map_while(|level| Some((level, lua.frame(level)?)));
    frames.filter(|(_, frame)| frame.source() == CHUNK_NAME).map(|(level, _)| level).collect()
}

/// Pushes the variables that the function at a level has declared, and returns them by name.
fn push_locals(lua: &mut Lua<'_>, level: u16) -> Result<Vec<(Vec<u8>, Slot)>, Thrown> {
    lua.reserve(u8::MAX.into())?;
    let locals = (1..=u8::MAX).map_while(|number| lua.push_local(level, number));
    Ok(locals.filter(|(name, _)| !name.starts_with(b"(")).collect())
}

/// An argument as a number, which is 0 for any other word.
fn number(arguments: Argv<'_>, index: usize) -> Option<i64> {
    arguments.get(index).map(|word| integer(word).unwrap_or(0))
}

impl Debugger {
    fn say_value(&mut self, lua: &mut Lua<'_>, label: &[u8], value: Slot) -> Result<(), Thrown> {
        let text = show::value(lua, value, self.console.room())?;
        self.console.say_trimmed(label, &text);
        Ok(())
    }

    fn print_locals(&mut self, lua: &mut Lua<'_>) -> Result<(), Thrown> {
        let innermost = script_levels(lua).first().map(|&level| push_locals(lua, level));
        let locals = innermost.transpose()?.unwrap_or_default();
        if locals.is_empty() {
            self.console.say("No local variables in the current context.");
        }
        locals.into_iter().try_for_each(|(name, value)| {
            self.say_value(lua, &[b"<value> ", &name[..], b" = "].concat(), value)
        })
    }

    fn print(&mut self, lua: &mut Lua<'_>, wanted: &[u8]) -> Result<(), Thrown> {
        let top = lua.top();
        for level in script_levels(lua) {
            // A later declaration hides an earlier one.
            let found = push_locals(lua, level)?.into_iter().rfind(|(name, _)| name == wanted);
            if let Some((_, value)) = found {
                return self.say_value(lua, b"<value> ", value);
            }
            lua.drop_above(top);
        }
        if !matches!(wanted, b"KEYS" | b"ARGV") {
            self.console.say("No such variable.");
            return Ok(());
        }
        let value = sandbox::push_global(lua, wanted);
        self.say_value(lua, b"<value> ", value)
    }

    fn list(&mut self, arguments: Argv<'_>) {
        let middle = number(arguments, 0).filter(|&line| line > 0).unwrap_or(self.listing.current);
        self.list_around(middle, number(arguments, 1).unwrap_or(DEFAULT_REACH));
    }

    fn list_around(&mut self, middle: i64, reach: i64) {
        self.listing.around(middle, reach).for_each(|line| self.console.say(line));
    }

    fn list_calls(&mut self, lua: &Lua<'_>) {
        let frames = script_levels(lua).into_iter().filter_map(|level| lua.frame(level));
        for (index, frame) in frames.enumerate() {
            let word: &[u8] = if index == 0 { b"In " } else { b"From " };
            self.console.say([word, frame.name().unwrap_or(b"top level"), b":"].concat());
            self.console.say(self.listing.line(frame.line().into()));
        }
    }

    fn list_breakpoints(&mut self) {
        let breakpoints = &self.listing.breakpoints;
        self.console.say(match breakpoints.len() {
            0 => "No breakpoints set. Use 'b <line>' to add one.".into(),
            count => format!("{count} breakpoints set:"),
        });
        breakpoints.iter().for_each(|&line| self.console.say(self.listing.line(line)));
    }

    fn change_breakpoint(&mut self, word: &[u8]) {
        let (lines, breakpoints) = (self.listing.numbers(), &mut self.listing.breakpoints);
        let answer = match integer(word) {
            Err(_) => return self.console.say([b"Invalid argument:'", word, b"'"].concat()),
            Ok(0) => {
                breakpoints.clear();
                "All breakpoints removed."
            }
            Ok(line @ ..0) if breakpoints.remove(&line.saturating_neg()) => "Breakpoint removed.",
            Ok(..0) => "No breakpoint in the specified line.",
            Ok(line) if lines.contains(&line) && breakpoints.insert(line) => {
                return self.list_around(line, 1);
            }
            Ok(_) => "Wrong line number.",
        };
        self.console.say(answer);
    }

    fn maxlen(&mut self, arguments: Argv<'_>) {
        if let Some(length) = number(arguments, 0).filter(|_| arguments.len() == 1) {
            let at_least = usize::try_from(length).unwrap_or(0).max(MIN_LENGTH);
            self.console.max_length = (length != 0).then_some(at_least);
        }
        self.console.say(match self.console.max_length {
            Some(length) => format!("<value> replies are truncated at {length} bytes."),
            None => "<value> replies are unlimited.".into(),
        });
    }
}
