//! Finding the values that a path selects, depth first, within a budget.

use super::budget::{Budget, Spent};
use super::{Path, Step};
use crate::modules::json::tree::{Json, Position};

/// A value that has been selected, and where it is.
pub struct Match<'j> {
    pub value: Json<'j>,
    pub position: Box<Position>,
}

/// What a path has selected.
pub struct Selection<T> {
    pub found: Vec<T>,
    pub filtered: Filtered,
}

bitflags::bitflags! {
    /// What has passed a filter on the way.
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub struct Filtered: u8 {
        /// A member of an object.
        const MEMBER = 1;
        /// An item of an array, or a scalar by itself.
        const OTHER = 2;
    }
}

pub(super) struct Selector<'b, 'j> {
    pub root: Json<'j>,
    pub budget: &'b mut Budget,
    position: Vec<usize>,
    filtered: Filtered,
}

type Visit<'v, 'j> = &'v mut dyn FnMut(Json<'j>, &Position, &mut Budget) -> Result<(), Spent>;

impl Path<'_> {
    /// The values within `root`.
    pub fn values<'j>(&self, root: Json<'j>, budget: &mut Budget) -> Result<Vec<Json<'j>>, Spent> {
        Ok(select(&self.0, root, budget, |value, _, _| Ok(value))?.found)
    }

    /// The same with their positions.
    pub fn matches<'j>(
        &self,
        root: Json<'j>,
        budget: &mut Budget,
    ) -> Result<Selection<Match<'j>>, Spent> {
        select(&self.0, root, budget, locate)
    }

    /// What all but its last step select.
    pub fn parents<'j>(
        &self,
        root: Json<'j>,
        budget: &mut Budget,
    ) -> Result<Vec<Match<'j>>, Spent> {
        Ok(select(&self.0[..self.0.len().saturating_sub(1)], root, budget, locate)?.found)
    }
}

fn locate<'j>(
    value: Json<'j>,
    position: &Position,
    budget: &mut Budget,
) -> Result<Match<'j>, Spent> {
    budget.spend(position.len())?;
    Ok(Match { value, position: position.into() })
}

/// It starts again if the budget runs out and can be extended.
fn select<'j, T>(
    steps: &[Step<'_>],
    root: Json<'j>,
    budget: &mut Budget,
    keep: impl Fn(Json<'j>, &Position, &mut Budget) -> Result<T, Spent>,
) -> Result<Selection<T>, Spent> {
    loop {
        let mut found = Vec::new();
        let mut selector =
            Selector { root, budget, position: Vec::new(), filtered: Filtered::default() };
        let outcome = selector.walk(root, steps, &mut |value, position, budget| {
            found.push(keep(value, position, budget)?);
            budget.spend_result()
        });
        let filtered = selector.filtered;
        match outcome {
            Ok(()) => return Ok(Selection { found, filtered }),
            Err(Spent) => budget.extend(root)?,
        }
    }
}

/// An index from the end is made one from the start, and stops there.
pub fn from_start(index: i64, len: impl FnOnce() -> usize) -> usize {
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
                        let is_member = matches!(value, Json::Object(_));
                        self.filtered |= if is_member { Filtered::MEMBER } else { Filtered::OTHER };
                        self.enter(child, rest, visit)?;
                    }
                }
            }
            // A scalar has no children, and is tested itself.
            (Step::Filter(filter), _) => {
                if self.passes(value, filter)? {
                    self.filtered |= Filtered::OTHER;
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
