//! The listpack: a sequence of strings and integers in one allocation.
//!
//! ```text
//! total size: u32 | count: u16 | entry | entry | ... | FF
//! ```
//!
//! A [`Listpack`] is byte for byte what RDB files store: each entry ends in its size, so that it
//! can be read backwards. Hashes and streams do without that, and keep a `ForwardPack`, which
//! leaves the sizes out. That saves a byte an entry, up to a fifth of the whole.

mod buffer;
mod entry;
mod trailers;

use std::ops::Range;

use crate::Element;
use crate::defrag::{Cursor, Defragment, Mover};
use buffer::Buffer;
use entry::{body_size, decode, short_trailer, size_from_end, trailer, trailer_size, write_body};
pub use trailers::with_short_trailers;

const HEADER: usize = 6;
const END: u8 = 0xFF;
/// A count this high means "too many for the header".
const UNCOUNTED: u16 = u16::MAX;
/// Far below the 4 GB that the header could describe, whatever the thresholds are set to.
const MAX_SIZE: usize = 1 << 30;

/// The number of entries in the header of a listpack's `bytes`, at most [`UNCOUNTED`].
#[inline]
pub(crate) fn count_in(bytes: &[u8]) -> u16 {
    u16::from_le_bytes([bytes[4], bytes[5]])
}

/// The start of an entry, or the end. It holds until the listpack changes before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Offset(usize);

impl Offset {
    /// The bytes from `earlier` to here.
    pub(crate) fn since(self, earlier: Self) -> usize {
        self.0 - earlier.0
    }

    #[inline]
    pub(crate) fn after(self, bytes: usize) -> Self {
        Self(self.0 + bytes)
    }
}

/// Well-formed entries. `BACKWARD` says whether they end in their sizes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pack<const BACKWARD: bool>(Buffer);

/// The form that RDB files store, which can be read from either end.
pub type Listpack = Pack<true>;

/// The form that can only be read from the start.
pub(crate) type ForwardPack = Pack<false>;

impl<const BACKWARD: bool> Defragment for Pack<BACKWARD> {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        self.0.defragment(mover);
        *cursor = Cursor::default();
    }
}

impl<const BACKWARD: bool> Default for Pack<BACKWARD> {
    fn default() -> Self {
        let mut bytes = Vec::with_capacity(64);
        bytes.extend_from_slice(&[HEADER as u8 + 1, 0, 0, 0, 0, 0, END]);
        Self(bytes.into())
    }
}

impl Listpack {
    /// Checks bytes from outside, entry by entry. It also takes those of [`with_short_trailers`].
    pub fn from_bytes(bytes: Vec<u8>) -> Option<Self> {
        let (&[a, b, c, d, low, high], mut rest) = bytes.split_first_chunk()?;
        let mut count = 0;
        let mut has_short_trailers = false;
        while rest != [END] {
            let (_, body) = decode(rest)?;
            rest = match rest[body..].split_at_checked(trailer_size(body)) {
                Some((end, after)) if end.iter().copied().eq(trailer(body)) => after,
                _ => {
                    has_short_trailers = true;
                    rest[body..].strip_prefix(short_trailer(body)?)?
                }
            };
            count += 1;
        }
        let size = u32::from_le_bytes([a, b, c, d]);
        let counted = u16::from_le_bytes([low, high]);
        let agrees =
            size as usize == bytes.len() && (counted == UNCOUNTED || usize::from(counted) == count);
        agrees.then_some(())?;
        let bytes = if has_short_trailers { trailers::with_long_trailers(&bytes)? } else { bytes };
        Some(Self(bytes.into()))
    }

    /// The offset of entry `index`, reached from the nearer end; the end if there is none.
    pub fn offset_of(&self, index: usize) -> Offset {
        let mut entries = self.iter();
        let len = self.len();
        if index <= len / 2 {
            entries.by_ref().take(index).for_each(drop);
            entries.front()
        } else {
            entries.by_ref().rev().take(len.saturating_sub(index)).for_each(drop);
            entries.back()
        }
    }

    /// Cuts the listpack in two and returns the entries from `at` on.
    pub fn split_off(&mut self, at: Offset) -> Self {
        let mut tail = Self([&self.0[..HEADER], &self.0[at.0..]].concat().into());
        tail.write_header(tail.iter().count());
        self.splice(at, usize::MAX, &[]);
        tail
    }

    /// Appends the entries of `other`.
    pub fn append(&mut self, other: &Self) {
        let count = self.len() + other.len();
        let end = self.end().0;
        self.0.stretch(end..end + 1, other.0.len() - HEADER);
        self.0[end..].copy_from_slice(&other.0[HEADER..]);
        self.write_header(count);
    }
}

