//! A bound on the work of a command's paths. A few `..` or filters within each other can ask for more
//! than any time allows.

use super::filter::Patterns;
use crate::modules::json::tree::Json;
use crate::spec::Error;

/// What the paths of one command may still do. A step takes some ten nanoseconds, as visiting one
/// value does.
pub struct Budget {
    steps: usize,
    results: usize,
    /// Whether the size of the present document has been added.
    is_extended: bool,
    /// They have been paid for.
    pub(super) patterns: Patterns,
}

pub struct Spent;

impl From<Spent> for Error {
    fn from(_: Spent) -> Self {
        Self::new("ERR the path takes too much work for the size of the document")
    }
}

/// What any document is allowed. Few paths need more, so it is measured only for those.
impl Default for Budget {
    fn default() -> Self {
        Self::new(2_000_000, 150_000)
    }
}

impl Budget {
    fn new(steps: usize, results: usize) -> Self {
        Self { steps, results, is_extended: false, patterns: Patterns::default() }
    }

    pub fn unlimited() -> Self {
        Self::new(usize::MAX, usize::MAX)
    }

    pub fn plus(self, steps: usize) -> Self {
        Self { steps: self.steps.saturating_add(steps), ..self }
    }

    #[inline]
    pub fn spend(&mut self, steps: usize) -> Result<(), Spent> {
        self.steps = self.steps.checked_sub(steps).ok_or(Spent)?;
        Ok(())
    }

    #[inline]
    pub(super) fn spend_result(&mut self) -> Result<(), Spent> {
        self.results = self.results.checked_sub(1).ok_or(Spent)?;
        Ok(())
    }

    /// Adds enough to go through `root` several times. It fails if that has been added already.
    #[cold]
    pub(super) fn extend(&mut self, root: Json<'_>) -> Result<(), Spent> {
        fn measure(value: Json<'_>, (values, text): (usize, usize)) -> (usize, usize) {
            let own = if let Json::String(string) = value { string.len() } else { 0 };
            value.children().fold((values + 1, text + own), |sum, child| measure(child, sum))
        }
        if std::mem::replace(&mut self.is_extended, true) {
            return Err(Spent);
        }
        let (values, text) = measure(root, (0, 0));
        self.steps = self.steps.saturating_add(64 * values + 4 * text);
        self.results = self.results.saturating_add(4 * values);
        Ok(())
    }

    /// Goes on to another document with what is left.
    pub fn next_document(&mut self) {
        self.is_extended = false;
    }
}
