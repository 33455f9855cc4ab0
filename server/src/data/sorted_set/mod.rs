//! Sorted sets.

mod add;
mod algebra;
mod bounds;
mod members;
mod pop;
mod range;
mod remove;

use db::{Class, Event};
use object::Element;
use object::number::format_double;
use object::sorted_set::Entry;
use resp::Reply;

use super::prelude::*;
use crate::spec::KeySpec;
pub use add::{AddOptions, Presence};

pub const FAMILY: Family = Family {
    group: Group::SortedSet,
    category: Some(Category::SortedSet),
    commands: &[
        add::COMMANDS,
        members::COMMANDS,
        range::COMMANDS,
        remove::COMMANDS,
        pop::COMMANDS,
        algebra::COMMANDS,
    ],
};

/// The keys of a command that reads one sorted set.
pub const READS: &[KeySpec] = &[key(1, &[Ro, Access])];
/// The keys of a command that stores a part of one sorted set as another.
pub const COPIES: &[KeySpec] = &[key(1, &[Ow, Update]), key(2, &[Ro, Access])];

pub const fn event(name: &'static str) -> Event {
    Event::new(Class::SortedSet, name)
}

/// Which way through a sorted set.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    Ascending,
    Descending,
}

impl Order {
    /// Walks `entries` this way.
    #[inline]
    fn walk<I: DoubleEndedIterator + ExactSizeIterator + Clone>(
        self,
        mut entries: I,
    ) -> impl ExactSizeIterator<Item = I::Item> + Clone {
        (0..entries.len()).map(move |_| {
            let next = if self == Self::Ascending { entries.next() } else { entries.next_back() };
            next.expect("the length is exact")
        })
    }
}

/// Whether a reply gives each member's score.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scores {
    Hidden,
    Shown,
}

impl Scores {
    /// Opens a list of `len` members.
    fn open(self, reply: &mut Reply, len: usize) {
        match self {
            Self::Hidden => reply.array(len),
            Self::Shown => reply.pairs(len),
        }
    }

    /// Adds to the list that [`Self::open`] began.
    #[inline]
    fn add(self, reply: &mut Reply, member: Element<'_>, score: impl FnOnce() -> f64) {
        match self {
            Self::Hidden => reply.bulk(member.text()),
            Self::Shown => {
                reply.pair();
                reply.bulk(member.text());
                reply_score(reply, Some(score()));
            }
        }
    }

    fn list<'a>(self, reply: &mut Reply, entries: impl ExactSizeIterator<Item = Entry<'a>>) {
        self.open(reply, entries.len());
        entries.for_each(|entry| self.add(reply, entry.element(), || entry.score()));
    }
}

/// Replies with a score or null.
#[inline]
fn reply_score(reply: &mut Reply, score: Option<f64>) {
    match score {
        Some(score) => reply.double(format_double(score)),
        None => reply.null(),
    }
}
