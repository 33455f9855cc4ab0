//! One run of a list's elements, and how big it may be.

use std::borrow::Cow;

use either::Either::{Left, Right};

use super::compressed::{Compressed, CompressedRun};
use super::{End, Run};
use crate::freeze::Part;
use crate::listpack::Listpack;
use crate::{Element, Thresholds, allocation_size};

/// The size of a listpack whose limit is a number of elements.
const SIZE_UNDER_COUNT_LIMIT: usize = 8192;
/// What an entry is assumed to take besides its string. A node is never too big by it.
pub(super) const ENTRY_OVERHEAD: usize = 8;

/// What one listpack of a list may hold.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    capacity: Capacity,
    packed_threshold: usize,
}

/// The two meanings of `list-max-listpack-size`.
#[derive(Clone, Copy)]
enum Capacity {
    Bytes(usize),
    Elements(usize),
}

impl Limit {
    #[inline]
    pub fn new(thresholds: &Thresholds) -> Self {
        let capacity = match thresholds.list_max_listpack_size {
            level @ ..0 => Capacity::Bytes(2048 << level.unsigned_abs().min(5)),
            count => Capacity::Elements(count.max(1) as usize),
        };
        Self { capacity, packed_threshold: thresholds.list_packed_threshold }
    }

    #[inline]
    pub fn halved(self) -> Self {
        let capacity = match self.capacity {
            Capacity::Bytes(size) => Capacity::Bytes(size / 2),
            Capacity::Elements(len) => Capacity::Elements(len / 2),
        };
        Self { capacity, ..self }
    }

    /// Whether a listpack may have `size` bytes and `len` elements.
    #[inline]
    pub fn allows(self, size: usize, len: usize) -> bool {
        match self.capacity {
            Capacity::Bytes(most) => size <= most,
            Capacity::Elements(most) => len <= most && size <= SIZE_UNDER_COUNT_LIMIT,
        }
    }

    /// Whether `value` may lie in a listpack at all.
    #[inline]
    fn packs(self, value: &[u8]) -> bool {
        value.len() < self.packed_threshold && self.allows(value.len(), 1)
    }

    /// Whether `listpack` may take `value` too.
    #[inline]
    pub fn admits(self, listpack: &Listpack, value: &[u8]) -> bool {
        let size = listpack.as_bytes().len() + value.len() + ENTRY_OVERHEAD;
        self.packs(value) && self.allows(size, listpack.len() + 1)
    }
}

/// Some consecutive elements of a big list.
#[derive(Clone)]
pub(super) enum Node {
    Packed(Listpack),
    /// One element that is over the limit by itself. It may be more than any listpack can hold.
    Plain(Box<[u8]>),
    /// Either of those. A node that is about to change is never in this form.
    Compressed(Compressed),
}

impl Node {
    pub fn new(value: &[u8], limit: Limit) -> Self {
        if !limit.packs(value) {
            return Self::Plain(value.into());
        }
        let mut listpack = Listpack::default();
        listpack.push(&[Element::new(value)]);
        Self::Packed(listpack)
    }

    #[inline]
    pub fn len(&self) -> usize {
        crate::work::step();
        match self {
            Self::Packed(listpack) => listpack.len(),
            Self::Plain(_) => 1,
            Self::Compressed(compressed) => compressed.len(),
        }
    }

    /// The elements from `index` on, which must exist.
    #[inline]
    pub fn iter_from(&self, index: usize) -> impl DoubleEndedIterator<Item = Element<'_>> {
        match self.run() {
            Run::Packed(listpack) => {
                Left(listpack.range(listpack.offset_of(index)..listpack.end()))
            }
            Run::Plain(value) => Right(std::iter::once(Element::Bytes(value))),
        }
    }

    /// A compressed node keeps its expanded form from now on, unlike with [`Self::expanded`].
    #[inline]
    pub fn run(&self) -> Run<'_> {
        match self {
            Self::Packed(listpack) => Run::Packed(listpack),
            Self::Plain(value) => Run::Plain(value),
            Self::Compressed(compressed) => match compressed.lend() {
                Self::Packed(listpack) => Run::Packed(listpack),
                Self::Plain(value) => Run::Plain(value),
                Self::Compressed(_) => unreachable!("it has been expanded"),
            },
        }
    }

    /// The node as it is saved.
    pub fn part(&self) -> Part<'_> {
        match self {
            Self::Compressed(compressed) => Part::CompressedRun(CompressedRun(compressed)),
            _ => Part::Run(self.run()),
        }
    }

    /// The node, or a copy that is not compressed.
    #[inline]
    pub fn expanded(&self) -> Cow<'_, Self> {
        match self {
            Self::Compressed(compressed) => Cow::Owned(compressed.expand()),
            _ => Cow::Borrowed(self),
        }
    }

    #[inline]
    pub fn expand(&mut self) -> &mut Self {
        if let Self::Compressed(compressed) = self {
            std::hint::cold_path();
            *self = compressed.expand();
        }
        self
    }

    /// Compresses the node, if that makes it smaller.
    pub fn compress(&mut self) {
        if !matches!(self, Self::Compressed(_))
            && self.len() > 0
            && let Some(compressed) = Compressed::new(self.run())
        {
            *self = Self::Compressed(compressed);
        }
    }

    /// Gives back the spare capacity of a node that is not about to grow.
    pub fn seal(&mut self) {
        if let Self::Packed(listpack) = self {
            listpack.shrink_to_fit();
        }
    }

    /// Appends the elements of `next` if they fit, and says whether they did.
    pub fn absorb(&mut self, next: &Self, limit: Limit) -> bool {
        let (Self::Packed(own), Self::Packed(next)) = (self, next) else { return false };
        let fits =
            limit.allows(own.as_bytes().len() + next.as_bytes().len(), own.len() + next.len());
        if fits {
            own.append(next);
        }
        fits
    }

    pub fn memory(&self) -> usize {
        match self {
            Self::Packed(listpack) => listpack.memory(),
            Self::Plain(value) => allocation_size(value.len()),
            Self::Compressed(compressed) => compressed.memory(),
        }
    }
}

/// Adds `value` at `end`.
#[inline]
pub(super) fn push(listpack: &mut Listpack, end: End, value: &[u8]) {
    match end {
        End::Head => listpack.push_front(Element::new(value)),
        End::Tail => listpack.push(&[Element::new(value)]),
    }
}

/// Removes up to `count` elements at `end`.
#[inline]
pub(super) fn cut(listpack: &mut Listpack, end: End, count: usize) {
    let first = if end == End::Head { 0 } else { listpack.len().saturating_sub(count) };
    listpack.splice(listpack.offset_of(first), count, &[]);
}

/// Removes the `most` occurrences of `wanted` that are nearest to `end`. Returns how many went.
pub(super) fn remove_matches(
    listpack: &mut Listpack,
    wanted: Element<'_>,
    end: End,
    most: usize,
) -> usize {
    let mut unread = listpack.start()..listpack.end();
    for removed in 0..most {
        let mut entries = listpack.range(unread);
        let at = loop {
            let front = entries.front();
            match if end == End::Head { entries.next() } else { entries.next_back() } {
                None => return removed,
                Some(element) if element != wanted => {}
                Some(_) => break if end == End::Head { front } else { entries.back() },
            }
        };
        listpack.splice(at, 1, &[]);
        unread = if end == End::Head { at..listpack.end() } else { listpack.start()..at };
    }
    most
}
