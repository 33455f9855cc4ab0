//! Memory for [`super::Packed`], in steps of 8 bytes up to 512.
//!
//! General allocators step by 16 bytes, and by 32 above 128, which wastes up to a quarter of a
//! typical key. The pool cuts 16 KB pages from the global allocator into blocks of one size each,
//! and returns a page as soon as it is empty. Larger blocks go to the global allocator directly.
//!
//! Any thread may allocate and free. So may a child that was forked within [`with_pool_at_rest`].

use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Block;
use crate::defrag::is_sparse;

/// Every block is aligned to this, and its size is a multiple of it.
pub(super) const STEP: usize = 8;
const LARGEST: usize = 512;
const CLASS_COUNT: usize = LARGEST / STEP;
const PAGE_SIZE: usize = 16 * 1024;
const PAGE: Layout = match Layout::from_size_align(PAGE_SIZE, PAGE_SIZE) {
    Ok(layout) => layout,
    Err(_) => unreachable!(),
};

/// The start of a page; its blocks follow. Pages are aligned to their size, so a block's address
/// leads to its page.
struct Page {
    previous: *mut Page,
    next: *mut Page,
    /// The offset of the first freed block, or 0. Each freed block holds the offset of the next.
    freed: u16,
    /// The offset of the first block that has never been used.
    fresh: u16,
    /// The number of blocks that are not in use.
    available: u16,
}

/// The pages of one block size that have a block available, as a doubly linked list.
struct Class {
    first: *mut Page,
}

// SAFETY: the pages' headers and free blocks are touched only through their class, under its lock.
unsafe impl Send for Class {}

static CLASSES: [Mutex<Class>; CLASS_COUNT] =
    [const { Mutex::new(Class { first: ptr::null_mut() }) }; CLASS_COUNT];

/// The bytes in each class's available blocks. Written under the class's lock.
static SLACK: [AtomicUsize; CLASS_COUNT] = [const { AtomicUsize::new(0) }; CLASS_COUNT];

/// The bytes that the pool has taken from the global allocator and that hold nothing.
pub fn pool_slack() -> usize {
    SLACK.iter().map(|slack| slack.load(Relaxed)).sum()
}

/// Runs `work`, which must not use the pool, while no other thread is in the middle of using it.
pub fn with_pool_at_rest<T>(work: impl FnOnce() -> T) -> T {
    let _locks: [_; CLASS_COUNT] = std::array::from_fn(|class| lock((class + 1) * STEP));
    work()
}

/// The page size that jemalloc is built for, which may be larger than the kernel's. Unless the
/// build names one, that is the largest that the system may have. The allocator's test compares the
/// two.
const JEMALLOC_PAGE: usize = 1
    << match option_env!("JEMALLOC_SYS_WITH_LG_PAGE") {
        Some(bits) if let Ok(bits) = u32::from_str_radix(bits, 10) => bits,
        _ if cfg!(all(target_arch = "aarch64", target_vendor = "apple")) => 14,
        _ if cfg!(target_arch = "aarch64") => 16,
        _ => 12,
    };

/// What a request for `size` bytes takes from jemalloc: it has four sizes to each doubling, and
/// from eight pages on one for each number of pages.
#[inline]
pub fn allocation_size(size: usize) -> usize {
    size_class(size, JEMALLOC_PAGE)
}

#[inline]
fn size_class(size: usize, page: usize) -> usize {
    let step = if size <= 8 { 8 } else { (1 << (size - 1).ilog2() >> 2).clamp(16, page) };
    (size + (step - 1)) & !(step - 1)
}

/// The size of the block that holds `size` bytes.
#[inline]
pub(super) fn block_size(size: usize) -> usize {
    if size <= LARGEST { size.next_multiple_of(STEP) } else { allocation_size(size) }
}

/// Allocates an uninitialized block. `size` is not zero and comes from [`block_size`].
#[inline]
pub(super) fn allocate(size: usize) -> NonNull<u8> {
    if size > LARGEST { allocate_globally(large(size)) } else { lock(size).allocate(size) }
}

/// # Safety
/// `block` came from [`allocate`] with this `size`, and is not used again.
#[inline]
pub(super) unsafe fn free(block: NonNull<u8>, size: usize) {
    // SAFETY: the size picks the same source as it did in `allocate`.
    unsafe {
        if size > LARGEST {
            alloc::dealloc(block.as_ptr(), large(size));
        } else {
            lock(size).free(block, size);
        }
    }
}

/// Where a block lies.
///
/// # Safety
/// `block` came from [`allocate`] with this `size`, and is in use for all of `'a`.
#[inline]
pub(super) unsafe fn survey<'a>(block: NonNull<u8>, size: usize) -> Block<'a> {
    if size > LARGEST {
        // SAFETY: a block of this size is the global allocator's.
        return unsafe { Block::global(block) };
    }
    let class = lock(size);
    // SAFETY: the block keeps its page alive, and the header is read under the lock of its class.
    let (page, available) = unsafe {
        let page = block.as_ptr().sub(block.addr().get() % PAGE_SIZE).cast::<Page>();
        (page, (*page).available)
    };
    // Blocks move into the first page until it is full. So each page is either filled or emptied.
    match page != class.first && is_sparse(available.into(), capacity(size).into()) {
        true => Block::Stranded,
        false => Block::Settled,
    }
}

