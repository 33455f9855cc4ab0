//! An interpreter's allocator, and the limit on a script's memory.
//!
//! Code that passes the limit, or for which the system has too little, is *out of memory* from then
//! on. Lua's own code fails its next allocation, and raises. Rust code must not be unwound by a
//! long jump, so its allocations succeed, but it checks [`Lua::afford`] before a big one. It is
//! stopped when it returns to Lua.

use std::alloc::{GlobalAlloc, Layout, handle_alloc_error};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use mlua_sys::{self as ffi, lua_State};
use tikv_jemallocator::Jemalloc;

use super::{Lua, Shared, Thrown};

/// Allocations smaller than this need no check.
pub(super) const SMALL: usize = 4096;
/// How much an interpreter may grow before the system's free memory is checked.
const TAKEN_FOR_GRANTED: usize = 4 << 20;

/// The bytes that an interpreter holds. They can be read while it runs.
#[derive(Clone, Default)]
pub struct Meter(pub(super) Arc<AtomicUsize>);

impl Meter {
    pub fn bytes(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// How much memory code may allocate.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Allowance {
    /// It must not fail. If the system has no more, the process ends.
    #[default]
    Any,
    /// As much as the system can spare.
    Spare,
    /// The same, while the interpreter and its buffers stay within so many bytes.
    UpTo(usize),
}

/// Whose code is running.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Side {
    #[default]
    Rust,
    /// Within a protected call, with no Rust frame in between that owns anything.
    Lua,
}

#[derive(Default)]
pub(super) struct Budget {
    pub meter: Meter,
    pub side: Cell<Side>,
    allowance: Cell<Allowance>,
    exhausted: Cell<bool>,
    /// Up to this size, the system is known to have enough.
    spared: Cell<usize>,
    /// The lowest usage since the collector was last sped up.
    lowest: Cell<usize>,
    hurried: Cell<bool>,
}

impl Budget {
    #[inline]
    pub fn allow(&self, allowance: Allowance) {
        let held = self.meter.bytes();
        self.allowance.set(allowance);
        self.exhausted.set(false);
        self.spared.set(self.spared.get().clamp(TAKEN_FOR_GRANTED, held + TAKEN_FOR_GRANTED));
        self.lowest.set(held);
    }

    #[inline]
    pub fn is_exhausted(&self) -> bool {
        self.exhausted.get()
    }

    /// Whether the collector's settings have been changed since this was last asked.
    #[inline]
    pub fn take_hurried(&self) -> bool {
        self.hurried.take()
    }

    /// Whether `counted` more bytes are within the bound, and the system can spare `needed` more.
    #[inline]
    fn has_room(&self, counted: usize, needed: usize) -> bool {
        let held = self.meter.bytes();
        match self.allowance.get() {
            Allowance::Any => true,
            _ if self.is_exhausted() => false,
            Allowance::UpTo(limit) if held.saturating_add(counted) > limit => false,
            _ => {
                let total = held.saturating_add(needed);
                total <= self.spared.get() || self.ask_system(total)
            }
        }
    }

    /// The system must have twice as much free. That leaves room for a table or a buffer that
    /// doubles without a check, and for the server itself: jemalloc keeps a script's address space.
    #[cold]
    fn ask_system(&self, total: usize) -> bool {
        let ahead = total.saturating_add(total / 8);
        let is_granted = would_grant(ahead.saturating_mul(2));
        if is_granted {
            self.spared.set(ahead);
        }
        is_granted
    }

    /// Whether garbage may have filled half the headroom under the limit. Lua 5.1 cannot collect
    /// when an allocation fails, so it has to collect earlier.
    #[inline]
    fn should_hurry(&self, held: usize) -> bool {
        let Allowance::UpTo(limit) = self.allowance.get() else { return false };
        let lowest = self.lowest.get().min(held);
        let is_due = held - lowest > (limit.saturating_sub(lowest) / 2).max(limit / 32);
        self.lowest.set(if is_due { held } else { lowest });
        is_due
    }

    /// Notes that memory has run out. Returns whether the running code can be refused a block.
    #[cold]
    fn run_out(&self) -> bool {
        let may_fail = self.allowance.get() != Allowance::Any;
        self.exhausted.set(may_fail);
        may_fail && self.side.get() == Side::Lua
    }
}

/// Whether the system would give the process so many more bytes.
fn would_grant(size: usize) -> bool {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the mapping is new, at an address of the kernel's choice, and is never touched.
    unsafe {
        let trial = libc::mmap(ptr::null_mut(), size, access, kind, -1, 0);
        trial != libc::MAP_FAILED && libc::munmap(trial, size) == 0
    }
}

