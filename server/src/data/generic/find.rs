//! `KEYS`, `SCAN` and `RANDOMKEY`.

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

fn matching_keys(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let pattern = args.bytes()?;
    let header = ctx.reply.defer();
    let matching = ctx.db.entries().filter(|entry| glob::selects(pattern, entry.key()));
    let count = matching.inspect(|entry| ctx.reply.bulk(entry.key())).count();
    ctx.reply.finish(header, Aggregate::Array, count);
    Ok(())
}

fn scan(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let cursor = scan::cursor(&mut args)?;
    let options = ScanOptions::parse(args, Scanned::Keys)?;
    let mut found = OwnedArgv::default();
    let cursor = ctx.db.scan(cursor, options.count, |entry| {
        let is_type = |name: &[u8]| name.eq_ignore_ascii_case(entry.kind().name().as_bytes());
        if options.matches(entry.key()) && options.type_name.is_none_or(is_type) {
            found.push(entry.key());
        }
    });
    scan::reply_cursor(ctx.reply, cursor);
    ctx.reply.bulks(found.argv().iter());
    Ok(())
}

fn randomkey(ctx: &mut Context<'_>, _: Args<'_>) -> Outcome {
    ctx.reply.optional_bulk(ctx.db.random_key());
    Ok(())
}
