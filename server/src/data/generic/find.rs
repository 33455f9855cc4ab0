//! `KEYS`, `SCAN` and `RANDOMKEY`.

use db::{Db, Entry, HashSlot};
use either::Either::{Left, Right};
use resp::{Aggregate, OwnedArgv};

use super::DANGEROUS;
use crate::data::prelude::*;
use crate::data::scan::{self, ScanOptions, Scanned};
use crate::support::glob;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("keys", 2, matching_keys)
        .flags(&[ReadOnly])
        .acl(DANGEROUS)
        .tips(&["request_policy:all_shards", "nondeterministic_output_order"])
        .about("1.0.0", "pattern", "Returns every key that matches a pattern, in one reply."),
    data("scan", -2, scan)
        .flags(&[ReadOnly, Sweeps])
        .tips(&["nondeterministic_output", "request_policy:special", "response_policy:special"])
        .about(
            "2.8.0",
            "cursor [MATCH pattern] [COUNT count] [TYPE type]",
            "Iterates over the keys with a cursor.",
        ),
    data("randomkey", 1, randomkey)
        .flags(&[ReadOnly, Sweeps])
        .tips(&["request_policy:all_shards", "response_policy:special", "nondeterministic_output"])
        .about("1.0.0", "", "Returns a random key."),
];

/// In a cluster, the slot of all keys that `pattern` matches, if it starts with a whole hash tag.
fn only_slot(db: &Db<'_>, pattern: &[u8]) -> Option<HashSlot> {
    let literal = pattern.split(|byte| b"*?[\\".contains(byte)).next()?;
    HashSlot::of_prefix(literal).filter(|_| db.database().has_slots())
}

fn matching_keys(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let pattern = args.bytes()?;
    let header = ctx.reply.defer();
    let keys = match only_slot(&ctx.db, pattern) {
        Some(slot) => {
            let keys = ctx.db.database().slot_keys(slot, usize::MAX);
            Left(keys.into_iter().filter(|key| ctx.db.inspect(key).is_some()))
        }
        None => Right(ctx.db.entries().map(Entry::key)),
    };
    let count =
        keys.filter(|key| glob::selects(pattern, key)).inspect(|key| ctx.reply.bulk(key)).count();
    ctx.reply.finish(header, Aggregate::Array, count);
    Ok(())
}

fn scan(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let cursor = scan::cursor(&mut args)?;
    let options = ScanOptions::parse(args, Scanned::Keys)?;
    let mut found = OwnedArgv::default();
    let visit = |entry: &Entry| {
        let is_type = |name: &[u8]| name.eq_ignore_ascii_case(entry.type_name().as_bytes());
        if options.matches(entry.key()) && options.type_name.is_none_or(is_type) {
            found.push(entry.key());
        }
    };
    let cursor = match options.pattern.and_then(|pattern| only_slot(&ctx.db, pattern)) {
        Some(slot) => ctx.db.scan_slot(slot, cursor, options.count, visit),
        None => ctx.db.scan(cursor, options.count, visit),
    };
    scan::reply_cursor(ctx.reply, cursor);
    ctx.reply.bulks(found.argv().iter());
    Ok(())
}

fn randomkey(ctx: &mut Context<'_>, _: Args<'_>) -> Outcome {
    ctx.reply.optional_bulk(ctx.db.random_key());
    Ok(())
}
