//! Reading a list.

use std::ops::ControlFlow;

use object::{Element, End, List};
use resp::Aggregate;

use super::{position, span};
use crate::data::prelude::*;
use crate::spec::KeySpec;

const READS: &[KeySpec] = &[key(1, &[Ro, Access])];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("llen", 2, llen)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro])])
        .about("1.0.0", "key", "Returns the number of elements in a list."),
    data("lindex", 3, lindex)
        .flags(&[ReadOnly])
        .keys(READS)
        .about(
            "1.0.0",
            "key index",
            "Returns the list element at an index. Negative indexes count from the tail.",
        ),
    data("lrange", 4, lrange)
        .flags(&[ReadOnly])
        .keys(READS)
        .about(
            "1.0.0",
            "key start stop",
            "Returns a list's elements in an inclusive range of indexes.",
        ),
    data("lpos", -3, lpos)
        .flags(&[ReadOnly])
        .keys(READS)
        .about(
            "6.0.6",
            "key element [RANK rank] [COUNT num-matches] [MAXLEN len]",
            "Returns the indexes at which an element occurs in a list.",
        ),
];

fn llen(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.integer(ctx.db.read::<List>(args.bytes()?)?.map_or(0, |list| list.len()));
    Ok(())
}

fn lindex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    if let Some(list) = ctx.db.read::<List>(args.bytes()?)?
        && let Some(at) = position(args.integer()?, list.len())
    {
        list.for_each(End::Head, at..at + 1, |element| ctx.reply.bulk(element.text()));
    } else {
        ctx.reply.null();
    }
    Ok(())
}

fn lrange(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let start = args.integer()?;
    let stop = args.integer()?;
    let list = ctx.db.read::<List>(key)?.unwrap_or_default();
    let span = span(start, stop, list.len());
    ctx.reply.array(span.len());
    list.for_each(End::Head, span, |element| ctx.reply.bulk(element.text()));
    Ok(())
}

fn lpos(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const ZERO_RANK: Error = Error::new(
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
         or use negative to start from the end of the list",
    );
    let key = args.bytes()?;
    let wanted = Element::new(args.bytes()?);
    let mut rank = 1;
    let mut count = None;
    let mut most_read = usize::MAX;
    while let Some(option) = args.option() {
        match &*option {
            b"RANK" => match args.integer_in(-i64::MAX..=i64::MAX)? {
                0 => return Err(ZERO_RANK),
                given => rank = given,
            },
            b"COUNT" => count = Some(args.limit(Error::new("ERR COUNT can't be negative"))?),
            b"MAXLEN" => most_read = args.limit(Error::new("ERR MAXLEN can't be negative"))?,
            _ => return Err(Error::SYNTAX),
        }
    }
    let list = ctx.db.read::<List>(key)?.unwrap_or_default();
    let header = count.map(|_| ctx.reply.defer());
    let to_skip = rank.unsigned_abs() as usize - 1;
    let (mut steps, mut matches, mut found) = (0, 0, 0);
    list.read(if rank > 0 { End::Head } else { End::Tail }, 0..most_read, |element| {
        if element == wanted {
            if matches >= to_skip {
                ctx.reply.integer(if rank > 0 { steps } else { list.len() - 1 - steps });
                found += 1;
            }
            matches += 1;
        }
        steps += 1;
        if found < count.unwrap_or(1) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    match header {
        Some(header) => ctx.reply.finish(header, Aggregate::Array, found),
        None if found == 0 => ctx.reply.null(),
        None => {}
    }
    Ok(())
}
