//! Freezing a big sorted set. It is read from the highest member down, the order that loads
//! fastest. It owes the members below the last one read, except those that have been given their
//! score since.

use super::large::Large;
use super::{Entry, Form, SortedSet};
use crate::Table;
use crate::freeze::{Claim, Freeze, Outline, Part, Reading, Remains};
use crate::raw::Scored;

/// What a name in [`Frozen::fresh`] takes of its table.
const FRESH_BYTES: usize = 14;
/// The members that are read after one descent of the tree.
const BATCH: usize = 128;

pub(super) struct Frozen {
    claim: Claim,
    /// A copy of the last member that the reader has passed.
    passed: Option<Scored>,
    /// The members that have been added or moved below that. Each is marked, which spares a lookup
    /// for the others. A mark alone says nothing: an earlier freeze may have left it.
    fresh: Option<Table<Scored>>,
    /// The owed members that have been moved or removed, with their old scores.
    kept: Vec<Scored>,
}

impl Frozen {
    fn is_unread(&self, score: f64, item: &Scored) -> bool {
        self.passed.as_ref().is_none_or(|passed| {
            if score == passed.score() {
                item.member() < passed.member()
            } else {
                score < passed.score()
            }
        })
    }

    /// Returns whether the member was fresh, as it no longer is.
    #[inline]
    fn take_fresh(&mut self, item: &Scored) -> bool {
        item.is_marked() && {
            item.set_mark(false);
            let was_fresh = self.fresh.as_mut().and_then(|it| it.remove(item.member())).is_some();
            self.claim.release(if was_fresh { FRESH_BYTES } else { 0 });
            was_fresh
        }
    }

    /// Call it before a member is moved or removed.
    #[cold]
    pub fn leaves(&mut self, item: &Scored) {
        if !self.take_fresh(item) && self.is_unread(item.score(), item) {
            self.claim.hold(item.allocated() + size_of::<Scored>());
            self.kept.push(Scored::new(item.member(), item.score()));
        }
    }

    /// Call it after a member has been added or moved.
    #[cold]
    pub fn arrives(&mut self, item: &Scored) {
        if self.is_unread(item.score(), item) {
            item.set_mark(true);
            self.claim.hold(FRESH_BYTES);
            self.fresh.get_or_insert_default().insert(item.share());
        }
    }
}

impl Large {
    fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        let Some(frozen) = &mut *self.frozen else { return true };
        while reading.goes_on() {
            if let Some(item) = frozen.kept.pop() {
                reading.give(Part::Scored(Entry::of(&item)), item.allocated());
                frozen.claim.release(item.allocated() + size_of::<Scored>());
                continue;
            }
            let unread = self.tree.partition_point(|score, item| frozen.is_unread(score, item));
            let mut last = None;
            for item in self.tree.range(unread.saturating_sub(BATCH)..unread).rev() {
                if frozen.take_fresh(item) {
                    reading.spend(4);
                } else {
                    reading.give(Part::Scored(Entry::of(item)), item.allocated());
                }
                last = Some(item);
                if !reading.goes_on() {
                    break;
                }
            }
            let Some(last) = last else { return true };
            frozen.passed = Some(Scored::new(last.member(), last.score()));
        }
        false
    }
}

impl Freeze for SortedSet {
    #[inline]
    fn outline(&self) -> Option<Outline> {
        matches!(self.0, Form::Large(_)).then(|| Outline::SortedSet { members: self.len() })
    }

    fn for_each_part(&self, visit: impl FnMut(Part<'_>)) {
        self.iter().rev().map(Part::Scored).for_each(visit);
    }

    fn freeze(&mut self, claim: Claim) {
        if let Form::Large(large) = &mut self.0 {
            large.frozen.set(Frozen { claim, passed: None, fresh: None, kept: Vec::new() });
        }
    }

    #[inline]
    fn claim(&self) -> Option<&Claim> {
        let Form::Large(large) = &self.0 else { return None };
        large.frozen.as_ref().map(|frozen| &frozen.claim)
    }

    fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        if let Form::Large(large) = &mut self.0 { large.read_frozen(reading) } else { true }
    }

    fn thaw(&mut self) -> Remains {
        let Form::Large(large) = &mut self.0 else { return Remains::default() };
        large.frozen.take().map_or_else(Remains::default, |frozen| {
            let allocations = frozen.kept.len() + frozen.fresh.as_ref().map_or(0, Table::len);
            Remains::of(frozen, allocations)
        })
    }
}
