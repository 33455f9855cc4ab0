//! The sorted set: distinct members, ordered by score and then by their bytes.
//!
//! A small one is a listpack. A big one is a counted B+ tree and a hash table that share each
//! member's one allocation: about 46 bytes for a member of 14.
//!
//! Every kind of range is first turned into ranks, with [`SortedSet::between`], and is then read,
//! counted or removed by those. In a big set that takes O(log n), and O(1) for each member visited.

mod entry;
mod frozen;
mod large;
mod small;
mod tree;

use std::ops::Range;

use either::Either::{Left, Right};
use fastrand::Rng;

use crate::defrag::{Cursor, Defragment, Mover};
use crate::listpack::Listpack;
use crate::table::{Fetch, KeyHash};
use crate::{Collection, Element, Encoding, Thresholds, random};
use entry::Source;
pub use entry::{Entry, Iter};
use large::Large;
use small::Small;

/// Distinct members with scores, in order.
#[derive(Clone)]
pub struct SortedSet(Form);

#[derive(Clone)]
enum Form {
    Small(Small),
    Large(Box<Large>),
}

/// A place between two neighbours in the order of a sorted set: one end of a range.
///
/// A place by member has a meaning only where all scores are equal. Elsewhere it is some place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cut<'a> {
    /// Before every member.
    Start,
    /// After every member.
    End,
    /// Before the members with this score.
    BeforeScore(f64),
    /// After the members with this score.
    AfterScore(f64),
    /// Before this member.
    BeforeMember(&'a [u8]),
    /// After this member.
    AfterMember(&'a [u8]),
}

impl Default for SortedSet {
    fn default() -> Self {
        Self(Form::Small(Small::default()))
    }
}

/// Reading.
impl SortedSet {
    /// The number of members.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.len(),
            Form::Large(large) => large.index.len(),
        }
    }

    /// Whether there are no members.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The score of a member.
    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            Form::Small(small) => small.find(member).map(|(_, score)| score),
            Form::Large(large) => large.index.get(member).map(|item| item.score()),
        }
    }

    /// The number of members before this one, and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.0 {
            Form::Small(small) => small.rank(member),
            Form::Large(large) => {
                large.index.get(member).map(|item| (large.tree.rank(item), item.score()))
            }
        }
    }

    /// The ranks between two places; none if `to` comes before `from`.
    pub fn between(&self, from: Cut<'_>, to: Cut<'_>) -> Range<usize> {
        let start = self.rank_of(from);
        start..self.rank_of(to).max(start)
    }

    fn rank_of(&self, cut: Cut<'_>) -> usize {
        match cut {
            Cut::Start => 0,
            Cut::End => self.len(),
            Cut::BeforeScore(limit) => self.count_by_score(|score| score < limit),
            Cut::AfterScore(limit) => self.count_by_score(|score| score <= limit),
            Cut::BeforeMember(limit) => self.count_by_member(|member| member < limit),
            Cut::AfterMember(limit) => self.count_by_member(|member| member <= limit),
        }
    }

    fn count_by_score(&self, is_before: impl Fn(f64) -> bool) -> usize {
        match &self.0 {
            Form::Small(small) => small.iter().take_while(|entry| is_before(entry.score())).count(),
            Form::Large(large) => large.tree.partition_point(|score, _| is_before(score)),
        }
    }

    fn count_by_member(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        match &self.0 {
            Form::Small(small) => {
                small.iter().take_while(|entry| is_before(&entry.member())).count()
            }
            Form::Large(large) => large.tree.partition_point(|_, item| is_before(item.member())),
        }
    }

    /// Every entry, in order.
    pub fn iter(&self) -> Iter<'_> {
        self.range(0..usize::MAX)
    }

    /// The entries with those of `ranks` that exist.
    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        let ranks = self.clamp(ranks);
        let len = ranks.len();
        let source = match &self.0 {
            Form::Small(small) => Source::Small(small.range(ranks)),
            Form::Large(large) => Source::Large(large.tree.range(ranks)),
        };
        Iter { source, len }
    }

    /// One step of a scan, as [`crate::Table::scan`] takes it. A small set is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Entry<'a>)) -> u64 {
        match &self.0 {
            Form::Small(small) => {
                small.iter().for_each(visit);
                0
            }
            Form::Large(large) => large.index.scan(cursor, count, |item| visit(Entry::of(item))),
        }
    }

    /// Endless independent choices of an entry.
    pub fn draws(&self, rng: &mut Rng) -> impl Iterator<Item = Entry<'_>> {
        match &self.0 {
            Form::Small(small) => Left(random::draws(small.iter(), rng)),
            Form::Large(large) => {
                Right(std::iter::from_fn(|| large.index.random(rng).map(Entry::of)))
            }
        }
    }

    /// `count` different entries chosen uniformly, or all from the highest down if there are no
    /// more.
    pub fn sample(&self, count: usize, rng: &mut Rng) -> Vec<Entry<'_>> {
        match &self.0 {
            _ if count >= self.len() => self.iter().rev().collect(),
            Form::Small(small) => random::select(small.iter(), small.len(), count, rng),
            Form::Large(large) => random::select_in_table(&large.index, count, rng)
                .into_iter()
                .map(Entry::of)
                .collect(),
        }
    }

    fn clamp(&self, ranks: Range<usize>) -> Range<usize> {
        let end = ranks.end.min(self.len());
        ranks.start.min(end)..end
    }
}

