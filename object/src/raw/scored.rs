//! A member of a big sorted set and its score, in one allocation that the tree and the index share.
//!
//! ```text
//! score: f64 | mark and handles: u8 | length: u8 | length: usize, if the byte cannot hold it | member
//! ```
//!
//! An `Arc<[u8]>` would spend 16 bytes on counts, and 8 more in each handle.

use std::ptr::NonNull;
use std::slice;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicU8, AtomicU64};

use super::{Block, pool};

const HANDLES: usize = size_of::<f64>();
const LENGTH: usize = HANDLES + 1;
const HEADER: usize = LENGTH + 1;
const USIZE_FOLLOWS: u8 = u8::MAX;
/// The bit above the number of handles.
const MARK: u8 = 0x80;

/// One of at most 127 handles to a member and its score. The last to be dropped frees them.
pub(crate) struct Scored {
    /// An initialized block, laid out as above, whose count includes this handle.
    block: NonNull<u8>,
}

// SAFETY: the score and the count are atomic, nothing else changes, and the pool serves any thread.
unsafe impl Send for Scored {}
// SAFETY: as for `Send`.
unsafe impl Sync for Scored {}

impl Scored {
    #[inline]
    pub fn new(member: &[u8], score: f64) -> Self {
        const { assert!(align_of::<AtomicU64>() <= pool::STEP) };
        let short = u8::try_from(member.len()).unwrap_or(USIZE_FOLLOWS);
        let start = if short == USIZE_FOLLOWS { HEADER + size_of::<usize>() } else { HEADER };
        let block = pool::allocate(pool::block_size(start + member.len()));
        // SAFETY: the block is new, aligned to `STEP`, and long enough for header and member.
        unsafe {
            block.cast().write(score.to_bits());
            block.add(HANDLES).write(1);
            block.add(LENGTH).write(short);
            if short == USIZE_FOLLOWS {
                block.add(HEADER).cast().write_unaligned(member.len());
            }
            block.add(start).as_ptr().copy_from_nonoverlapping(member.as_ptr(), member.len());
        }
        Self { block }
    }

    /// The offset and the length of the member.
    #[inline]
    fn extent(&self) -> (usize, usize) {
        // SAFETY: `new` wrote the length byte, and the `usize` that it may announce.
        unsafe {
            match self.block.add(LENGTH).read() {
                USIZE_FOLLOWS => {
                    (HEADER + size_of::<usize>(), self.block.add(HEADER).cast().read_unaligned())
                }
                short => (HEADER, short.into()),
            }
        }
    }

    #[inline]
    fn score_bits(&self) -> &AtomicU64 {
        // SAFETY: the score is initialized and aligned, and after `new` only accessed atomically.
        unsafe { self.block.cast().as_ref() }
    }

    #[inline]
    fn handles(&self) -> &AtomicU8 {
        // SAFETY: the count is initialized, and after `new` only accessed atomically.
        unsafe { self.block.add(HANDLES).cast().as_ref() }
    }

    #[inline]
    pub fn member(&self) -> &[u8] {
        let (start, len) = self.extent();
        // SAFETY: these bytes are initialized, never change, and live as long as this handle.
        unsafe { slice::from_raw_parts(self.block.add(start).as_ptr(), len) }
    }

    #[inline]
    pub fn score(&self) -> f64 {
        f64::from_bits(self.score_bits().load(Relaxed))
    }

    /// Changes the score, for every handle.
    #[inline]
    pub fn set_score(&self, score: f64) {
        self.score_bits().store(score.to_bits(), Relaxed);
    }

    /// Another handle to the same allocation.
    #[inline]
    pub fn share(&self) -> Self {
        let one_more = |count: u8| (count | MARK != u8::MAX).then(|| count + 1);
        let counted = self.handles().fetch_update(Relaxed, Relaxed, one_more);
        counted.expect("at most 127 handles");
        Self { block: self.block }
    }

    /// One bit for the owner's use, which all handles share.
    #[inline]
    pub fn is_marked(&self) -> bool {
        self.handles().load(Relaxed) & MARK != 0
    }

    pub fn set_mark(&self, is_marked: bool) {
        match is_marked {
            true => self.handles().fetch_or(MARK, Relaxed),
            false => self.handles().fetch_and(!MARK, Relaxed),
        };
    }

    /// Whether both handles lead to one allocation. This reads neither.
    #[inline]
    pub fn is(&self, other: &Self) -> bool {
        self.block == other.block
    }

    #[inline]
    pub fn block(&self) -> Block<'_> {
        // SAFETY: this is the size that `new` asked for, and the borrowed handle keeps the block.
        unsafe { pool::survey(self.block, self.allocated()) }
    }

    /// The size of the allocation.
    #[inline]
    pub fn allocated(&self) -> usize {
        let (start, len) = self.extent();
        pool::block_size(start + len)
    }

    /// Starts loading the score and a short member, which may lie across two cache lines.
    #[inline]
    pub fn prefetch(&self) {
        super::prefetch(self.block.as_ptr());
        super::prefetch(self.block.as_ptr().wrapping_add(23));
    }
}

impl Drop for Scored {
    #[inline]
    fn drop(&mut self) {
        if self.handles().fetch_sub(1, AcqRel) & !MARK == 1 {
            // SAFETY: this was the last handle, the others' uses happened before the decrement,
            // and the size is the one that `new` asked for.
            unsafe { pool::free(self.block, self.allocated()) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn handles_behave_as_indexes_into_a_list_of_members() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut model = Vec::new();
        let mut handles = Vec::<(usize, Scored)>::new();
        for step in 0..20_000 {
            if handles.is_empty() || rng.u8(..4) == 0 {
                let member = vec![rng.u8(..); rng.usize(..300)];
                handles.push((model.len(), Scored::new(&member, 0.0)));
                model.push((member, 0.0, false));
            }
            let (id, handle) = handles.swap_remove(rng.usize(..handles.len()));
            assert_eq!((handle.member(), handle.score()), (&model[id].0[..], model[id].1));
            assert_eq!(handle.is_marked(), model[id].2);
            model[id].2 = rng.bool();
            handle.set_mark(model[id].2);
            model[id].1 = step.into();
            handle.set_score(step.into());
            handles.extend((0..rng.u8(..5) / 2).map(|_| (id, handle.share())));
        }
    }

    #[test]
    #[should_panic(expected = "at most 127 handles")]
    fn the_count_never_wraps() {
        let first = Scored::new(b"member", 1.0);
        drop((0..127).map(|_| first.share()).collect::<Vec<_>>());
    }
}
