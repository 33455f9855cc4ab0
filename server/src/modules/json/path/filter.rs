//! Filters, and whether a value passes one.

use std::borrow::Cow;
use std::cmp::Ordering;

use regex_automata::meta::{Config, Regex};

use super::Path;
use super::budget::Spent;
use super::select::Selector;
use crate::modules::json::tree::Json;

/// The most bytes of a compiled pattern, as in RedisJSON.
const MAX_PATTERN_BYTES: usize = 10 << 20;

pub enum Filter<'a> {
    Any(Vec<Self>),
    All(Vec<Self>),
    Exists(Term<'a>),
    Compare(Term<'a>, Operator, Term<'a>),
}

pub enum Term<'a> {
    Constant(Json<'static>),
    String(Cow<'a, str>),
    /// `@`
    FromHere(Path<'a>),
    /// `$`
    FromRoot(Path<'a>),
}

#[derive(Clone, Copy)]
pub enum Operator {
    Equal,
    NotEqual,
    Matches,
    /// It holds for those orders that this says.
    Order(fn(Ordering) -> bool),
}

impl Operator {
    /// None is the start of a later one.
    pub const ALL: [(&str, Self); 7] = [
        ("==", Self::Equal),
        ("!=", Self::NotEqual),
        ("=~", Self::Matches),
        ("<=", Self::Order(Ordering::is_le)),
        (">=", Self::Order(Ordering::is_ge)),
        ("<", Self::Order(Ordering::is_lt)),
        (">", Self::Order(Ordering::is_gt)),
    ];
}

/// The patterns that have been compiled lately, since each is tried on many values.
#[derive(Default)]
pub struct Patterns(Vec<(Box<[u8]>, Option<Regex>)>);

impl<'j> Selector<'_, 'j> {
    pub(super) fn passes(&mut self, value: Json<'j>, filter: &Filter<'_>) -> Result<bool, Spent> {
        self.budget.spend(1)?;
        let (left, operator, right) = match filter {
            Filter::Any(parts) | Filter::All(parts) => {
                let decisive = matches!(filter, Filter::Any(_));
                for part in parts {
                    if self.passes(value, part)? == decisive {
                        return Ok(decisive);
                    }
                }
                return Ok(!decisive);
            }
            Filter::Exists(term) => return Ok(self.value_of(term, value)?.is_some()),
            Filter::Compare(left, operator, right) => (left, operator, right),
        };
        let (Some(left), Some(right)) = (self.value_of(left, value)?, self.value_of(right, value)?)
        else {
            return Ok(matches!(operator, Operator::NotEqual));
        };
        // Strings are compared in long runs, and anything else value by value.
        let is_text = matches!(left, Json::String(_));
        self.budget.spend(left.memory().min(right.memory()) / if is_text { 64 } else { 8 })?;
        let order = order(left, right);
        let is_equal = || order.map_or_else(|| left == right, Ordering::is_eq);
        Ok(match (operator, left, right) {
            (Operator::Equal, ..) => is_equal(),
            (Operator::NotEqual, ..) => !is_equal(),
            (Operator::Order(holds), ..) => order.is_some_and(holds),
            (Operator::Matches, Json::String(text), Json::String(pattern)) => {
                self.matches(text, pattern)?
            }
            (Operator::Matches, ..) => false,
        })
    }

    /// A path has a value only if it selects exactly one.
    fn value_of<'t>(
        &mut self,
        term: &'t Term<'_>,
        here: Json<'j>,
    ) -> Result<Option<Json<'t>>, Spent>
    where
        'j: 't,
    {
        match term {
            &Term::Constant(value) => Ok(Some(value)),
            Term::String(string) => Ok(Some(Json::String(string.as_bytes()))),
            Term::FromHere(path) => self.only(here, path),
            Term::FromRoot(path) => self.only(self.root, path),
        }
    }

    /// A malformed pattern matches nothing.
    fn matches(&mut self, text: &[u8], pattern: &[u8]) -> Result<bool, Spent> {
        const KEPT: usize = 8;
        let found = self.budget.patterns.0.iter().position(|(known, _)| **known == *pattern);
        if found.is_none() {
            self.budget.spend(steps_to_parse(pattern))?;
            let config = Config::new().nfa_size_limit(Some(MAX_PATTERN_BYTES));
            let built = Regex::builder().configure(config).build(&String::from_utf8_lossy(pattern));
            if built.as_ref().is_err_and(|error| error.size_limit().is_some()) {
                return Err(Spent);
            }
            self.budget.spend(built.as_ref().map_or(0, Regex::memory_usage) / 16)?;
            let known = &mut self.budget.patterns.0;
            known.truncate(KEPT - 1);
            known.insert(0, (pattern.into(), built.ok()));
        }
        let index = found.unwrap_or(0);
        let size = self.budget.patterns.0[index].1.as_ref().map_or(0, Regex::memory_usage);
        // At worst, a match takes time by the product of the two sizes.
        self.budget.spend(text.len().saturating_mul(1 + size / 4096) / 8)?;
        Ok(self.budget.patterns.0[index].1.as_ref().is_some_and(|regex| regex.is_match(text)))
    }
}

/// The most that it may take to parse a pattern. Where case is ignored, a class that reaches beyond
/// ASCII is gone through letter by letter, which takes milliseconds.
fn steps_to_parse(pattern: &[u8]) -> usize {
    const STEPS_TO_FOLD: usize = 200_000;
    let count = |part: &[u8]| memchr::memmem::find_iter(pattern, part).count();
    let ignores_case = memchr::memmem::find_iter(pattern, b"(?").any(|at| {
        let flags = pattern[at + 2..].iter().take_while(|flag| b"imsRUux-".contains(flag));
        flags.take(8).any(|&flag| flag == b'i')
    });
    let is_wide = !pattern.is_ascii()
        || count(b"[^") + count(b"[:^") > 0
        || b"pPxuUwWSD".iter().any(|&letter| count(&[b'\\', letter]) > 0);
    let classes =
        if ignores_case && is_wide { count(b"[") + count(b"\\p") + count(b"\\P") } else { 0 };
    pattern.len().saturating_mul(64).saturating_add(classes.saturating_mul(STEPS_TO_FOLD))
}

/// Only scalars of the same type have an order.
fn order(left: Json<'_>, right: Json<'_>) -> Option<Ordering> {
    match (left, right) {
        (Json::Null, Json::Null) => Some(Ordering::Equal),
        (Json::Bool(a), Json::Bool(b)) => Some(a.cmp(&b)),
        (Json::Number(a), Json::Number(b)) => a.compare(b),
        (Json::String(a), Json::String(b)) => Some(a.cmp(b)),
        _ => None,
    }
}
