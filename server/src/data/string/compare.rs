//! Comparing a string before it is set or deleted: by its value, or by a digest of it.

use db::Event;
use xxhash_rust::xxh3::xxh3_64;

use crate::data::prelude::*;
use crate::spec::KeyFlag;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("digest", 2, digest)
        .flags(&[ReadOnly, Fast])
        .keys(&[key(1, &[Ro, Access])])
        .about("8.4.0", "key", "Returns the XXH3 hash of a string, for IFDEQ and IFDNE."),
    data("delex", -2, delex)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Delete, VariableFlags])])
        .find_keys_with(keys_of_delex)
        .about(
            "8.4.0",
            "key [IFEQ ifeq-value | IFNE ifne-value | IFDEQ ifdeq-digest | IFDNE ifdne-digest]",
            "Deletes a key: always, or only if its string compares as asked.",
        ),
    data("delifeq", 3, delifeq)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rm, Delete])])
        .about("9.0.0", "key value", "Deletes a key if it holds this string. It is Valkey's."),
];

/// `IFEQ`, `IFNE`, `IFDEQ` or `IFDNE`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    Unequal,
    DigestEqual,
    DigestUnequal,
}

impl Comparison {
    /// The comparison that an option names, in any case.
    pub fn from_option(option: &[u8]) -> Option<Self> {
        const NAMES: [(&[u8], Comparison); 4] = [
            (b"IFEQ", Comparison::Equal),
            (b"IFNE", Comparison::Unequal),
            (b"IFDEQ", Comparison::DigestEqual),
            (b"IFDNE", Comparison::DigestUnequal),
        ];
        NAMES.iter().find(|(name, _)| option.eq_ignore_ascii_case(name)).map(|&(_, it)| it)
    }

    /// A missing key differs from everything.
    pub fn holds(self, string: Option<&[u8]>, operand: &[u8]) -> Result<bool, Error> {
        let is_equal = match (self, string) {
            (_, None) => false,
            (Self::Equal | Self::Unequal, Some(string)) => string == operand,
            _ if operand.len() != 16 => {
                return Err(Error::new("ERR must be exactly 16 hexadecimal characters"));
            }
            (_, Some(string)) => operand.eq_ignore_ascii_case(digest_of(string).as_bytes()),
        };
        Ok(is_equal == matches!(self, Self::Equal | Self::DigestEqual))
    }
}

fn digest_of(string: &[u8]) -> String {
    format!("{:016x}", xxh3_64(string))
}

fn digest(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    ctx.reply.optional_bulk(ctx.db.string(args.bytes()?)?.map(|string| digest_of(&string)));
    Ok(())
}

/// `DELEX` reads its key only to compare it.
fn keys_of_delex(argv: resp::Argv<'_>) -> Vec<(usize, &'static [KeyFlag])> {
    let compares = argv.iter().skip(2).any(|arg| Comparison::from_option(arg).is_some());
    vec![(1, if compares { &[Rw, Delete] } else { &[Rm, Delete] })]
}

fn delex(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    const NO_STRING: Error =
        Error::new("ERR Key should be of string type if conditions are specified");
    const UNKNOWN: Error = Error::new("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE");
    let key = args.bytes()?;
    let is_wanted = match args.len() {
        0 => true,
        2 => match ctx.db.place(key).count_as_read().string().or(Err(NO_STRING))? {
            Some(string) => {
                let comparison = Comparison::from_option(args.bytes()?).ok_or(UNKNOWN)?;
                comparison.holds(Some(&string), args.bytes()?)?
            }
            None => false,
        },
        _ => return Err(args.wrong_number()),
    };
    delete_if(ctx, key, is_wanted)
}

fn delifeq(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let is_equal =
        Comparison::Equal.holds(ctx.db.place(key).string()?.as_deref(), args.bytes()?)?;
    delete_if(ctx, key, is_equal)
}

fn delete_if(ctx: &mut Context<'_>, key: &[u8], is_wanted: bool) -> Outcome {
    let is_deleted = is_wanted && ctx.db.place(key).remove(Event::DEL);
    if is_deleted {
        ctx.effects.rewrite(|argv| argv.push("DEL").push(key));
    }
    ctx.reply.flag(is_deleted);
    Ok(())
}
