//! Freezing a big hash. Its table does the work.

use super::record::Record;
use super::{Form, Hash};
use crate::freeze::{Claim, Freeze, Outline, Part, Reading, Remains};
use crate::table::Keepable;

impl Keepable for Record {
    #[inline]
    fn part(&self) -> Part<'_> {
        Part::Field(self.field())
    }

    #[inline]
    fn allocated(&self) -> usize {
        Record::allocated(self)
    }
}

impl Freeze for Hash {
    #[inline]
    fn outline(&self) -> Option<Outline> {
        let Form::Large(large) = &self.0 else { return None };
        let earliest = large.table.next_due().filter(|_| large.timed > 0);
        Some(Outline::Hash { fields: large.table.len(), earliest })
    }

    fn for_each_part(&self, visit: impl FnMut(Part<'_>)) {
        self.iter().map(Part::Field).for_each(visit);
    }

    fn freeze(&mut self, claim: Claim) {
        if let Form::Large(large) = &mut self.0 {
            large.table.freeze(claim);
        }
    }

    #[inline]
    fn claim(&self) -> Option<&Claim> {
        if let Form::Large(large) = &self.0 { large.table.claim() } else { None }
    }

    fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        if let Form::Large(large) = &mut self.0 { large.table.read_frozen(reading) } else { true }
    }

    fn thaw(&mut self) -> Remains {
        if let Form::Large(large) = &mut self.0 { large.table.thaw() } else { Remains::default() }
    }
}
