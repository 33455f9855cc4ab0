//! A consumer group: how far it has read, and which consumer has yet to acknowledge what.

mod frozen;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use super::{Damage, Id, Log, Name, name_memory, tree_memory};
use crate::freeze::Aside;
use crate::memory::estimate;
use frozen::Frozen;

/// How far a group has read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor {
    /// The entries above this ID are new to the group.
    pub last_id: Id,
    /// How many entries had been added to the stream up to that ID, if that is known.
    pub entries_read: Option<u64>,
}

/// When and how often a pending entry was handed out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    /// The last time, in Unix milliseconds.
    pub time: i64,
    /// The number of times.
    pub count: u64,
}

/// An entry that was delivered and is not yet acknowledged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    /// When and how often.
    pub delivery: Delivery,
    owner: Name,
}

impl Pending {
    /// The name of the consumer that has it.
    pub fn owner(&self) -> &[u8] {
        &self.owner
    }
}

/// When a consumer was last heard of, in Unix milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Activity {
    /// Its last attempt to read or claim.
    pub seen: i64,
    /// Its last attempt that got an entry, if one has.
    pub active: Option<i64>,
}

impl Activity {
    /// Whether its last attempt got nothing.
    #[inline]
    fn is_idle(self) -> bool {
        self.active != Some(self.seen)
    }
}

/// A member of a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Consumer {
    /// When it was last heard of.
    pub activity: Activity,
    name: Name,
    pending: BTreeSet<Id>,
}

impl Consumer {
    /// Its name.
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// The IDs of the pending entries that it owns.
    pub fn pending(&self) -> &BTreeSet<Id> {
        &self.pending
    }
}

/// A consumer as a file describes it.
#[derive(Clone, Debug)]
pub struct ConsumerParts {
    /// Its name.
    pub name: Vec<u8>,
    /// When it was last heard of.
    pub activity: Activity,
    /// The IDs of the pending entries that it owns.
    pub pending: Vec<Id>,
}

/// A consumer group. Each pending entry belongs to exactly one of its consumers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Group {
    /// How far it has read.
    pub cursor: Cursor,
    pending: BTreeMap<Id, Pending>,
    consumers: BTreeMap<Name, Consumer>,
    by_time: TimeIndex,
    idle: IdleCount,
    frozen: Aside<Frozen>,
    /// The IDs that may have become or ceased to be pending, while an index of groups wants them.
    pub(super) touched: Aside<Vec<Id>>,
}

/// The pending entries by their time of delivery. Only a group that has been asked for its idle
/// entries pays for it. It follows from the rest, so it does not count in comparisons.
#[derive(Clone, Debug, Default)]
#[allow(clippy::box_collection, reason = "most groups have none")]
struct TimeIndex(Option<Box<BTreeSet<(i64, Id)>>>);

impl PartialEq for TimeIndex {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for TimeIndex {}

impl TimeIndex {
    #[inline]
    fn replace(&mut self, id: Id, old: Option<&Pending>, new: Option<Delivery>) {
        let Some(index) = &mut self.0 else { return };
        if let Some(old) = old {
            index.remove(&(old.delivery.time, id));
        }
        index.extend(new.map(|new| (new.time, id)));
    }
}

/// The number of consumers that are idle. It is unknown once [`Group::activity_mut`] has been used.
#[derive(Clone, Copy)]
struct IdleCount(Option<usize>);

impl Default for IdleCount {
    fn default() -> Self {
        Self(Some(0))
    }
}

impl PartialEq for IdleCount {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for IdleCount {}

impl std::fmt::Debug for IdleCount {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("_")
    }
}

impl IdleCount {
    #[inline]
    fn replace(&mut self, old: Option<Activity>, new: Option<Activity>) {
        let [old, new] = [old, new].map(|it| usize::from(it.is_some_and(Activity::is_idle)));
        self.0 = self.0.map(|count| count + new - old);
    }
}

/// Reading.
impl Group {
    /// The pending entries of all consumers.
    pub fn pending(&self) -> &BTreeMap<Id, Pending> {
        crate::work::step();
        &self.pending
    }

    /// The pending entries within `ids`: those of `consumer`, or else all.
    pub fn pending_in<'a>(
        &'a self,
        ids: RangeInclusive<Id>,
        consumer: Option<&'a Consumer>,
    ) -> impl Iterator<Item = (Id, &'a Pending)> {
        let (first, last) = ids.into_inner();
        match consumer {
            Some(consumer) => either::Left(
                consumer.pending.range(first..).filter_map(|id| self.pending.get_key_value(id)),
            ),
            None => either::Right(self.pending.range(first..)),
        }
        .map(|(&id, pending)| (id, pending))
        .take_while(move |&(id, _)| id <= last)
    }

    /// The consumers, in the order of their names.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = &Consumer> + Clone {
        self.consumers.values()
    }

    /// The consumer of that name.
    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    /// The earliest time of delivery, once [`Self::idle_entries`] has been called.
    #[inline]
    pub fn earliest_delivery(&self) -> Option<i64> {
        self.by_time.0.as_ref()?.first().map(|&(time, _)| time)
    }

    #[inline]
    pub(super) fn has_idle_consumer(&self) -> bool {
        let walk = || self.consumers().any(|consumer| consumer.activity.is_idle());
        self.idle.0.map_or_else(walk, |count| count > 0)
    }

    pub(super) fn memory(&self, samples: usize) -> usize {
        crate::work::step();
        let names = self.consumers().map(|consumer| name_memory(&consumer.name));
        tree_memory::<(Id, Pending)>(self.pending.len())
            + tree_memory::<(Name, Consumer)>(self.consumers.len())
            + self.by_time.0.as_ref().map_or(0, |index| tree_memory::<(i64, Id)>(index.len()))
            + estimate(names, self.consumers.len(), samples)
            // The consumers' own lists of those entries.
            + tree_memory::<Id>(self.pending.len())
    }
}

