//! Key specifications: where a request's keys are, in the terms that `COMMAND` gives to clients.

use std::iter::StepBy;
use std::ops::Range;

use object::number::parse_integer;
use resp::Argv;

use super::Error;
use super::labels::named;

named! {
    /// What a command does to a key.
    KeyFlag {
        /// Reads the value.
        Ro = "RO",
        /// Reads and changes it.
        Rw = "RW",
        /// Replaces it.
        Ow = "OW",
        /// Removes the key.
        Rm = "RM",
        /// Returns or copies stored data.
        Access = "access",
        Update = "update",
        Insert = "insert",
        Delete = "delete",
        /// A channel, which only cluster routing treats as a key.
        NotKey = "not_key",
        /// The specification may miss keys.
        Incomplete = "incomplete",
        /// The flags depend on the options.
        VariableFlags = "variable_flags",
    }
}

/// Code that returns the positions of a request's keys, with their flags. The request has passed
/// the arity check and no other.
pub type KeyFinder = fn(Argv<'_>) -> Vec<(usize, &'static [KeyFlag])>;

#[derive(Clone, Copy)]
pub struct KeySpec {
    pub begin: Begin,
    pub find: Find,
    pub flags: &'static [KeyFlag],
}

/// Where the search for keys begins. The command's name is argument 0.
#[derive(Clone, Copy)]
pub enum Begin {
    Index(usize),
    /// After this keyword, sought from argument `from` on, or backwards if that is negative.
    Keyword {
        keyword: &'static str,
        from: isize,
    },
    Unknown,
}

/// Which arguments from the start on are keys.
#[derive(Clone, Copy)]
pub enum Find {
    /// Every `step`th up to `last`, which counts from the start, or from the end if negative. A
    /// `limit` of 2 or more keeps to that fraction of the arguments.
    Range {
        last: isize,
        step: usize,
        limit: usize,
    },
    /// A number, then that many keys, one in every `step` arguments.
    Counted {
        step: usize,
    },
    Unknown,
}

/// One key, at `index`.
pub const fn key(index: usize, flags: &'static [KeyFlag]) -> KeySpec {
    keys(index, 0, 1, flags)
}

/// Every `step`th argument from `first` to `last`: see [`Find::Range`].
pub const fn keys(first: usize, last: isize, step: usize, flags: &'static [KeyFlag]) -> KeySpec {
    KeySpec { begin: Begin::Index(first), find: Find::Range { last, step, limit: 0 }, flags }
}

impl KeySpec {
    /// A number at `index`, then that many keys.
    pub const fn counted(index: usize, flags: &'static [KeyFlag]) -> Self {
        Self { begin: Begin::Index(index), find: Find::Counted { step: 1 }, flags }
    }

    pub(super) fn positions(&self, argv: Argv<'_>) -> Result<StepBy<Range<usize>>, Error> {
        let Some(start) = self.start(argv) else { return Ok((0..0).step_by(1)) };
        let args = argv.len().saturating_sub(start);
        let (first, count, step) = match self.find {
            Find::Range { last: last @ 0.., step, .. } => (start, Some(last as usize + 1), step),
            Find::Range { last, step, limit } => {
                (start, (args / limit.max(1)).checked_add_signed(last + 1), step)
            }
            Find::Counted { step } => {
                let keys = argv.get(start).and_then(parse_integer);
                let args = keys.and_then(|keys| usize::try_from(keys).ok()?.checked_mul(step));
                (start + 1, args.map(|args| args.saturating_sub(step - 1)), step)
            }
            Find::Unknown => (start, Some(0), 1),
        };
        let end = count.and_then(|count| first.checked_add(count)).filter(|&end| end <= argv.len());
        Ok((first..end.ok_or(Error::INVALID_KEY_ARGUMENTS)?).step_by(step))
    }

    fn start(&self, argv: Argv<'_>) -> Option<usize> {
        match self.begin {
            Begin::Index(index) => Some(index),
            Begin::Keyword { keyword, from } => {
                let is_keyword =
                    |&index: &usize| argv[index].eq_ignore_ascii_case(keyword.as_bytes());
                let found = match usize::try_from(from) {
                    Ok(from) => (from..argv.len() - 1).find(is_keyword),
                    Err(_) => (1..=argv.len().saturating_add_signed(from)).rfind(is_keyword),
                };
                found.map(|index| index + 1)
            }
            Begin::Unknown => None,
        }
    }
}
