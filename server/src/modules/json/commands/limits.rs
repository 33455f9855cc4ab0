//! Parsing values, following paths and growing a document, within what a command may do.

use super::Target;
use crate::data::Source;
use crate::data::prelude::*;
use crate::modules::json::path::{Budget, Match, PathText, Selection};
use crate::modules::json::text::{self, Trailer};
use crate::modules::json::tree::{Document, Json, MAX_DEPTH, Node};

/// What a command may do. One that is replayed has succeeded once, perhaps in Redis, and may do more.
#[derive(Clone, Copy)]
pub struct Limits {
    pub source: Source,
    /// The most bytes of a reply, and the most by which repeating a value may grow a document.
    pub bytes: usize,
}

impl Limits {
    pub fn of(ctx: &Context<'_>) -> Self {
        Self { source: ctx.source, bytes: ctx.max_string }
    }

    pub fn is_replay(self) -> bool {
        self.source != Source::Client
    }

    pub fn budget(self) -> Budget {
        if self.is_replay() { Budget::unlimited() } else { Budget::default() }
    }

    /// Parses a JSON argument. RedisJSON puts a code before the error only for some commands.
    pub fn parse(self, json: &str, code: &str) -> Result<Node, Error> {
        let trailer = if self.is_replay() { Trailer::Ignored } else { Trailer::Refused };
        text::parse(json, trailer).map_err(|error| Error::format(format_args!("{code}{error}")))
    }

    pub fn values<'a>(
        self,
        document: &'a Document,
        path: PathText<'_>,
    ) -> Result<Vec<Json<'a>>, Error> {
        Ok(path.parse()?.values(document.view(), &mut self.budget())?)
    }

    pub fn matches<'a>(
        self,
        document: &'a Document,
        path: PathText<'_>,
    ) -> Result<Selection<Match<'a>>, Error> {
        Ok(path.parse()?.matches(document.view(), &mut self.budget())?)
    }

    pub fn targets(
        self,
        document: &Document,
        path: PathText<'_>,
        is_fit: fn(&Json<'_>) -> bool,
    ) -> Result<Selection<Target>, Error> {
        let Selection { found, filtered } = self.matches(document, path)?;
        let found = found.into_iter().map(|it| is_fit(&it.value).then_some(it.position)).collect();
        Ok(Selection { found, filtered })
    }

    /// Fails unless `values` may be put at each of the places that are these many levels down.
    pub fn check_growth(self, levels: impl Iterator<Item = usize>, values: &[Node]) -> Outcome {
        /// What the text of one argument can nest.
        const ARGUMENT_DEPTH: usize = 127;
        let (places, deepest) =
            levels.fold((0_usize, 0), |(count, most), it| (count + 1, it.max(most)));
        let is_too_deep = |value: &Node| deepest + value.view().depth() > MAX_DEPTH;
        if deepest + ARGUMENT_DEPTH > MAX_DEPTH && values.iter().any(is_too_deep) {
            return Err(Error::format(format_args!(
                "ERR the document would be nested deeper than {MAX_DEPTH} levels"
            )));
        }
        let bytes = || values.iter().map(|value| size_of::<Node>() + value.memory()).sum::<usize>();
        if places > 1 && (places - 1).saturating_mul(bytes()) > self.bytes {
            return Err(Error::new(
                "ERR the document would grow by more than the maximum allowed size (proto-max-bulk-len)",
            ));
        }
        Ok(())
    }
}
