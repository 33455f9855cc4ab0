//! A safe interface to the stack of a Lua 5.1 interpreter. All the unsafe code of scripting is
//! here.
//!
//! It stands on mlua's bindings rather than on its handles. Those turn the errors of a callback
//! into userdata, where scripts expect strings and tables, and they cost a reference for each
//! value.
//!
//! Lua raises an error by a long jump, which must never cross a Rust frame that owns something. So
//! [`Lua`] offers only operations that cannot raise: tables are accessed raw, calls are protected,
//! only Lua's own code is ever refused [`memory`], and no script can make a value with a finalizer.
//! A [`Function`] returns [`Thrown`], and the jump happens after it has returned.
#![allow(unsafe_code)]

mod arguments;
mod calls;
mod frames;
mod memory;
mod stack;
#[cfg(test)]
mod tests;

use std::cell::Cell;
use std::ffi::c_int;
use std::ptr::{self, NonNull};
use std::rc::Rc;

use mlua_sys::{self as ffi, lua_State};

use super::Host;
pub use calls::{Function, Returns};
use memory::Budget;
pub use memory::{Allowance, Meter, longest_buffer};
pub use stack::{Handle, Lua, MAX_TABLE, Slot, Thrown, Value};

/// Why [`Host::watch`] is called.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HookEvent {
    /// Many instructions have run. Each coroutine counts its own, from its creation on.
    Interval,
    /// This line is about to run: see [`Vm::report_lines`].
    Line(i32),
}

/// At four times Lua's usual pace, a cycle ends before much more garbage is made.
const PACE: c_int = 800;

/// Lua raises these errors outside any protected call, so their strings must already exist.
const STANDING_ERRORS: [&str; 3] =
    ["error in error handling", "C stack overflow", "cannot resume non-suspended coroutine"];

/// An interpreter with the base, coroutine, table, string and math libraries.
pub struct Vm {
    state: *mut lua_State,
    /// Outlives the state, which points to it.
    shared: Rc<Shared>,
}

// SAFETY: a state belongs to no thread. Only the state points to `shared`, whose `Rc` is never
// cloned, and no host is lent while the `Vm` is not borrowed.
unsafe impl Send for Vm {}

/// What every callback can reach from its state.
struct Shared {
    /// Lent by the innermost call or compilation. No callback runs outside of one.
    host: Cell<Option<NonNull<dyn Host>>>,
    budget: Budget,
    /// The state that no coroutine has made.
    main: Cell<*mut lua_State>,
}

impl Vm {
    pub fn new() -> Self {
        let main = Cell::new(ptr::null_mut());
        let shared = Rc::new(Shared { host: Cell::new(None), budget: Budget::default(), main });
        // SAFETY: a new budget refuses nothing, so there is a state, and opening a library in it
        // raises nothing. `shared` lives as long as the state does.
        let state = unsafe {
            let state = ffi::lua_newstate(memory::allocate, Rc::as_ptr(&shared).cast_mut().cast());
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
        shared.main.set(state);
        let mut vm = Self { state, shared };
        let mut lua = vm.stack();
        for error in STANDING_ERRORS {
            lua.push(error);
            lua.keep();
        }
        vm
    }

    pub fn meter(&self) -> Meter {
        self.shared.budget.meter.clone()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.shared.budget.meter.bytes()
    }

    /// Sets what code may take from now on. It is no longer out of memory.
    #[inline]
    pub fn allow(&mut self, allowance: Allowance) {
        self.shared.budget.allow(allowance);
        if self.shared.budget.take_hurried() {
            self.reset_collector();
        }
    }

    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.shared.budget.is_exhausted()
    }

    /// Whether the hook is called for each line, also in coroutines created from now on.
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

    /// Does so many of the collector's smallest steps, or fewer if a cycle ends. Returns whether
    /// one has.
    pub fn advance_collector(&mut self, steps: usize) -> bool {
        /// Lua also catches up on the steps that it is behind with, which at this pace are short.
        const SLOW: c_int = 10;
        // SAFETY: no value has a finalizer, so no code runs.
        unsafe {
            ffi::lua_gc(self.state, ffi::LUA_GCSETSTEPMUL, SLOW);
            let has_ended = (0..steps).any(|_| ffi::lua_gc(self.state, ffi::LUA_GCSTEP, 0) == 1);
            ffi::lua_gc(self.state, ffi::LUA_GCSETSTEPMUL, PACE);
            has_ended
        }
    }

    /// Frees everything that is no longer reachable.
    pub fn collect_garbage(&mut self) {
        // SAFETY: nothing runs, since `self` is borrowed.
        unsafe { memory::collect_all(self.state, &self.shared.budget.meter) };
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        // SAFETY: no frame borrows the state, and it is not used again.
        unsafe { ffi::lua_close(self.state) }
    }
}
