//! Counting and finding bits, 64 at a time.

use std::ops::Range;

use super::is_set;
use crate::data::prelude::*;

const WORD_BITS: usize = u64::BITS as usize;
const BYTE: i64 = 8;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("bitcount", -2, bitcount)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about(
            "2.6.0",
            "key [start end [BYTE | BIT]]",
            "Counts the set bits in a string, or in a range of it.",
        ),
    data("bitpos", -3, bitpos)
        .flags(&[ReadOnly])
        .keys(&[key(1, &[Ro, Access])])
        .about(
            "2.8.7",
            "key bit [start [end [BYTE | BIT]]]",
            "Returns the position of the first 1 or 0 bit in a string, or in a range of it.",
        ),
];

fn bitcount(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let (start, end, unit) = match args.len() {
        0 => (0, -1, BYTE),
        2 | 3 => (args.integer()?, args.integer()?, unit(args.optional())?),
        _ => return Err(Error::SYNTAX),
    };
    let string = ctx.db.string(key)?;
    let backwards = start < 0 && start > end;
    let bytes = string.as_deref().filter(|_| !backwards).unwrap_or_default();
    let (head, words, tail) = split(bytes, bits(bytes, start, end, unit));
    let loose = head.chain(tail).filter(|&offset| is_set(bytes, offset)).count();
    let ones = words.iter().map(|&word| u64::from_ne_bytes(word).count_ones() as usize);
    ctx.reply.integer(loose + ones.sum::<usize>());
    Ok(())
}

fn bitpos(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let bit = args.integer()?;
    if !(0..=1).contains(&bit) {
        return Err(Error::new("ERR The bit argument must be 1 or 0."));
    }
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let start = args.optional().map_or(Ok(0), integer)?;
    let end = args.optional();
    let unit = unit(args.optional())?;
    let end = end.map(integer).transpose()?;
    let Some(string) = ctx.db.string(key)? else {
        ctx.reply.integer(-bit);
        return Ok(());
    };
    let range = bits(&string, start, end.unwrap_or(-1), unit);
    // Without an end, the string counts as followed by zeros.
    let padding = (bit == 0 && end.is_none() && !range.is_empty()).then_some(range.end);
    ctx.reply.integer(find(&string, range, bit == 1).or(padding).map_or(-1, |at| at as i64));
    Ok(())
}

fn find(bytes: &[u8], range: Range<usize>, bit: bool) -> Option<usize> {
    let (mut head, words, _) = split(bytes, range.clone());
    let is_wanted = |&at: &usize| is_set(bytes, at) == bit;
    let without = if bit { 0 } else { !0 };
    let first_word = head.end;
    head.find(is_wanted).or_else(|| {
        let skipped = words.iter().take_while(|&&word| u64::from_ne_bytes(word) == without).count();
        (first_word + skipped * WORD_BITS..range.end).find(is_wanted)
    })
}

/// The bits in a unit of `BYTE` or `BIT`.
fn unit(word: Option<&[u8]>) -> Result<i64, Error> {
    match word {
        Some(word) if word.eq_ignore_ascii_case(b"BIT") => Ok(1),
        Some(word) if !word.eq_ignore_ascii_case(b"BYTE") => Err(Error::SYNTAX),
        _ => Ok(BYTE),
    }
}

/// The bits from unit `start` to unit `end`, which count from the back if they are negative.
fn bits(bytes: &[u8], start: i64, end: i64, unit: i64) -> Range<usize> {
    let len = bytes.len() as i64 * BYTE / unit;
    let from_front = |index: i64| if index < 0 { (len + index).max(0) } else { index };
    let end = from_front(end).min(len - 1) + 1;
    (from_front(start).min(end) * unit) as usize..(end * unit) as usize
}

/// The whole 64-bit words within a range of bits, with the loose bits before and after them.
fn split(bytes: &[u8], range: Range<usize>) -> (Range<usize>, &[[u8; 8]], Range<usize>) {
    let start = range.start.next_multiple_of(8).min(range.end);
    let (words, _) = bytes[start / 8..range.end / 8].as_chunks();
    (range.start..start, words, start + words.len() * WORD_BITS..range.end)
}
