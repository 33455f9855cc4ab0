//! A string with an allocation of its own: a big one, or one that is changed in place.

mod frozen;

use std::ops::{Deref, Range};
use std::sync::Arc;

use crate::defrag::{Cursor, Defragment, Mover};
use crate::freeze::Aside;
use crate::{Collection, Encoding, allocation_size};
use frozen::Frozen;

/// Clones share the bytes, so a reply can hold a big value without copying it. A change while
/// the bytes are shared copies them first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SharedString {
    bytes: Arc<Vec<u8>>,
    frozen: Aside<Frozen>,
}

impl SharedString {
    /// Whether its bytes have another owner, so that dropping it frees nothing yet.
    #[inline]
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.bytes) > 1
    }

    /// The bytes, to change.
    pub fn to_mut(&mut self) -> &mut Vec<u8> {
        if let Some(frozen) = &mut *self.frozen {
            frozen.keep_all(&self.bytes);
        }
        Arc::make_mut(&mut self.bytes)
    }

    /// The bytes, to change, padded with zeros to at least `len`.
    pub fn grow_to(&mut self, len: usize) -> &mut [u8] {
        self.to_mut();
        self.grow_for(len, [])
    }

    /// Like [`Self::grow_to`], for a caller that changes only the bytes in `ranges`. A frozen string
    /// then need not be copied whole.
    #[inline]
    pub fn grow_for(
        &mut self,
        len: usize,
        ranges: impl IntoIterator<Item = Range<usize>>,
    ) -> &mut [u8] {
        if let Some(frozen) = &mut *self.frozen {
            ranges.into_iter().for_each(|range| frozen.keep(&self.bytes, range));
        }
        let bytes = Arc::make_mut(&mut self.bytes);
        if len > bytes.capacity() {
            // An eighth to spare keeps appending linear and wastes little.
            let spare = if bytes.is_empty() { 0 } else { len / 8 };
            bytes.reserve_exact(allocation_size(len + spare) - bytes.len());
        }
        bytes.resize(len.max(bytes.len()), 0);
        bytes
    }
}

impl Collection for SharedString {
    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    fn encoding(&self) -> Encoding {
        Encoding::Raw
    }

    fn is_void(&self) -> bool {
        false
    }

    fn memory(&self, _samples: usize) -> usize {
        let shared = 2 * size_of::<usize>() + size_of::<Vec<u8>>();
        allocation_size(shared) + allocation_size(self.bytes.capacity())
    }

    fn allocations(&self) -> usize {
        1
    }

    fn from_compact(_: Encoding, bytes: Vec<u8>) -> Self {
        bytes.into()
    }
}

impl Defragment for SharedString {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        mover.shared(&mut self.bytes);
        *cursor = Cursor::default();
    }
}

impl From<Vec<u8>> for SharedString {
    fn from(bytes: Vec<u8>) -> Self {
        Arc::new(bytes).into()
    }
}

impl From<Arc<Vec<u8>>> for SharedString {
    fn from(bytes: Arc<Vec<u8>>) -> Self {
        Self { bytes, frozen: Aside::default() }
    }
}

impl Deref for SharedString {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl AsRef<[u8]> for SharedString {
    fn as_ref(&self) -> &[u8] {
        self
    }
}