/// About the longest buffer, up to `most`, for which [`Lua::afford`] could still succeed.
#[cold]
pub fn longest_buffer(most: usize) -> usize {
    let sizes = std::iter::successors(Some(most), |size| Some(size / 4 * 3));
    let mut sizes = sizes.take_while(|&size| size > TAKEN_FOR_GRANTED);
    sizes.find(|size| would_grant(size.saturating_mul(4))).unwrap_or(TAKEN_FOR_GRANTED)
}

impl Lua<'_> {
    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.shared().budget.is_exhausted()
    }

    /// Asks whether the script may have a buffer of so many bytes beside the interpreter. If not,
    /// it is out of memory, and no error is pushed.
    #[inline]
    pub fn afford(&self, bytes: usize) -> Result<(), Thrown> {
        // A buffer grows by doubling.
        if bytes < SMALL { Ok(()) } else { self.claim(bytes, bytes.saturating_mul(2)) }
    }

    /// The same for the data that the script has stored, which only the system limits.
    #[inline]
    pub fn afford_data(&self, bytes: usize) -> Result<(), Thrown> {
        self.claim(0, bytes)
    }

    pub(super) fn claim(&self, counted: usize, needed: usize) -> Result<(), Thrown> {
        let budget = &self.shared().budget;
        if budget.has_room(counted, needed) {
            return Ok(());
        }
        if !budget.is_exhausted() {
            // SAFETY: Rust code is running, and every value that it has read is on the stack.
            unsafe { collect_all(self.state, &budget.meter) };
            if budget.has_room(counted, needed) {
                return Ok(());
            }
        }
        budget.run_out();
        Err(Thrown)
    }
}

/// Frees everything unreachable. A cycle only halves Lua's own buffers, so it may take several.
///
/// # Safety
///
/// The state must be live, and its budget on the side of Rust.
pub(super) unsafe fn collect_all(state: *mut lua_State, meter: &Meter) {
    loop {
        let before = meter.bytes();
        // SAFETY: no value has a finalizer, so no code runs, and no block is refused.
        unsafe { ffi::lua_gc(state, ffi::LUA_GCCOLLECT, 0) };
        if meter.bytes() >= before - before / 16 {
            return;
        }
    }
}

/// Raises Lua's own error for a lack of memory, which needs no room and calls no handler.
///
/// # Safety
///
/// The budget must be exhausted and on the side of Lua.
#[cold]
pub(super) unsafe fn raise(state: *mut lua_State) -> ! {
    // SAFETY: the block is refused before anything is pushed.
    unsafe { ffi::lua_newuserdata(state, 0) };
    unreachable!("an exhausted budget refuses every block")
}

/// Lua's allocator. It bypasses the server's count, so that scripts' garbage evicts no keys.
pub(super) unsafe extern "C" fn allocate(
    shared: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    size: usize,
) -> *mut c_void {
    let layout = |size| Layout::from_size_align(size, 8).expect("a block fits the address space");
    // SAFETY: `shared` is what `Vm::new` gave. Lua passes either no block, or one from here with
    // the size that it was given. Nothing is hurried before `main` is set, and that only stores
    // numbers in the state: the next step of the collector is due now, and ends its cycle.
    unsafe {
        let Shared { budget, main, .. } = &*shared.cast::<Shared>();
        let growth = size.saturating_sub(old_size);
        if growth > 0 && !budget.has_room(growth, growth) && budget.run_out() {
            return ptr::null_mut();
        }
        let new = match (block.is_null(), size) {
            (true, 0) => ptr::null_mut(),
            (false, 0) => {
                Jemalloc.dealloc(block.cast(), layout(old_size));
                ptr::null_mut()
            }
            (true, _) => Jemalloc.alloc(layout(size)),
            (false, _) => Jemalloc.realloc(block.cast(), layout(old_size), size),
        };
        if new.is_null() && size > 0 {
            let is_refused = growth > 0 && budget.run_out();
            return if is_refused { ptr::null_mut() } else { handle_alloc_error(layout(size)) };
        }
        // Only the thread that has the state writes, so this need not be one step.
        let held = budget.meter.bytes() + size - old_size;
        budget.meter.0.store(held, Relaxed);
        if budget.should_hurry(held) {
            budget.hurried.set(true);
            ffi::lua_gc(main.get(), ffi::LUA_GCSETSTEPMUL, 0);
            ffi::lua_gc(main.get(), ffi::LUA_GCRESTART, 0);
        }
        new.cast()
    }
}
