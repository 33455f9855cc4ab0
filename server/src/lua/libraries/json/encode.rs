//! `cjson.encode`.

use object::number::format_significant;

use super::{ARRAY_MARK, Setting, sole_argument};
use crate::lua::Host;
use crate::lua::libraries::{MAX_DEPTH, give};
use crate::lua::vm::{Lua, Returns, Slot, Thrown, Value};

pub fn encode(lua: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    let value = sole_argument(lua)?;
    let mut encoder = Encoder {
        out: Vec::with_capacity(256),
        limit: host.max_string(),
        max_depth: Setting::EncodeDepth.get(lua).min(MAX_DEPTH),
        precision: Setting::Precision.get(lua),
    };
    encoder.value(lua, value, 0)?;
    give(lua, &encoder.out[..])
}

struct Encoder {
    out: Vec<u8>,
    /// The maximum output length: a few tables that refer to each other can expand to any size.
    limit: usize,
    max_depth: usize,
    precision: usize,
}

impl Encoder {
    fn value(&mut self, lua: &mut Lua<'_>, value: Slot, depth: usize) -> Result<(), Thrown> {
        if self.out.len() > self.limit {
            return Err(lua.fail("Cannot serialise, the text would exceed proto-max-bulk-len"));
        }
        lua.afford(self.out.len())?;
        match lua.get(value) {
            Value::Nil | Value::Null => self.out.extend(b"null"),
            Value::Boolean(yes) => self.out.extend(if yes { &b"true"[..] } else { b"false" }),
            Value::Number(number) => self.number(lua, number)?,
            Value::String(bytes) => self.string(lua, bytes)?,
            Value::Table(_) if depth == self.max_depth => {
                return Err(
                    lua.fail(format!("Cannot serialise, excessive nesting ({})", depth + 1))
                );
            }
            Value::Table(table) => match array_length(lua, table)? {
                None => self.object(lua, table, depth + 1)?,
                Some(length) => self.array(lua, table, length, depth + 1)?,
            },
            other => return Err(refuse(lua, other.type_name(), "type not supported")),
        }
        Ok(())
    }

    fn array(
        &mut self,
        lua: &mut Lua<'_>,
        table: Slot,
        length: i32,
        depth: usize,
    ) -> Result<(), Thrown> {
        self.out.push(b'[');
        for position in 1..=length {
            self.out.extend((position > 1).then_some(b','));
            let element = lua.push_element(table, position);
            self.value(lua, element, depth)?;
            lua.drop_from(element);
        }
        self.out.push(b']');
        Ok(())
    }

    fn object(&mut self, lua: &mut Lua<'_>, table: Slot, depth: usize) -> Result<(), Thrown> {
        self.out.push(b'{');
        let start = self.out.len();
        lua.for_each(table, |lua, key, value| {
            self.out.extend((self.out.len() > start).then_some(b','));
            match lua.get(key) {
                Value::String(name) => self.string(lua, name)?,
                Value::Number(number) => {
                    self.out.push(b'"');
                    self.number(lua, number)?;
                    self.out.push(b'"');
                }
                other => {
                    return Err(refuse(
                        lua,
                        other.type_name(),
                        "table key must be a number or string",
                    ));
                }
            }
            self.out.push(b':');
            self.value(lua, value, depth)
        })?;
        self.out.push(b'}');
        Ok(())
    }

    fn number(&mut self, lua: &mut Lua<'_>, number: f64) -> Result<(), Thrown> {
        match (!number.is_finite()).then(|| Setting::EncodeInvalid.get(lua)) {
            Some(0) => return Err(refuse(lua, "number", "must not be NaN or Inf")),
            Some(2) => self.out.extend(b"null"),
            _ => self.out.extend_from_slice(&format_significant(number, self.precision)),
        }
        Ok(())
    }

    fn string(&mut self, lua: &Lua<'_>, mut rest: &[u8]) -> Result<(), Thrown> {
        lua.afford(self.out.len() + rest.len())?;
        self.out.push(b'"');
        while let Some(at) =
            rest.iter().position(|byte| matches!(byte, ..0x20 | b'"' | b'\\' | b'/' | 0x7F))
        {
            self.out.extend_from_slice(&rest[..at]);
            match super::ESCAPES.iter().find(|(_, byte)| *byte == rest[at]) {
                Some(&(letter, _)) => self.out.extend([b'\\', letter]),
                None => self.out.extend(format!("\\u{:04x}", rest[at]).bytes()),
            }
            rest = &rest[at + 1..];
            lua.afford(self.out.len() + rest.len())?;
        }
        self.out.extend_from_slice(rest);
        self.out.push(b'"');
        Ok(())
    }
}

/// The highest index of a table that is to be an array, and not an object.
fn array_length(lua: &mut Lua<'_>, table: Slot) -> Result<Option<i32>, Thrown> {
    let top = lua.top();
    lua.reserve(3)?;
    let mark = lua.push_metatable(table).map(|metatable| lua.push_field(metatable, ARRAY_MARK));
    let is_marked = mark.is_some_and(|mark| lua.get(mark).is_true());
    lua.drop_above(top);
    if is_marked {
        return Ok(Some(lua.length(table).try_into().unwrap_or(i32::MAX)));
    }
    let mut count = 0;
    let mut highest = 0;
    let all_indexes = lua.for_each(table, |lua, key, _| match lua.get(key) {
        Value::Number(key) if key >= 1.0 && f64::from(key as i32) == key => {
            count += 1;
            highest = highest.max(key as usize);
            Ok(())
        }
        // This error only ends the iteration.
        _ => Err(Thrown),
    });
    lua.drop_above(top);
    if all_indexes.is_err() || count == 0 {
        return Ok(None);
    }
    let is_sparse = highest > count && {
        let ratio = Setting::SparseRatio.get(lua);
        ratio > 0 && highest > count * ratio && highest > Setting::SparseSafe.get(lua)
    };
    match is_sparse.then(|| Setting::SparseConvert.get(lua)) {
        None => Ok(Some(highest as i32)),
        Some(0) => Err(refuse(lua, "table", "excessively sparse array")),
        Some(_) => Ok(None),
    }
}

fn refuse(lua: &mut Lua<'_>, type_name: &str, reason: &str) -> Thrown {
    lua.fail(format!("Cannot serialise {type_name}: {reason}"))
}
