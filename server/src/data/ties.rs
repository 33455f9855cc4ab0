//! Results that depend on how ties are broken: the order that Redis and Valkey give them, and how
//! such a result reaches replicas and the AOF.
//!
//! Those servers keep tied items in their first order when they sort everything. For a part of the
//! result, their order is that of the quicksort in Bentley and McIlroy's paper "Engineering a Sort
//! Function". Neither is promised, so a stored result that had ties is propagated as itself.

use std::cmp::Ordering;
use std::ops::Range;

use object::number::format_double;
use object::{List, SortedSet};

use super::Source;
use super::prelude::*;
use crate::effects::{Effects, Removal, batch_size};

/// The usual number of elements in each command that a stored result is propagated as.
const ELEMENTS_PER_EFFECT: usize = 1024;
/// Fewer items than this keep their order in a partial sort too.
const FEW: usize = 7;

/// What ties have done to a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ties {
    /// Nothing: every server gives this result.
    None,
    /// They were broken as Redis and Valkey break them.
    Matched,
    /// Those servers may give another result.
    Unmatched,
}

impl Ties {
    /// Every handler that may store a result with ties calls this first. A replica cannot tell what
    /// its primary has stored, and so must take a full sync. An AOF has no such fallback.
    pub fn check_before_storing(self, ctx: &Context<'_>) -> Outcome {
        const UNKNOWN: Error = Error::new(
            "ERR the result depends on the order of ties, which differs between servers",
        );
        match (self, ctx.source) {
            (Self::Unmatched, Source::Primary) => return Err(UNKNOWN),
            (Self::Unmatched, Source::Aof) => {
                log!(Warning, "A command in the AOF may store ties in another order than at first");
            }
            _ => {}
        }
        Ok(())
    }
}

/// How the command that is running breaks ties.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TieBreak {
    LikeRedis,
    /// As this server's first release did, which put such commands into its AOF as they were:
    /// `SORT` by the elements themselves, and a geo search in the order of the scores.
    LikeFirstRelease,
}

impl TieBreak {
    pub fn of(ctx: &Context<'_>) -> Self {
        if ctx.source == Source::OwnAof { Self::LikeFirstRelease } else { Self::LikeRedis }
    }
}

/// The positions of the `items` that lie in `window` once sorted. `is_same` says whether two tied
/// items can change places without changing the result.
pub fn sort<T>(
    items: &[T],
    window: Range<usize>,
    compare: impl Fn(&T, &T) -> Ordering,
    is_same: impl Fn(&T, &T) -> bool,
) -> (Vec<usize>, Ties) {
    if window.is_empty() {
        return (Vec::new(), Ties::None);
    }
    let compare = |left: usize, right: usize| compare(&items[left], &items[right]);
    let stable = |left: &usize, right: &usize| compare(*left, *right).then(left.cmp(right));
    let mut order = Vec::from_iter(0..items.len());
    if window.end < order.len() {
        order.select_nth_unstable_by(window.end, stable);
    }
    order[..window.end].sort_unstable_by(stable);

    let is_tie = |a: usize, b: usize| compare(a, b).is_eq() && !is_same(&items[a], &items[b]);
    let (first, last) = (order[window.start], order[window.end - 1]);
    let has_ties = order[window.clone()].windows(2).any(|pair| is_tie(pair[0], pair[1]))
        || order[..window.start].iter().any(|&other| is_tie(other, first))
        || order[window.end..].iter().any(|&other| is_tie(other, last));
    let ties = if !has_ties {
        Ties::None
    } else if window.len() == items.len() {
        Ties::Matched
    } else if let Some(theirs) = partial_quicksort(items.len(), &window, compare) {
        order = theirs;
        Ties::Matched
    } else {
        Ties::Unmatched
    };
    order.truncate(window.end);
    order.drain(..window.start);
    (order, ties)
}

/// Sorts the positions below `len` as far as `window` needs. Gives up on input that is made to take
/// quadratic time.
fn partial_quicksort(
    len: usize,
    window: &Range<usize>,
    compare: impl Fn(usize, usize) -> Ordering,
) -> Option<Vec<usize>> {
    let mut order = Vec::from_iter(0..len);
    let mut effort = 8 * len * (len.ilog2() as usize + 1);
    let mut unsorted = Vec::new();
    unsorted.push(0..len);
    while let Some(Range { start, end }) = unsorted.pop() {
        if end <= window.start || window.end <= start {
            continue;
        }
        let part = &mut order[start..end];
        effort = effort.checked_sub(part.len())?;
        if part.len() < FEW {
            part.sort_by(|&left, &right| compare(left, right));
        } else {
            part.swap(0, choose_pivot(part, &compare));
            let (less, greater) = partition(part, &compare);
            unsorted.extend([start..start + less, end - greater..end]);
        }
    }
    Some(order)
}

/// The middle item, a median of three, or the median of three such medians.
fn choose_pivot(part: &[usize], compare: impl Fn(usize, usize) -> Ordering) -> usize {
    let median = |[a, b, c]: [usize; 3]| {
        let [ab, bc, ac] = [(a, b), (b, c), (a, c)].map(|(x, y)| compare(part[x], part[y]));
        match (ab.is_lt(), bc) {
            (true, Ordering::Less) | (false, Ordering::Greater) => b,
            (rises, _) if rises == ac.is_lt() => c,
            _ => a,
        }
    };
    let middle = part.len() / 2;
    let last = part.len() - 1;
    let step = part.len() / 8;
    match part.len() {
        FEW => middle,
        ..=40 => median([0, middle, last]),
        _ => median([step, middle, last - step].map(|at| median([at - step, at, at + step]))),
    }
}

