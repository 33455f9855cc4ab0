//! A run of stream entries in one listpack, with the elements that RDB files store.
//!
//! ```text
//! master entry   live | deleted | n | field 1 .. field n | 0
//! entry          flags | ms | seq | n | field 1 | value 1 .. field n | value n | size
//! or, shorter    flags | ms | seq | value 1 .. value n | size
//! ```
//!
//! The shorter form has the fields of the master entry. `ms` and `seq` are differences from the
//! node's master ID, and `size` counts the entry's other elements. A deleted entry is only flagged.

use std::ops::Range;

use super::Id;
use super::landmarks::Landmarks;
use crate::Element;
use crate::defrag::{Cursor, Defragment, Mover};
use crate::listpack::{self, ForwardPack, Listpack, Offset, saved_size};

type Iter<'a> = listpack::Iter<'a, false>;

const DELETED: i64 = 1;
const SAME_FIELDS: i64 = 2;
/// The flags and the two parts of the ID.
const ENTRY_HEAD: usize = 3;

/// The fields and values of an entry that is being added.
pub trait Pairs<'a>: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {}

impl<'a, T: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone> Pairs<'a> for T {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Node {
    elements: ForwardPack,
    /// How many bytes more the elements take in an RDB file.
    saved: usize,
    /// The ID of the last entry, deleted or not.
    last_id: Id,
    landmarks: Landmarks,
}

impl Defragment for Node {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        self.elements.defragment(cursor, mover);
    }
}

