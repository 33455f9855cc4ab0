//! The intset: sorted integers of one width in one allocation, byte for byte as RDB files store it.
//!
//! ```text
//! width in bytes: u32 | count: u32 | integer | integer | ...      (all little-endian)
//! ```

use crate::allocation_size;
use crate::defrag::{Cursor, Defragment, Mover};

const HEADER: usize = 8;

/// The number of integers in the header of an intset's `bytes`.
#[inline]
pub(crate) fn count_in(bytes: &[u8]) -> u32 {
    u32::from_le_bytes([bytes[4], bytes[5], bytes[6], bytes[7]])
}

/// A well-formed intset. Its width is 2, 4 or 8, and never narrows.
#[derive(Clone)]
pub(super) struct Intset(Vec<u8>);

impl Defragment for Intset {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        mover.vec(&mut self.0);
        *cursor = Cursor::default();
    }
}

impl Default for Intset {
    fn default() -> Self {
        Self::with_capacity(size_of::<i16>(), 12)
    }
}

impl Intset {
    /// The most integers in an intset, whatever the thresholds are set to.
    pub const MAX_LEN: usize = 1 << 30;

    fn with_capacity(width: usize, len: usize) -> Self {
        let mut bytes = Vec::with_capacity(allocation_size(HEADER + width * len));
        bytes.extend_from_slice(&[width as u8, 0, 0, 0, 0, 0, 0, 0]);
        Self(bytes)
    }

    /// Takes back what [`Self::as_bytes`] gave.
    #[inline]
    pub fn from_own_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn memory(&self) -> usize {
        allocation_size(self.0.capacity())
    }

    #[inline]
    pub fn len(&self) -> usize {
        (self.0.len() - HEADER) >> self.width().trailing_zeros()
    }

    /// The integer at `index`, which must exist.
    #[inline]
    pub fn get(&self, index: usize) -> i64 {
        match self.width() {
            2 => i16::from_le_bytes(self.cells()[index]).into(),
            4 => i32::from_le_bytes(self.cells()[index]).into(),
            _ => i64::from_le_bytes(self.cells()[index]),
        }
    }

    /// The integers in increasing order.
    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = i64> {
        (0..self.len()).map(|index| self.get(index))
    }

    #[inline]
    pub fn contains(&self, number: i64) -> bool {
        self.search(number).is_ok()
    }

    /// Adds `number`, and says whether it is new.
    pub fn insert(&mut self, number: i64) -> bool {
        let Err(index) = self.search(number) else { return false };
        let width = width_of(number).max(self.width());
        if width > self.width() {
            let mut wider = Self::with_capacity(width, self.len() + 1);
            self.iter().for_each(|held| wider.0.extend_from_slice(&held.to_le_bytes()[..width]));
            *self = wider;
        }
        let at = HEADER + index * width;
        let size = self.0.len();
        if size + width > self.0.capacity() {
            self.0.reserve_exact(allocation_size(size + width) - size);
        }
        self.0.resize(size + width, 0);
        self.0.copy_within(at..size, at + width);
        self.0[at..at + width].copy_from_slice(&number.to_le_bytes()[..width]);
        self.write_count();
        true
    }

    /// Removes `number`, and says whether it was there.
    pub fn remove(&mut self, number: i64) -> bool {
        let Ok(index) = self.search(number) else { return false };
        let at = HEADER + index * self.width();
        self.0.drain(at..at + self.width());
        self.write_count();
        if self.0.capacity() > 2 * self.0.len() + 128 {
            self.0.shrink_to(allocation_size(self.0.len()));
        }
        true
    }

    #[inline]
    fn width(&self) -> usize {
        self.0[0].into()
    }

    #[inline]
    fn cells<const WIDTH: usize>(&self) -> &[[u8; WIDTH]] {
        self.0[HEADER..].as_chunks().0
    }

    /// Where `number` is, or else where it belongs.
    #[inline]
    fn search(&self, number: i64) -> Result<usize, usize> {
        match self.width() {
            2 => self.cells().binary_search_by_key(&number, |&at| i16::from_le_bytes(at).into()),
            4 => self.cells().binary_search_by_key(&number, |&at| i32::from_le_bytes(at).into()),
            _ => self.cells().binary_search_by_key(&number, |&at| i64::from_le_bytes(at)),
        }
    }

    fn write_count(&mut self) {
        let count = self.len() as u32;
        self.0[4..HEADER].copy_from_slice(&count.to_le_bytes());
    }
}

fn width_of(number: i64) -> usize {
    match number {
        _ if i16::try_from(number).is_ok() => size_of::<i16>(),
        _ if i32::try_from(number).is_ok() => size_of::<i32>(),
        _ => size_of::<i64>(),
    }
}
