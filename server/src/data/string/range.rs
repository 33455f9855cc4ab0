//! Parts of strings.

use db::{Class, Event};
use std::iter::once;

use object::SharedString;

use super::to_store;
use crate::data::prelude::*;

const APPEND: Event = Event::new(Class::String, "append");
const SETRANGE: Event = Event::new(Class::String, "setrange");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("append", 3, append)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about("2.0.0", "key value", "Appends to a string, and returns its new length."),
    data("setrange", 4, setrange)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Update])])
        .about(
            "2.2.0",
            "key offset value",
            "Overwrites a string from an offset on, padding it with zeros if needed.",
        ),
    data("getrange", 4, getrange)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about("2.4.0", "key start end", "Returns the substring between two offsets."),
    data("substr", 4, getrange)
        .flags(&[ReadOnly, Deprecated])
        .keys(&[key(1, &[Ro, Access])])
        .about("1.0.0", "key start end", "The old name of GETRANGE."),
];

fn append(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let tail = args.bytes()?;
    let mut place = ctx.db.place(key);
    if !place.exists() {
        place.update(to_store(args.argv(), tail), APPEND);
        ctx.reply.integer(tail.len());
        return Ok(());
    }
    let mut string = place.open::<SharedString>()?;
    let offset = string.len();
    ctx.reply.integer(overwrite(&mut string, offset, tail, ctx.max_string)?);
    string.changed(APPEND, 1);
    Ok(())
}

fn setrange(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let offset = args.integer()?;
    let bytes = args.bytes()?;
    let offset = usize::try_from(offset).map_err(|_| Error::new("ERR offset is out of range"))?;
    let mut string = ctx.db.write_or_create::<SharedString>(key)?;
    if !bytes.is_empty() {
        overwrite(&mut string, offset, bytes, ctx.max_string)?;
        string.changed(SETRANGE, 1);
    }
    ctx.reply.integer(string.len());
    Ok(())
}

/// Returns the new length.
fn overwrite(
    string: &mut db::Guard<'_, SharedString>,
    offset: usize,
    bytes: &[u8],
    limit: usize,
) -> Result<usize, Error> {
    let end = offset
        .checked_add(bytes.len())
        .filter(|&end| end <= limit)
        .ok_or(Error::STRING_TOO_LONG)?;
    string.grow_for(end, once(offset..end))[offset..end].copy_from_slice(bytes);
    Ok(string.len())
}

fn getrange(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let start = args.integer()?;
    let end = args.integer()?;
    let string = ctx.db.string(key)?;
    let bytes = string.as_deref().unwrap_or_default();
    // Unlike the ends of a list's range, both are clamped to the first byte.
    let offset =
        |index: i64| if index < 0 { (bytes.len() as i64 + index).max(0) } else { index } as usize;
    let range = offset(start)..offset(end).saturating_add(1).min(bytes.len());
    let backwards = start < 0 && end < 0 && start > end;
    ctx.reply.bulk(bytes.get(range).filter(|_| !backwards).unwrap_or_default());
    Ok(())
}
