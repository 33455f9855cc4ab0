//! Paths: JSONPath as RedisJSON has it, which differs from RFC 9535 in its grammar, its order of
//! results and its comparisons. A legacy path is the same without the `$`.

mod budget;
mod filter;
mod parse;
mod select;

use std::borrow::Cow;

use crate::spec::Error;
pub use budget::Budget;
use filter::Filter;
pub use select::{Filtered, Match, Selection, from_start};

/// An argument that names a path, before it is parsed.
#[derive(Clone, Copy)]
pub struct PathText<'a>(pub &'a str);

impl<'a> PathText<'a> {
    /// Stands for a path that is left out.
    pub const ROOT: Self = Self(".");

    /// A command answers a legacy path with one result or an error, and a JSONPath with all results.
    pub fn is_legacy(self) -> bool {
        !matches!(self.0.as_bytes(), [b'$'] | [b'$', b'.' | b'[', ..])
    }

    pub fn is_root(self) -> bool {
        matches!(self.0, "." | "$")
    }

    /// As a JSONPath, which is how most errors quote it.
    pub fn in_full(self) -> Cow<'a, str> {
        match self.0 {
            "." => "$".into(),
            path if !self.is_legacy() => path.into(),
            path if path.starts_with('.') => format!("${path}").into(),
            path => format!("$.{path}").into(),
        }
    }

    pub fn parse(self) -> Result<Path<'a>, Error> {
        parse::path(self).map_err(|fault| fault.explain(self))
    }
}

/// The steps from the root, or in a filter from where it starts.
pub struct Path<'a>(Vec<Step<'a>>);

enum Step<'a> {
    Name(Cow<'a, str>),
    Index(i64),
    /// Several of those.
    Union(Vec<Step<'a>>),
    Slice {
        start: Option<i64>,
        end: Option<i64>,
        stride: usize,
    },
    /// `*`
    Children,
    /// `..`: the value itself, and all that is in it.
    Descendants,
    Filter(Box<Filter<'a>>),
}

/// How a path ends that names one place at most.
pub enum Ending<'p> {
    Name(&'p str),
    Index,
}

impl Path<'_> {
    /// How it ends, if it is made of single names and indexes and is not the root.
    pub fn ending(&self) -> Option<Ending<'_>> {
        let is_static = self.0.iter().all(|step| matches!(step, Step::Name(_) | Step::Index(_)));
        match self.0.last().filter(|_| is_static)? {
            Step::Name(name) => Some(Ending::Name(name)),
            _ => Some(Ending::Index),
        }
    }
}
