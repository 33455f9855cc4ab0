//! Freezing a long string, page by page.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::SharedString;
use crate::freeze::{Claim, Freeze, Outline, Part, Reading, Remains};

const PAGE: usize = 4096;
/// A string up to this length is in one piece.
const SHORT: usize = 16 * PAGE;

pub(super) struct Frozen {
    claim: Claim,
    /// The bytes that are owed. They start with a page.
    owed: Range<usize>,
    /// The owed pages that have been changed, by their offset.
    kept: BTreeMap<usize, Box<[u8]>>,
    /// The other pages, once the string has been opened for any change at all.
    whole: Option<Arc<Vec<u8>>>,
}

impl Frozen {
    fn page<'a>(&self, bytes: &'a [u8], offset: usize) -> &'a [u8] {
        &bytes[offset..self.owed.end.min(offset + PAGE)]
    }

    #[cold]
    pub fn keep(&mut self, bytes: &[u8], range: Range<usize>) {
        let start = self.owed.start.max(range.start / PAGE * PAGE);
        for offset in (start..self.owed.end.min(range.end)).step_by(PAGE) {
            if self.whole.is_none() && !self.kept.contains_key(&offset) {
                self.claim.hold(PAGE);
                self.kept.insert(offset, self.page(bytes, offset).into());
            }
        }
    }

    #[cold]
    pub fn keep_all(&mut self, bytes: &Arc<Vec<u8>>) {
        if self.whole.is_none() {
            self.claim.hold(bytes.capacity());
            self.whole = Some(bytes.clone());
        }
    }
}

impl Freeze for SharedString {
    #[inline]
    fn outline(&self) -> Option<Outline> {
        (self.len() > SHORT).then_some(Outline::String { len: self.len() })
    }

    fn for_each_part(&self, visit: impl FnMut(Part<'_>)) {
        self.chunks(PAGE).map(Part::Bytes).for_each(visit);
    }

    fn freeze(&mut self, claim: Claim) {
        self.frozen.set(Frozen { claim, owed: 0..self.len(), kept: BTreeMap::new(), whole: None });
    }

    #[inline]
    fn claim(&self) -> Option<&Claim> {
        self.frozen.as_ref().map(|frozen| &frozen.claim)
    }

    fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        let Some(frozen) = &mut *self.frozen else { return true };
        while reading.goes_on() && !frozen.owed.is_empty() {
            let offset = frozen.owed.start;
            if let Some(page) = frozen.kept.remove(&offset) {
                reading.give(Part::Bytes(&page), PAGE);
                frozen.claim.release(PAGE);
            } else {
                let bytes = frozen.whole.as_ref().unwrap_or(&self.bytes);
                reading.give(Part::Bytes(frozen.page(bytes, offset)), PAGE);
            }
            frozen.owed.start += PAGE;
        }
        frozen.owed.is_empty()
    }

    fn thaw(&mut self) -> Remains {
        self.frozen.take().map_or_else(Remains::default, |frozen| {
            let pages = frozen.kept.len() + frozen.whole.as_ref().map_or(0, |it| it.len() / PAGE);
            Remains::of(frozen, pages)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::freeze::{Meter, Ticket};
    use crate::{Value, Variant};

    #[test]
    fn a_write_keeps_its_page_and_an_unknown_change_keeps_all() {
        let bytes = Vec::from_iter((0..3 * SHORT + 5).map(|at| at as u8));
        let (mut value, meter) = (Value::String(bytes.clone().into()), Meter::default());
        value.freeze(meter.claim(Ticket::default()));
        let string = SharedString::of_mut(&mut value).unwrap();
        string.grow_for(0, std::iter::once(PAGE - 1..PAGE + 1))[PAGE - 1..PAGE + 1].fill(7);
        assert_eq!(meter.bytes(), 2 * PAGE);
        string.to_mut().clear();
        let mut read = Vec::<u8>::new();
        let mut visit = |part: Part<'_>| {
            let Part::Bytes(page) = part else { panic!("a string has only bytes") };
            read.extend(page);
        };
        while !value.read_frozen(&mut 100, &mut Remains::default(), &mut visit) {}
        assert!(read == bytes && meter.bytes() == 0);
    }
}
