//! Converting a reply to a Lua value. A type that Lua lacks becomes a table with one tag field,
//! such as `ok` or `err`.

use object::number::parse_double;
use resp::{Aggregate, Token};

use super::vm::{Lua, MAX_TABLE, Slot, Thrown, Value};
use crate::spec::Error;

/// The field that marks an error table as already counted in `errorstats`.
pub const COUNTED: &str = "ignore_error_stats_update";

pub const TOO_DEEP: Error = Error::new("ERR reached lua stack limit");

impl From<Thrown> for Error {
    /// All that can go wrong in reading a value is that the stack has no room, or that memory has
    /// run out, which the engine reports by itself.
    fn from(_: Thrown) -> Self {
        TOO_DEEP
    }
}

/// Pushes the first of the replies in `input`. The server wrote them, so they nest only a little.
pub fn push_reply(lua: &mut Lua<'_>, input: &mut &[u8]) -> Result<Slot, Thrown> {
    let Ok(Some(token)) = Token::take(input) else { return Ok(lua.push(false)) };
    Ok(match token {
        Token::Integer(number) => lua.push(number as f64),
        Token::Bulk(bytes) => lua.push(bytes),
        Token::NullBulk | Token::NullArray => lua.push(false),
        Token::Null => lua.push(Value::Nil),
        Token::Boolean(yes) => lua.push(yes),
        Token::Status(text) => push_tagged(lua, "ok", text),
        Token::Error(text) => {
            let error = push_error(lua, text);
            lua.set(error, COUNTED, true);
            error
        }
        Token::Double(digits) => {
            push_tagged(lua, "double", parse_double(digits).unwrap_or(f64::NAN))
        }
        Token::BigNumber(digits) => push_tagged(lua, "big_number", digits),
        Token::Verbatim { format, text } => {
            let outer = lua.push_table(0, 1);
            let inner = push_tagged(lua, "string", text);
            lua.set(inner, "format", &format[..]);
            lua.set_field(outer, "verbatim_string");
            outer
        }
        Token::Open(aggregate, length) => push_aggregate(lua, input, aggregate, length)?,
    })
}

fn push_aggregate(
    lua: &mut Lua<'_>,
    input: &mut &[u8],
    aggregate: Aggregate,
    length: usize,
) -> Result<Slot, Thrown> {
    if length > MAX_TABLE {
        return Err(throw_error(lua, "ERR the reply has too many elements for a script"));
    }
    lua.reserve(4)?;
    if matches!(aggregate, Aggregate::Array | Aggregate::Push) {
        let list = lua.push_table(length, 0);
        for position in 1..=length {
            push_reply(lua, input)?;
            lua.set_element(list, position);
        }
        return Ok(list);
    }
    let outer = lua.push_table(0, 1);
    let inner = lua.push_table(0, length);
    for _ in 0..length {
        push_reply(lua, input)?;
        if aggregate == Aggregate::Set {
            lua.push(true)
        } else {
            push_reply(lua, input)?
        };
        lua.set_pair(inner)?;
    }
    if aggregate == Aggregate::Attribute {
        // Scripts do not see attributes, only the reply that follows them.
        lua.drop_from(outer);
        return push_reply(lua, input);
    }
    lua.set_field(outer, if aggregate == Aggregate::Set { "set" } else { "map" });
    Ok(outer)
}

/// Pushes a table with one field.
#[inline]
pub fn push_tagged<'v>(lua: &mut Lua<'_>, tag: &str, value: impl Into<Value<'v>>) -> Slot {
    let table = lua.push_table(0, 1);
    lua.set(table, tag, value);
    table
}

/// Pushes an error table. A text of one word has no code, and gets `ERR`.
pub fn push_error(lua: &mut Lua<'_>, text: &[u8]) -> Slot {
    let end = text.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |last| last + 1);
    let code: &[u8] = if text.contains(&b' ') { b"" } else { b"ERR " };
    push_tagged(lua, "err", &[code, &text[..end]].concat()[..])
}

#[cold]
pub fn throw_error(lua: &mut Lua<'_>, text: &str) -> Thrown {
    push_error(lua, text.as_bytes());
    Thrown
}
