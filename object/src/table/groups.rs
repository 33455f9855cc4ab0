//! Grouped tables, which count and list the items of each group without a look at most others. A
//! cluster's hash slots are such groups.
//!
//! An item's group is the first bits of its hash, so segments split by group before they split within
//! one. Small groups share a segment, and mingle in its buckets: the home bucket comes from the bits
//! after the group. So no distribution of the items over the groups costs more memory than another.

use super::hashing::{Generation, HashFunction};
use super::{Item, KeyHash, Table};

pub(super) const GROUP_BITS: u32 = 14;
/// The number of groups.
pub const GROUPS: usize = 1 << GROUP_BITS;

#[derive(Clone)]
pub(super) struct Groups {
    pub lens: Box<[usize]>,
    /// The inner directories, as far as a group has had one.
    pub inner: Vec<Box<[u32]>>,
}

impl Groups {
    pub fn new() -> Box<Self> {
        Box::new(Self { lens: vec![0; GROUPS].into(), inner: Vec::new() })
    }

    pub fn memory(&self) -> usize {
        let inner = self.inner.iter().map(|inner| size_of_val(inner) + size_of_val(&**inner));
        size_of_val(&*self.lens) + inner.sum::<usize>()
    }
}

impl KeyHash {
    #[inline]
    pub(super) fn group(self) -> usize {
        self.prefix(GROUP_BITS)
    }
}

impl<T: Item> Table<T> {
    /// An empty table that keeps its items by [`Item::group`].
    pub fn grouped() -> Self {
        let function = HashFunction::draw(Generation::First).grouped();
        let mut table = Self { function, groups: Some(Groups::new()), ..Self::default() };
        table.lay_out(0);
        table
    }

    /// Whether it comes from [`Self::grouped`].
    #[inline]
    pub fn is_grouped(&self) -> bool {
        self.groups.is_some()
    }

    /// The number of items in a group, or 0 in an ordinary table.
    #[inline]
    pub fn group_len(&self, group: usize) -> usize {
        self.groups.as_ref().and_then(|groups| groups.lens.get(group)).copied().unwrap_or(0)
    }

    #[inline(always)]
    pub(super) fn count(&mut self, hash: KeyHash, items: isize) {
        self.len = self.len.wrapping_add_signed(items);
        if let Some(groups) = &mut self.groups {
            let len = &mut groups.lens[hash.group()];
            *len = len.wrapping_add_signed(items);
        }
    }
}
