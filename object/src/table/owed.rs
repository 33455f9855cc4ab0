//! A frozen table: which of its items it still owes to a reader. See [`crate::freeze`].
//!
//! Each segment that is partly read or changed has a bit for each slot. An item takes its bit along
//! when it moves, so the table may grow, shrink or change its hash function meanwhile.

use std::ops::ControlFlow;

use super::bucket::SLOTS;
use super::{Item, Slot, Table};
use crate::freeze::{Claim, Leftover, Part, Reading, Remains};

/// Whether an item is owed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Debt {
    Owed,
    Settled,
}

/// The debts of one segment.
#[derive(Clone)]
pub(super) enum Debts {
    Each(Debt),
    /// A byte for each bucket, in which the slots that are settled have their bit set.
    Mixed(Box<[u8]>),
}

impl Debts {
    #[inline]
    pub fn of(&self, bucket: usize, index: usize) -> Debt {
        match self {
            Self::Each(debt) => *debt,
            Self::Mixed(settled) if settled[bucket] >> index & 1 == 0 => Debt::Owed,
            Self::Mixed(_) => Debt::Settled,
        }
    }

    #[inline]
    fn bits(&mut self, buckets: usize) -> &mut [u8] {
        if let Self::Each(debt) = *self {
            let byte = if debt == Debt::Owed { 0 } else { u8::MAX };
            *self = Self::Mixed(vec![byte; buckets].into());
        }
        let Self::Mixed(settled) = self else { unreachable!("it has just been made so") };
        settled
    }

    /// Returns the debt that the slot had.
    #[inline]
    pub fn replace(&mut self, buckets: usize, bucket: usize, index: usize, debt: Debt) -> Debt {
        let before = self.of(bucket, index);
        if before != debt {
            self.bits(buckets)[bucket] ^= 1 << index;
        }
        before
    }
}

pub(super) struct Frozen<T> {
    claim: Claim,
    /// One for each segment.
    pub debts: Vec<Debts>,
    /// The number of items in the table that are owed.
    owed: usize,
    /// The segment at which reading goes on. It comes round again for segments that have moved.
    sweep: usize,
    /// The old forms of owed items that have been changed or removed.
    kept: Vec<T>,
}

impl<T: Item> Table<T> {
    /// From now on the table owes every item that it has. An item that is inserted later is not
    /// owed, nor is one that is removed: see [`Self::settle`].
    pub fn freeze(&mut self, claim: Claim) {
        let debts = vec![Debts::Each(Debt::Owed); self.segments.len()];
        self.frozen.set(Frozen { claim, debts, owed: self.len, sweep: 0, kept: Vec::new() });
    }

    /// The number of items that the table owes.
    #[inline]
    pub fn owed(&self) -> usize {
        self.frozen.as_ref().map_or(0, |frozen| frozen.owed)
    }

    /// Returns whether the item in `slot` was owed, as it no longer is. Call it before the item is
    /// changed or removed.
    #[inline(always)]
    pub fn settle(&mut self, slot: Slot) -> bool {
        self.frozen.is_some() && {
            let was_owed = self.set_debt(slot, Debt::Settled) == Debt::Owed;
            self.frozen.iter_mut().for_each(|frozen| frozen.owed -= usize::from(was_owed));
            was_owed
        }
    }

    /// Returns the debt that the slot had.
    #[cold]
    pub(super) fn set_debt(&mut self, slot: Slot, debt: Debt) -> Debt {
        let Some(frozen) = &mut *self.frozen else { return Debt::Settled };
        let segment = slot.segment as usize;
        let buckets = self.segments[segment].buckets.len();
        frozen.debts[segment].replace(buckets, slot.bucket(), slot.index(), debt)
    }

