//! The recent part of the stream. It is the one copy that all replicas are sent from: their reply
//! queues share its blocks.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use resp::{Piece, Reply};

const BLOCK: usize = 16 * 1024;
/// What a block takes beside its bytes, for the count of those who share it.
const SHARING: usize = 32;

/// Offsets count the bytes that the stream has had before a place.
#[derive(Default)]
pub struct Backlog {
    /// The offsets of the first block, and of the tail.
    start: u64,
    sealed: u64,
    blocks: VecDeque<Block>,
    tail: Vec<u8>,
    /// The long arguments that had another owner, mostly their key, at the last [`Self::recount`].
    lent: VecDeque<Lent>,
    lent_len: usize,
}

struct Lent {
    /// The offsets that it lies between.
    place: Range<u64>,
    string: Weak<Vec<u8>>,
}

/// At most [`BLOCK`] bytes, or else one long argument, which its key may share.
struct Block {
    /// The offset at which it ends.
    end: u64,
    bytes: Bytes,
}

struct LongArgument(Arc<Vec<u8>>);

impl AsRef<[u8]> for LongArgument {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Backlog {
    pub fn starting_at(start: u64) -> Self {
        Self { start, sealed: start, ..Self::default() }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    #[inline]
    pub fn end(&self) -> u64 {
        self.sealed + self.tail.len() as u64
    }

    /// The bytes that only it keeps. What a key shares is the data set's, and counts against
    /// `maxmemory`.
    pub fn memory(&self) -> usize {
        let list = self.blocks.capacity() * size_of::<Block>() + self.blocks.len() * SHARING;
        list + (self.sealed - self.start) as usize + self.tail.capacity() - self.lent_len
    }

    /// Notices the long arguments that their keys have let go of.
    pub fn recount(&mut self) {
        self.lent.retain(|lent| lent.string.strong_count() > 1);
        self.lent_len =
            self.lent.iter().map(|lent| (lent.place.end - lent.place.start) as usize).sum();
    }

    /// The offset of the last `size` bytes, without the rest of a long argument: no replica resumes
    /// within a command, and it would keep the whole argument in memory.
    pub fn start_of_last(&self, size: usize) -> u64 {
        let offset = self.end().saturating_sub(size as u64);
        let is_cut =
            |it: &&Block| it.bytes.len() > BLOCK && it.end - offset < it.bytes.len() as u64;
        self.blocks.get(self.index_of(offset)).filter(is_cut).map_or(offset, |block| block.end)
    }

    /// The block that has the byte at `offset`, or else the nearest.
    fn index_of(&self, offset: u64) -> usize {
        self.blocks.partition_point(|block| block.end <= offset)
    }

    #[inline]
    pub fn append(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let room = BLOCK - self.tail.len();
            let (now, later) = bytes.split_at(room.min(bytes.len()));
            self.tail.reserve_exact(room);
            self.tail.extend_from_slice(now);
            if self.tail.len() == BLOCK {
                let full = std::mem::take(&mut self.tail);
                self.push_block(full.into());
            }
            bytes = later;
        }
    }

    /// Like [`Self::append`], without a copy of the long arguments.
    #[inline]
    pub fn extend<'a>(&mut self, pieces: impl Iterator<Item = Piece<'a>>) {
        pieces.for_each(|piece| match piece.shared {
            Some(string) => self.share(string),
            None => self.append(piece.bytes),
        });
    }

    #[cold]
    fn share(&mut self, string: &Arc<Vec<u8>>) {
        if !self.tail.is_empty() {
            self.push_block(Bytes::copy_from_slice(&self.tail));
            self.tail.clear();
        }
        let start = self.sealed;
        self.push_block(Bytes::from_owner(LongArgument(string.clone())));
        self.lent.push_back(Lent { place: start..self.sealed, string: Arc::downgrade(string) });
        self.lent_len += string.len();
    }

    fn push_block(&mut self, bytes: Bytes) {
        self.sealed += bytes.len() as u64;
        self.blocks.push_back(Block { end: self.sealed, bytes });
    }

    /// Drops the blocks that lie wholly before `offset`.
    pub fn trim(&mut self, offset: u64) {
        while let Some(block) = self.blocks.pop_front_if(|block| block.end <= offset) {
            self.start = block.end;
            if self.lent.pop_front_if(|lent| lent.place.end == block.end).is_some() {
                self.lent_len -= block.bytes.len();
            }
            if self.blocks.len() < self.blocks.capacity() / 8 {
                self.blocks.shrink_to(self.blocks.capacity() / 2);
            }
        }
    }

    /// Queues the blocks from `offset` on, without copying them, and moves `offset` past them.
    pub fn share_blocks(&self, offset: &mut u64, out: &mut Reply) {
        if *offset >= self.sealed {
            return;
        }
        for Block { end, bytes } in self.blocks.range(self.index_of(*offset)..) {
            out.share(bytes.slice(bytes.len() - (end - *offset) as usize..));
            *offset = *end;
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
            let mut piece = Piece::from(&bytes[..]);
            let shared = Arc::new(bytes.clone());
            piece.shared = Some(&shared).filter(|_| bytes.len() > BLOCK && rng.bool());
            backlog.extend([piece].into_iter());
            stream.extend(bytes);
            drop(shared);
            backlog.recount();
            match rng.u8(..3) {
                0 => backlog.share_blocks(&mut offset, &mut out),
                1 => backlog.share_all(&mut offset, &mut out),
                _ => {}
            }
            backlog.trim(offset);
            assert!(offset - backlog.start() < BLOCK as u64);
            assert_eq!(backlog.end(), START + stream.len() as u64);
            let len = (backlog.end() - backlog.start()) as usize;
            assert!((len..len + 2 * BLOCK).contains(&backlog.memory()));
        }
        backlog.share_all(&mut offset, &mut out);
        assert!(out.take_bytes() == stream);
    }

    #[test]
    fn a_long_argument_is_shared_and_is_not_kept_for_a_part_of_it() {
        let (mut backlog, long) = (Backlog::default(), Arc::new(vec![7; 10 * BLOCK]));
        let mut piece = Piece::from(&long[..]);
        piece.shared = Some(&long);
        backlog.extend([b"head"[..].into(), piece, b"\r\n"[..].into()].into_iter());
        backlog.trim(backlog.start_of_last(long.len() + 2));
        assert_eq!((backlog.start(), Arc::strong_count(&long)), (4, 2));
        backlog.recount();
        assert!(backlog.memory() < 2 * BLOCK, "the key's bytes do not count twice");
        backlog.trim(backlog.start_of_last(long.len() + 1));
        assert_eq!((backlog.start(), Arc::strong_count(&long)), (backlog.end() - 2, 1));
    }
}
