//! Finding the values that a path selects, depth first, within a budget.

use super::filter::Patterns;
use super::{Path, Step};
use crate::modules::json::tree::{Json, Position};
use crate::spec::Error;

/// The steps of work that are left. A few `..` or filters within each other can ask for more than
/// any time allows.
pub struct Budget(usize);

pub struct Spent;

impl From<Spent> for Error {
    fn from(_: Spent) -> Self {
        Self::new("ERR the path takes too much work for the size of the document")
    }
}

impl Budget {
    pub const UNLIMITED: Self = Self(usize::MAX);

    /// Enough to go through a document of that many bytes several times. A value takes at least one.
    pub fn for_document(bytes: usize) -> Self {
        Self(bytes.saturating_mul(8).saturating_add(2_000_000))
    }

    #[inline]
    pub fn spend(&mut self, steps: usize) -> Result<(), Spent> {
        self.0 = self.0.checked_sub(steps).ok_or(Spent)?;
        Ok(())
    }
}

/// A value that has been selected, and where it is.
pub struct Match<'j> {
    pub value: Json<'j>,
    pub position: Box<Position>,
}

pub(super) struct Selector<'b, 'j> {
    pub root: Json<'j>,
    pub budget: &'b mut Budget,
    pub patterns: Patterns,
    position: Vec<usize>,
}

type Visit<'v, 'j> = &'v mut dyn FnMut(Json<'j>, &Position, &mut Budget) -> Result<(), Spent>;

impl Path<'_> {
    /// The values within `root`.
    pub fn values<'j>(&self, root: Json<'j>, budget: &mut Budget) -> Result<Vec<Json<'j>>, Spent> {
        let mut values = Vec::new();
        select(&self.0, root, budget, &mut |value, _, budget| {
            values.push(value);
            budget.spend(size_of::<Json<'_>>() / 2)
        })?;
        Ok(values)
    }

    /// The same with their positions.
    pub fn matches<'j>(
        &self,
        root: Json<'j>,
        budget: &mut Budget,
    ) -> Result<Vec<Match<'j>>, Spent> {
        matches(&self.0, root, budget)
    }

    /// What all but its last step select.
    pub fn parents<'j>(
        &self,
        root: Json<'j>,
        budget: &mut Budget,
    ) -> Result<Vec<Match<'j>>, Spent> {
        matches(&self.0[..self.0.len().saturating_sub(1)], root, budget)
    }
}

fn matches<'j>(
    steps: &[Step<'_>],
    root: Json<'j>,
    budget: &mut Budget,
) -> Result<Vec<Match<'j>>, Spent> {
    let mut matches = Vec::new();
    select(steps, root, budget, &mut |value, position, budget| {
        matches.push(Match { value, position: position.into() });
        budget.spend(size_of::<Json<'_>>() / 2 + position.len())
    })?;
    Ok(matches)
}

fn select<'j>(
    steps: &[Step<'_>],
    root: Json<'j>,
    budget: &mut Budget,
    visit: Visit<'_, 'j>,
) -> Result<(), Spent> {
    Selector { root, budget, patterns: Patterns::default(), position: Vec::new() }
        .walk(root, steps, visit)
}

/// An index from the end is made one from the start, and stops there.
fn from_start(index: i64, len: impl FnOnce() -> usize) -> usize {
    index.try_into().unwrap_or_else(|_| len().saturating_add_signed(index as isize))
}

impl<'j> Selector<'_, 'j> {
    /// What a path selects within `start`, if that is exactly one value.
    pub fn only(&mut self, start: Json<'j>, path: &Path<'_>) -> Result<Option<Json<'j>>, Spent> {
        let (mut found, mut count) = (None, 0_usize);
        self.walk(start, &path.0, &mut |value, _, _| {
            (found, count) = (Some(value), count + 1);
            Ok(())
        })?;
        Ok(found.filter(|_| count == 1))
    }

    fn walk(
        &mut self,
        value: Json<'j>,
        steps: &[Step<'_>],
        visit: Visit<'_, 'j>,
    ) -> Result<(), Spent> {
        self.budget.spend(1)?;
        let Some((step, rest)) = steps.split_first() else {
            return visit(value, &self.position, self.budget);
        };
        match (step, value) {
            (Step::Name(_) | Step::Index(_), _) => self.pick(value, step, rest, visit)?,
            (Step::Union(picks), _) => {
                picks.iter().try_for_each(|it| self.pick(value, it, rest, visit))?
            }
            (&Step::Slice { start, end, stride }, Json::Array(array)) => {
                let len = array.len();
                let start = start.map_or(0, |index| from_start(index, || len));
                let end = end.map_or(len, |index| from_start(index, || len)).min(len);
                self.budget.spend(end.saturating_sub(start) / 4 + value.search_cost())?;
                for child in (start..end).zip(array.iter_from(start.min(len))).step_by(stride) {
                    self.enter(child, rest, visit)?;
                }
            }
            (Step::Slice { .. }, _) => {}
            (Step::Children, _) => {
                value
                    .children()
                    .enumerate()
                    .try_for_each(|child| self.enter(child, rest, visit))?;
            }
            (Step::Descendants, _) => {
                self.walk(value, rest, visit)?;
                value
                    .children()
                    .enumerate()
                    .try_for_each(|child| self.enter(child, steps, visit))?;
            }
            (Step::Filter(filter), Json::Array(_) | Json::Object(_)) => {
                for child in value.children().enumerate() {
                    if self.passes(child.1, filter)? {
                        self.enter(child, rest, visit)?;
                    }
                }
            }
            // A scalar has no children, and is tested itself.
            (Step::Filter(filter), _) => {
                if self.passes(value, filter)? {
                    self.walk(value, rest, visit)?;
                }
            }
        }
        Ok(())
    }

    /// Goes on in the child that has a name or an index, if there is one.
    fn pick(
        &mut self,
        value: Json<'j>,
        step: &Step<'_>,
        rest: &[Step<'_>],
        visit: Visit<'_, 'j>,
    ) -> Result<(), Spent> {
        let child = match (step, value) {
            (Step::Name(name), Json::Object(object)) => {
                self.budget.spend(name.len() / 32)?;
                object.find(name.as_bytes())
            }
            (&Step::Index(index), Json::Array(array)) => {
                let index = from_start(index, || array.len());
                array.get(index).map(|item| (index, item))
            }
            _ => None,
        };
        self.budget.spend(value.search_cost())?;
        child.map_or(Ok(()), |child| self.enter(child, rest, visit))
    }

    fn enter(
        &mut self,
        (index, child): (usize, Json<'j>),
        steps: &[Step<'_>],
        visit: Visit<'_, 'j>,
    ) -> Result<(), Spent> {
        self.position.push(index);
        let outcome = self.walk(child, steps, visit);
        self.position.pop();
        outcome
    }
}
