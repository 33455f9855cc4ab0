//! The list: one listpack while it is small, a deque of listpacks after that.

mod compressed;
mod node;
mod nodes;
mod quicklist;
mod runs;

use std::borrow::Cow;
use std::ops::{ControlFlow, Range};

use either::Either::{Left, Right};

use crate::defrag::{Cursor, Defragment, Mover};
use crate::listpack::Listpack;
use crate::{Collection, Element, Encoding, Thresholds};
pub use compressed::{CompressedRun, compress_lists_on_this_thread, list_compress_depth};
use node::{Limit, remove_matches};
use quicklist::Quicklist;
pub use runs::Run;

/// An end of a list, or the side of an element that faces that end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The left end, where index 0 is.
    Head,
    /// The right end.
    Tail,
}

/// A sequence of strings.
///
/// An iterator lends out elements for as long as the list is borrowed, so each compressed node that it
/// reaches stays expanded beside itself. [`Self::read`] and [`Self::for_iterating`] avoid that.
#[derive(Clone)]
pub struct List(Form);

#[derive(Clone)]
enum Form {
    Small(Listpack),
    Large(Box<Quicklist>),
}

impl Default for List {
    fn default() -> Self {
        Self(Form::Small(Listpack::default()))
    }
}

/// Reading.
impl List {
    /// The number of elements.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(listpack) => listpack.len(),
            Form::Large(quicklist) => quicklist.len(),
        }
    }

    /// Whether there are no elements.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The elements from head to tail.
    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Element<'_>> {
        self.iter_from(0)
    }

    /// The elements from `index` to the tail. The start is reached from the nearer end.
    #[inline]
    pub fn iter_from(&self, index: usize) -> impl DoubleEndedIterator<Item = Element<'_>> {
        match &self.0 {
            Form::Small(listpack) => {
                Left(listpack.range(listpack.offset_of(index)..listpack.end()))
            }
            Form::Large(quicklist) => Right(quicklist.iter_from(index)),
        }
    }

    /// Every element, starting at `end`.
    #[inline]
    pub fn walk(&self, end: End) -> impl Iterator<Item = Element<'_>> {
        match end {
            End::Head => Left(self.iter()),
            End::Tail => Right(self.iter().rev()),
        }
    }

    /// Visits the elements that lie `steps` from the end `from`, until `visit` breaks.
    #[inline]
    pub fn read(
        &self,
        from: End,
        steps: Range<usize>,
        visit: impl FnMut(Element<'_>) -> ControlFlow<()>,
    ) {
        let steps = steps.start..steps.end.min(self.len());
        _ = match (&self.0, from) {
            _ if steps.is_empty() => return,
            (Form::Large(list), _) if list.depth.is_some() => list.read(from, steps, visit),
            (Form::Large(list), End::Tail) => list.read(from, steps, visit),
            (_, End::Head) => self.iter_from(steps.start).take(steps.len()).try_for_each(visit),
            (_, End::Tail) => {
                self.iter().rev().take(steps.end).skip(steps.start).try_for_each(visit)
            }
        };
    }

    /// Like [`Self::read`], to the last of `steps`.
    #[inline]
    pub fn for_each(&self, from: End, steps: Range<usize>, mut visit: impl FnMut(Element<'_>)) {
        self.read(from, steps, |element| {
            visit(element);
            ControlFlow::Continue(())
        });
    }

    /// Whether the list compresses its interior nodes.
    pub fn is_compressed(&self) -> bool {
        matches!(&self.0, Form::Large(list) if list.depth.is_some())
    }

    /// The list, or if it is compressed a copy, with which what its iterators expand is dropped.
    pub fn for_iterating(&self) -> Cow<'_, Self> {
        if self.is_compressed() { Cow::Owned(self.clone()) } else { Cow::Borrowed(self) }
    }
}

/// Changing.
impl List {
    /// Moves at once to the encoding that suits one more element, `value`.
    pub fn reserve(&mut self, value: &[u8], thresholds: &Thresholds) {
        self.make_room([value].into_iter(), Limit::new(thresholds));
    }

