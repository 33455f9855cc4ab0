//! The longest common subsequence of two strings.

use resp::Reply;

use crate::data::prelude::*;

const NOT_STRINGS: Error = Error::new("ERR The specified keys must contain string values");
const LEN_AND_IDX: Error =
    Error::new("ERR If you want both the length and indexes, please just use IDX.");
const TOO_BIG: Error =
    Error::new("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("lcs", -3, lcs)
        .flags(&[ReadOnly])
        .keys(&[keys(1, 1, 1, &[Ro, Access])])
        .about(
            "7.0.0",
            "key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]",
            "Finds the longest common subsequence of two strings.",
        ),
];

/// Bytes of the subsequence that are adjacent in both strings.
struct Run {
    left: usize,
    right: usize,
    len: usize,
}

fn lcs(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let entries = ctx.db.get_many(args.take(2)?.iter());
    let string =
        |index: usize| entries[index].map(db::Entry::string).transpose().or(Err(NOT_STRINGS));
    let (left, right) = (string(0)?, string(1)?);
    let (left, right) = (left.as_deref().unwrap_or_default(), right.as_deref().unwrap_or_default());

    let mut only_length = false;
    let mut indexes = false;
    let mut with_lengths = false;
    let mut shortest = 0;
    while let Some(option) = args.option() {
        match &*option {
            b"LEN" => only_length = true,
            b"IDX" => indexes = true,
            b"WITHMATCHLEN" => with_lengths = true,
            b"MINMATCHLEN" => shortest = args.integer()?.max(0) as usize,
            _ => return Err(Error::SYNTAX),
        }
    }
    if only_length && indexes {
        return Err(LEN_AND_IDX);
    }
    if (left.len() + 1).saturating_mul(right.len() + 1) > ctx.max_string / size_of::<u32>() {
        return Err(TOO_BIG);
    }

    let mut runs = common_runs(left, right);
    let length: usize = runs.iter().map(|run| run.len).sum();
    if indexes {
        runs.retain(|run| run.len >= shortest);
        ctx.reply.map(2);
        ctx.reply.field("matches").array(runs.len());
        runs.iter().for_each(|run| reply_run(ctx.reply, run, with_lengths));
        ctx.reply.field("len").integer(length);
    } else if only_length {
        ctx.reply.integer(length);
    } else {
        let parts: Vec<_> = runs.iter().rev().map(|run| &left[run.left..][..run.len]).collect();
        ctx.reply.bulk(parts.concat());
    }
    Ok(())
}

/// The runs of one longest common subsequence, the last first.
fn common_runs(left: &[u8], right: &[u8]) -> Vec<Run> {
    if left.is_empty() || right.is_empty() {
        return Vec::new();
    }
    // For each pair of prefixes, a bit that says whether to go on without the last byte of the left
    // one. The lengths of their subsequences are needed for only one row at a time.
    let width = right.len();
    let mut drops_left = vec![0u64; (left.len() * width).div_ceil(64)];
    let mut lengths = vec![0u32; width];
    for (row, a) in left.iter().enumerate() {
        let mut diagonal = 0;
        let mut before = 0;
        for (cell, (length, b)) in (row * width..).zip(lengths.iter_mut().zip(right)) {
            let above = *length;
            drops_left[cell / 64] |= u64::from(above > before) << (cell % 64);
            *length = if a == b { diagonal + 1 } else { above.max(before) };
            diagonal = above;
            before = *length;
        }
    }
    let drops_left = |cell: usize| drops_left[cell / 64] >> (cell % 64) & 1 == 1;
    let mut runs = Vec::<Run>::new();
    let mut row = left.len();
    let mut column = right.len();
    while row > 0 && column > 0 {
        if left[row - 1] == right[column - 1] {
            let extended = runs.pop_if(|run| (run.left, run.right) == (row, column));
            (row, column) = (row - 1, column - 1);
            runs.push(Run { left: row, right: column, len: extended.map_or(0, |run| run.len) + 1 });
        } else if drops_left((row - 1) * width + column - 1) {
            row -= 1;
        } else {
            column -= 1;
        }
    }
    runs
}

fn reply_run(reply: &mut Reply, run: &Run, with_length: bool) {
    reply.array(2 + usize::from(with_length));
    for start in [run.left, run.right] {
        reply.array(2);
        reply.integer(start);
        reply.integer(start + run.len - 1);
    }
    if with_length {
        reply.integer(run.len);
    }
}
