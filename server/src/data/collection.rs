//! Arguments that the commands of several collection types take alike.

use std::ops::Range;

use resp::Argv;

use super::prelude::*;

/// An index from the start, for one that counts from the end if it is negative.
pub fn from_start(index: i64, len: usize) -> i64 {
    if index < 0 { index + len as i64 } else { index }
}

/// The elements from `start` to `stop`, both included, that a sequence of `len` has.
pub fn span(start: i64, stop: i64, len: usize) -> Range<usize> {
    let end = from_start(stop, len).saturating_add(1).clamp(0, len as i64);
    from_start(start, len).clamp(0, end) as usize..end as usize
}

/// Reads `numkeys key [key ...] side [COUNT count]`, as `LMPOP` and `ZMPOP` take it.
pub fn multi_pop<'a, Side>(
    mut args: Args<'a>,
    side: fn(&mut Args<'a>) -> Result<Side, Error>,
) -> Result<(Argv<'a>, Side, usize), Error> {
    const BAD_COUNT: Error = Error::new("ERR count should be greater than 0");
    let keys = args.integer_or(1..=i64::MAX, Error::NO_KEYS)?;
    let keys = args.take(keys as usize)?;
    let side = side(&mut args)?;
    let count = if args.eat("COUNT") { args.integer_or(1..=i64::MAX, BAD_COUNT)? } else { 1 };
    args.end()?;
    Ok((keys, side, count as usize))
}

/// Reads the `[LIMIT limit]` at the end of `SINTERCARD` and `ZINTERCARD`.
pub fn count_limit(mut args: Args<'_>) -> Result<usize, Error> {
    let mut limit = usize::MAX;
    while args.eat("LIMIT") {
        limit = args.limit(Error::new("ERR LIMIT can't be negative"))?;
    }
    args.end().map(|()| limit)
}

/// Reads the signed count of `HRANDFIELD` or `ZRANDMEMBER`, and whether `keyword` asks for pairs.
pub fn random_count(mut args: Args<'_>, keyword: &str) -> Result<(i64, bool), Error> {
    let count = args.integer_in(-i64::MAX..=i64::MAX)?;
    let in_pairs = args.eat(keyword);
    args.end()?;
    if in_pairs && count.abs() > i64::MAX / 2 {
        return Err(Error::new("ERR value is out of range"));
    }
    Ok((count, in_pairs))
}
