//! Lua values, requests and replies as text on one line. Output beyond a `limit` may be left out,
//! since a few tables that refer to each other can expand to any size.

use object::number::format_significant;
use resp::quoting::quote;
use resp::{Aggregate, Argv, Token};

use super::console::MAX_OUTPUT;
use crate::lua::vm::{Lua, Slot, Thrown, Value};

/// The levels of tables that are shown.
const MAX_DEPTH: usize = 10;
/// The arguments of a request that are shown.
const MAX_ARGS: usize = 10;

pub fn value(lua: &mut Lua<'_>, value: Slot, limit: usize) -> Result<Vec<u8>, Thrown> {
    let mut text = Text { bytes: Vec::new(), limit };
    text.value(lua, value, 0)?;
    Ok(text.bytes)
}

pub fn request(request: Argv<'_>) -> Vec<u8> {
    let argv = request.iter().take(MAX_ARGS);
    let shown = argv.map(|arg| &arg[..arg.len().min(MAX_OUTPUT / MAX_ARGS)]);
    let mut text = shown.collect::<Vec<_>>().join(&b' ');
    if request.len() > MAX_ARGS {
        text.extend(format!(" ... ({} more)", request.len() - MAX_ARGS).bytes());
    }
    text
}

/// The server wrote it, so it nests only a little.
pub fn reply(mut reply: &[u8], limit: usize) -> Vec<u8> {
    let mut text = Text { bytes: Vec::new(), limit };
    text.reply(&mut reply);
    text.bytes
}

struct Text {
    bytes: Vec<u8>,
    limit: usize,
}

impl Text {
    fn is_full(&self) -> bool {
        self.bytes.len() > self.limit
    }

    fn add(&mut self, text: impl AsRef<[u8]>) {
        if !self.is_full() {
            self.bytes.extend(text.as_ref());
        }
    }

    fn string(&mut self, bytes: &[u8]) {
        let room = self.limit.saturating_sub(self.bytes.len());
        self.add(quote(&bytes[..bytes.len().min(room)]));
    }

    fn value(&mut self, lua: &mut Lua<'_>, value: Slot, depth: usize) -> Result<(), Thrown> {
        match lua.get(value) {
            _ if self.is_full() => {}
            _ if depth == MAX_DEPTH => self.add("<max recursion level reached! Nested table?>"),
            Value::Nil => self.add("nil"),
            Value::Boolean(yes) => self.add(yes.to_string()),
            Value::Number(number) => self.add(&*format_significant(number, 6)),
            Value::String(bytes) => {
                lua.afford(self.bytes.len() + bytes.len().min(self.limit))?;
                self.string(bytes);
            }
            Value::Table(table) => self.table(lua, table, depth + 1)?,
            Value::Null => self.add("\"light-userdata@(nil)\""),
            other => self.add(format!("\"{}@{:#x}\"", other.type_name(), lua.address(value))),
        }
        Ok(())
    }

    /// A list is shown without its keys.
    fn table(&mut self, lua: &mut Lua<'_>, table: Slot, depth: usize) -> Result<(), Thrown> {
        let mut is_list = true;
        let mut position = 0.0;
        lua.for_each(table, |lua, key, _| {
            position += 1.0;
            is_list &= lua.get(key) == Value::Number(position);
            Ok::<_, Thrown>(())
        })?;
        self.add("{");
        let mut separator = "";
        lua.for_each(table, |lua, key, value| {
            self.add(std::mem::replace(&mut separator, "; "));
            if !is_list {
                self.add("[");
                self.value(lua, key, depth)?;
                self.add("]=");
            }
            self.value(lua, value, depth)
        })?;
        self.add("}");
        Ok(())
    }

    fn reply(&mut self, input: &mut &[u8]) {
        let Ok(Some(token)) = Token::take(input) else { return };
        match token {
            _ if self.is_full() => {}
            Token::Status(text) => self.string(&[b"+", text].concat()),
            Token::Error(text) => self.string(&[b"-", text].concat()),
            Token::Integer(number) => self.add(number.to_string()),
            Token::Bulk(text) | Token::Verbatim { text, .. } => self.string(text),
            Token::NullBulk | Token::NullArray => self.add("NULL"),
            Token::Null => self.add("(null)"),
            Token::Boolean(yes) => self.add(format!("#{yes}")),
            Token::Double(digits) => self.add([b"(double) ", digits].concat()),
            Token::BigNumber(digits) => self.add([b"(big number) ", digits].concat()),
            Token::Open(aggregate, length) => self.aggregate(input, aggregate, length),
        }
    }

    fn aggregate(&mut self, input: &mut &[u8], aggregate: Aggregate, length: usize) {
        let (opener, closer) = match aggregate {
            Aggregate::Array | Aggregate::Push => ("[", "]"),
            Aggregate::Set => ("~(", ")"),
            Aggregate::Map | Aggregate::Attribute => ("{", "}"),
        };
        self.add(opener);
        for index in 0..length {
            self.add(if index > 0 { "," } else { "" });
            self.reply(input);
            if matches!(aggregate, Aggregate::Map | Aggregate::Attribute) {
                self.add(" => ");
                self.reply(input);
            }
        }
        self.add(closer);
    }
}