    /// Settles the owed items of one segment and visits each, until `visit` breaks. It must leave the
    /// key and the expiry time as they are. Returns the effort of finding them.
    pub fn read_owed(&mut self, mut visit: impl FnMut(&mut T) -> ControlFlow<()>) -> usize {
        /// How many buckets lie between the loading of an item's start, of its rest, and its visit.
        const AHEAD: usize = 2;
        let frozen = self.frozen.as_deref_mut().filter(|frozen| frozen.owed > 0);
        let Some(Frozen { debts, owed, sweep, .. }) = frozen else { return 0 };
        let mut indexes = (*sweep..debts.len()).chain(0..debts.len());
        let next = indexes.find(|&index| !matches!(debts[index], Debts::Each(Debt::Settled)));
        *sweep = next.expect("a segment has the items that are owed");
        let buckets = &mut self.segments[*sweep].buckets;
        let settled = debts[*sweep].bits(buckets.len());
        let first = settled.iter().take_while(|&&bits| bits == u8::MAX).count();
        for at in first..buckets.len() {
            let owed_at = |at: usize| {
                let items = buckets.get(at).into_iter().flat_map(|it| it.items.iter().enumerate());
                let settled = settled.get(at).copied().unwrap_or(u8::MAX);
                items.filter_map(move |(index, it)| {
                    it.as_ref().filter(|_| settled >> index & 1 == 0)
                })
            };
            owed_at(at + 2 * AHEAD).for_each(T::prefetch);
            owed_at(at + AHEAD).for_each(T::prefetch_rest);
            for index in 0..SLOTS {
                let is_owed = settled[at] >> index & 1 == 0;
                if let Some(item) = buckets[at].items[index].as_mut().filter(|_| is_owed) {
                    settled[at] |= 1 << index;
                    *owed -= 1;
                    if visit(item).is_break() {
                        return 1 + (at - first) / 2;
                    }
                }
            }
            settled[at] = u8::MAX;
        }
        debts[*sweep] = Debts::Each(Debt::Settled);
        1 + (buckets.len() - first) / 2
    }

    /// Ends the freeze.
    pub fn thaw(&mut self) -> Remains
    where
        T: Leftover,
    {
        self.frozen.take().map_or_else(Remains::default, |frozen| {
            let allocations = frozen.kept.len() + frozen.debts.len();
            Remains::of(frozen, allocations)
        })
    }
}

/// An item that is a part of a value.
pub(crate) trait Keepable: Item {
    fn part(&self) -> Part<'_>;

    fn allocated(&self) -> usize;
}

/// For the tables of hashes and sets, which keep the old items themselves.
#[allow(private_bounds, reason = "so are the methods")]
impl<T: Keepable> Table<T> {
    #[inline]
    pub(crate) fn claim(&self) -> Option<&Claim> {
        self.frozen.as_ref().map(|frozen| &frozen.claim)
    }

    /// Keeps the old form of an item that was owed.
    #[cold]
    pub(crate) fn keep(&mut self, item: T) {
        if let Some(frozen) = &mut *self.frozen {
            frozen.claim.hold(item.allocated() + size_of::<T>());
            frozen.kept.push(item);
        }
    }

    /// Removes the item in `slot`, and keeps it if it is owed.
    #[inline]
    pub(crate) fn discard_at(&mut self, slot: Slot) {
        let was_owed = self.settle(slot);
        let item = self.remove_at(slot);
        if was_owed {
            self.keep(item);
        }
    }

    /// See [`crate::Value::read_frozen`].
    pub(crate) fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        let Some(frozen) = &mut *self.frozen else { return true };
        while reading.goes_on()
            && let Some(item) = frozen.kept.pop()
        {
            reading.give(item.part(), item.allocated());
            frozen.claim.release(item.allocated() + size_of::<T>());
        }
        let has_kept = !frozen.kept.is_empty();
        while reading.goes_on() && self.owed() > 0 {
            let effort = self.read_owed(|item| {
                reading.give(item.part(), item.allocated());
                if reading.goes_on() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            reading.spend(effort);
        }
        !has_kept && self.owed() == 0
    }
}
