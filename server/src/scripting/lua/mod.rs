//! A safe interface to the stack of a Lua 5.1 interpreter. All the unsafe code of scripting is here.
//!
//! It stands on mlua's bindings rather than on its handles. Those turn the errors of a callback
//! into userdata, where scripts expect strings and tables, and they cost a reference for each value.
//!
//! Lua raises an error by a long jump, which must never cross a Rust frame that owns something. So
//! [`Lua`] offers only operations that cannot raise: tables are accessed raw, calls are protected,
//! a failed allocation ends the process as any other does, and no script can make a value with a
//! finalizer. A [`Function`] returns [`Thrown`], and the jump happens after it has returned.
#![allow(unsafe_code)]

mod arguments;
mod calls;
mod frames;
mod stack;
#[cfg(test)]
mod tests;

use std::alloc::{GlobalAlloc, Layout, handle_alloc_error};
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use mlua::ffi::{self, lua_State};
use tikv_jemallocator::Jemalloc;

use crate::server::Server;
pub use calls::{Function, Returns};
pub use stack::{Handle, Lua, MAX_TABLE, Slot, Thrown, Value};

/// Called while Lua code runs. After an error it is called before every instruction, so that no
/// `pcall` gets to go on.
pub type Watchdog = fn(&mut Lua<'_>, &mut Server, Pulse) -> Result<(), Thrown>;

/// Why the watchdog is called.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pulse {
    /// Many instructions have run. Each coroutine counts its own, from its creation on.
    Interval,
    /// This line is about to run: see [`Vm::report_lines`].
    Line(i32),
}

/// The bytes that an interpreter holds. They can be read while it runs.
#[derive(Clone, Default)]
pub struct Meter(Arc<AtomicUsize>);

impl Meter {
    pub fn bytes(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// An interpreter with the base, coroutine, table, string and math libraries.
pub struct Vm {
    state: *mut lua_State,
    /// Outlives the state, which points to it.
    shared: Rc<Shared>,
}

// SAFETY: a state belongs to no thread. Only the state points to `shared`, whose `Rc` is never
// cloned, and no server is lent while the `Vm` is not borrowed.
unsafe impl Send for Vm {}

/// What every callback can reach from its state.
struct Shared {
    /// Lent by the innermost call or compilation. No callback runs outside of one.
    server: Cell<*mut Server>,
    watchdog: Watchdog,
    meter: Meter,
}

impl Vm {
    pub fn new(watchdog: Watchdog) -> Self {
        let meter = Meter::default();
        let shared = Rc::new(Shared { server: Cell::new(ptr::null_mut()), watchdog, meter });
        // SAFETY: the allocator never fails, so there is a state, and opening a library in it
        // raises nothing. `shared` lives as long as the state does.
        let state = unsafe {
            let state = ffi::lua_newstate(allocate, Rc::as_ptr(&shared).cast_mut().cast());
            for open in
                [ffi::luaopen_base, ffi::luaopen_table, ffi::luaopen_string, ffi::luaopen_math]
            {
                ffi::lua_pushcfunction(state, open);
                ffi::lua_call(state, 0, 0);
            }
            // The only way for a script to make a value with a finalizer.
            ffi::lua_pushnil(state);
            ffi::lua_setglobal(state, c"newproxy".as_ptr());
            calls::watch(state, ffi::LUA_MASKCOUNT);
            state
        };
        Self { state, shared }
    }

    pub fn meter(&self) -> Meter {
        self.shared.meter.clone()
    }

    /// Whether the watchdog hears of each line, also in the coroutines made from now on.
    pub fn report_lines(&mut self, reports: bool) {
        let lines = if reports { ffi::LUA_MASKLINE } else { 0 };
        // SAFETY: the state is this one's.
        unsafe { calls::watch(self.state, ffi::LUA_MASKCOUNT | lines) }
    }

    /// The interpreter's stack, emptied.
    #[inline]
    pub fn stack(&mut self) -> Lua<'_> {
        // SAFETY: nothing runs, since `self` is borrowed, so this is the outermost frame.
        unsafe {
            ffi::lua_settop(self.state, 0);
            Lua::enter(self.state)
        }
    }

    /// Gives the garbage collector its settings, whatever a script has made of them.
    pub fn reset_collector(&mut self) {
        /// A cycle starts when memory has grown to this percentage of what the last one left.
        const PAUSE: c_int = 200;
        /// At four times Lua's usual pace, a cycle ends before much more garbage is made.
        const PACE: c_int = 800;
        // SAFETY: these only store numbers in the state.
        unsafe {
            ffi::lua_gc(self.state, ffi::LUA_GCSETPAUSE, PAUSE);
            ffi::lua_gc(self.state, ffi::LUA_GCSETSTEPMUL, PACE);
            ffi::lua_gc(self.state, ffi::LUA_GCRESTART, 0);
        }
    }

    /// Does a little of the collector's work now, even if no cycle is due.
    pub fn step_collector(&mut self) {
        // SAFETY: no value has a finalizer, so no code runs.
        unsafe { ffi::lua_gc(self.state, ffi::LUA_GCSTEP, 0) };
    }

    /// Frees everything that is no longer reachable.
    pub fn collect_garbage(&mut self) {
        // SAFETY: no value has a finalizer, so no code runs.
        unsafe { ffi::lua_gc(self.state, ffi::LUA_GCCOLLECT, 0) };
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        // SAFETY: no frame borrows the state, and it is not used again.
        unsafe { ffi::lua_close(self.state) }
    }
}

/// Lua's allocator. It bypasses the server's count, so that scripts' garbage evicts no keys.
unsafe extern "C" fn allocate(
    shared: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    size: usize,
) -> *mut c_void {
    let layout = |size| Layout::from_size_align(size, 8).expect("a block fits the address space");
    // SAFETY: `shared` is what `Vm::new` gave. Lua passes either no block, or one from here with
    // the size that it was given.
    unsafe {
        let meter = &(*shared.cast::<Shared>()).meter;
        // Only the thread that has the state writes, so this need not be one step.
        meter.0.store(meter.bytes() + size - old_size, Relaxed);
        let new = match (block.is_null(), size) {
            (true, 0) => return ptr::null_mut(),
            (false, 0) => {
                Jemalloc.dealloc(block.cast(), layout(old_size));
                return ptr::null_mut();
            }
            (true, _) => Jemalloc.alloc(layout(size)),
            (false, _) => Jemalloc.realloc(block.cast(), layout(old_size), size),
        };
        if new.is_null() { handle_alloc_error(layout(size)) } else { new.cast() }
    }
}
