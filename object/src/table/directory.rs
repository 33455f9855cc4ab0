//! The way from the first bits of a hash to its segment.
//!
//! An ordinary table has one directory, as deep as its deepest segment. In a grouped table one group
//! may have nearly all items, which would make such a directory huge. There it has one entry for each
//! group, and a group that fills several segments gets an inner directory of its own.

use super::groups::GROUP_BITS;
use super::{Item, KeyHash, Table};

/// The entry of a group that has an inner directory.
const INNER: u32 = u32::MAX;

fn doubled(entries: &[u32]) -> Box<[u32]> {
    entries.iter().flat_map(|&segment| [segment; 2]).collect()
}

/// Halves a directory in which no segment needs the last bit, and returns whether it has.
fn halve(entries: &mut Box<[u32]>) -> bool {
    let is_too_deep = entries.len() > 1 && entries.chunks(2).all(|pair| pair[0] == pair[1]);
    if is_too_deep {
        *entries = entries.iter().copied().step_by(2).collect();
    }
    is_too_deep
}

impl KeyHash {
    /// The lowest hash that starts with `prefix`.
    pub(super) fn lowest(prefix: u32, depth: u32) -> Self {
        Self(u64::from(prefix) << 32 << (32 - depth))
    }
}

impl<T: Item> Table<T> {
    #[inline(always)]
    pub(super) fn segment_index(&self, hash: KeyHash) -> usize {
        let index = self.directory[hash.prefix(self.depth.into())] as usize;
        // This takes the place of the caller's bounds check, so an ordinary table pays nothing.
        if index < self.segments.len() { index } else { self.inner_index(hash) }
    }

    #[inline(never)]
    fn inner_index(&self, hash: KeyHash) -> usize {
        let inner = self.inner(hash);
        inner[KeyHash(hash.0 << GROUP_BITS).prefix(inner.len().ilog2())] as usize
    }

    /// Empty if the group has none.
    fn inner(&self, hash: KeyHash) -> &[u32] {
        let inner = self.groups.as_ref().and_then(|groups| groups.inner.get(hash.group()));
        inner.map_or(&[], |inner| inner)
    }

    /// How many bits of `hash` the directories can tell apart.
    pub(super) fn reach(&self, hash: KeyHash) -> u32 {
        u32::from(self.depth) + self.inner(hash).len().checked_ilog2().unwrap_or(0)
    }

    /// Whether the directory for `hash` may double. An ordinary one has about two entries to a
    /// segment.
    pub(super) fn may_double(&self, hash: KeyHash) -> bool {
        let entries = if self.is_grouped() { self.inner(hash).len() } else { self.directory.len() };
        self.reach(hash) < 32 && entries < 256 + self.len / 8 + 4 * self.segments.len()
    }

    pub(super) fn double(&mut self, hash: KeyHash) {
        let Some(groups) = &mut self.groups else {
            self.directory = doubled(&self.directory);
            self.depth += 1;
            return;
        };
        let group = hash.group();
        groups.inner.resize_with(groups.inner.len().max(group + 1), Box::default);
        groups.inner[group] = match std::mem::replace(&mut self.directory[group], INNER) {
            INNER => doubled(&groups.inner[group]),
            segment => doubled(&[segment]),
        };
    }

    /// Halves the directory for `hash` if it can, after a merge.
    pub(super) fn try_to_halve(&mut self, hash: KeyHash) {
        let Some(groups) = &mut self.groups else {
            self.depth -= u8::from(halve(&mut self.directory));
            return;
        };
        match groups.inner.get_mut(hash.group()) {
            Some(inner) if self.directory[hash.group()] == INNER => _ = halve(inner),
            Some(inner) => *inner = Box::default(),
            None => {}
        }
    }

    pub(super) fn point_directory_at(&mut self, index: usize) {
        let segment = &self.segments[index];
        let hash = KeyHash::lowest(segment.prefix, segment.depth);
        let below = self.reach(hash) - segment.depth;
        let (entries, first, count) = match &mut self.groups {
            Some(groups) if segment.depth > GROUP_BITS => {
                let inner = &mut groups.inner[hash.group()];
                let first = ((segment.prefix as usize) << below) % inner.len();
                (inner, first, 1 << below)
            }
            _ => {
                let depth = u32::from(self.depth);
                (&mut self.directory, hash.prefix(depth), 1 << (depth - segment.depth))
            }
        };
        entries[first..][..count].fill(index as u32);
    }
}
