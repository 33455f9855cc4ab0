//! `cmsgpack`: MessagePack, without its binary and extension types.

use super::{MAX_DEPTH, give};
use crate::lua::Host;
use crate::lua::vm::{Function, Lua, MAX_TABLE, Returns, Slot, Thrown, Value};

pub const FUNCTIONS: &[(&str, Function)] = &[
    ("pack", pack),
    ("unpack", |lua, _| unpack(lua, 0, 0)),
    ("unpack_one", |lua, _| {
        let offset = lua.optional_integer(2)?.unwrap_or(0);
        unpack(lua, 1, offset)
    }),
    ("unpack_limit", |lua, _| {
        let limit = lua.integer_argument(2)?;
        let offset = lua.optional_integer(3)?.unwrap_or(0);
        unpack(lua, limit, offset)
    }),
];

/// A table nested deeper than this is packed as nil, which is how a cycle ends.
const MAX_PACKED_DEPTH: usize = 16;

/// The first bytes of a type's forms: the one that holds a length below `short_limit` itself, and
/// those followed by a length of 1, 2 and 4 bytes.
struct Forms {
    short: u8,
    short_limit: usize,
    long: [Option<u8>; 3],
}

const STRING: Forms =
    Forms { short: 0xA0, short_limit: 32, long: [Some(0xD9), Some(0xDA), Some(0xDB)] };
const ARRAY: Forms = Forms { short: 0x90, short_limit: 16, long: [None, Some(0xDC), Some(0xDD)] };
const MAP: Forms = Forms { short: 0x80, short_limit: 16, long: [None, Some(0xDE), Some(0xDF)] };

fn pack(lua: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    if lua.argument_count() == 0 {
        return Err(lua.bad_argument(0, "MessagePack pack needs input."));
    }
    let mut packer = Packer { out: Vec::new(), limit: host.max_string() };
    for position in 1..=lua.argument_count() {
        if let Some(argument) = lua.argument_slot(position) {
            packer.value(lua, argument, 0)?;
        }
    }
    give(lua, &packer.out[..])
}

struct Packer {
    out: Vec<u8>,
    /// The maximum output length: a few tables that refer to each other can expand to any size.
    limit: usize,
}

impl Packer {
    fn value(&mut self, lua: &mut Lua<'_>, value: Slot, depth: usize) -> Result<(), Thrown> {
        if self.out.len() > self.limit {
            return Err(lua.fail("the packed value would exceed proto-max-bulk-len"));
        }
        lua.afford(self.out.len())?;
        match lua.get(value) {
            Value::Boolean(yes) => self.out.push(0xC2 + u8::from(yes)),
            Value::Number(number) => self.number(number),
            Value::String(bytes) => {
                lua.afford(self.out.len() + bytes.len())?;
                self.length(&STRING, bytes.len());
                self.out.extend_from_slice(bytes);
            }
            Value::Table(table) if depth < MAX_PACKED_DEPTH => self.table(lua, table, depth + 1)?,
            _ => self.out.push(0xC0),
        }
        Ok(())
    }

    fn table(&mut self, lua: &mut Lua<'_>, table: Slot, depth: usize) -> Result<(), Thrown> {
        // It is an array if its keys are just the numbers from 1 to their count.
        let mut count = 0;
        let mut highest = 0.0_f64;
        lua.for_each(table, |lua, key, _| {
            count += 1;
            highest = match lua.get(key) {
                Value::Number(key) if key >= 1.0 && key.fract() == 0.0 => highest.max(key),
                _ => f64::INFINITY,
            };
            Ok::<_, Thrown>(())
        })?;
        if highest != count as f64 {
            self.length(&MAP, count);
            return lua.for_each(table, |lua, key, value| {
                self.value(lua, key, depth)?;
                self.value(lua, value, depth)
            });
        }
        self.length(&ARRAY, count);
        for position in 1..=count as i32 {
            let element = lua.push_element(table, position);
            self.value(lua, element, depth)?;
            lua.drop_from(element);
        }
        Ok(())
    }

    fn number(&mut self, number: f64) {
        let integer = number as i64;
        if integer as f64 != number || integer == i64::MAX {
            return match number as f32 {
                single if f64::from(single) == number => {
                    self.sized(0xCA, single.to_bits().into(), 4)
                }
                _ => self.sized(0xCB, number.to_bits(), 8),
            };
        }
        if (-32..128).contains(&integer) {
            return self.out.push(integer as u8);
        }
        // The forms of 1, 2, 4 and 8 bytes have consecutive tags.
        let (first, bits) =
            if integer < 0 { (0xD0, (!integer as u64) << 1) } else { (0xCC, integer as u64) };
        let form = (0..3).find(|form| bits >> (8 << form) == 0).unwrap_or(3);
        self.sized(first + form, integer as u64, 1 << form);
    }

