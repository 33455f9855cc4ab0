//! Asking about keys without reading their values.

use db::{Entry, Keyspace};

use crate::data::prelude::*;
use crate::spec::tips;

const NO_FREQUENCY: Error = Error::new(
    "ERR An LFU maxmemory policy is not selected, access frequency not tracked. Please note that \
     when switching between policies at runtime LRU and LFU data will take some time to adjust.",
);
const NO_IDLE_TIME: Error = Error::new(
    "ERR An LFU maxmemory policy is selected, idle time not tracked. Please note that when \
     switching between policies at runtime LRU and LFU data will take some time to adjust.",
);

const fn property(command: Row) -> Row {
    command.flags(&[ReadOnly]).keys(const { &[key(2, &[Ro])] }).tips(tips::VARIES)
}

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("exists", -2, exists)
        .flags(&[ReadOnly, Fast])
        .keys(&[keys(1, -1, 1, &[Ro])])
        .tips(tips::SUM_OVER_KEYS)
        .about("1.0.0", "key [key ...]", "Counts how many of the keys exist."),
    data("touch", -2, touch)
        .flags(&[ReadOnly, Fast, Touches])
        .keys(&[keys(1, -1, 1, &[Ro])])
        .tips(tips::SUM_OVER_KEYS)
        .about(
            "3.2.1",
            "key [key ...]",
            "Updates the access time of keys, and counts those that exist.",
        ),
    data("type", 2, type_of)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro])])
        .about("1.0.0", "key", "Returns the type of a key's value."),
    container("object").about("2.2.3", "", "Inspects a key's encoding and its LRU or LFU data."),
    help("object|help", "6.2.0"),
    property(data("object|encoding", 3, encoding))
        .about("2.2.3", "key", "Returns the encoding of a key's value."),
    property(data("object|freq", 3, frequency))
        .about(
            "4.0.0",
            "key",
            "Returns a key's logarithmic access counter, under an LFU policy.",
        ),
    property(data("object|idletime", 3, idle_time))
        .about("2.2.3", "key", "Returns the seconds since a key was last accessed."),
    property(data("object|refcount", 3, reference_count))
        .about("2.2.3", "key", "Returns a value's reference count, which is always 1."),
];

fn exists(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.integer(args.rest().iter().filter(|key| ctx.db.peek(key).is_some()).count());
    Ok(())
}

fn touch(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.integer(args.rest().iter().filter(|key| ctx.db.get(key).is_some()).count());
    Ok(())
}

fn type_of(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.status(ctx.db.peek(args.bytes()?).map_or("none", db::Entry::type_name));
    Ok(())
}

fn encoding(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.optional_bulk(ctx.db.peek(args.bytes()?).map(|entry| entry.encoding().name()));
    Ok(())
}

fn frequency(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    measure(ctx, args, |keyspace, entry| {
        keyspace.frequency(entry).map(u32::from).ok_or(NO_FREQUENCY)
    })
}

fn idle_time(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    measure(ctx, args, |keyspace, entry| keyspace.idle_seconds(entry).ok_or(NO_IDLE_TIME))
}

fn reference_count(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    // Each entry owns its value.
    measure(ctx, args, |_, _| Ok(1))
}

/// Replies with a number that describes a key, or null.
fn measure(
    ctx: &mut Context<'_>,
    mut args: Args<'_>,
    figure: fn(&Keyspace, &Entry) -> Result<u32, Error>,
) -> Outcome {
    let key = args.bytes()?;
    // The first lookup counts the hit or miss, and deletes an expired key.
    ctx.db.peek(key);
    match ctx.db.inspect(key) {
        Some(entry) => ctx.reply.integer(figure(ctx.db.keyspace(), entry)?),
        None => ctx.reply.null(),
    }
    Ok(())
}
