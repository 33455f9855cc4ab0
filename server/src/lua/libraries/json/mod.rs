//! `cjson`. Each copy of the library has its own settings, in a list that its functions capture.

mod decode;
mod encode;

use std::ops::RangeInclusive;

use crate::lua::vm::{Function, Lua, Returns, Slot, Thrown, Value};
use crate::spec::excerpt;

/// A setting's place in the list.
#[derive(Clone, Copy)]
enum Setting {
    /// Whether an array with too many holes becomes an object, instead of an error.
    SparseConvert = 1,
    /// Too many: the highest index is over so many times the count...
    SparseRatio,
    /// ...and over this.
    SparseSafe,
    EncodeDepth,
    DecodeDepth,
    Precision,
    /// It is only reported back: no buffer outlives a call.
    KeepBuffer,
    /// What becomes of NaN and infinity: one of [`SWITCH`].
    EncodeInvalid,
    DecodeInvalid,
    /// Whether decoded arrays get an [`ARRAY_MARK`].
    MarkArrays,
}

/// A table whose metatable has this field is encoded as an array, even if it is empty.
const ARRAY_MARK: &str = "__is_cjson_array";

const DEFAULTS: [f64; 10] = [0.0, 2.0, 10.0, 1000.0, 1000.0, 14.0, 1.0, 0.0, 1.0, 0.0];
const SWITCH: [&str; 3] = ["off", "on", "null"];
const INT: i64 = i32::MAX as i64;

/// The values that a setting takes.
enum Domain {
    Integer(RangeInclusive<i64>),
    /// A boolean, or one of the first so many of [`SWITCH`].
    Switch(usize),
}

const FUNCTIONS: &[(&str, Function)] = {
    use Domain::{Integer, Switch};
    use Setting::*;
    &[
        ("encode", encode::encode),
        ("decode", decode::decode),
        ("encode_sparse_array", |lua, _| {
            let sizes = [SparseRatio, SparseSafe].map(|setting| (setting, Integer(0..=INT)));
            let [ratio, safe] = sizes;
            configure(lua, &[(SparseConvert, Switch(2)), ratio, safe])
        }),
        ("encode_max_depth", |lua, _| configure(lua, &[(EncodeDepth, Integer(1..=INT))])),
        ("decode_max_depth", |lua, _| configure(lua, &[(DecodeDepth, Integer(1..=INT))])),
        ("encode_number_precision", |lua, _| configure(lua, &[(Precision, Integer(1..=14))])),
        ("encode_keep_buffer", |lua, _| configure(lua, &[(KeepBuffer, Switch(2))])),
        ("encode_invalid_numbers", |lua, _| configure(lua, &[(EncodeInvalid, Switch(3))])),
        ("decode_invalid_numbers", |lua, _| configure(lua, &[(DecodeInvalid, Switch(2))])),
        ("decode_array_with_array_mt", |lua, _| configure(lua, &[(MarkArrays, Switch(2))])),
        ("new", |lua, _| {
            push_library(lua);
            Ok(1)
        }),
    ]
};

pub fn push_library(lua: &mut Lua<'_>) {
    let library = lua.push_table(0, 0);
    let settings = lua.push_table(DEFAULTS.len(), 0);
    for (index, default) in DEFAULTS.into_iter().enumerate() {
        lua.push(default);
        lua.set_element(settings, index + 1);
    }
    for &(name, function) in FUNCTIONS {
        lua.copy(settings);
        lua.push_closure(function);
        lua.set_field(library, name);
    }
    lua.set(library, "null", Value::Null);
    lua.set(library, "_NAME", "cjson");
    lua.set(library, "_VERSION", "2.1.0");
    lua.drop_above(library);
}

impl Setting {
    fn get(self, lua: &mut Lua<'_>) -> usize {
        let settings = lua.push_captured();
        let value = lua.push_element(settings, self as i32);
        let value = lua.number(value).unwrap_or_default();
        lua.drop_from(settings);
        value as usize
    }

    fn set(self, lua: &mut Lua<'_>, value: usize) {
        let settings = lua.push_captured();
        lua.push(value as f64);
        lua.set_element(settings, self as usize);
        lua.drop_from(settings);
    }
}

/// Changes each setting whose argument is given, and returns them all.
fn configure(lua: &mut Lua<'_>, settings: &[(Setting, Domain)]) -> Returns {
    if lua.argument_count() > settings.len() {
        return Err(lua.bad_argument(settings.len() + 1, "found too many arguments"));
    }
    for ((setting, domain), position) in settings.iter().zip(1..) {
        if lua.argument(position) != Value::Nil {
            let value = domain.read(lua, position)?;
            setting.set(lua, value);
        }
        match (domain, setting.get(lua)) {
            (Domain::Integer(_), value) => lua.push(value as f64),
            (Domain::Switch(_), value @ ..2) => lua.push(value == 1),
            (Domain::Switch(_), value) => lua.push(SWITCH[value]),
        };
    }
    Ok(settings.len())
}

impl Domain {
    fn read(&self, lua: &mut Lua<'_>, position: usize) -> Result<usize, Thrown> {
        match (self, lua.argument(position)) {
            (Self::Switch(_), Value::Boolean(yes)) => Ok(yes.into()),
            (Self::Switch(count), _) => {
                let word = lua.text_argument(position)?;
                let found = SWITCH[..*count].iter().position(|known| known.as_bytes() == &*word);
                let word = String::from_utf8_lossy(excerpt(&word, 128));
                found.ok_or_else(|| lua.bad_argument(position, format!("invalid option '{word}'")))
            }
            (Self::Integer(range), _) => match lua.integer_argument(position)? {
                value if range.contains(&value) => Ok(value as usize),
                _ => {
                    let (low, high) = (range.start(), range.end());
                    Err(lua.bad_argument(1, format!("expected integer between {low} and {high}")))
                }
            },
        }
    }
}

/// Fails unless there is just one argument.
fn sole_argument(lua: &mut Lua<'_>) -> Result<Slot, Thrown> {
    let argument = lua.argument_slot(1).filter(|_| lua.argument_count() == 1);
    argument.ok_or_else(|| lua.bad_argument(1, "expected 1 argument"))
}

/// The letter after a backslash, and the byte that it stands for.
const ESCAPES: [(u8, u8); 8] = [
    (b'"', b'"'),
    (b'\\', b'\\'),
    (b'/', b'/'),
    (b'b', 0x08),
    (b'f', 0x0C),
    (b'n', b'\n'),
    (b'r', b'\r'),
    (b't', b'\t'),
];
