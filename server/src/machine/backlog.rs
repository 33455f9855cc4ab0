//! The recent part of the stream. It is the one copy that all replicas are sent from: their reply
//! queues share its blocks.

use std::collections::VecDeque;

use bytes::Bytes;
use resp::Reply;

const BLOCK: usize = 16 * 1024;
/// What a block takes beside its bytes, for the count of those who share it.
const SHARING: usize = 32;

/// Offsets count the bytes that the stream has had before a place.
#[derive(Default)]
pub struct Backlog {
    /// The offset of the first block.
    start: u64,
    /// Each is full, so an offset finds its block by division.
    blocks: VecDeque<Bytes>,
    tail: Vec<u8>,
}

impl Backlog {
    pub fn starting_at(start: u64) -> Self {
        Self { start, ..Self::default() }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    #[inline]
    pub fn end(&self) -> u64 {
        self.start + self.len() as u64
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.blocks.len() * BLOCK + self.tail.len()
    }

    pub fn memory(&self) -> usize {
        let list = self.blocks.capacity() * size_of::<Bytes>();
        list + self.blocks.len() * (BLOCK + SHARING) + self.tail.capacity()
    }

    #[inline]
    pub fn append(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let room = BLOCK - self.tail.len();
            let (now, later) = bytes.split_at(room.min(bytes.len()));
            self.tail.reserve_exact(room);
            self.tail.extend_from_slice(now);
            if self.tail.len() == BLOCK {
                self.blocks.push_back(std::mem::take(&mut self.tail).into());
            }
            bytes = later;
        }
    }

    /// Drops the blocks that lie wholly before `offset`.
    pub fn trim(&mut self, offset: u64) {
        while self.start + BLOCK as u64 <= offset && self.blocks.pop_front().is_some() {
            self.start += BLOCK as u64;
            if self.blocks.len() < self.blocks.capacity() / 8 {
                self.blocks.shrink_to(self.blocks.capacity() / 2);
            }
        }
    }

    /// Queues the full blocks from `offset` on, without copying them, and moves `offset` past them.
    pub fn share_blocks(&self, offset: &mut u64, out: &mut Reply) {
        let skipped = (*offset - self.start) as usize;
        let mut within = skipped % BLOCK;
        for block in self.blocks.range(skipped / BLOCK..) {
            out.share(block.slice(within..));
            *offset += (BLOCK - std::mem::take(&mut within)) as u64;
        }
    }

    /// Queues everything from `offset` on, and moves `offset` to the end.
    pub fn share_all(&self, offset: &mut u64, out: &mut Reply) {
        self.share_blocks(offset, out);
        let missing = (self.end() - *offset) as usize;
        out.raw(&self.tail[self.tail.len() - missing..]);
        *offset = self.end();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_gets_the_stream_whatever_is_trimmed_behind_it() {
        const START: u64 = 1_000_003;
        let mut rng = fastrand::Rng::with_seed(7);
        let mut backlog = Backlog::starting_at(START);
        let mut stream = Vec::new();
        let mut offset = START;
        let mut out = Reply::default();
        for _ in 0..200 {
            let mut bytes = vec![0; [0, 1, 40, BLOCK - 1, BLOCK, 2 * BLOCK + 5][rng.usize(..6)]];
            rng.fill(&mut bytes);
            backlog.append(&bytes);
            stream.extend(bytes);
            match rng.u8(..3) {
                0 => backlog.share_blocks(&mut offset, &mut out),
                1 => backlog.share_all(&mut offset, &mut out),
                _ => {}
            }
            backlog.trim(offset);
            assert!(offset - backlog.start() < BLOCK as u64);
            assert_eq!(backlog.end(), START + stream.len() as u64);
            assert!((backlog.len()..backlog.len() + 2 * BLOCK).contains(&backlog.memory()));
        }
        backlog.share_all(&mut offset, &mut out);
        assert!(out.take_bytes() == stream);
    }
}
