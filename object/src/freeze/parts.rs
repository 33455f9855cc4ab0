//! A big value as a sequence: an outline, and then its parts.

use super::Remains;
use crate::{CompressedRun, Element, Field, Run, extension, sorted_set, stream};

/// What a writer must know of a value before its parts come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields count the parts")]
pub enum Outline {
    String {
        len: usize,
    },
    List {
        runs: usize,
    },
    Set {
        members: usize,
    },
    SortedSet {
        members: usize,
    },
    Hash {
        fields: usize,
        /// If any field has a TTL, a time before which none expires.
        earliest: Option<i64>,
    },
    Stream {
        nodes: usize,
        traits: stream::Traits,
    },
    /// A type of [`extension`], and the version of its form.
    Extension {
        name: &'static str,
        version: u16,
    },
}

/// One part of a value.
#[non_exhaustive]
pub enum Part<'a> {
    /// Of a string.
    Bytes(&'a [u8]),
    /// Of a list.
    Run(Run<'a>),
    /// Of a list under `list-compress-depth`.
    CompressedRun(CompressedRun<'a>),
    /// Of a set.
    Member(Element<'a>),
    /// Of a sorted set.
    Scored(sorted_set::Entry<'a>),
    /// Of a hash.
    Field(Field<'a>),
    /// Of a stream.
    Stream(stream::Part<'a>),
    /// Of a type of [`extension`].
    Extension(extension::Field<'a>),
}

/// The effort of reading something of this size. One unit takes some tens of nanoseconds.
#[inline]
pub fn effort_for(bytes: usize) -> usize {
    1 + bytes / 128
}

/// A visitor of parts, and the effort that is left for it.
pub(crate) struct Reading<'a> {
    effort: &'a mut usize,
    visit: &'a mut dyn FnMut(Part<'_>),
    remains: &'a mut Remains,
}

impl<'a> Reading<'a> {
    pub fn new(
        effort: &'a mut usize,
        remains: &'a mut Remains,
        visit: &'a mut dyn FnMut(Part<'_>),
    ) -> Self {
        Self { effort, visit, remains }
    }

    /// Leaves something that has been read for the caller to drop.
    pub fn leave(&mut self, remains: Remains) {
        self.remains.add(remains);
    }

    #[inline]
    pub fn goes_on(&self) -> bool {
        *self.effort > 0
    }

    #[inline]
    pub fn spend(&mut self, effort: usize) {
        *self.effort = self.effort.saturating_sub(effort);
    }

    /// Hands over a part of about that many `bytes`.
    #[inline]
    pub fn give(&mut self, part: Part<'_>, bytes: usize) {
        self.spend(effort_for(bytes));
        (self.visit)(part);
    }
}
