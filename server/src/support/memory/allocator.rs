//! The global allocator: jemalloc, with a running count of the bytes in use.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::ffi::{CStr, c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::Once;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use object::allocation_size;
use object::defrag::{self, Address};
use tikv_jemallocator::Jemalloc;

#[global_allocator]
static GLOBAL: Counting = Counting(AtomicUsize::new(0));

/// jemalloc's options. A growing table leaves the pages of its old segments unused, a fifth of a
/// data set of small keys, so unused pages go back in a second or two instead of ten.
// SAFETY: jemalloc declares this symbol for the program to define, as a pointer to a C string.
#[unsafe(export_name = "_rjem_malloc_conf")]
static OPTIONS: &[u8; 67] = b"dirty_decay_ms:1000,cache_oblivious:false,max_background_threads:1\0";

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
    let run = |name| control::<(), ()>(name, None, None);
    // 4096 stands for every arena.
    match pages {
        Pages::LongUnused => run(c"arena.4096.decay"),
        Pages::AllUnused => run(c"thread.tcache.flush") && run(c"arena.4096.purge"),
    }
}

/// Starts or stops jemalloc's own thread, which then gives unused pages back in place of the threads
/// that allocate. Returns whether it runs: not every system has it, and a fork ends it.
pub fn give_back_in_background(is_wanted: bool) -> bool {
    // A buffer that grows to hundreds of megabytes must not leave each of its old places resident for
    // a second. jemalloc frees blocks of 8 MB and more at once if the first precedes its thread.
    static FIRST_HUGE_BLOCK: Once = Once::new();
    FIRST_HUGE_BLOCK.call_once(|| drop(std::hint::black_box(Vec::<u8>::with_capacity(8 << 20))));
    control::<(), bool>(c"background_thread", None, Some(is_wanted)) && is_wanted
}

/// The bytes of jemalloc's pages, apart from those of its own tables.
#[derive(Clone, Copy, Default)]
pub struct PageBytes {
    /// They hold at least one block.
    pub active: usize,
    /// They are unused, and still resident.
    pub dirty: usize,
    /// They are unused, and the system may take them.
    pub muzzy: usize,
}

pub fn page_bytes() -> Option<PageBytes> {
    let read = |name| {
        let mut figure = 0usize;
        control::<usize, ()>(name, Some(&mut figure), None).then_some(figure)
    };
    // jemalloc gathers its figures when the epoch is written to.
    let page = read(c"arenas.page").filter(|_| control::<(), u64>(c"epoch", None, Some(1)))?;
    Some(PageBytes {
        active: page * read(c"stats.arenas.4096.pactive")?,
        dirty: page * read(c"stats.arenas.4096.pdirty")?,
        muzzy: page * read(c"stats.arenas.4096.pmuzzy")?,
    })
}

/// Runs `work` without this thread's cache of freed blocks, which would hand each block that
/// defragmentation frees to the next that it moves.
pub fn without_cache<T>(work: impl FnOnce() -> T) -> T {
    let enable = |is_on| control::<(), bool>(c"thread.tcache.enabled", None, Some(is_on));
    enable(false);
    let result = work();
    enable(true);
    result
}

/// Asks jemalloc about the slabs that blocks lie in.
pub struct Slabs {
    /// The numeric name of the control, which spares parsing it for each block.
    query: [usize; 3],
}

impl Slabs {
    pub fn new() -> Option<Self> {
        let name = c"experimental.utilization.batch_query";
        let (mut query, mut len) = ([0; 3], 3);
        // SAFETY: the name ends in NUL, and `len` is the room in `query`.
        let error = unsafe {
            tikv_jemalloc_sys::mallctlnametomib(name.as_ptr(), query.as_mut_ptr(), &raw mut len)
        };
        (error == 0).then_some(Self { query })
    }

    /// Whether the block's slab could be freed if its blocks moved.
    pub fn is_sparse_at(&self, address: Address<'_>) -> bool {
        let mut block = address.as_ptr();
        let mut answer = [0usize; 3];
        let mut len = size_of_val(&answer);
        // SAFETY: both buffers have their sizes given, and the control takes addresses within
        // blocks that are in use, as an `Address` is.
        let error = unsafe {
            tikv_jemalloc_sys::mallctlbymib(
                self.query.as_ptr(),
                self.query.len(),
                answer.as_mut_ptr().cast(),
                &raw mut len,
                (&raw mut block).cast(),
                size_of_val(&block),
            )
        };
        let [available, blocks, _] = answer;
        error == 0 && defrag::is_sparse(available, blocks)
    }
}

/// Reads or writes one of jemalloc's controls, and returns whether that has worked. It is private
/// because the types must be those of the control, and no control here takes a pointer.
fn control<Old, New>(name: &CStr, old: Option<&mut Old>, mut new: Option<New>) -> bool {
    let mut size = size_of::<Old>();
    let (old, old_size) = match old {
        Some(old) => (std::ptr::from_mut(old).cast(), &raw mut size),
        None => (null_mut(), null_mut()),
    };
    let (new, new_size) = match &mut new {
        Some(new) => (std::ptr::from_mut(new).cast(), size_of::<New>()),
        None => (null_mut(), 0),
    };
    // SAFETY: the name ends in NUL, and each buffer is null or comes with its size.
    unsafe { tikv_jemalloc_sys::mallctl(name.as_ptr(), old, old_size, new, new_size) == 0 }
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
    fn jemalloc_answers_what_defragmentation_asks() {
        assert!(Slabs::new().is_some());
        let block = std::hint::black_box(vec![0u8; 64 << 20]);
        assert!(without_cache(page_bytes).is_some_and(|bytes| bytes.active >= block.len()));
    }

    #[test]
    fn blocks_of_sparse_slabs_move_together_and_keep_their_bytes() {
        use defrag::{Block, Mover, Tally};
        // No other test here has many blocks of this size, so none shares their slabs.
        let contents = |number: usize| [number as u8; 2900];
        let pages = |blocks: &[(usize, object::Packed)]| {
            let pages = blocks.iter().map(|(_, block)| block.bytes().as_ptr().addr() >> 14);
            std::collections::BTreeSet::from_iter(pages).len()
        };
        let mut blocks =
            Vec::from_iter((0..4000).map(|n| (n, object::Packed::new(&[&contents(n)]))));
        blocks.retain(|(number, _)| number % 10 == 0);
        let (before, slabs, tally) = (pages(&blocks), Slabs::new().unwrap(), &mut Tally::default());
        let is_sparse =
            &mut |it: Block<'_>| matches!(it, Block::Global(at) if slabs.is_sparse_at(at));
        let mover = &mut Mover::new(usize::MAX, tally, is_sparse);
        without_cache(|| blocks.iter_mut().for_each(|(_, block)| mover.packed(block)));
        assert!(pages(&blocks) < before / 2, "{} of {before}", pages(&blocks));
        assert!(blocks.iter().all(|(number, block)| block.bytes() == contents(*number)));
    }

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
                assert_eq!(allocator.0.load(Relaxed), sizes.sum::<usize>());
            }
        }
    }
}