fn large(size: usize) -> Layout {
    Layout::from_size_align(size, STEP).expect("a block is a copy of bytes that fit in memory")
}

fn allocate_globally(layout: Layout) -> NonNull<u8> {
    // SAFETY: both callers pass more than `LARGEST` bytes, so the layout is not empty.
    NonNull::new(unsafe { alloc::alloc(layout) })
        .unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

#[inline]
fn lock(size: usize) -> MutexGuard<'static, Class> {
    CLASSES[size / STEP - 1].lock().unwrap_or_else(PoisonError::into_inner)
}

#[inline]
fn add_slack(size: usize, blocks: isize) {
    let slack = &SLACK[size / STEP - 1];
    slack.store(slack.load(Relaxed).wrapping_add_signed(blocks * size as isize), Relaxed);
}

/// The number of blocks in a page.
#[inline]
fn capacity(size: usize) -> u16 {
    (PAGE_SIZE - size_of::<Page>()) as u16 / size as u16
}

impl Class {
    #[inline]
    fn allocate(&mut self, size: usize) -> NonNull<u8> {
        if self.first.is_null() {
            self.add_page(size);
        }
        add_slack(size, -1);
        let page = self.first;
        // SAFETY: a listed page is live and has a block available: a freed one, which holds the
        // next offset, or else a fresh one. Either lies within the page.
        unsafe {
            let offset = if (*page).freed == 0 {
                (*page).fresh += size as u16;
                (*page).fresh - size as u16
            } else {
                let next = page.byte_add((*page).freed.into()).cast::<u16>().read();
                ptr::replace(&raw mut (*page).freed, next)
            };
            (*page).available -= 1;
            if (*page).available == 0 {
                self.unlink(page);
            }
            NonNull::new_unchecked(page.byte_add(offset.into()).cast())
        }
    }

    /// # Safety
    /// `block` is in use, belongs to this class, and is not used again.
    #[inline]
    unsafe fn free(&mut self, block: NonNull<u8>, size: usize) {
        add_slack(size, 1);
        let offset = block.addr().get() % PAGE_SIZE;
        // SAFETY: the block keeps its page alive. A page is listed exactly while it has a block
        // available, and is released only when none is in use.
        unsafe {
            let page = block.as_ptr().sub(offset).cast::<Page>();
            block.cast::<u16>().write(ptr::replace(&raw mut (*page).freed, offset as u16));
            (*page).available += 1;
            let alone = (*page).previous.is_null() && (*page).next.is_null();
            if (*page).available == 1 {
                self.link(page);
            } else if (*page).available == capacity(size) && !alone {
                // The last page stays, or a key that comes and goes would cost a page each time.
                self.unlink(page);
                alloc::dealloc(page.cast(), PAGE);
                add_slack(size, -(capacity(size) as isize));
            }
        }
    }

    #[cold]
    fn add_page(&mut self, size: usize) {
        let page = allocate_globally(PAGE).cast::<Page>().as_ptr();
        let null = ptr::null_mut();
        let fresh = size_of::<Page>() as u16;
        // SAFETY: the page is new, and is large and aligned enough for its header.
        unsafe {
            page.write(Page {
                previous: null,
                next: null,
                freed: 0,
                fresh,
                available: capacity(size),
            });
            self.link(page);
        }
        add_slack(size, capacity(size) as isize);
    }

    /// # Safety
    /// `page` is a live page of this class that is not listed.
    unsafe fn link(&mut self, page: *mut Page) {
        // SAFETY: `page` and every listed page are live.
        unsafe {
            (*page).previous = ptr::null_mut();
            (*page).next = self.first;
            if !self.first.is_null() {
                (*self.first).previous = page;
            }
        }
        self.first = page;
    }

    /// # Safety
    /// `page` is listed in this class.
    unsafe fn unlink(&mut self, page: *mut Page) {
        // SAFETY: every listed page is live.
        unsafe {
            let previous = (*page).previous;
            let next = (*page).next;
            if previous.is_null() {
                self.first = next
            } else {
                (*previous).next = next
            }
            if !next.is_null() {
                (*next).previous = previous;
            }
        }
    }
}

const _: () = assert!(size_of::<Page>().is_multiple_of(STEP));

#[cfg(test)]
mod tests {
    use super::size_class;

    #[test]
    fn large_sizes_follow_the_page_size() {
        let sizes = |page| [20_000, 32_769, 65_537, 600_000].map(|size| size_class(size, page));
        assert_eq!(sizes(4096), [20_480, 36_864, 69_632, 602_112]);
        assert_eq!(sizes(65_536), [20_480, 40_960, 81_920, 655_360]);
    }
}
