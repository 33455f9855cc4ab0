//! The bytes of a listpack, with spare room before them as well as after.
//!
//! A queue changes its listpacks at the head as often as at the tail. With room in front, a push
//! or a pop there moves the six bytes of the header instead of up to 8 KB of entries.

use std::fmt;
use std::ops::{Deref, DerefMut, Range};

use super::HEADER;
use crate::allocation_size;
use crate::defrag::Mover;

/// Moving this many bytes costs less than keeping room in front of them.
const CHEAP_MOVE: usize = 256;
/// Beyond this the allocator's steps are so small a share that growing by them takes quadratic
/// time.
const HUGE: usize = 128 * 1024;

pub(super) struct Buffer {
    /// Spare room up to `start`, then the contents.
    bytes: Vec<u8>,
    start: usize,
}

impl Buffer {
    /// Makes `range` `len` bytes long, for the caller to fill.
    #[inline]
    pub fn stretch(&mut self, range: Range<usize>, len: usize) {
        if range.len() == len {
            return;
        }
        if range.start == HEADER && self.len() - range.end > CHEAP_MOVE {
            self.move_header(range.len(), len);
        } else {
            self.move_tail(range, len);
        }
        if self.bytes.capacity() > self.most_capacity() {
            self.shrink_to_fit();
        }
    }

    /// With more than this, a change gives the spare room back.
    #[inline(always)]
    fn most_capacity(&self) -> usize {
        2 * self.len() + 128
    }

    /// Takes `len` bytes of the room in front, if there are as many. The caller writes a new header.
    #[inline(always)]
    pub fn take_front(&mut self, len: usize) -> bool {
        self.start.checked_sub(len).map(|start| self.start = start).is_some()
    }

    /// If fewer than `len` bytes are spare in front, grows to the next power of two, unless a pop of
    /// those bytes would give that room back at once.
    #[inline(always)]
    pub fn double_front(&mut self, len: usize) {
        if self.start < len && self.len() > CHEAP_MOVE {
            let capacity = (self.len() + len).next_power_of_two();
            if capacity <= self.most_capacity() {
                self.move_to_end(capacity);
            }
        }
    }

    /// Leaves all the spare room of at least `capacity` bytes in front.
    fn move_to_end(&mut self, capacity: usize) {
        let (len, capacity) = (self.len(), capacity.max(self.bytes.capacity()));
        self.bytes.reserve_exact(capacity - self.bytes.len());
        self.bytes.resize(capacity, 0);
        self.bytes.copy_within(self.start..self.start + len, capacity - len);
        self.start = capacity - len;
    }

    /// Turns the `old` bytes after the header into `new` ones.
    fn move_header(&mut self, old: usize, new: usize) {
        if new > self.start + old {
            self.move_to_end(self.capacity_for(self.len() + new - old));
        }
        let start = self.start + old - new;
        self.bytes.copy_within(self.start..self.start + HEADER, start);
        self.start = start;
    }

    #[inline]
    fn move_tail(&mut self, range: Range<usize>, len: usize) {
        let size = self.len() - range.len() + len;
        if self.start + size > self.bytes.capacity() {
            self.close_front();
            self.bytes.reserve_exact(self.capacity_for(size) - self.bytes.len());
        }
        let old_end = self.bytes.len();
        let new_end = self.start + size;
        self.bytes.resize(old_end.max(new_end), 0);
        self.bytes.copy_within(self.start + range.end..old_end, self.start + range.start + len);
        self.bytes.truncate(new_end);
    }

    /// The whole of the smallest allocation that holds `size` bytes, unless this one is bigger.
    /// A huge one that must grow gets an eighth to spare.
    fn capacity_for(&self, size: usize) -> usize {
        let spare = if self.len() > HUGE && size > self.bytes.capacity() { size / 8 } else { 0 };
        allocation_size(size + spare).max(self.bytes.capacity())
    }

    #[inline]
    fn close_front(&mut self) {
        if self.start > 0 {
            self.bytes.drain(..std::mem::take(&mut self.start));
        }
    }

    /// Gives back what the allocator can use.
    pub fn shrink_to_fit(&mut self) {
        if allocation_size(self.len()) < self.bytes.capacity() {
            self.close_front();
            self.bytes.shrink_to(allocation_size(self.len()));
        }
    }

    pub fn defragment(&mut self, mover: &mut Mover<'_>) {
        mover.vec(&mut self.bytes);
    }

    pub fn into_bytes(mut self) -> Vec<u8> {
        self.close_front();
        self.bytes
    }

    /// The bytes held on the heap.
    pub fn memory(&self) -> usize {
        allocation_size(self.bytes.capacity())
    }
}

impl From<Vec<u8>> for Buffer {
    #[inline]
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, start: 0 }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }
}

impl Clone for Buffer {
    fn clone(&self) -> Self {
        self.to_vec().into()
    }
}

impl PartialEq for Buffer {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Buffer {}

impl fmt::Debug for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.escape_ascii())
    }
}
