//! `struct`: packing values into bytes as C lays them out, and back, after a format string.

use super::give;
use crate::lua::Host;
use crate::lua::vm::{Function, Lua, Returns, Thrown, Value};

pub const FUNCTIONS: &[(&str, Function)] = &[("pack", pack), ("unpack", unpack), ("size", size)];

const MAX_INTEGER_SIZE: usize = 32;
/// What `!` alone asks for.
const NATIVE_ALIGNMENT: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Double,
    Padding,
    /// So many bytes. With a size of 0: a whole string, or as many as the number before says.
    Bytes,
    /// Bytes that end with a NUL.
    Terminated,
}

/// Reads a format string, field by field.
struct Format<'a> {
    rest: &'a [u8],
    big_endian: bool,
    alignment: usize,
    /// Whether an unknown letter or digit is passed over, as `size` does in Redis.
    skips_unknown: bool,
}

impl<'a> Format<'a> {
    fn new(text: &'a [u8]) -> Self {
        Self {
            rest: text,
            big_endian: cfg!(target_endian = "big"),
            alignment: 1,
            skips_unknown: false,
        }
    }

    /// The next field's kind and size.
    fn next(&mut self, lua: &mut Lua<'_>) -> Result<Option<(Kind, usize)>, Thrown> {
        while let Some(&letter @ 1..) = self.rest.split_off_first() {
            let integer = if letter.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            return Ok(Some(match letter {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_size(lua)?),
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Double, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => (Kind::Bytes, self.number(lua, 1)?),
                b's' => (Kind::Terminated, 0),
                _ => {
                    self.control(lua, letter)?;
                    continue;
                }
            }));
        }
        Ok(None)
    }

    fn control(&mut self, lua: &mut Lua<'_>, letter: u8) -> Result<(), Thrown> {
        match letter {
            b' ' => {}
            _ if self.skips_unknown && letter.is_ascii_alphanumeric() => {}
            b'<' | b'>' => self.big_endian = letter == b'>',
            b'!' => match self.number(lua, NATIVE_ALIGNMENT)? {
                alignment if alignment.is_power_of_two() => self.alignment = alignment,
                other => return Err(lua.fail(format!("alignment {other} is not a power of 2"))),
            },
            _ => {
                let letter = char::from(letter);
                return Err(lua.bad_argument(1, format_args!("invalid format option '{letter}'")));
            }
        }
        Ok(())
    }

    fn integer_size(&mut self, lua: &mut Lua<'_>) -> Result<usize, Thrown> {
        match self.number(lua, 4)? {
            size @ ..=MAX_INTEGER_SIZE => Ok(size),
            size => Err(lua
                .fail(format!("integral size {size} is larger than limit of {MAX_INTEGER_SIZE}"))),
        }
    }

    fn number(&mut self, lua: &mut Lua<'_>, default: usize) -> Result<usize, Thrown> {
        let length = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let Some(digits @ [_, ..]) = self.rest.split_off(..length) else { return Ok(default) };
        let number = str::from_utf8(digits).ok().and_then(|digits| digits.parse::<i32>().ok());
        number.map(|number| number as usize).ok_or_else(|| lua.fail("integral size overflow"))
    }

    /// Where a field starts, if the last one ended at `offset`. A number is aligned to its size, up
    /// to the limit that `!` sets. Strings and padding are not aligned.
    fn align(&self, offset: usize, kind: Kind, size: usize) -> usize {
        match kind {
            Kind::Padding | Kind::Bytes | Kind::Terminated => offset,
            _ => aligned(offset, size.clamp(1, self.alignment)),
        }
    }

    /// Turns little-endian bytes into the format's order, or back.
    fn order(&self, bytes: &mut [u8]) {
        if self.big_endian {
            bytes.reverse();
        }
    }
}

/// The next multiple of `alignment` from `offset` on, if `alignment` is a power of two.
///
/// Sizes such as that of `i3` or `i6` give other alignments. Redis's layout then aligns to the
/// lowest set bit of `alignment` only, after setting its other bits in the offset.
fn aligned(offset: usize, alignment: usize) -> usize {
    let lowest_bit = 1 << alignment.trailing_zeros();
    (offset | (alignment - lowest_bit)).next_multiple_of(lowest_bit)
}