/// Moves what is less than the first item to the start and what is greater to the end, and returns
/// how many there are of each. Its equals gather at both ends first, and then go to the middle.
fn partition(part: &mut [usize], compare: impl Fn(usize, usize) -> Ordering) -> (usize, usize) {
    let pivot = part[0];
    let len = part.len();
    // `less` and `greater` start and end the two runs, and `unseen` lies between them.
    let mut less = 1;
    let mut unseen = 1..len;
    let mut greater = len;
    while !unseen.is_empty() {
        let (front, back) = (unseen.start, unseen.end - 1);
        match compare(part[front], pivot) {
            Ordering::Less => unseen.start += 1,
            Ordering::Equal => {
                part.swap(less, front);
                less += 1;
                unseen.start = front + 1;
            }
            Ordering::Greater => match compare(part[back], pivot) {
                Ordering::Greater => unseen.end = back,
                Ordering::Equal => {
                    part.swap(back, greater - 1);
                    unseen.end = back;
                    greater -= 1;
                }
                Ordering::Less => {
                    part.swap(front, back);
                    unseen = front + 1..back;
                }
            },
        }
    }
    let (low, high) = part.split_at_mut(unseen.start);
    let counts = (low.len() - less, greater - unseen.start);
    for (side, run) in [(low, counts.0), (high, counts.1)] {
        let moved = run.min(side.len() - run);
        let (head, tail) = side.split_at_mut(side.len() - moved);
        head[..moved].swap_with_slice(tail);
    }
    counts
}

/// Propagates the storing of `list` at `key`, in place of the running command.
pub fn propagate_list(effects: &mut Effects, key: &[u8], list: &List) {
    effects.rewrite_as_removal(key, Removal::Implied);
    let batch = batch_size(key, ELEMENTS_PER_EFFECT);
    let list = list.for_iterating();
    let mut elements = list.iter().map(|element| element.text());
    for _ in 0..list.len().div_ceil(batch) {
        effects.rewrite(|arguments| {
            arguments.push("RPUSH").push(key).push_all(elements.by_ref().take(batch))
        });
    }
}

/// The same for a sorted set.
pub fn propagate_sorted_set(effects: &mut Effects, key: &[u8], set: &SortedSet) {
    effects.rewrite_as_removal(key, Removal::Implied);
    let batch = batch_size(key, ELEMENTS_PER_EFFECT);
    let mut entries = set.iter();
    for _ in 0..set.len().div_ceil(batch) {
        effects.rewrite(|arguments| {
            arguments.push("ZADD").push(key);
            for entry in entries.by_ref().take(batch) {
                arguments.push(format_double(entry.score())).push(entry.member());
            }
            arguments
        });
    }
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};

    use super::*;

    fn sort_digits(digits: &str, window: Range<usize>) -> (Vec<usize>, Ties) {
        sort(digits.as_bytes(), window, u8::cmp, |_, _| false)
    }

    #[test]
    fn only_ties_that_touch_the_window_count() {
        assert_eq!(sort_digits("32133", 0..2), (vec![2, 1], Ties::None));
        assert_eq!(sort_digits("32133", 0..3), (vec![2, 1, 0], Ties::Matched));
        assert_eq!(sort_digits("1123", 1..3), (vec![1, 2], Ties::Matched));
        assert_eq!(sort(b"111", 0..2, u8::cmp, |_, _| true).1, Ties::None);
    }

    #[test]
    fn any_window_is_sorted() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let len = rng.usize(1..120);
            let top = rng.u8(..30);
            let items: Vec<u8> = (0..len).map(|_| rng.u8(..=top)).collect();
            let start = rng.usize(..len);
            let mut sorted = items.clone();
            let window = start..rng.usize(start..=len);
            sorted.sort_unstable();
            let (mut order, ties) = sort(&items, window.clone(), u8::cmp, |_, _| false);
            assert!(order.iter().map(|&at| &items[at]).eq(&sorted[window.clone()]));
            order.sort_unstable();
            order.dedup();
            assert!(order.len() == window.len() && ties != Ties::Unmatched);
        }
    }

    /// Fixes each value as late as possible, so that every pivot is among the smallest.
    #[test]
    fn input_made_against_the_quicksort_is_given_up_on() {
        const LEN: usize = 5000;
        let values = RefCell::new(vec![LEN; LEN]);
        let settled = Cell::new(0);
        let pivot = Cell::new(0);
        let compare = |a: usize, b: usize| {
            let values = &mut *values.borrow_mut();
            if values[a] == LEN && values[b] == LEN {
                values[if a == pivot.get() { a } else { b }] = settled.replace(settled.get() + 1);
            }
            pivot.set([a, b].into_iter().find(|&at| values[at] == LEN).unwrap_or(pivot.get()));
            values[a].cmp(&values[b])
        };
        assert_eq!(partial_quicksort(LEN, &(1..LEN), compare), None);
        assert_eq!(sort(&values.take(), 1..LEN, usize::cmp, |_, _| false).1, Ties::Unmatched);
    }
}
