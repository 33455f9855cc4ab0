//! `BITFIELD`: integers of any width at any offset of a string.

use std::ops::Range;

use object::SharedString;
use object::number::parse_integer;

use super::{BITS_SET, bit_offset};
use crate::data::prelude::*;
use crate::spec::KeyFlag;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("bitfield", -2, bitfield)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Update, VariableFlags])])
        .find_keys_with(find_keys)
        .about(
            "3.2.0",
            "key [GET encoding offset | [OVERFLOW <WRAP | SAT \
             | FAIL>] <SET encoding offset value | INCRBY encoding offset increment> ...]",
            "Reads, sets and increments integers of any width inside a string.",
        ),
    data("bitfield_ro", -2, bitfield_ro)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about(
            "6.0.0",
            "key [GET encoding offset ...]",
            "Reads integers of any width inside a string.",
        ),
];

/// A request with only `GET`s needs only read permission.
fn find_keys(argv: resp::Argv<'_>) -> Vec<(usize, &'static [KeyFlag])> {
    let mut next = 2;
    while let Some(arg) = argv.get(next) {
        next += match &arg.to_ascii_uppercase()[..] {
            b"GET" => 3,
            b"OVERFLOW" => 2,
            _ => break,
        };
    }
    vec![(1, if next == argv.len() { &[Ro, Access] } else { &[Rw, Access, Update] })]
}

/// Where an integer lies, and what kind it is.
#[derive(Clone, Copy)]
struct Field {
    offset: usize,
    width: usize,
    signed: bool,
}

/// What to do with a result that its field cannot hold.
#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy)]
enum Change {
    Set(i64),
    Add(i64),
}

/// A `GET`, unless it has a change.
struct Step {
    field: Field,
    change: Option<Change>,
    overflow: Overflow,
}

impl Field {
    fn parse(args: &mut Args<'_>, max_string: usize) -> Result<Self, Error> {
        const BAD_TYPE: Error = Error::new(
            "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
        );
        let (&kind, digits) = args.bytes()?.split_first().ok_or(BAD_TYPE)?;
        let width = match (kind, parse_integer(digits)) {
            (b'i', Some(width @ 1..=64)) | (b'u', Some(width @ 1..=63)) => width as usize,
            _ => return Err(BAD_TYPE),
        };
        let offset = match args.bytes()? {
            [b'#', index @ ..] => bit_offset(index, width, max_string)?,
            offset => bit_offset(offset, 1, max_string)?,
        };
        Ok(Self { offset, width, signed: kind == b'i' })
    }

    /// The bytes that it touches: nine at most.
    fn span(self) -> Range<usize> {
        self.offset / 8..(self.offset + self.width).div_ceil(8)
    }

    /// The bits that follow it in its last byte.
    fn slack(self) -> usize {
        self.span().end * 8 - self.offset - self.width
    }

    /// The bytes that it touches, as one number.
    fn window(self, bytes: &[u8]) -> i128 {
        self.span().fold(0, |window, at| window << 8 | bytes.get(at).map_or(0, |&byte| byte.into()))
    }

    fn get(self, bytes: &[u8]) -> i64 {
        self.wrap(self.window(bytes) >> self.slack())
    }

    fn set(self, bytes: &mut [u8], value: i64) {
        let mask = ((1 << self.width) - 1) << self.slack();
        let window = self.window(bytes) & !mask | i128::from(value) << self.slack() & mask;
        bytes[self.span()].copy_from_slice(&window.to_be_bytes()[16 - self.span().len()..]);
    }

    /// The lowest and the highest value.
    fn limits(self) -> (i128, i128) {
        let min = if self.signed { -(1 << (self.width - 1)) } else { 0 };
        (min, min + (1 << self.width) - 1)
    }

    /// Interprets the value of a `SET`. As in Redis, a negative one counts as very high if the
    /// field is unsigned, or is so narrow that 64 bits cannot hold the distance to its highest
    /// value.
    fn interpret(self, value: i64) -> i128 {
        let too_far = self.width < 64 && self.limits().1 - i128::from(value) > i64::MAX.into();
        if self.signed && !too_far { value.into() } else { (value as u64).into() }
    }

    fn wrap(self, value: i128) -> i64 {
        let (min, max) = self.limits();
        (min + ((value - min) & (max - min))) as i64
    }

    fn fit(self, value: i128, overflow: Overflow) -> Option<i64> {
        let (min, max) = self.limits();
        match overflow {
            Overflow::Wrap => Some(self.wrap(value)),
            Overflow::Saturate => Some(value.clamp(min, max) as i64),
            Overflow::Fail => (min..=max).contains(&value).then_some(value as i64),
        }
    }
}

fn parse_steps(mut args: Args<'_>, max_string: usize) -> Result<Vec<Step>, Error> {
    let mut steps = Vec::new();
    let mut overflow = Overflow::Wrap;
    while let Some(name) = args.option() {
        let change: Option<fn(i64) -> Change> = match (&*name, args.len()) {
            (b"GET", 2..) => None,
            (b"SET", 3..) => Some(Change::Set),
            (b"INCRBY", 3..) => Some(Change::Add),
            (b"OVERFLOW", _) => {
                overflow = match &*args.keyword()? {
                    b"WRAP" => Overflow::Wrap,
                    b"SAT" => Overflow::Saturate,
                    b"FAIL" => Overflow::Fail,
                    _ => return Err(Error::new("ERR Invalid OVERFLOW type specified")),
                };
                continue;
            }
            _ => return Err(Error::SYNTAX),
        };
        let field = Field::parse(&mut args, max_string)?;
        let change = change.map(|change| args.integer().map(change)).transpose()?;
        steps.push(Step { field, change, overflow });
    }
    Ok(steps)
}

fn bitfield_ro(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let steps = parse_steps(args, ctx.max_string)?;
    if steps.iter().any(|step| step.change.is_some()) {
        return Err(Error::new("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    read(ctx, key, &steps)
}

fn read(ctx: &mut Context<'_>, key: &[u8], steps: &[Step]) -> Outcome {
    let string = ctx.db.string(key)?;
    let bytes = string.as_deref().unwrap_or_default();
    ctx.reply.array(steps.len());
    steps.iter().for_each(|step| ctx.reply.integer(step.field.get(bytes)));
    Ok(())
}

fn bitfield(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let steps = parse_steps(args, ctx.max_string)?;
    let written = steps.iter().filter(|step| step.change.is_some()).map(|step| step.field.span());
    let Some(len) = written.clone().map(|span| span.end).max() else {
        return read(ctx, key, &steps);
    };
    let mut string = ctx.db.write_or_create::<SharedString>(key)?;
    let grows = len > string.len();
    let mut changes = 0;
    let bytes = string.grow_for(len, written);
    ctx.reply.array(steps.len());
    for Step { field, change, overflow } in steps {
        let old = field.get(bytes);
        let wanted = match change {
            None => old.into(),
            Some(Change::Set(value)) => field.interpret(value),
            Some(Change::Add(step)) => i128::from(old) + i128::from(step),
        };
        let Some(new) = field.fit(wanted, overflow) else {
            ctx.reply.null();
            continue;
        };
        if change.is_some() {
            field.set(bytes, new);
            changes += usize::from(grows || new != old);
        }
        ctx.reply.integer(if matches!(change, Some(Change::Set(_))) { old } else { new });
    }
    string.changed(BITS_SET, changes.max(grows.into()));
    Ok(())
}
