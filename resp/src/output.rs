//! Bytes waiting to be sent: a buffer of fixed size, and a list of blocks for what outgrows it.

use std::collections::VecDeque;
use std::io::IoSlice;

use bytes::{Buf, Bytes};

/// The size of the buffer, and of each block that is copied into.
pub(crate) const BLOCK: usize = 16 * 1024;

/// The most that a buffer, or the list of blocks, keeps of the room that a big reply has needed.
const KEPT_BYTES: usize = 4 * BLOCK;
const KEPT_BLOCKS: usize = 256;

/// A place in the output. It holds until bytes are consumed or inserted before it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    block: usize,
    offset: usize,
}

/// The blocks come first, then the buffer. A small reply touches only the buffer.
#[derive(Default)]
pub(crate) struct Output {
    blocks: VecDeque<Bytes>,
    block_bytes: usize,
    /// The bytes of the first block that have been consumed. They are freed only with the rest.
    spent: usize,
    buffer: Vec<u8>,
    /// Once the blocks have passed this many bytes the output has overflowed: they stay as they
    /// are, and whatever outgrows the buffer is dropped.
    pub limit: Option<usize>,
    pub overflowed: bool,
}

impl Output {
    #[inline]
    pub fn len(&self) -> usize {
        self.block_bytes + self.buffer.len()
    }

    pub fn buffer(&self) -> &Vec<u8> {
        &self.buffer
    }

    pub fn blocks(&self) -> (usize, usize) {
        (self.blocks.len(), self.block_bytes)
    }

    pub fn list_memory(&self) -> usize {
        self.blocks.capacity() * size_of::<Bytes>() + self.spent
    }

    /// The buffer, with room for `count` more bytes.
    #[inline]
    pub fn room(&mut self, count: usize) -> &mut Vec<u8> {
        if self.buffer.capacity() - self.buffer.len() < count {
            self.grow(count);
        }
        &mut self.buffer
    }

    #[cold]
    fn grow(&mut self, count: usize) {
        if self.buffer.len() + count > BLOCK {
            self.seal_or_drop();
            self.buffer.reserve_exact(count.max(BLOCK));
        } else {
            let size = (self.buffer.len() + count).next_power_of_two().max(512);
            self.buffer.reserve_exact(size - self.buffer.len());
        }
    }

    fn seal_or_drop(&mut self) {
        if self.overflowed {
            return self.buffer.clear();
        }
        self.seal();
        self.overflowed = self.limit.is_some_and(|limit| self.block_bytes > limit);
    }

    /// Moves the buffer's contents to the end of the list.
    fn seal(&mut self) {
        if self.buffer.is_empty() {
            return;
        }
        self.block_bytes += self.buffer.len();
        if self.buffer.len() < self.buffer.capacity() / 2 {
            self.blocks.push_back(Bytes::copy_from_slice(&self.buffer));
            self.buffer.clear();
        } else {
            self.blocks.push_back(std::mem::take(&mut self.buffer).into());
        }
    }

    /// Appends `block` without copying it.
    pub fn share(&mut self, block: Bytes) {
        self.seal_or_drop();
        if !self.overflowed {
            self.block_bytes += block.len();
            self.blocks.push_back(block);
        }
    }

    pub fn position(&self) -> Position {
        Position { block: self.blocks.len(), offset: self.buffer.len() }
    }

    pub fn insert(&mut self, at: Position, bytes: &[u8]) {
        if self.overflowed {
            return;
        }
        let Some(block) = self.blocks.get_mut(at.block) else {
            self.buffer.splice(at.offset..at.offset, bytes.iter().copied());
            return;
        };
        self.block_bytes += bytes.len();
        if at.offset == 0 {
            self.blocks.insert(at.block, Bytes::copy_from_slice(bytes));
        } else {
            *block = [&block[..at.offset], bytes, &block[at.offset..]].concat().into();
        }
    }

    /// Drops everything after `at`.
    pub fn truncate(&mut self, at: Position) {
        if let Some(block) = self.blocks.get(at.block) {
            // Nothing before a place in the blocks has been dropped.
            self.overflowed = false;
            self.buffer = block[..at.offset].to_vec();
            self.block_bytes -= self.blocks.drain(at.block..).map(|b| b.len()).sum::<usize>();
        }
        self.buffer.truncate(at.offset);
        self.trim();
    }

    #[inline]
    fn trim(&mut self) {
        if self.buffer.capacity() > KEPT_BYTES && self.buffer.len() < self.buffer.capacity() / 4 {
            self.buffer.shrink_to_fit();
        }
        if self.blocks.is_empty() {
            self.spent = 0;
            if self.blocks.capacity() > KEPT_BLOCKS {
                self.blocks.shrink_to(KEPT_BLOCKS);
            }
        }
    }

    /// The output in order, as slices, none of them empty.
    pub fn slices(&self) -> impl Iterator<Item = IoSlice<'_>> {
        let slices = self.blocks.iter().map(|block| &block[..]).chain([&self.buffer[..]]);
        slices.filter(|slice| !slice.is_empty()).map(IoSlice::new)
    }

    /// Removes the first `count` bytes, or all if there are fewer. Blocks are not copied.
    pub fn take_blocks(&mut self, count: usize) -> Vec<Bytes> {
        self.seal();
        let mut left = count;
        let take = |block: &Bytes| {
            let part = block.slice(..left.min(block.len()));
            left -= part.len();
            Some(part).filter(|part| !part.is_empty())
        };
        let blocks = self.blocks.iter().filter(|block| !block.is_empty()).map_while(take).collect();
        self.consume(count - left);
        blocks
    }

    /// Drops the first `count` bytes.
    pub fn consume(&mut self, mut count: usize) {
        while let Some(block) = self.blocks.front_mut() {
            let taken = count.min(block.len());
            block.advance(taken);
            self.block_bytes -= taken;
            count -= taken;
            if !block.is_empty() {
                self.spent += taken;
                return;
            }
            self.spent = 0;
            self.blocks.pop_front();
        }
        if count == self.buffer.len() {
            self.buffer.clear();
            self.trim();
        } else {
            // As a block, the rest can be consumed piecemeal without moving it each time.
            self.seal();
            self.consume(count);
        }
    }

    pub fn shrink(&mut self) {
        self.buffer.shrink_to_fit();
        self.blocks.shrink_to_fit();
    }
}

/// The most that [`push_header`] writes.
pub(crate) const MAX_HEADER: usize = 23;

/// Appends a type byte, a length and CRLF.
#[inline(always)]
pub(crate) fn push_header(out: &mut Vec<u8>, kind: u8, length: usize) {
    // A short header is built in a register and stored whole, then cut to its size.
    let mut push_word = |after_kind: u64, size: usize| {
        let end = out.len() + size;
        out.extend_from_slice(&(after_kind << 8 | u64::from(kind)).to_le_bytes());
        out.truncate(end);
    };
    let tens = length as u64 / 10;
    let ones = length as u64 % 10;
    match length {
        0..10 => push_word(u64::from_le_bytes(*b"0\r\n\0\0\0\0\0") + ones, 4),
        10..100 => push_word(u64::from_le_bytes(*b"00\r\n\0\0\0\0") + tens + (ones << 8), 5),
        _ => {
            out.push(kind);
            out.extend_from_slice(itoa::Buffer::new().format(length).as_bytes());
            out.extend_from_slice(b"\r\n");
        }
    }
}
