//! Freezing a big set. Its table does the work.

use super::{Form, Set, element};
use crate::Packed;
use crate::freeze::{Claim, Freeze, Outline, Part, Reading, Remains};
use crate::table::Keepable;

impl Keepable for Packed {
    #[inline]
    fn part(&self) -> Part<'_> {
        Part::Member(element(self))
    }

    #[inline]
    fn allocated(&self) -> usize {
        Packed::allocated(self)
    }
}

impl Freeze for Set {
    #[inline]
    fn outline(&self) -> Option<Outline> {
        matches!(self.0, Form::Large(_)).then(|| Outline::Set { members: self.len() })
    }

    fn for_each_part(&self, visit: impl FnMut(Part<'_>)) {
        self.iter().map(Part::Member).for_each(visit);
    }

    fn freeze(&mut self, claim: Claim) {
        if let Form::Large(table) = &mut self.0 {
            table.freeze(claim);
        }
    }

    #[inline]
    fn claim(&self) -> Option<&Claim> {
        if let Form::Large(table) = &self.0 { table.claim() } else { None }
    }

    fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        if let Form::Large(table) = &mut self.0 { table.read_frozen(reading) } else { true }
    }

    fn thaw(&mut self) -> Remains {
        if let Form::Large(table) = &mut self.0 { table.thaw() } else { Remains::default() }
    }
}
