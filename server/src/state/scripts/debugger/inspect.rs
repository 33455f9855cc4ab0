//! The debugger's commands that run no code: listings, variables, breakpoints and the trace.

use resp::Argv;

use super::{Debugger, show};
use crate::lua::sandbox;
use crate::lua::vm::{Lua, Slot, Thrown};
use crate::spec::integer;
use crate::state::scripts::cache::CHUNK_NAME;

/// The lines that `list` shows on either side.
const DEFAULT_REACH: i64 = 5;

/// Values are not cut any shorter.
const MIN_LENGTH: usize = 60;

/// The calls that are searched for variables, and shown.
const MAX_LEVELS: u16 = 1000;

impl Debugger {
    pub fn say_value(
        &mut self,
        lua: &mut Lua<'_>,
        label: &[u8],
        value: Slot,
    ) -> Result<(), Thrown> {
        let text = show::value(lua, value, self.console.room())?;
        self.console.say_trimmed(label, &text);
        Ok(())
    }

    pub fn print_locals(&mut self, lua: &mut Lua<'_>) -> Result<(), Thrown> {
        let innermost = script_levels(lua).first().map(|&level| push_locals(lua, level));
        let locals = innermost.transpose()?.unwrap_or_default();
        if locals.is_empty() {
            self.console.say("No local variables in the current context.");
        }
        locals.into_iter().try_for_each(|(name, value)| {
            self.say_value(lua, &[b"<value> ", &name[..], b" = "].concat(), value)
        })
    }

    pub fn print(&mut self, lua: &mut Lua<'_>, wanted: &[u8]) -> Result<(), Thrown> {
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

    pub fn list(&mut self, arguments: Argv<'_>) {
        let middle = number(arguments, 0).filter(|&line| line > 0).unwrap_or(self.listing.current);
        self.list_around(middle, number(arguments, 1).unwrap_or(DEFAULT_REACH));
    }

    pub fn list_around(&mut self, middle: i64, reach: i64) {
        self.listing.around(middle, reach).for_each(|line| self.console.say(line));
    }

    pub fn list_calls(&mut self, lua: &Lua<'_>) {
        let frames = script_levels(lua).into_iter().filter_map(|level| lua.frame(level));
        for (index, frame) in frames.enumerate() {
            let prefix: &[u8] = if index == 0 { b"In " } else { b"From " };
            self.console.say([prefix, frame.name().unwrap_or(b"top level"), b":"].concat());
            self.console.say(self.listing.line(frame.line().into()));
        }
    }

    pub fn list_breakpoints(&mut self) {
        let breakpoints = &self.listing.breakpoints;
        self.console.say(match breakpoints.len() {
            0 => "No breakpoints set. Use 'b <line>' to add one.".into(),
            count => format!("{count} breakpoints set:"),
        });
        breakpoints.iter().for_each(|&line| self.console.say(self.listing.line(line)));
    }

    pub fn change_breakpoint(&mut self, arg: &[u8]) {
        let lines = self.listing.numbers();
        let breakpoints = &mut self.listing.breakpoints;
        let answer = match integer(arg) {
            Err(_) => return self.console.say([b"Invalid argument:'", arg, b"'"].concat()),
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

    pub fn maxlen(&mut self, arguments: Argv<'_>) {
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

/// An argument as a number, or 0 if it is not one.
fn number(arguments: Argv<'_>, index: usize) -> Option<i64> {
    arguments.get(index).map(|arg| integer(arg).unwrap_or(0))
}
