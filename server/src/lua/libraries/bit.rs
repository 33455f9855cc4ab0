//! `bit`: operations on 32-bit integers. Any number is first rounded and wrapped to one, and
//! results are signed.

use super::give;
use crate::lua::vm::{Function, Lua, Returns, Thrown};

pub const FUNCTIONS: &[(&str, Function)] = &[
    ("tobit", |lua, _| map(lua, |bits| bits)),
    ("bnot", |lua, _| map(lua, |bits| !bits)),
    ("bswap", |lua, _| map(lua, i32::swap_bytes)),
    ("band", |lua, _| fold(lua, |a, b| a & b)),
    ("bor", |lua, _| fold(lua, |a, b| a | b)),
    ("bxor", |lua, _| fold(lua, |a, b| a ^ b)),
    ("lshift", |lua, _| shift(lua, i32::wrapping_shl)),
    ("rshift", |lua, _| shift(lua, |bits, by| (bits as u32).wrapping_shr(by) as i32)),
    ("arshift", |lua, _| shift(lua, i32::wrapping_shr)),
    ("rol", |lua, _| shift(lua, i32::rotate_left)),
    ("ror", |lua, _| shift(lua, i32::rotate_right)),
    ("tohex", |lua, _| to_hex(lua)),
];

fn bits(lua: &mut Lua<'_>, position: usize) -> Result<i32, Thrown> {
    // A double of this size has its units in its lowest bit.
    const ALIGNER: f64 = (3u64 << 51) as f64;
    Ok((lua.number_argument(position)? + ALIGNER).to_bits() as i32)
}

fn map(lua: &mut Lua<'_>, operation: fn(i32) -> i32) -> Returns {
    let result = operation(bits(lua, 1)?);
    give(lua, f64::from(result))
}

fn fold(lua: &mut Lua<'_>, operation: fn(i32, i32) -> i32) -> Returns {
    let mut result = bits(lua, 1)?;
    for position in (2..=lua.argument_count()).rev() {
        result = operation(result, bits(lua, position)?);
    }
    give(lua, f64::from(result))
}

fn shift(lua: &mut Lua<'_>, operation: fn(i32, u32) -> i32) -> Returns {
    let result = operation(bits(lua, 1)?, bits(lua, 2)? as u32);
    give(lua, f64::from(result))
}

/// The lowest so many digits; in upper case if their number is negative.
fn to_hex(lua: &mut Lua<'_>) -> Returns {
    let value = bits(lua, 1)?;
    let digits = if lua.argument_count() < 2 { 8 } else { bits(lua, 2)? };
    let text = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    give(lua, &text[8 - digits.unsigned_abs().min(8) as usize..])
}
