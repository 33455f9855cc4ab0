//! A byte string behind one thin pointer, with room for a value of another type.
//!
//! ```text
//! tag | length, if the tag cannot hold it | bytes | padding | attachment, if any
//! ```
//!
//! The tag's low bit says whether there is an attachment. Its other bits are the length, or say
//! that a `u16` or a `usize` follows. A short string thus costs one byte and a pointer.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr::NonNull;
use std::{fmt, slice};

use super::{Block, pool};

const U16_FOLLOWS: u8 = 126;
const USIZE_FOLLOWS: u8 = 127;
/// What [`Packed::prefetch`] loads: enough for a typical key with a short value.
const FIRST_BYTES: usize = 40;

/// An owned byte string and an optional `T`, in one allocation.
pub struct Packed<T = ()> {
    /// A block laid out as `self.shape()` says, with the bytes and the attachment initialized.
    block: NonNull<u8>,
    owns: PhantomData<T>,
}

// SAFETY: a `Packed` owns its block as a `Box` would, and the pool serves any thread.
unsafe impl<T: Send> Send for Packed<T> {}
// SAFETY: nothing in the block changes through a shared reference, except through `&T`.
unsafe impl<T: Sync> Sync for Packed<T> {}

#[derive(Clone, Copy)]
struct Shape {
    /// The offset of the bytes.
    start: usize,
    len: usize,
    attached: bool,
}

impl Shape {
    #[inline]
    fn new(len: usize, attached: bool) -> Self {
        assert!(len <= isize::MAX as usize / 2);
        let start = match len {
            _ if len < U16_FOLLOWS.into() => 1,
            _ if len <= u16::MAX.into() => 1 + size_of::<u16>(),
            _ => 1 + size_of::<usize>(),
        };
        Self { start, len, attached }
    }

    #[inline]
    fn attachment_offset(self) -> usize {
        (self.start + self.len).next_multiple_of(pool::STEP)
    }

    #[inline]
    fn block_size<T>(self) -> usize {
        pool::block_size(self.attachment_offset() + usize::from(self.attached) * size_of::<T>())
    }

    /// # Safety
    /// `block` is writable for `self.start` bytes.
    #[inline]
    unsafe fn write(self, block: NonNull<u8>) {
        // SAFETY: each arm writes within `self.start` bytes.
        unsafe {
            let code = match self.start {
                1 => self.len as u8,
                3 => {
                    block.add(1).cast().write_unaligned(self.len as u16);
                    U16_FOLLOWS
                }
                _ => {
                    block.add(1).cast().write_unaligned(self.len);
                    USIZE_FOLLOWS
                }
            };
            block.write(code << 1 | u8::from(self.attached));
        }
    }
}

impl<T> Packed<T> {
    /// The concatenation of `parts`.
    #[inline]
    pub fn new(parts: &[&[u8]]) -> Self {
        Self::with_attachment(parts, None)
    }

    /// The concatenation of `parts`, and `attachment`.
    #[inline]
    pub fn with_attachment(parts: &[&[u8]], attachment: Option<T>) -> Self {
        const { assert!(align_of::<T>() <= pool::STEP) };
        let len = parts.iter().fold(0, |len: usize, part| len.saturating_add(part.len()));
        let shape = Shape::new(len, attachment.is_some());
        let block = pool::allocate(shape.block_size::<T>());
        // SAFETY: the block is new and sized for `shape`, whose length is that of the parts. The
        // attachment's offset and the block are both aligned to `STEP`.
        unsafe {
            shape.write(block);
            let mut next = block.add(shape.start).as_ptr();
            for part in parts {
                next.copy_from_nonoverlapping(part.as_ptr(), part.len());
                next = next.add(part.len());
            }
            if let Some(attachment) = attachment {
                block.add(shape.attachment_offset()).cast().write(attachment);
            }
        }
        Self { block, owns: PhantomData }
    }

    #[inline(always)]
    fn shape(&self) -> Shape {
        // SAFETY: `Shape::write` wrote the tag, and the length that the tag announces.
        unsafe {
            let tag = self.block.read();
            let (start, len) = match tag >> 1 {
                short @ ..U16_FOLLOWS => (1, short.into()),
                code => {
                    std::hint::cold_path();
                    if code == U16_FOLLOWS {
                        (3, self.block.add(1).cast::<u16>().read_unaligned().into())
                    } else {
                        (1 + size_of::<usize>(), self.block.add(1).cast().read_unaligned())
                    }
                }
            };
            Shape { start, len, attached: tag & 1 == 1 }
        }
    }