    fn length(&mut self, forms: &Forms, length: usize) {
        if length < forms.short_limit {
            return self.out.push(forms.short | length as u8);
        }
        let fits = |&form: &usize| forms.long[form].is_some() && length >> (8 << form) == 0;
        let form = (0..2).find(fits).unwrap_or(2);
        self.sized(forms.long[form].unwrap_or_default(), length as u64, 1 << form);
    }

    fn sized(&mut self, tag: u8, bits: u64, size: usize) {
        self.out.push(tag);
        self.out.extend_from_slice(&bits.to_be_bytes()[8 - size..]);
    }
}

/// Returns up to `limit` values from `offset` on, after the offset of the rest, which is -1 if
/// there is none. With both at 0, it returns all the values and no offset.
fn unpack(lua: &mut Lua<'_>, limit: i64, offset: i64) -> Returns {
    let data = lua.text_argument(1)?;
    let wants_all = limit == 0 && offset == 0;
    let length = data.len();
    if offset < 0 || limit < 0 {
        let request = format!("offset of {offset} and limit of {length}");
        return Err(lua.fail(format!("Invalid request to unpack with {request}.")));
    }
    let Some(mut rest) = data.get(offset as usize..) else {
        return Err(lua.fail(format!("Start offset {offset} greater than input length {length}.")));
    };
    let next_offset = lua.push(Value::Nil);
    let mut count = 0;
    while !rest.is_empty() && (wants_all || count < limit as usize) {
        push_value(lua, &mut rest, 0)?;
        count += 1;
    }
    lua.push(if rest.is_empty() { -1.0 } else { (length - rest.len()) as f64 });
    lua.replace(next_offset);
    Ok(count + usize::from(!wants_all))
}

fn take<'d>(lua: &mut Lua<'_>, rest: &mut &'d [u8], size: usize) -> Result<&'d [u8], Thrown> {
    rest.split_off(..size).ok_or_else(|| lua.fail("Missing bytes in input."))
}

fn take_number(lua: &mut Lua<'_>, rest: &mut &[u8], size: usize) -> Result<u64, Thrown> {
    Ok(take(lua, rest, size)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}

fn push_value(lua: &mut Lua<'_>, rest: &mut &[u8], depth: usize) -> Result<Slot, Thrown> {
    if depth > MAX_DEPTH || !lua.try_reserve(3) {
        return Err(lua.fail("stack overflow (too many values, or nested too deeply)"));
    }
    let tag = take(lua, rest, 1)?[0];
    let mut number = |size| take_number(lua, rest, size);
    let value = match tag {
        0x00..=0x7F | 0xE0..=0xFF => Value::Number((tag as i8).into()),
        0xC0 => Value::Nil,
        0xC2 | 0xC3 => Value::Boolean(tag == 0xC3),
        0xCA => Value::Number(f32::from_bits(number(4)? as u32).into()),
        0xCB => Value::Number(f64::from_bits(number(8)?)),
        0xCC..=0xCF => Value::Number(number(1 << (tag - 0xCC))? as i64 as f64),
        0xD0..=0xD3 => {
            let unused = 64 - (8 << (tag - 0xD0));
            Value::Number(((number(1 << (tag - 0xD0))? << unused) as i64 >> unused) as f64)
        }
        0xA0..=0xBF | 0xD9..=0xDB => {
            let length = if tag < 0xC0 { u64::from(tag & 31) } else { number(1 << (tag - 0xD9))? };
            Value::String(take(lua, rest, length as usize)?)
        }
        0x80..=0x9F | 0xDC..=0xDF => {
            let length = if tag < 0xC0 { u64::from(tag & 15) } else { number(2 << (tag & 1))? };
            let shape = if matches!(tag, ..0x90 | 0xDE..) { Shape::Map } else { Shape::Array };
            return push_table(lua, rest, length as usize, shape, depth + 1);
        }
        _ => return Err(lua.fail("Bad data format in input.")),
    };
    Ok(lua.push(value))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Array,
    Map,
}

fn push_table(
    lua: &mut Lua<'_>,
    rest: &mut &[u8],
    length: usize,
    shape: Shape,
    depth: usize,
) -> Result<Slot, Thrown> {
    // The declared length is untrusted, so only a little is preallocated.
    let table = lua.push_table(if shape == Shape::Map { 0 } else { length.min(64) }, 0);
    for position in 1..=length {
        if position > MAX_TABLE {
            return Err(lua.fail("table overflow"));
        }
        push_value(lua, rest, depth)?;
        if shape == Shape::Map {
            push_value(lua, rest, depth)?;
            lua.set_pair(table)?;
        } else {
            lua.set_element(table, position);
        }
    }
    Ok(table)
}