impl Node {
    /// A node without entries, whose master entry has the fields of `pairs`.
    pub fn new<'a>(pairs: impl Pairs<'a>) -> Self {
        let (elements, landmarks) = Default::default();
        let mut node = Self { elements, saved: 0, last_id: Id::MIN, landmarks };
        node.append(&[0, 0, pairs.len() as i64].map(Element::Integer));
        pairs.for_each(|(field, _)| node.append(&[Element::new(field)]));
        node.append(&[Element::Integer(0)]);
        node
    }

    /// Checks the structure of a listpack from outside, but not the order of its IDs. Also returns
    /// whether its counts had to be corrected.
    pub fn from_listpack(master: Id, listpack: &Listpack) -> Option<(Self, bool)> {
        let mut elements: ForwardPack = listpack.convert();
        elements.shrink_to_fit();
        let mut head = elements.iter();
        let counts = [head.next()?.integer()?, head.next()?.integer()?];
        let mut records = Records::new(&elements, master)?;
        let mut found = [0, 0];
        let mut last_id = master;
        let (first, mut landmarks) = (records.rest.front(), Landmarks::default());
        while records.rest.front() != elements.end() {
            let entry = records.next()?;
            landmarks.note(found.iter().sum::<i64>() as usize, entry.id, || {
                entry.mark.offset.since(first)
            });
            found[usize::from(entry.is_deleted())] += 1;
            last_id = entry.id;
        }
        let saved = listpack.as_bytes().len() - elements.as_bytes().len();
        if found != counts {
            elements.splice(elements.start(), 2, &found.map(Element::Integer));
        }
        (found != [0, 0]).then_some((Self { elements, saved, last_id, landmarks }, found != counts))
    }

    pub fn to_listpack(&self) -> Listpack {
        self.elements.convert()
    }

    /// The size of [`Self::to_listpack`], which is what `stream-node-max-bytes` limits.
    #[inline]
    pub fn stored_size(&self) -> usize {
        self.elements.as_bytes().len() + self.saved
    }

    #[inline]
    pub fn last_id(&self) -> Id {
        self.last_id
    }

    /// The bytes held on the heap.
    pub fn memory(&self) -> usize {
        self.elements.memory() + self.landmarks.memory()
    }

    /// The numbers of live and of deleted entries.
    #[inline]
    pub fn counts(&self) -> (usize, usize) {
        let mut elements = self.elements.iter();
        let mut next = || count(&mut elements).expect("a node starts with its counts");
        (next(), next())
    }

    /// Gives back the spare capacity of a node that is full.
    pub fn seal(&mut self) {
        self.elements.shrink_to_fit();
    }

    #[inline]
    fn records(&self, master: Id) -> Records<'_> {
        Records::new(&self.elements, master).expect("a node has a master entry")
    }

    /// The entries that are not deleted.
    #[inline]
    pub fn entries(&self, master: Id) -> impl Iterator<Item = Entry<'_>> {
        self.records(master).filter(|entry| !entry.is_deleted())
    }

    /// Those from `first` on.
    #[inline]
    pub fn entries_from(&self, master: Id, first: Id) -> impl Iterator<Item = Entry<'_>> {
        let stretches = self.stretches(master, self.landmarks.stretch_of(first)..usize::MAX);
        stretches.skip_while(move |entry| entry.id < first)
    }

    /// Those up to `last`, downwards.
    pub fn entries_down_from(&self, master: Id, last: Id) -> impl Iterator<Item = Entry<'_>> {
        (0..=self.landmarks.stretch_of(last)).rev().flat_map(move |at| {
            let entries = self.stretches(master, at..at + 1).take_while(|entry| entry.id <= last);
            Vec::from_iter(entries).into_iter().rev()
        })
    }

    #[inline]
    fn stretches(&self, master: Id, numbers: Range<usize>) -> impl Iterator<Item = Entry<'_>> {
        let mut records = self.records(master);
        let [start, end] = [numbers.start, numbers.end].map(|number| {
            let distance = self.landmarks.start(number);
            distance.map_or(self.elements.end(), |bytes| records.rest.front().after(bytes))
        });
        records.rest = self.elements.range(start..end);
        records.filter(|entry| !entry.is_deleted())
    }

    pub fn push<'a>(&mut self, master: Id, id: Id, pairs: impl Pairs<'a>) {
        let mut head = self.elements.iter();
        let live = count(&mut head).expect("a node starts with its counts");
        let deleted = count(&mut head).expect("a node starts with its counts");
        let same_fields = count(&mut head) == Some(pairs.len())
            && pairs.clone().zip(head).all(|((field, _), stored)| stored == Element::Bytes(field));
        let size = ENTRY_HEAD + if same_fields { pairs.len() } else { 2 * pairs.len() + 1 };

        let elements = &self.elements;
        self.landmarks.note(live + deleted, id, || {
            let records = Records::new(elements, master).expect("a node has a master entry");
            elements.end().since(records.rest.front())
        });

        let mut batch = Batch::new(self);
        batch.push(Element::Integer(if same_fields { SAME_FIELDS } else { 0 }));
        batch.push(Element::Integer(id.ms.wrapping_sub(master.ms) as i64));
        batch.push(Element::Integer(id.seq.wrapping_sub(master.seq) as i64));
        if !same_fields {
            batch.push(Element::Integer(pairs.len() as i64));
        }
        for (field, value) in pairs {
            if !same_fields {
                batch.push(Element::new(field));
            }
            batch.push(Element::new(value));
        }
        batch.push(Element::Integer(size as i64));
        batch.flush();
        self.last_id = id;
        self.elements.set_integer(self.elements.start(), live as i64 + 1);
    }

    #[inline]
    fn append(&mut self, elements: &[Element<'_>]) {
        self.saved += elements.iter().copied().map(saved_size).sum::<usize>();
        self.elements.push(elements);
    }

    /// Flags live entries of this node, given in their order, as deleted.
    pub fn delete(&mut self, marks: &[Mark]) {
        let size = self.elements.end();
        // From the back, so that a change of size moves no offset that is still needed.
        for mark in marks.iter().rev() {
            self.elements.set_integer(mark.offset, mark.flags | DELETED);
        }
        // Only flags that a file has given in an odd form change their size.
        if self.elements.end() != size {
            self.landmarks = Landmarks::default();
        }
        let (live, deleted) = self.counts();
        let counts = [live - marks.len(), deleted + marks.len()];
        self.elements.splice(
            self.elements.start(),
            2,
            &counts.map(|count| Element::Integer(count as i64)),
        );
    }
}

