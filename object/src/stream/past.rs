//! What an ordered map held when it was frozen. It is read in the order of its keys: from the map
//! itself, except for the keys that have changed since.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::ops::Bound;

use super::tree_memory;
use crate::freeze::{Aside, Claim, Leftover, Remains};

pub(super) struct Past<K, V> {
    pub claim: Claim,
    /// The unread keys that have changed. Each has its old value, if any, and the bytes that takes.
    changed: BTreeMap<K, (Option<V>, usize)>,
    /// The last key that has been read, and the last that the map had.
    passed: Option<K>,
    last: Option<K>,
}

/// What a key had.
pub(super) enum Was<V> {
    AsItIs,
    Other(V),
    Absent,
}

impl<K: Ord + Clone, V> Past<K, V> {
    pub fn new(mut claim: Claim, last: Option<&K>) -> Self {
        claim.hold(size_of::<Self>());
        Self { claim, changed: BTreeMap::new(), passed: None, last: last.cloned() }
    }

    /// Whether the reader will take `key` from the map itself.
    pub fn relies_on<Q: Ord + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.last.as_ref().is_some_and(|last| key <= last.borrow())
            && self.passed.as_ref().is_none_or(|passed| key > passed.borrow())
            && !self.changed.contains_key(key)
    }

    /// Call it before `key` is added, changed or removed. `old` gives its value, and the bytes that
    /// this holds on the heap.
    #[cold]
    pub fn keep(&mut self, key: &K, old: impl FnOnce() -> Option<(V, usize)>) {
        if self.relies_on(key) {
            let (old, bytes) = old().unzip();
            let bytes = bytes.unwrap_or(0) + 2 * size_of::<(K, Option<V>)>();
            // The map has a whole node from its first key on.
            let is_first = self.changed.is_empty() && self.passed.is_none();
            let node = usize::from(is_first) * tree_memory::<(K, Option<V>, usize)>(1);
            self.claim.hold(bytes + node);
            self.changed.insert(key.clone(), (old, bytes));
        }
    }

    /// The value that has been kept for `key`.
    pub fn kept_mut<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        self.changed.get_mut(key)?.0.as_mut()
    }

    pub fn changes(&self) -> usize {
        self.changed.len()
    }

    /// The keys that are still to be read, for a `range` of the map.
    pub fn unread(&self) -> (Bound<&K>, Bound<&K>) {
        (self.passed.as_ref().map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded)
    }

    /// The next key to read, given the first of the map's that is [`Self::unread`].
    pub fn next(&self, live: Option<&K>) -> Option<K> {
        let live = live.filter(|&key| Some(key) <= self.last.as_ref());
        live.into_iter().chain(self.changed.keys().next()).min().cloned()
    }

    /// Moves on beyond the [`Self::next`] key.
    pub fn pass(&mut self, key: K) -> Was<V> {
        let changed = self.changed.remove(&key);
        self.passed = Some(key);
        let Some((old, bytes)) = changed else { return Was::AsItIs };
        self.claim.release(bytes);
        old.map_or(Was::Absent, Was::Other)
    }

    /// Ends a freeze.
    pub fn thaw(past: &mut Aside<Self>) -> Remains
    where
        Self: Leftover,
    {
        past.take().map_or_else(Remains::default, |past| {
            let allocations = past.changes();
            Remains::of(past, allocations)
        })
    }

    /// Reads the next key of `map`. Returns nothing once all have been read.
    pub fn read<'a, L>(&mut self, map: &'a BTreeMap<K, L>) -> Option<(K, Option<&'a L>, Was<V>)> {
        let live = map.range(self.unread()).next();
        let key = self.next(live.map(|(key, _)| key))?;
        let live = live.filter(|(first, _)| **first == key).map(|(_, value)| value);
        Some((key.clone(), live, self.pass(key)))
    }
}