    /// Adds each of `values` in turn at `end`.
    #[inline]
    pub fn push<'a>(
        &mut self,
        end: End,
        values: impl Iterator<Item = &'a [u8]> + Clone,
        thresholds: &Thresholds,
    ) {
        let limit = Limit::new(thresholds);
        self.make_room(values.clone(), limit);
        for value in values {
            match &mut self.0 {
                Form::Small(listpack) => node::push(listpack, end, value),
                Form::Large(quicklist) => quicklist.push(end, value, limit),
            }
        }
    }

    /// Adds `value` on one `side` of the element at `pivot`, which must exist.
    pub fn insert(&mut self, pivot: usize, side: End, value: &[u8], thresholds: &Thresholds) {
        let limit = Limit::new(thresholds);
        self.make_room([value].into_iter(), limit);
        match &mut self.0 {
            Form::Small(listpack) => {
                let index = pivot + usize::from(side == End::Tail);
                listpack.splice(listpack.offset_of(index), 0, &[Element::new(value)]);
            }
            Form::Large(quicklist) => quicklist.insert(pivot, side, value, limit),
        }
    }

    /// Replaces the element at `index`, which must exist.
    pub fn replace(&mut self, index: usize, value: &[u8], thresholds: &Thresholds) {
        let limit = Limit::new(thresholds);
        self.make_room([value].into_iter(), limit);
        match &mut self.0 {
            Form::Small(listpack) => {
                listpack.splice(listpack.offset_of(index), 1, &[Element::new(value)]);
            }
            Form::Large(quicklist) => quicklist.replace(index, value, limit),
        }
        self.settle(limit);
    }

    /// Removes `count` elements at `end`, or all if there are fewer.
    #[inline]
    pub fn pop(&mut self, end: End, count: usize, thresholds: &Thresholds) {
        self.cut(end, count);
        self.settle(Limit::new(thresholds));
    }

    /// Removes the element at `from` and adds `value` at `to`, as one change of size.
    pub fn pop_and_push(&mut self, from: End, to: End, value: &[u8], thresholds: &Thresholds) {
        self.cut(from, 1);
        self.push(to, [value].into_iter(), thresholds);
        self.settle(Limit::new(thresholds));
    }

    /// Removes the elements outside `range`.
    pub fn keep(&mut self, range: Range<usize>, thresholds: &Thresholds) {
        self.cut(End::Tail, self.len().saturating_sub(range.end));
        self.pop(End::Head, range.start, thresholds);
    }

    /// Removes the `most` occurrences of `value` that are nearest to `end`. Returns how many went.
    pub fn remove(
        &mut self,
        value: &[u8],
        end: End,
        most: usize,
        thresholds: &Thresholds,
    ) -> usize {
        let removed = match &mut self.0 {
            Form::Small(listpack) => remove_matches(listpack, Element::new(value), end, most),
            Form::Large(quicklist) => quicklist.remove(Element::new(value), end, most),
        };
        if removed > 0 {
            self.settle(Limit::new(thresholds));
        }
        removed
    }

    #[inline]
    fn cut(&mut self, end: End, count: usize) {
        match &mut self.0 {
            Form::Small(listpack) => node::cut(listpack, end, count),
            Form::Large(quicklist) => quicklist.cut(end, count),
        }
    }

    /// Leaves the compact encoding if `values` would take it past the limit.
    #[inline]
    fn make_room<'a>(&mut self, values: impl Iterator<Item = &'a [u8]>, limit: Limit) {
        let Form::Small(listpack) = &mut self.0 else { return };
        let held = (listpack.as_bytes().len(), listpack.len());
        let (size, len) = values.fold(held, |(size, len), value| (size + value.len(), len + 1));
        // As in Redis only the strings count, but empty ones must not pile up without end.
        if !limit.allows(size.max(len), len) {
            self.0 = Form::Large(Box::new(std::mem::take(listpack).into()));
        }
    }

    /// Returns to the compact encoding, but only at half the limit, so that a list near the limit
    /// does not change back and forth.
    #[inline]
    fn settle(&mut self, limit: Limit) {
        if let Form::Large(quicklist) = &mut self.0
            && let Some(listpack) = quicklist.only_listpack()
            && limit.halved().allows(listpack.as_bytes().len(), listpack.len())
        {
            self.0 = Form::Small(std::mem::take(listpack));
        }
    }
}

impl Collection for List {
    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    fn encoding(&self) -> Encoding {
        match self.0 {
            Form::Small(_) => Encoding::Listpack,
            Form::Large(_) => Encoding::Quicklist,
        }
    }

    #[inline(always)]
    fn is_void(&self) -> bool {
        self.is_empty()
    }

    fn memory(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Small(listpack) => listpack.memory(),
            Form::Large(quicklist) => quicklist.memory(samples),
        }
    }

    fn allocations(&self) -> usize {
        match &self.0 {
            Form::Small(_) => 1,
            Form::Large(quicklist) => quicklist.node_count(),
        }
    }

    fn compact(&self) -> Option<&[u8]> {
        match &self.0 {
            Form::Small(listpack) => Some(listpack.as_bytes()),
            Form::Large(_) => None,
        }
    }

    fn from_compact(_: Encoding, bytes: Vec<u8>) -> Self {
        Self(Form::Small(Listpack::from_own_bytes(bytes)))
    }
}

impl Defragment for List {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        match &mut self.0 {
            Form::Small(listpack) => listpack.defragment(cursor, mover),
            Form::Large(list) => {
                mover.boxed(list);
                list.nodes.defragment(cursor, mover);
            }
        }
    }
}