/// Changing.
impl Group {
    /// A group without consumers.
    pub fn new(cursor: Cursor) -> Self {
        Self { cursor, ..Self::default() }
    }

    /// Checks and joins what a file says of a group.
    pub fn from_parts(
        cursor: Cursor,
        pending: Vec<(Id, Delivery)>,
        consumers: Vec<ConsumerParts>,
    ) -> Result<Self, Damage> {
        let mut group = Self::new(cursor);
        let listed = pending.len();
        let mut unowned = BTreeMap::from_iter(pending);
        for ConsumerParts { name, activity, pending } in consumers {
            if !group.add_consumer(&name, activity) {
                return Err(Damage::RepeatedName);
            }
            for id in pending {
                group.assign(id, &name, unowned.remove(&id).ok_or(Damage::Pending)?);
            }
        }
        if group.pending.len() == listed { Ok(group) } else { Err(Damage::Pending) }
    }

    /// Adds a consumer, and returns whether the name was free.
    pub fn add_consumer(&mut self, name: &[u8], activity: Activity) -> bool {
        let free = !self.consumers.contains_key(name);
        if free {
            self.keep_consumer(name);
            self.idle.replace(None, Some(activity));
            let consumer = Consumer { activity, name: name.into(), pending: BTreeSet::new() };
            self.consumers.insert(consumer.name.clone(), consumer);
        }
        free
    }

    /// When a consumer was last heard of, to change. After this, [`crate::Collection::traits`] takes a
    /// walk over the consumers, which [`Self::change_activity`] spares it.
    pub fn activity_mut(&mut self, name: &[u8]) -> Option<&mut Activity> {
        self.keep_consumer(name);
        self.idle = IdleCount(None);
        self.consumers.get_mut(name).map(|consumer| &mut consumer.activity)
    }

    /// Changes when a consumer was last heard of, if there is one of that name.
    #[inline]
    pub fn change_activity(&mut self, name: &[u8], change: impl FnOnce(&mut Activity)) {
        self.keep_consumer(name);
        if let Some(Consumer { activity, .. }) = self.consumers.get_mut(name) {
            let old = *activity;
            change(activity);
            self.idle.replace(Some(old), Some(*activity));
        }
    }

    /// Removes a consumer with its pending entries, and returns how many those were.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        self.keep_consumer(name);
        let consumer = self.consumers.remove(name)?;
        self.idle.replace(Some(consumer.activity), None);
        for &id in &consumer.pending {
            self.touch(id, None);
            self.by_time.replace(id, self.pending.remove(&id).as_ref(), None);
        }
        Some(consumer.pending.len())
    }

    /// Makes an entry pending for `consumer`, whoever had it before.
    ///
    /// # Panics
    ///
    /// If the group has no such consumer.
    pub fn assign(&mut self, id: Id, consumer: &[u8], delivery: Delivery) {
        self.touch(id, Some(consumer));
        let owner = self.consumers.get_mut(consumer).expect("callers add the consumer first");
        let changes_hands = owner.pending.insert(id);
        let before = self.pending.insert(id, Pending { delivery, owner: owner.name.clone() });
        self.by_time.replace(id, before.as_ref(), Some(delivery));
        if let Some(before) = before.filter(|_| changes_hands) {
            self.disown(id, &before);
        }
    }

    /// Ends an entry's time as pending, and returns whether it was.
    pub fn acknowledge(&mut self, id: Id) -> bool {
        self.touch(id, None);
        let Some(pending) = self.pending.remove(&id) else { return false };
        self.by_time.replace(id, Some(&pending), None);
        self.disown(id, &pending);
        true
    }

    /// Up to `count` pending entries that `log` still has and that were delivered by `time`, the
    /// longest idle first.
    pub fn idle_entries(&mut self, log: &Log, time: i64, count: usize) -> Vec<(Id, Delivery)> {
        let Self { pending, by_time, .. } = self;
        let all = || Box::new(pending.iter().map(|(&id, it)| (it.delivery.time, id)).collect());
        let index = by_time.0.get_or_insert_with(all);
        let mut idle = Vec::new();
        let mut deleted = Vec::new();
        for &(time, id) in index.range(..=(time, Id::MAX)) {
            match log.get(id) {
                _ if idle.len() == count => break,
                Some(_) => idle.push((id, pending[&id].delivery)),
                None => deleted.push((time, id)),
            }
        }
        // They stay pending, but need not be passed over again.
        deleted.iter().for_each(|key| _ = index.remove(key));
        idle
    }

    /// Call it before an entry changes hands.
    #[inline]
    fn touch(&mut self, id: Id, heir: Option<&[u8]>) {
        self.keep_pending(id, heir);
        self.touched.iter_mut().for_each(|touched| touched.push(id));
    }

    fn disown(&mut self, id: Id, pending: &Pending) {
        if let Some(owner) = self.consumers.get_mut(pending.owner()) {
            owner.pending.remove(&id);
        }
    }
}
