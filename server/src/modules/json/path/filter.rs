//! Filters, and whether a value passes one.

use std::borrow::Cow;
use std::cmp::Ordering;

use regex_automata::meta::{Config, Regex};

use super::Path;
use super::select::{Selector, Spent};
use crate::modules::json::tree::Json;

/// The most bytes of a compiled pattern. One that needs more matches nothing, like a malformed one.
const MAX_PATTERN_BYTES: usize = 2 << 20;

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

    fn matches(&mut self, text: &[u8], pattern: &[u8]) -> Result<bool, Spent> {
        const KEPT: usize = 8;
        let known = &mut self.patterns.0;
        let found = known.iter().position(|(known, _)| **known == *pattern);
        if found.is_none() {
            self.budget.spend(pattern.len().saturating_mul(64))?;
            let config = Config::new().nfa_size_limit(Some(MAX_PATTERN_BYTES));
            let built = Regex::builder().configure(config).build(&String::from_utf8_lossy(pattern));
            let size = match &built {
                Ok(regex) => regex.memory_usage(),
                Err(error) => error.size_limit().unwrap_or(0),
            };
            self.budget.spend(size / 4)?;
            known.truncate(KEPT - 1);
            known.insert(0, (pattern.into(), built.ok()));
        }
        let Some(regex) = &known[found.unwrap_or(0)].1 else { return Ok(false) };
        // At worst, a match takes time by the product of the two sizes.
        self.budget.spend(text.len().saturating_mul(1 + regex.memory_usage() / 4096) / 8)?;
        Ok(regex.is_match(text))
    }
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