fn pack(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    let text = lua.text_argument(1)?;
    let mut format = Format::new(&text);
    let mut out = Vec::new();
    let mut position = 1;
    while let Some((kind, size)) = format.next(lua)? {
        let start = format.align(out.len(), kind, size);
        out.resize(start, 0);
        position += usize::from(kind != Kind::Padding);
        if position > lua.argument_count() {
            // Redis calls a missing value nil here, where other functions say "no value".
            let is_text = matches!(kind, Kind::Bytes | Kind::Terminated);
            let expected = if is_text { "string" } else { "number" };
            return Err(lua.bad_argument(position, format_args!("{expected} expected, got nil")));
        }
        match kind {
            Kind::Padding => out.push(0),
            Kind::Bytes | Kind::Terminated => {
                let bytes = lua.text_argument(position)?;
                let wanted = if size == 0 { Some(&*bytes) } else { bytes.get(..size) };
                lua.afford(start + wanted.map_or(0, <[u8]>::len))?;
                // Redis names the argument after the one at fault.
                out.extend(
                    wanted.ok_or_else(|| lua.bad_argument(position + 1, "string too short"))?,
                );
                out.extend((kind == Kind::Terminated).then_some(0));
            }
            _ => {
                let number = lua.number_argument(position)?;
                let bits = match kind {
                    Kind::Float => (number as f32).to_bits().into(),
                    Kind::Double => number.to_bits(),
                    _ if number < 0.0 => number as i64 as u64,
                    _ => number as u64,
                };
                out.extend(bits.to_le_bytes());
                out.resize(start + size, 0);
                format.order(&mut out[start..]);
            }
        }
    }
    give(lua, &out[..])
}

/// Returns the values, and then the position after them.
fn unpack(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    const TOO_SHORT: &str = "data string too short";
    let (text, data) = (lua.text_argument(1)?, lua.text_argument(2)?);
    let mut offset = match lua.optional_integer(3)?.unwrap_or(1) {
        0 => return Err(lua.bad_argument(3, "offset must be 1 or greater")),
        position => (position as usize).wrapping_sub(1).min(data.len() + 1),
    };
    // A start past the end fails with any option, even one that reads nothing.
    if offset > data.len() && matches!(text.first(), Some(1..)) {
        return Err(lua.bad_argument(2, TOO_SHORT));
    }
    let mut format = Format::new(&text);
    let mut results = 0;
    while let Some((kind, mut size)) = format.next(lua)? {
        offset = format.align(offset, kind, size);
        if (kind, size) == (Kind::Bytes, 0) {
            let last = lua.number(lua.top()).filter(|_| results > 0);
            let last = last.ok_or_else(|| lua.fail("format 'c0' needs a previous size"))?;
            size = if last < 0.0 { usize::MAX } else { last as usize };
            lua.drop_from(lua.top());
            results -= 1;
        }
        let rest = data.get(offset..).filter(|rest| rest.len() >= size);
        let rest = rest.ok_or_else(|| lua.bad_argument(2, TOO_SHORT))?;
        if !lua.try_reserve(2) {
            return Err(lua.fail("stack overflow (too many results)"));
        }
        let value = match kind {
            Kind::Padding => None,
            Kind::Bytes => Some(Value::String(&rest[..size])),
            Kind::Terminated => {
                let end = memchr::memchr(0, rest);
                size = 1 + end.ok_or_else(|| lua.fail("unfinished string in data"))?;
                Some(Value::String(&rest[..size - 1]))
            }
            _ => Some(Value::Number(read_number(&format, kind, &rest[..size]))),
        };
        results += value.map(|value| lua.push(value)).iter().len();
        offset += size;
    }
    lua.push((offset + 1) as f64);
    Ok(results + 1)
}

fn read_number(format: &Format<'_>, kind: Kind, field: &[u8]) -> f64 {
    let mut bytes = [0; MAX_INTEGER_SIZE];
    bytes[..field.len()].copy_from_slice(field);
    format.order(&mut bytes[..field.len()]);
    let bits = u64::from_le_bytes(std::array::from_fn(|at| bytes[at]));
    let unused = 64 - 8 * field.len().clamp(1, 8);
    match kind {
        Kind::Float => f32::from_bits(bits as u32).into(),
        Kind::Double => f64::from_bits(bits),
        Kind::Signed => ((bits << unused) as i64 >> unused) as f64,
        _ => bits as f64,
    }
}

fn size(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    let text = lua.text_argument(1)?;
    let mut format = Format { skips_unknown: true, ..Format::new(&text) };
    let mut total = 0;
    while let Some((kind, size)) = format.next(lua)? {
        total = match (kind, size) {
            (Kind::Terminated, _) => {
                return Err(lua.bad_argument(1, "option 's' has no fixed size"));
            }
            (Kind::Bytes, 0) => return Err(lua.bad_argument(1, "option 'c0' has no fixed size")),
            _ => format.align(total, kind, size) + size,
        };
    }
    give(lua, total as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_power_of_two_aligns_to_its_next_multiple() {
        for alignment in [1, 2, 4, 8, 16, 32] {
            for offset in 0..100 {
                let next = (offset..).find(|start| start % alignment == 0);
                assert_eq!(Some(aligned(offset, alignment)), next);
            }
        }
    }

    #[test]
    fn other_sizes_are_laid_out_as_in_redis() {
        let starts = |alignment| [0, 1, 2, 3, 4, 5, 6, 7].map(|offset| aligned(offset, alignment));
        assert_eq!(starts(3), [2, 3, 2, 3, 6, 7, 6, 7]);
        assert_eq!(starts(6), [4, 6, 6, 8, 4, 6, 6, 8]);
        assert_eq!(starts(7), [6, 7, 6, 7, 6, 7, 6, 7]);
    }
}