impl<const BACKWARD: bool> Pack<BACKWARD> {
    /// Takes back what [`Self::as_bytes`] gave.
    #[inline]
    pub(crate) fn from_own_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }

    /// The serialized form.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The serialized form, to keep.
    #[inline]
    pub fn into_bytes(self) -> Vec<u8> {
        self.0.into_bytes()
    }

    /// The bytes held on the heap.
    pub fn memory(&self) -> usize {
        self.0.memory()
    }

    /// Whether `bytes` more can be added. Callers change to a large encoding if not.
    #[inline]
    pub(crate) fn has_room_for(&self, bytes: usize) -> bool {
        self.0.len().saturating_add(bytes) <= MAX_SIZE
    }

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        match count_in(&self.0) {
            UNCOUNTED => self.count_entries(),
            count => count.into(),
        }
    }

    #[cold]
    fn count_entries(&self) -> usize {
        self.iter().count()
    }

    /// Whether there are no entries.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.start() == self.end()
    }

    /// The offset of the first entry.
    #[inline]
    pub fn start(&self) -> Offset {
        Offset(HEADER)
    }

    /// The offset after the last entry.
    #[inline]
    pub fn end(&self) -> Offset {
        Offset(self.0.len() - 1)
    }

    /// The entries.
    #[inline]
    pub fn iter(&self) -> Iter<'_, BACKWARD> {
        self.range(self.start()..self.end())
    }

    /// The entries between two offsets.
    #[inline]
    pub fn range(&self, range: Range<Offset>) -> Iter<'_, BACKWARD> {
        Iter { rest: &self.0[range.start.0..range.end.0], back: range.end }
    }

    /// Looks for `wanted` among entries 0, `stride`, 2 × `stride` and so on. Returns the offset of
    /// the match, and the entries after it.
    #[inline]
    pub fn find(&self, wanted: &[u8], stride: usize) -> Option<(Offset, Iter<'_, BACKWARD>)> {
        self.find_as(wanted, stride, |element| element)
    }

    /// Like [`Self::find`], where those entries stand for what `resolve` gives.
    #[inline(always)]
    pub(crate) fn find_as(
        &self,
        wanted: &[u8],
        stride: usize,
        resolve: impl Fn(Element<'_>) -> Element<'_>,
    ) -> Option<(Offset, Iter<'_, BACKWARD>)> {
        let number = crate::number::parse_integer(wanted);
        let mut entries = self.iter();
        loop {
            let offset = entries.front();
            let found = match resolve(entries.next()?) {
                Element::Integer(stored) => number == Some(stored),
                // Fields often share a prefix, so the last byte tells them apart soonest.
                Element::Bytes(stored) => stored.last() == wanted.last() && stored == wanted,
            };
            if found {
                return Some((offset, entries));
            }
            for _ in 1..stride {
                entries.next();
            }
        }
    }

    /// Appends entries.
    #[inline]
    pub fn push(&mut self, elements: &[Element<'_>]) {
        self.splice(self.end(), 0, elements);
    }

    /// Before an entry of about `size` bytes goes in front, makes room for many more, so that the
    /// listpack is not moved at each of the allocator's steps.
    #[inline(always)]
    pub(crate) fn expect_growth_in_front(&mut self, size: usize) {
        self.0.double_front(size);
    }

    /// Adds an entry before the first.
    #[inline(always)]
    pub(crate) fn push_front(&mut self, element: Element<'_>) {
        let count = usize::from(count_in(&self.0));
        if !self.0.take_front(entry_size::<BACKWARD>(body_size(element))) {
            return self.splice(self.start(), 0, &[element]);
        }
        write_entry::<BACKWARD>(element, &mut self.0[HEADER..]);
        self.write_header(count + 1);
    }

    /// Replaces the entry at `at` with a number.
    #[inline]
    pub(crate) fn set_integer(&mut self, at: Offset, number: i64) {
        match (&mut self.0[at.0], number) {
            (old @ 0..=127, 0..=127) => *old = number as u8,
            _ => self.splice(at, 1, &[Element::Integer(number)]),
        }
    }

    /// Replaces up to `count` entries from `at` on with `elements`.
    pub fn splice(&mut self, at: Offset, count: usize, elements: &[Element<'_>]) {
        let mut kept = self.range(at..self.end());
        let removed = kept.by_ref().take(count).count();
        let size = |&element| entry_size::<BACKWARD>(body_size(element));
        self.0.stretch(at.0..kept.front().0, elements.iter().map(size).sum());
        let mut room = &mut self.0[at.0..];
        for &element in elements {
            let size = write_entry::<BACKWARD>(element, room);
            room = &mut room[size..];
        }
        let count = match count_in(&self.0) {
            UNCOUNTED if removed <= elements.len() => UNCOUNTED.into(),
            UNCOUNTED => self.iter().take(UNCOUNTED.into()).count(),
            count => usize::from(count) + elements.len() - removed,
        };
        self.write_header(count);
    }

    /// The same entries in either form.
    pub(crate) fn convert<const OTHER: bool>(&self) -> Pack<OTHER> {
        self.convert_names(usize::MAX, |_| None)
    }

    /// The same, but of entries 0, `stride`, 2 × `stride` and so on, `replace` may give another.
    #[inline]
    pub(crate) fn convert_names<'a, const OTHER: bool>(
        &'a self,
        stride: usize,
        mut replace: impl FnMut(Element<'a>) -> Option<Element<'a>>,
    ) -> Pack<OTHER> {
        let mut rest = &self.0[HEADER..];
        let count = self.len();
        let mut bytes = Vec::with_capacity(self.0.len() + usize::from(OTHER) * 2 * count);
        bytes.extend_from_slice(&self.0[..HEADER]);
        let mut until_name = 0usize;
        while let Some((element, body)) = decode(rest) {
            let start = bytes.len();
            match (until_name == 0).then(|| replace(element)).flatten() {
                Some(other) => {
                    bytes.resize(start + body_size(other), 0);
                    write_body(other, &mut bytes[start..]);
                }
                None => bytes.extend_from_slice(&rest[..body]),
            }
            until_name = until_name.checked_sub(1).unwrap_or(stride - 1);
            if OTHER {
                bytes.extend(trailer(bytes.len() - start));
            }
            rest = &rest[entry_size::<BACKWARD>(body)..];
        }
        bytes.push(END);
        let mut pack = Pack(bytes.into());
        pack.write_header(count);
        pack
    }

    /// Gives back spare capacity.
    pub fn shrink_to_fit(&mut self) {
        self.0.shrink_to_fit();
    }

    #[inline]
    fn write_header(&mut self, count: usize) {
        let size = u32::try_from(self.0.len()).expect("callers check `has_room_for`");
        let header = &mut self.0[..HEADER];
        header[..4].copy_from_slice(&size.to_le_bytes());
        header[4..].copy_from_slice(&u16::try_from(count).unwrap_or(UNCOUNTED).to_le_bytes());
    }
}

/// Fills the start of `room` with an entry, and returns its size.
#[inline(always)]
fn write_entry<const BACKWARD: bool>(element: Element<'_>, room: &mut [u8]) -> usize {
    let body = write_body(element, room);
    if BACKWARD {
        room[body..].iter_mut().zip(trailer(body)).for_each(|(out, byte)| *out = byte);
    }
    entry_size::<BACKWARD>(body)
}

/// The size of an entry whose head and string take `body` bytes.
#[inline(always)]
fn entry_size<const BACKWARD: bool>(body: usize) -> usize {
    if BACKWARD { body + trailer_size(body) } else { body }
}

/// How many bytes less `element` takes in a [`ForwardPack`] than in a [`Listpack`].
#[inline]
pub(crate) fn saved_size(element: Element<'_>) -> usize {
    match element {
        Element::Integer(_) => 1,
        Element::Bytes(_) => trailer_size(body_size(element)),
    }
}

/// The entries between two offsets of a listpack.
#[derive(Clone, Debug)]
pub struct Iter<'a, const BACKWARD: bool = true> {
    rest: &'a [u8],
    back: Offset,
}

impl<const BACKWARD: bool> Iter<'_, BACKWARD> {
    /// The offset of the entry that `next` would return.
    #[inline]
    pub fn front(&self) -> Offset {
        Offset(self.back.0 - self.rest.len())
    }

    /// The offset of the entry that `next_back` returned last.
    #[inline]
    pub fn back(&self) -> Offset {
        self.back
    }
}

impl<'a, const BACKWARD: bool> Iterator for Iter<'a, BACKWARD> {
    type Item = Element<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Element<'a>> {
        crate::work::step();
        let (element, body) = decode(self.rest)?;
        self.rest = &self.rest[entry_size::<BACKWARD>(body)..];
        Some(element)
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<Element<'a>> {
        crate::work::step();
        let start = self.rest.len().checked_sub(size_from_end(self.rest))?;
        let (rest, entry) = self.rest.split_at(start);
        self.rest = rest;
        self.back.0 -= entry.len();
        decode(entry).map(|(element, _)| element)
    }
}