/// Writing. No score may be NaN.
impl SortedSet {
    /// The set of these members and scores. It is built fastest if they come in order.
    pub fn from_pairs<'a>(
        pairs: impl ExactSizeIterator<Item = (Element<'a>, f64)> + Clone,
        thresholds: &Thresholds,
    ) -> Self {
        let mut set = Self::default();
        let is_long = |(member, _): (Element<'_>, _)| {
            member.text().len() > thresholds.zset_max_listpack_value
        };
        if pairs.len() > thresholds.zset_max_listpack_entries || pairs.clone().any(is_long) {
            set.enlarge();
        }
        pairs.for_each(|(member, score)| set.insert(&member.text(), score, thresholds));
        set
    }

    /// Takes the large encoding at once, if `members` alone are too many for the small one.
    pub fn expect(&mut self, members: usize, thresholds: &Thresholds) {
        if members > thresholds.zset_max_listpack_entries {
            self.enlarge();
        }
    }

    /// Gives a member this score, adding it if need be.
    pub fn insert(&mut self, member: &[u8], score: f64, thresholds: &Thresholds) {
        self.update(member, thresholds, |_| Some(score));
    }

    /// Shows `decide` the score that a member has, and gives the member the score that comes back,
    /// if one does.
    #[inline]
    pub fn update(
        &mut self,
        member: &[u8],
        thresholds: &Thresholds,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) {
        let small = match &mut self.0 {
            Form::Small(small) => small,
            Form::Large(large) => return large.update(member, decide),
        };
        let found = small.find(member);
        let Some(score) = decide(found.map(|(_, score)| score)) else { return };
        match found {
            Some((_, old)) if old == score => return,
            Some((offset, _)) => small.remove(offset, 1),
            None if small.len() < thresholds.zset_max_listpack_entries
                && member.len() <= thresholds.zset_max_listpack_value
                && small.0.has_room_for(member.len()) => {}
            None => {
                self.enlarge();
                return self.insert(member, score, thresholds);
            }
        }
        small.insert(member, score);
    }

    /// Removes a member, and says whether it was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Small(small) => {
                small.find(member).map(|(offset, _)| small.remove(offset, 1)).is_some()
            }
            Form::Large(large) => large.remove(member),
        }
    }

    /// Removes the members with those of `ranks` that exist.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        let ranks = self.clamp(ranks);
        match &mut self.0 {
            Form::Small(small) => small.remove(small.offset_of(ranks.start), ranks.len()),
            Form::Large(large) => large.remove_range(ranks),
        }
    }

    fn enlarge(&mut self) {
        if let Form::Small(small) = &self.0 {
            let mut large = Box::<Large>::default();
            small.iter().for_each(|entry| large.update(&entry.member(), |_| Some(entry.score())));
            self.0 = Form::Large(large);
        }
    }
}

impl Collection for SortedSet {
    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    fn encoding(&self) -> Encoding {
        match self.0 {
            Form::Small(_) => Encoding::Listpack,
            Form::Large(_) => Encoding::Skiplist,
        }
    }

    fn is_void(&self) -> bool {
        self.is_empty()
    }

    fn memory(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Small(small) => small.0.memory(),
            Form::Large(large) => large.memory(samples),
        }
    }

    fn allocations(&self) -> usize {
        match &self.0 {
            Form::Small(_) => 1,
            Form::Large(large) => large.index.len(),
        }
    }

    #[inline]
    fn hash_member(&self, member: &[u8]) -> Option<KeyHash> {
        if let Form::Large(large) = &self.0 { Some(large.index.hash(member)) } else { None }
    }

    #[inline]
    fn prefetch_hashed(&self, hash: KeyHash, step: Fetch) {
        if let Form::Large(large) = &self.0 {
            large.index.prefetch(hash, step);
        }
    }

    fn compact(&self) -> Option<&[u8]> {
        match &self.0 {
            Form::Small(small) => Some(small.0.as_bytes()),
            Form::Large(_) => None,
        }
    }

    fn from_compact(_: Encoding, bytes: Vec<u8>) -> Self {
        Self(Form::Small(Small(Listpack::from_own_bytes(bytes))))
    }
}

impl Defragment for SortedSet {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        match &mut self.0 {
            Form::Small(small) => small.0.defragment(cursor, mover),
            Form::Large(large) => {
                mover.boxed(large);
                large.defragment(cursor, mover);
            }
        }
    }
}
