//! A small sorted set: a listpack of members in order, each followed by its score.

use std::ops::Range;

use super::Entry;
use super::entry::Score;
use crate::Element;
use crate::listpack::{self, Listpack, Offset};
use crate::number::{as_integer, format_double};

#[derive(Clone, Default)]
pub(super) struct Small(pub Listpack);

impl Small {
    pub fn len(&self) -> usize {
        self.0.len() / 2
    }

    /// Where a member lies, and its score.
    #[inline]
    pub fn find(&self, member: &[u8]) -> Option<(Offset, f64)> {
        let (offset, mut rest) = self.0.find(member, 2)?;
        Some((offset, Score::Stored(rest.next()?).value()))
    }

    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let (offset, score) = self.find(member)?;
        Some((self.0.range(self.0.start()..offset).count() / 2, score))
    }

    /// Where a new member belongs. The search starts from both ends, so a highest or a lowest score,
    /// the usual kinds, takes a step or two. One in the middle reads all the entries.
    fn place_for(&self, member: &[u8], score: f64) -> Offset {
        let is_after = |entry: Entry<'_>| match entry.score() {
            own if own == score => *entry.member() > *member,
            own => own > score,
        };
        let mut entries = self.iter();
        loop {
            let back = entries.0.back();
            if !entries.next_back().is_some_and(is_after) {
                return back;
            }
            let front = entries.0.front();
            if entries.next().is_none_or(is_after) {
                return front;
            }
        }
    }

    /// Adds a member that is not in the set.
    pub fn insert(&mut self, member: &[u8], score: f64) {
        let offset = self.place_for(member, score);
        let text = format_double(score);
        let score = as_integer(score).map_or_else(|| Element::new(&text), Element::Integer);
        self.0.splice(offset, 0, &[Element::new(member), score]);
    }

    /// Removes `count` members from `offset` on.
    pub fn remove(&mut self, offset: Offset, count: usize) {
        self.0.splice(offset, 2 * count, &[]);
    }

    pub fn offset_of(&self, rank: usize) -> Offset {
        self.0.offset_of(2 * rank)
    }

    pub fn iter(&self) -> Iter<'_> {
        Iter(self.0.iter())
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter(self.0.range(self.offset_of(ranks.start)..self.offset_of(ranks.end)))
    }
}

#[derive(Clone)]
pub(super) struct Iter<'a>(listpack::Iter<'a>);

impl<'a> Iterator for Iter<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        Some(Entry { member: self.0.next()?, score: Score::Stored(self.0.next()?) })
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<Entry<'a>> {
        Some(Entry { score: Score::Stored(self.0.next_back()?), member: self.0.next_back()? })
    }
}
