//! A script's result as a reply. Tables are read raw, so no code of the script runs any more.

use object::number::format_double;
use resp::{Aggregate, Protocol, Reply};

use crate::lua::to_lua::{COUNTED, TOO_DEEP};
use crate::lua::vm::{Lua, Slot, Thrown, Value};
use crate::spec::{Error, Outcome, excerpt};
use crate::state::observe::stats::Stats;
use crate::state::scripts::OUT_OF_MEMORY;

/// A table that nests deeper is taken for a cycle.
const MAX_DEPTH: usize = 1000;

/// An error that a script has raised or returned.
pub(super) struct Failure {
    pub text: Vec<u8>,
    /// Whether it comes from a command, and so is already counted in `errorstats`.
    counted: bool,
}

impl Failure {
    pub fn new(text: impl AsRef<[u8]>) -> Self {
        Self { text: excerpt(text.as_ref(), usize::MAX).to_vec(), counted: false }
    }

    /// An error with a script's own text, which may be of any size.
    pub fn afforded(lua: &Lua<'_>, code: &[u8], text: &[u8]) -> Self {
        match lua.afford(text.len()) {
            Ok(()) => Self { text: [code, excerpt(text, usize::MAX)].concat(), counted: false },
            Err(Thrown) => Self::new(OUT_OF_MEMORY.text()),
        }
    }

    /// The error that a value stands for, if it is a table with a string in `err`.
    #[inline]
    pub fn of(lua: &mut Lua<'_>, value: Slot) -> Option<Self> {
        let Value::Table(table) = lua.get(value) else { return None };
        let text = lua.push_field(table, "err");
        let mut failure = match lua.get(text) {
            Value::String(text) => Some(Self::afforded(lua, b"", text)),
            _ => None,
        };
        if let Some(failure) = &mut failure {
            let counted = lua.push_field(table, COUNTED);
            failure.counted = lua.get(counted).is_true();
        }
        lua.drop_from(text);
        failure
    }

    pub fn write(&self, reply: &mut Reply, stats: &mut Stats) {
        if !self.counted {
            stats.count_error(&self.text);
        }
        reply.error(&self.text);
    }
}

pub(super) struct Writer<'a> {
    pub reply: &'a mut Reply,
    pub stats: &'a mut Stats,
    /// What `redis.setresp` has chosen, which decides what booleans mean.
    pub script_protocol: Protocol,
    /// The length of the replies before this one.
    pub start: usize,
    /// The maximum reply length: a few tables that refer to each other can expand to any size.
    pub limit: usize,
}

impl Writer<'_> {
    #[inline]
    pub fn write(&mut self, lua: &mut Lua<'_>, value: Slot, depth: usize) -> Outcome {
        Error::check_reply(self.reply, self.limit)?;
        let written = self.reply.len().saturating_sub(self.start);
        lua.afford(written)?;
        match lua.get(value) {
            Value::String(bytes) => {
                lua.afford(written + bytes.len())?;
                self.reply.bulk(bytes);
            }
            Value::Number(number) => self.reply.integer(truncate(number)),
            Value::Boolean(yes) if self.script_protocol == Protocol::Resp3 => {
                self.reply.boolean(yes)
            }
            Value::Boolean(true) => self.reply.flag(true),
            Value::Table(_) if depth == MAX_DEPTH => return Err(TOO_DEEP),
            Value::Table(table) => {
                lua.reserve(4)?;
                let top = lua.top();
                if !self.write_tagged(lua, table, depth + 1)? {
                    self.write_list(lua, table, depth + 1)?;
                }
                lua.drop_above(top);
            }
            _ => self.reply.null(),
        }
        Ok(())
    }

    /// Writes a table that has a tag field, such as `ok` or `map`. Returns whether it has one.
    fn write_tagged(
        &mut self,
        lua: &mut Lua<'_>,
        table: Slot,
        depth: usize,
    ) -> Result<bool, Error> {
        if let Some(failure) = Failure::of(lua, table) {
            failure.write(self.reply, self.stats);
            return Ok(true);
        }
        for tag in ["ok", "double", "big_number", "verbatim_string", "map", "set"] {
            let field = lua.push_field(table, tag);
            match (tag, lua.get(field)) {
                ("ok", Value::String(text)) => self.reply.status(excerpt(text, usize::MAX)),
                ("double", Value::Number(number)) => self.reply.double(format_double(number)),
                ("big_number", Value::String(digits)) => {
                    let on_one_line =
                        |&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
                    self.reply.big_number(digits.iter().map(on_one_line).collect::<Vec<_>>());
                }
                ("verbatim_string", Value::Table(parts)) => {
                    if !self.write_verbatim(lua, parts) {
                        continue;
                    }
                }
                ("map", Value::Table(pairs)) => {
                    self.write_keys(lua, pairs, Aggregate::Map, depth)?
                }
                ("set", Value::Table(keys)) => self.write_keys(lua, keys, Aggregate::Set, depth)?,
                _ => {
                    lua.drop_from(field);
                    continue;
                }
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Returns whether the table has both parts.
    fn write_verbatim(&mut self, lua: &mut Lua<'_>, parts: Slot) -> bool {
        let format = lua.push_field(parts, "format");
        let text = lua.push_field(parts, "string");
        let (Value::String(format), Value::String(text)) = (lua.get(format), lua.get(text)) else {
            return false;
        };
        let format = std::array::from_fn(|at| format.get(at).copied().unwrap_or(b' '));
        self.reply.verbatim(&format, text);
        true
    }

    /// Writes a table's keys, and for a map its values too.
    fn write_keys(
        &mut self,
        lua: &mut Lua<'_>,
        table: Slot,
        kind: Aggregate,
        depth: usize,
    ) -> Outcome {
        let start = self.reply.defer();
        let mut length = 0;
        lua.for_each(table, |lua, key, value| {
            length += 1;
            self.write(lua, key, depth)?;
            if kind == Aggregate::Map { self.write(lua, value, depth) } else { Ok(()) }
        })?;
        self.reply.finish(start, kind, length);
        Ok(())
    }

    /// Writes the elements before the first nil.
    fn write_list(&mut self, lua: &mut Lua<'_>, table: Slot, depth: usize) -> Outcome {
        let is_present = |position: &i32| {
            let element = lua.push_element(table, *position);
            let is_present = lua.get(element) != Value::Nil;
            lua.drop_from(element);
            is_present
        };
        let length = (1..i32::MAX).take_while(is_present).count();
        self.reply.array(length);
        for position in 1..=length as i32 {
            let element = lua.push_element(table, position);
            self.write(lua, element, depth)?;
            lua.drop_from(element);
        }
        Ok(())
    }
}

/// Drops the fraction. A value out of range becomes `i64::MIN`, as with Redis on x86.
#[inline]
fn truncate(number: f64) -> i64 {
    if number.abs() < -(i64::MIN as f64) { number as i64 } else { i64::MIN }
}
