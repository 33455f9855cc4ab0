//! The entries of a stream: an ordered map of nodes, and the counters that outlive deletions.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeInclusive};

use super::Id;
use super::node::{Entry, Node, Pairs};
use super::past::Past;
use crate::Thresholds;
use crate::freeze::Aside;
use crate::listpack::Listpack;

/// The most bytes of fields and values in one entry, and the size at which any node is full.
const MAX_BYTES: usize = 1 << 30;

/// What a stream remembers of all the entries that it has had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// A new entry needs an ID above this one.
    pub last_id: Id,
    /// The highest ID that was deleted by name rather than trimmed, or [`Id::MIN`].
    pub max_deleted_id: Id,
    /// The number of entries ever added.
    pub entries_added: u64,
}

/// Why an entry was not added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// Its ID is not above the last one.
    IdTooLow,
    /// Its fields and values do not fit in a node.
    TooLarge,
}

/// The entries of a stream, in the order of their IDs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Log {
    /// By master ID, which is above every live entry of earlier nodes and above none of its own.
    /// Each node has a live entry.
    pub(super) nodes: BTreeMap<Id, Node>,
    pub(super) len: usize,
    pub(super) history: History,
    pub(super) first_id: Id,
    pub(super) past: Aside<Past<Id, Node>>,
}

/// Reading.
impl Log {
    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no entries.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The counters that deletions do not take back.
    #[inline]
    pub fn history(&self) -> History {
        self.history
    }

    /// The ID of the first entry, or [`Id::MIN`] if there is none.
    pub fn first_id(&self) -> Id {
        self.first_id
    }

    /// The number of nodes.
    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// Each node's master ID and listpack, as RDB files store them.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = (Id, Listpack)> {
        self.nodes.iter().map(|(&master, node)| (master, node.to_listpack()))
    }

    /// The entries within `ids`, upwards.
    pub fn range(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Entry<'_>> {
        let (first, last) = ids.into_inner();
        let start = self.nodes.range(..=first).next_back();
        let start = start.map_or(Bound::Unbounded, |(&master, _)| Bound::Included(master));
        self.nodes
            .range((start, Bound::Unbounded))
            .flat_map(move |(&master, node)| node.entries_from(master, first))
            .take_while(move |entry| entry.id <= last)
    }

    /// The entries within `ids`, downwards.
    pub fn range_rev(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Entry<'_>> {
        let (first, last) = ids.into_inner();
        self.nodes
            .range(..=last)
            .rev()
            .flat_map(move |(&master, node)| node.entries_down_from(master, last))
            .take_while(move |entry| entry.id >= first)
    }

    /// The entry with this ID.
    pub fn get(&self, id: Id) -> Option<Entry<'_>> {
        self.range(id..=id).next()
    }

    /// The entry with the lowest ID.
    pub fn first(&self) -> Option<Entry<'_>> {
        // Starting there passes over the entries that have been trimmed from its node.
        self.range(self.first_id..=Id::MAX).next()
    }

    /// The entry with the highest ID.
    pub fn last(&self) -> Option<Entry<'_>> {
        self.range_rev(Id::MIN..=Id::MAX).next()
    }
}

/// Changing.
impl Log {
    /// Replaces the counters, and returns true, unless they contradict the entries.
    #[must_use]
    pub fn set_history(&mut self, history: History) -> bool {
        let agrees = history.entries_added >= self.len as u64
            && self.last().is_none_or(|last| last.id <= history.last_id);
        if agrees {
            self.history = history;
        }
        agrees
    }

    /// Adds an entry at the end.
    pub fn append<'a>(
        &mut self,
        id: Id,
        pairs: impl Pairs<'a>,
        thresholds: &Thresholds,
    ) -> Result<(), Refusal> {
        let bytes: usize = pairs.clone().map(|(field, value)| field.len() + value.len()).sum();
        if id <= self.history.last_id {
            return Err(Refusal::IdTooLow);
        }
        // A listpack spends up to ten bytes on each string besides the string itself.
        if bytes > MAX_BYTES || pairs.len() > MAX_BYTES / 20 {
            return Err(Refusal::TooLarge);
        }
        match self.nodes.last_entry() {
            Some(mut tail) if has_room(tail.get(), bytes, thresholds) => {
                let master = *tail.key();
                keep(&mut self.past, master, Some(tail.get()));
                tail.get_mut().push(master, id, pairs);
            }
            full => {
                full.into_iter().for_each(|tail| tail.into_mut().seal());
                keep(&mut self.past, id, None);
                let node = self.nodes.entry(id).or_insert(Node::new(pairs.clone()));
                node.push(id, id, pairs);
            }
        }
        if self.is_empty() {
            self.first_id = id;
        }
        self.len += 1;
        self.history.last_id = id;
        self.history.entries_added = self.history.entries_added.saturating_add(1);
        Ok(())
    }

    /// Deletes an entry, and returns whether it existed.
    pub fn remove(&mut self, id: Id) -> bool {
        let Some((&master, node)) = self.nodes.range_mut(..=id).next_back() else { return false };
        let found = node.entries_from(master, id).next();
        let Some(Entry { mark, .. }) = found.filter(|entry| entry.id == id) else { return false };
        keep(&mut self.past, master, Some(node));
        if node.counts().0 == 1 {
            self.nodes.remove(&master);
        } else {
            node.delete(&[mark]);
        }
        self.len -= 1;
        self.history.max_deleted_id = self.history.max_deleted_id.max(id);
        if id == self.first_id {
            self.find_first_id();
        }
        true
    }

    /// Call it after the first entry has gone.
    pub(super) fn find_first_id(&mut self) {
        self.first_id = self.first().map_or(Id::MIN, |entry| entry.id);
    }
}

/// Call it before the node with this `master` ID is added, changed or removed.
#[inline]
pub(super) fn keep(past: &mut Aside<Past<Id, Node>>, master: Id, node: Option<&Node>) {
    if let Some(past) = &mut **past {
        past.keep(&master, || node.map(|node| (node.clone(), node.memory())));
    }
}

/// Whether `node` takes an entry with that many bytes of fields and values.
#[inline]
fn has_room(node: &Node, bytes: usize, thresholds: &Thresholds) -> bool {
    let max_bytes = match thresholds.stream_node_max_bytes {
        0 => MAX_BYTES,
        limit => limit.min(MAX_BYTES),
    };
    let (live, deleted) = node.counts();
    let max_entries = thresholds.stream_node_max_entries;
    node.stored_size() + bytes < max_bytes && (max_entries == 0 || live + deleted < max_entries)
}
