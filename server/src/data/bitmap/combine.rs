//! `BITOP`: logic over whole strings. A shorter one counts as padded with zeros.

use db::{Class, Content, Entry, Event, Ttl};
use object::SharedString;

use crate::data::prelude::*;

const STORED: Event = Event::new(Class::String, "set");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("bitop", -4, bitop)
        .flags(&[Write, DenyOom])
        .keys(&[key(2, &[Ow, Update]), keys(3, -1, 1, &[Ro, Access])])
        .about(
            "2.6.0",
            "<AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destkey key [key ...]",
            "Stores the result of a bitwise operation on strings, and returns its length.",
        ),
];

/// Which bits the result has.
#[derive(Clone, Copy)]
enum Operation {
    And,
    Or,
    Xor,
    Not,
    /// Those of the first string that no other has.
    OnlyFirst,
    /// Those of any other string that the first lacks.
    OnlyOthers,
    /// Those of the first string that some other has too.
    FirstAndOthers,
    /// Those that exactly one string has.
    One,
}

fn bitop(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let name = args.keyword()?;
    let target = args.bytes()?;
    let sources = args.rest();
    let needs = |what| Err(Error::quoting("ERR BITOP ", &name, what));
    let operation = match (&*name, sources.len()) {
        (b"AND", _) => Operation::And,
        (b"OR", _) => Operation::Or,
        (b"XOR", _) => Operation::Xor,
        (b"ONE", _) => Operation::One,
        (b"NOT", 1) => Operation::Not,
        (b"NOT", _) => return needs(" must be called with a single source key."),
        (b"DIFF" | b"DIFF1" | b"ANDOR", 1) => {
            return needs(" must be called with at least two source keys.");
        }
        (b"DIFF", _) => Operation::OnlyFirst,
        (b"DIFF1", _) => Operation::OnlyOthers,
        (b"ANDOR", _) => Operation::FirstAndOthers,
        _ => return Err(Error::SYNTAX),
    };
    let entries = ctx.db.get_many(sources.iter()).into_iter();
    let strings: Vec<_> =
        entries.map(|entry| entry.map(Entry::string).transpose()).collect::<Result<_, _>>()?;
    let strings: Vec<_> =
        strings.iter().map(|bytes| bytes.as_deref().unwrap_or_default()).collect();
    let result = operation.apply(&strings);
    ctx.reply.integer(result.len());
    if result.is_empty() {
        ctx.db.place(target).remove(Event::DEL);
    } else {
        ctx.db.place(target).put(Content::from(SharedString::from(result)), Ttl::Forever, STORED);
    }
    Ok(())
}

impl Operation {
    /// Combines one or more strings.
    fn apply(self, strings: &[&[u8]]) -> Vec<u8> {
        let mut result = vec![0; strings.iter().map(|string| string.len()).max().unwrap_or(0)];
        let first = &strings[..1];
        let others = &strings[1..];
        let out = &mut result[..];
        match self {
            Self::And => {
                fold(out, first, |_, byte| byte);
                fold(out, others, |all, byte| all & byte);
            }
            Self::Or => fold(out, strings, |any, byte| any | byte),
            Self::Xor => fold(out, strings, |odd, byte| odd ^ byte),
            Self::Not => fold(out, first, |_, byte| !byte),
            Self::OnlyFirst | Self::OnlyOthers | Self::FirstAndOthers => {
                fold(out, others, |any, byte| any | byte);
                match self {
                    Self::OnlyFirst => fold(out, first, |others, first| first & !others),
                    Self::OnlyOthers => fold(out, first, |others, first| others & !first),
                    _ => fold(out, first, |others, first| others & first),
                }
            }
            Self::One => {
                let mut seen = vec![0; out.len()];
                for string in strings {
                    for ((once, seen), byte) in out.iter_mut().zip(&mut seen).zip(*string) {
                        *once = *once & !byte | byte & !*seen;
                        *seen |= byte;
                    }
                }
            }
        }
        result
    }
}

/// Merges each string into `out`. The loops are plain so that the compiler vectorizes them.
fn fold(out: &mut [u8], strings: &[&[u8]], merge: impl Fn(u8, u8) -> u8) {
    for string in strings {
        let (covered, padding) = out.split_at_mut(string.len());
        covered.iter_mut().zip(*string).for_each(|(out, &byte)| *out = merge(*out, byte));
        if merge(0, 0) != 0 || merge(!0, 0) != !0 {
            padding.iter_mut().for_each(|out| *out = merge(*out, 0));
        }
    }
}