/// Gathers elements, so that a typical entry grows its node once.
struct Batch<'n, 'a> {
    node: &'n mut Node,
    elements: [Element<'a>; 16],
    len: usize,
}

impl<'n, 'a> Batch<'n, 'a> {
    #[inline]
    fn new(node: &'n mut Node) -> Self {
        Self { node, elements: [Element::Integer(0); 16], len: 0 }
    }

    #[inline]
    fn push(&mut self, element: Element<'a>) {
        if self.len == self.elements.len() {
            self.flush();
        }
        self.elements[self.len] = element;
        self.len += 1;
    }

    fn flush(&mut self) {
        self.node.append(&self.elements[..std::mem::take(&mut self.len)]);
    }
}

#[inline(always)]
fn count(elements: &mut Iter<'_>) -> Option<usize> {
    usize::try_from(elements.next()?.integer()?).ok()
}

#[inline]
fn skip<'a>(mut elements: impl Iterator<Item = Element<'a>>, count: usize) -> Option<()> {
    (0..count).try_for_each(|_| elements.next().map(drop))
}

/// An entry's flags, and where they are.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    offset: Offset,
    flags: i64,
}

/// One entry of a stream.
#[derive(Clone, Debug)]
pub struct Entry<'a> {
    /// Its ID.
    pub id: Id,
    pub(super) mark: Mark,
    field_count: usize,
    master_fields: Iter<'a>,
    body: Iter<'a>,
}

impl<'a> Entry<'a> {
    /// The fields and their values, in the order in which they were given.
    #[inline]
    pub fn pairs(&self) -> impl ExactSizeIterator<Item = (Element<'a>, Element<'a>)> + use<'a> {
        let mut master_fields = self.master_fields.clone();
        let mut body = self.body.clone();
        let same_fields = self.mark.flags & SAME_FIELDS != 0;
        (0..self.field_count).map(move |_| {
            let field = if same_fields { master_fields.next() } else { body.next() };
            field.zip(body.next()).expect("the entry was walked when it was found")
        })
    }

    #[inline]
    fn is_deleted(&self) -> bool {
        self.mark.flags & DELETED != 0
    }
}

/// The entries of a node. It stops at a damaged one.
struct Records<'a> {
    master: Id,
    master_fields: Iter<'a>,
    master_field_count: usize,
    rest: Iter<'a>,
}

impl<'a> Records<'a> {
    #[inline]
    fn new(elements: &'a ForwardPack, master: Id) -> Option<Self> {
        let mut rest = elements.iter();
        skip(&mut rest, 2)?;
        let master_field_count = count(&mut rest)?;
        let master_fields = rest.clone();
        skip(&mut rest, master_field_count)?;
        let records = |rest| Self { master, master_fields, master_field_count, rest };
        (count(&mut rest)? == 0).then(|| records(rest))
    }

    /// Reads an entry up to its first field or value.
    #[inline]
    fn open(&self, mut body: Iter<'a>) -> Option<Entry<'a>> {
        let offset = body.front();
        let mut integer = || body.next()?.integer();
        let flags = integer()?;
        let ms = integer()?;
        let seq = integer()?;
        let id = Id {
            ms: self.master.ms.wrapping_add(ms as u64),
            seq: self.master.seq.wrapping_add(seq as u64),
        };
        let field_count =
            if flags & SAME_FIELDS == 0 { count(&mut body)? } else { self.master_field_count };
        let master_fields = self.master_fields.clone();
        Some(Entry { id, mark: Mark { offset, flags }, field_count, master_fields, body })
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        crate::work::step();
        let entry = self.open(self.rest.clone())?;
        let own_fields = usize::from(entry.mark.flags & SAME_FIELDS == 0);
        let elements = entry.field_count.checked_mul(1 + own_fields)?;
        self.rest = entry.body.clone();
        skip(&mut self.rest, elements)?;
        (count(&mut self.rest)? == ENTRY_HEAD + own_fields + elements).then_some(entry)
    }
}
