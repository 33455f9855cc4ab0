//! Single bits.

use object::SharedString;

use super::{BITS_SET, bit_offset, is_set, mask};
use crate::data::prelude::*;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("getbit", 3, getbit)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("2.2.0", "key offset", "Returns the bit at an offset of a string."),
    data("setbit", 4, setbit)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Update])])
        .about(
            "2.2.0",
            "key offset value",
            "Sets the bit at an offset, growing the string if needed, and returns the old bit.",
        ),
];

fn getbit(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let offset = bit_offset(args.bytes()?, 1, ctx.max_string)?;
    ctx.reply.flag(ctx.db.string(key)?.is_some_and(|string| is_set(&string, offset)));
    Ok(())
}

fn setbit(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const NOT_BIT: Error = Error::new("ERR bit is not an integer or out of range");
    let key = args.bytes()?;
    let offset = bit_offset(args.bytes()?, 1, ctx.max_string)?;
    let wanted = args.integer_or(0..=1, NOT_BIT)? == 1;
    let mut string = ctx.db.write_or_create::<SharedString>(key)?;
    let index = offset / 8;
    let before = is_set(&string, offset);
    let grows = index >= string.len();
    let bytes = string.grow_for(index + 1, std::iter::once(index..index + 1));
    bytes[index] ^= if before == wanted { 0 } else { mask(offset) };
    string.changed(BITS_SET, usize::from(grows || before != wanted));
    ctx.reply.flag(before);
    Ok(())
}