    /// The bytes.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        let shape = self.shape();
        // SAFETY: the shape describes initialized bytes that live as long as `self`.
        unsafe { slice::from_raw_parts(self.block.add(shape.start).as_ptr(), shape.len) }
    }

    /// The bytes, to change in place.
    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        let shape = self.shape();
        // SAFETY: as in `bytes`, and `&mut self` makes the access exclusive.
        unsafe { slice::from_raw_parts_mut(self.block.add(shape.start).as_ptr(), shape.len) }
    }

    #[inline]
    fn attachment_pointer(&self) -> Option<NonNull<T>> {
        let shape = self.shape();
        // SAFETY: a block with an attachment reaches to its offset and beyond.
        shape.attached.then(|| unsafe { self.block.add(shape.attachment_offset()).cast() })
    }

    /// The attachment.
    #[inline]
    pub fn attachment(&self) -> Option<&T> {
        // SAFETY: the attachment is initialized and aligned, and lives as long as `self`.
        self.attachment_pointer().map(|pointer| unsafe { pointer.as_ref() })
    }

    /// The attachment, to change in place.
    #[inline]
    pub fn attachment_mut(&mut self) -> Option<&mut T> {
        // SAFETY: as in `attachment`, and `&mut self` makes the access exclusive.
        self.attachment_pointer().map(|mut pointer| unsafe { pointer.as_mut() })
    }

    /// Frees the bytes and returns the attachment.
    pub fn into_attachment(self) -> Option<T> {
        // SAFETY: `ManuallyDrop` keeps the string from being used or dropped afterwards.
        unsafe { ManuallyDrop::new(self).release() }
    }

    /// Replaces `range` of the bytes, in the same allocation if the result has the same size.
    #[inline(always)]
    pub fn splice(&mut self, range: Range<usize>, replacement: &[u8]) {
        let old = self.shape();
        assert!(range.start <= range.end && range.end <= old.len);
        if range.len() == replacement.len() {
            return self.bytes_mut()[range].copy_from_slice(replacement);
        }
        let new = Shape::new(old.len - range.len() + replacement.len(), old.attached);
        if old.attached || new.start != old.start || new.block_size::<T>() != old.block_size::<T>()
        {
            return self.reallocate(range, replacement);
        }
        // SAFETY: both shapes fit the block and start at one offset. The tail moves first, then
        // the gap is filled, so all `new.len` bytes are initialized.
        unsafe {
            let gap = self.block.add(old.start + range.start).as_ptr();
            gap.add(range.len()).copy_to(gap.add(replacement.len()), old.len - range.end);
            gap.copy_from_nonoverlapping(replacement.as_ptr(), replacement.len());
            new.write(self.block);
        }
    }

    fn reallocate(&mut self, range: Range<usize>, replacement: &[u8]) {
        let bytes = self.bytes();
        let parts = [&bytes[..range.start], replacement, &bytes[range.end..]];
        // SAFETY: the attachment moves to the new block, and the old block is freed without it.
        // Nothing between can unwind: the caller has checked the range and the new length.
        unsafe {
            let attachment = self.attachment_pointer().map(|pointer| pointer.read());
            let new = Self::with_attachment(&parts, attachment);
            pool::free(self.block, self.allocated());
            std::ptr::write(self, new);
        }
    }

    /// Moves to a new block, which is allocated before the old one is freed.
    pub(crate) fn relocate(&mut self) {
        self.reallocate(0..0, &[]);
    }

    #[inline]
    pub(crate) fn block(&self) -> Block<'_> {
        // SAFETY: this is the size that the block was allocated with, and `self` is borrowed.
        unsafe { pool::survey(self.block, self.allocated()) }
    }

    /// The size of the allocation, without what the attachment holds elsewhere.
    #[inline]
    pub fn allocated(&self) -> usize {
        self.shape().block_size::<T>()
    }

    /// Starts loading the first bytes into the cache.
    #[inline]
    pub fn prefetch(&self) {
        // Blocks are not aligned to cache lines, so even a short one may lie across two.
        super::prefetch(self.block.as_ptr());
        super::prefetch(self.block.as_ptr().wrapping_add(FIRST_BYTES - 1));
    }

    /// Starts loading the bytes after those, up to a limit. It waits for the first ones.
    #[inline]
    pub fn prefetch_rest(&self) {
        const LINE: usize = 64;
        const MOST: usize = 8 * LINE;
        let Shape { start, len, .. } = self.shape();
        let mut offset = (start + len).min(MOST);
        while offset > FIRST_BYTES {
            super::prefetch(self.block.as_ptr().wrapping_add(offset - 1));
            offset = offset.saturating_sub(LINE);
        }
    }

    /// # Safety
    /// `self` is neither used nor dropped afterwards.
    #[inline]
    unsafe fn release(&mut self) -> Option<T> {
        // SAFETY: the attachment is read once, before its block is freed with its own size.
        unsafe {
            let attachment = self.attachment_pointer().map(|pointer| pointer.read());
            pool::free(self.block, self.allocated());
            attachment
        }
    }
}

impl<T> Drop for Packed<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        if let Some(_attachment) = unsafe { self.release() } {
            crate::work::step();
        }
    }
}

impl<T: Clone> Clone for Packed<T> {
    fn clone(&self) -> Self {
        Self::with_attachment(&[self.bytes()], self.attachment().cloned())
    }
}

impl<T> fmt::Debug for Packed<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.bytes().escape_ascii())
    }
}
