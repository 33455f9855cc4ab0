//! The global allocator: jemalloc, with a running count of the bytes in use.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::ffi::{CStr, c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use object::allocation_size;
use tikv_jemallocator::Jemalloc;

#[global_allocator]
static GLOBAL: Counting = Counting(AtomicUsize::new(0));

/// jemalloc's options. A growing table leaves the pages of its old segments unused, a fifth of a
/// data set of small keys, so unused pages go back within a second instead of ten.
// SAFETY: jemalloc declares this symbol for the program to define, as a pointer to a C string.
#[unsafe(export_name = "_rjem_malloc_conf")]
static OPTIONS: &[u8; 42] = b"dirty_decay_ms:1000,cache_oblivious:false\0";

/// The bytes allocated and not yet freed.
pub fn allocated() -> usize {
    GLOBAL.0.load(Relaxed)
}

/// Which unused pages go back to the system.
#[derive(Clone, Copy)]
pub enum Pages {
    /// The share for the time since the last call, so that all go within a second. By itself
    /// jemalloc purges only while it allocates, which an idle server does not.
    LongUnused,
    AllUnused,
}

/// Returns whether that has worked.
pub fn give_back(pages: Pages) -> bool {
    let run = |name: &CStr| {
        // SAFETY: the name ends in NUL, and a control that is given no buffers touches none.
        unsafe {
            tikv_jemalloc_sys::mallctl(name.as_ptr(), null_mut(), null_mut(), null_mut(), 0) == 0
        }
    };
    // 4096 stands for every arena.
    match pages {
        Pages::LongUnused => run(c"arena.4096.decay"),
        Pages::AllUnused => run(c"thread.tcache.flush") && run(c"arena.4096.purge"),
    }
}

/// jemalloc's own report, and the bytes that it and the pool of small blocks have allocated.
pub fn report() -> Vec<u8> {
    unsafe extern "C" fn append(text: *mut c_void, piece: *const c_char) {
        // SAFETY: jemalloc passes on the pointer given below, and a string that ends in NUL.
        unsafe { (*text.cast::<Vec<u8>>()).extend_from_slice(CStr::from_ptr(piece).to_bytes()) }
    }
    let allocated = allocated();
    let slack = object::pool_slack();
    let mut text = format!("Allocated: {allocated}, unused in the pool: {slack}\n").into_bytes();
    // SAFETY: the callback runs only during the call, while nothing else uses `text`.
    unsafe { tikv_jemalloc_sys::malloc_stats_print(Some(append), (&raw mut text).cast(), null()) };
    text
}

struct Counting(AtomicUsize);

impl Counting {
    #[inline]
    fn count(&self, block: *mut u8, added: usize, removed: usize) -> *mut u8 {
        if !block.is_null() {
            self.0.fetch_add(added.wrapping_sub(removed), Relaxed);
        }
        block
    }
}

// SAFETY: every call goes to jemalloc unchanged, and its result comes back unchanged.
unsafe impl GlobalAlloc for Counting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that jemalloc needs.
        self.count(unsafe { Jemalloc.alloc(layout) }, allocation_size(layout.size()), 0)
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that jemalloc needs.
        self.count(unsafe { Jemalloc.alloc_zeroed(layout) }, allocation_size(layout.size()), 0)
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promises are those that jemalloc needs.
        let block = unsafe { Jemalloc.realloc(block, layout, size) };
        self.count(block, allocation_size(size), allocation_size(layout.size()))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.count(block, 0, allocation_size(layout.size()));
        // SAFETY: the caller's promises are those that jemalloc needs.
        unsafe { Jemalloc.dealloc(block, layout) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_is_the_sum_of_jemallocs_own_sizes() {
        let allocator = Counting(AtomicUsize::new(0));
        let mut rng = fastrand::Rng::with_seed(1);
        let layout = |size| Layout::from_size_align(size, 8).unwrap();
        let mut blocks: Vec<(*mut u8, usize)> = Vec::new();
        for _ in 0..2000 {
            let size = rng.usize(8..[100, 5000, 300_000][blocks.len() % 3]);
            // SAFETY: each block is live, and is passed with the layout that it was given.
            unsafe {
                match (rng.u8(..4), blocks.pop()) {
                    (0, Some((block, old))) => allocator.dealloc(block, layout(old)),
                    (1, Some((block, old))) => {
                        blocks.push((allocator.realloc(block, layout(old), size), size));
                    }
                    (_, last) => {
                        blocks.extend(last);
                        blocks.push((allocator.alloc_zeroed(layout(size)), size));
                    }
                }
                let sizes = blocks.iter().map(|&(block, _)| tikv_jemallocator::usable_size(block));
                assert_eq!(allocator.0.load(Relaxed), sizes.sum());
            }
        }
    }
}
