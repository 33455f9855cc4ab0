//! The two ends of a range: by rank, by score or lexicographic.

use std::ops::Range;

use object::SortedSet;
use object::number::parse_lax_double;
use object::sorted_set::{Cut, Entry};

use super::Order;
use crate::data::collection::span;
use crate::data::prelude::*;
use crate::data::ties::Ties;

const NOT_SCORE: Error = Error::new("ERR min or max is not a float");
const NOT_MEMBER: Error = Error::new("ERR min or max not valid string range item");

/// What the ends of a range are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum By {
    Rank,
    Score,
    Member,
}

pub(super) enum Bounds<'a> {
    /// Both are included, and negative ones count from the end.
    Ranks(i64, i64),
    Cuts(Cut<'a>, Cut<'a>),
}

impl<'a> Bounds<'a> {
    /// Reads the ends at which a walk in `order` starts and stops.
    pub fn parse(by: By, order: Order, start: &'a [u8], stop: &'a [u8]) -> Result<Self, Error> {
        let (min, max) = if order == Order::Ascending { (start, stop) } else { (stop, start) };
        Ok(match (by, order) {
            (By::Rank, Order::Ascending) => Self::Ranks(integer(min)?, integer(max)?),
            // The complement turns 0, 1, 2 from one end into -1, -2, -3 from the other, and back.
            (By::Rank, Order::Descending) => Self::Ranks(!integer(min)?, !integer(max)?),
            (By::Score, _) => Self::Cuts(
                score_cut(min, Cut::BeforeScore, Cut::AfterScore)?,
                score_cut(max, Cut::AfterScore, Cut::BeforeScore)?,
            ),
            (By::Member, _) => Self::Cuts(
                member_cut(min, Cut::BeforeMember, Cut::AfterMember)?,
                member_cut(max, Cut::AfterMember, Cut::BeforeMember)?,
            ),
        })
    }

    /// The ranks of the members within the bounds.
    pub fn ranks(&self, set: &SortedSet) -> Range<usize> {
        match *self {
            Self::Ranks(first, last) => span(first, last, set.len()),
            Self::Cuts(from, to) => set.between(from, to),
        }
    }

    /// Whether servers agree on [`Self::ranks`]. A lexicographic range is undefined if the scores
    /// put the members in another order: the result then depends on each server's search.
    pub fn ties(&self, set: &SortedSet) -> Ties {
        /// A larger set with unequal scores is not read through, but taken to be out of order.
        const MOST_CHECKED: usize = 128;
        let is_member = |cut| matches!(cut, Cut::BeforeMember(_) | Cut::AfterMember(_));
        if !matches!(*self, Self::Cuts(from, to) if is_member(from) || is_member(to)) {
            return Ties::None;
        }
        let score = |entry: Option<Entry<'_>>| entry.map(|entry| entry.score());
        let is_in_order = score(set.iter().next()) == score(set.iter().next_back())
            || set.len() <= MOST_CHECKED
                && set.iter().map(|entry| entry.member()).is_sorted_by(|a, b| **a <= **b);
        if is_in_order { Ties::None } else { Ties::Unmatched }
    }
}

fn score_cut<'a>(
    arg: &[u8],
    including: fn(f64) -> Cut<'a>,
    excluding: fn(f64) -> Cut<'a>,
) -> Result<Cut<'a>, Error> {
    match arg {
        [b'(', score @ ..] => parse_lax_double(score).map(excluding),
        score => parse_lax_double(score).map(including),
    }
    .ok_or(NOT_SCORE)
}

fn member_cut<'a>(
    arg: &'a [u8],
    including: fn(&'a [u8]) -> Cut<'a>,
    excluding: fn(&'a [u8]) -> Cut<'a>,
) -> Result<Cut<'a>, Error> {
    match arg {
        [b'-'] | [b'-', 0, ..] => Ok(Cut::Start),
        [b'+'] | [b'+', 0, ..] => Ok(Cut::End),
        [b'[', member @ ..] => Ok(including(member)),
        [b'(', member @ ..] => Ok(excluding(member)),
        _ => Err(NOT_MEMBER),
    }
}
