//! Calls from Rust into Lua and back, and compiling.

use std::ffi::{CString, c_int, c_void};
use std::mem;

use mlua_sys::{self as ffi, lua_Debug, lua_State};

use super::memory::{self, Side};
use super::{HookEvent, Lua, Shared, Slot, Thrown, Value};
use crate::lua::Host;

/// The instructions between two calls of [`Host::watch`].
const WATCH_INTERVAL: c_int = 100_000;
/// The lexer counts a long bracket's signs in an `int`, and doubles the count.
const MAX_SOURCE: usize = 1 << 29;

/// The number of values on top of the stack that are a function's results.
pub type Returns = Result<usize, Thrown>;

/// A function that Lua can call.
pub type Function = fn(&mut Lua<'_>, &mut dyn Host) -> Returns;

impl Lua<'_> {
    pub fn push_function(&mut self, function: Function) -> Slot {
        self.push(Value::Nil);
        self.push_closure(function)
    }

    /// Replaces the value on top with a function that gets it from [`Self::push_captured`].
    pub fn push_closure(&mut self, function: Function) -> Slot {
        self.close_over(function, plain)
    }

    /// Replaces the standard function on top with one that first calls `guard`, in the same frame,
    /// so that error messages stay as they are. A result of the guard replaces the first argument.
    pub fn push_guarded(&mut self, guard: Function) -> Slot {
        self.close_over(guard, guarded)
    }

    /// Pushes a `pcall` that passes each error through `filter`.
    pub fn push_protected_call(&mut self, filter: Function) -> Slot {
        self.push_function(filter);
        let slot = self.step(1, 1);
        // SAFETY: the upvalue is on top.
        unsafe { ffi::lua_pushcclosure(self.state, protected_call, 1) };
        slot
    }

    fn close_over(&mut self, function: Function, entry: ffi::lua_CFunction) -> Slot {
        self.step(1, 2);
        let slot = self.step(2, 1);
        // SAFETY: there is room for the second upvalue, which is what `invoke` expects. Scripts
        // have no debug library with which to change it.
        unsafe {
            ffi::lua_pushlightuserdata(self.state, function as *mut c_void);
            ffi::lua_pushcclosure(self.state, entry, 2);
        }
        slot
    }

    /// Pushes the value that the running [`Function`] has captured.
    #[inline]
    pub fn push_captured(&mut self) -> Slot {
        assert!(self.is_function, "only a function has captured a value");
        let slot = self.step(0, 1);
        // SAFETY: there is room, and the closure of a `Function` has this upvalue.
        unsafe { ffi::lua_pushvalue(self.state, ffi::lua_upvalueindex(1)) };
        slot
    }

    /// Calls the value in a slot with those above it, and leaves all its results in their place.
    /// `handler` sees an error before the stack unwinds.
    #[inline]
    pub fn call(&mut self, host: &mut dyn Host, function: Slot, handler: Option<Slot>) -> Returns {
        let arguments = self.top - self.index(function);
        let handler = handler.map_or(0, |handler| self.index(handler));
        self.step(arguments + 1, 0);
        // SAFETY: the function and its arguments are on top, and the call is protected.
        let (status, top) = self.lend(host, || unsafe {
            let status = ffi::lua_pcall(self.state, arguments, ffi::LUA_MULTRET, handler);
            (status, ffi::lua_gettop(self.state))
        });
        self.top = top;
        self.room = self.room.max(self.top);
        if status == ffi::LUA_OK { Ok((self.top + 1 - function.0) as usize) } else { Err(Thrown) }
    }

    /// Like [`Self::call`], for just the first result, which takes the function's slot.
    #[inline]
    pub fn call_for_one(
        &mut self,
        host: &mut dyn Host,
        function: Slot,
        handler: Option<Slot>,
    ) -> Result<Slot, Thrown> {
        match self.call(host, function, handler)? {
            0 => drop(self.push(Value::Nil)),
            1 => {}
            _ => self.drop_above(function),
        }
        Ok(function)
    }

    /// Compiles source text, never bytecode, and pushes it as a function. Some of the parser's
    /// errors go to the handler of the call that is running, so it needs the host too.
    pub fn compile(
        &mut self,
        host: &mut dyn Host,
        source: &[u8],
        name: &[u8],
    ) -> Result<Slot, Thrown> {
        if source.len() > MAX_SOURCE {
            return Err(self.throw("the script is too long"));
        }
        // After a space, the signature of bytecode is a syntax error like any other.
        let spaced = source.starts_with(&ffi::LUA_SIGNATURE[..1]).then(|| [b" ", source].concat());
        let source = spaced.as_deref().unwrap_or(source);
        let name = CString::new(name.split(|&byte| byte == 0).next().unwrap_or_default());
        let name = name.unwrap_or_default();
        // The parser does not keep the name from the collector, so the stack does.
        let slot = self.push(name.as_bytes());
        if self.is_out_of_memory() {
            return Err(Thrown);
        }
        self.step(0, 1);
        self.step(1, 0);
        // SAFETY: there is room for the function or the error, and loading is protected.
        let status = self.lend(host, || unsafe {
            let status = ffi::luaL_loadbuffer(
                self.state,
                source.as_ptr().cast(),
                source.len(),
                name.as_ptr(),
            );
            ffi::lua_replace(self.state, slot.0);
            status
        });
        if status == ffi::LUA_OK { Ok(slot) } else { Err(Thrown) }
    }

    /// Makes a string an error. All but the arguments is popped first, so there is always room.
    #[cold]
    pub fn throw(&mut self, message: impl AsRef<[u8]>) -> Thrown {
        self.drop_above(Slot(self.floor));
        self.push(message.as_ref());
        Thrown
    }

    /// Like [`Self::throw`], with the caller's file and line in front, as in Lua's own errors.
    #[cold]
    pub fn fail(&mut self, message: impl AsRef<[u8]>) -> Thrown {
        let mut text = Vec::new();
        if let Some(caller) = self.frame(1).filter(|caller| caller.line() > 0) {
            text = [caller.short_source(), format!(":{}: ", caller.line()).into()].concat();
        }
        self.throw([&text, message.as_ref()].concat())
    }

    /// Lets callbacks reach the host during `work`, which must not raise.
    #[inline]
    fn lend<T>(&self, host: &mut dyn Host, work: impl FnOnce() -> T) -> T {
        let shared = self.shared();
        let outer = shared.host.replace(Some(host.into()));
        shared.budget.side.set(Side::Lua);
        let result = work();
        shared.budget.side.set(Side::Rust);
        shared.host.set(outer);
        result
    }
}

/// Runs Rust code that Lua has called, unless memory has run out. If it has, before or after,
/// that is raised.
///
/// # Safety
///
/// As for [`Lua::enter`]. Lua must be the caller, and the frames between must own nothing.
#[inline]
unsafe fn call_back<T: Copy>(
    state: *mut lua_State,
    work: impl Copy + FnOnce(&mut Lua<'_>, &mut dyn Host) -> Result<T, Thrown>,
) -> Result<T, Thrown> {
    // SAFETY: callbacks run only while the host is lent. Nothing that needs dropping is alive at
    // the jump.
    unsafe {
        let mut lua = Lua::enter(state);
        let Shared { host, budget, .. } = lua.shared();
        if !budget.is_exhausted() {
            budget.side.set(Side::Rust);
            let result = work(&mut lua, host.get().expect("a host is lent").as_mut());
            budget.side.set(Side::Lua);
            if !budget.is_exhausted() {
                return result;
            }
        }
        // A `pcall` may catch it, so the next instruction raises it again.
        ffi::lua_sethook(state, Some(hook), ffi::lua_gethookmask(state), 1);
        memory::raise(state)
    }
}

/// Runs the [`Function`] of the running closure, and raises its error.
///
/// # Safety
///
/// Lua must just have called a closure from [`Lua::close_over`], and the frames between must own
/// nothing.
#[inline]
unsafe fn invoke(state: *mut lua_State) -> c_int {
    // SAFETY: the upvalue is a `Function`. Nothing that needs dropping is alive at the jump.
    unsafe {
        let function = ffi::lua_touserdata(state, ffi::lua_upvalueindex(2));
        let function = mem::transmute::<*mut c_void, Function>(function);
        let returns = call_back(state, |lua, host| {
            lua.is_function = true;
            let returns = function(lua, host);
            assert!(*returns.as_ref().unwrap_or(&1) <= lua.top as usize || lua.is_out_of_memory());
            returns
        });
        match returns {
            Ok(results) => results as c_int,
            Err(Thrown) => ffi::lua_error(state),
        }
    }
}

unsafe extern "C-unwind" fn plain(state: *mut lua_State) -> c_int {
    // SAFETY: this is the entry of a closure from `close_over`.
    unsafe { invoke(state) }
}

unsafe extern "C-unwind" fn guarded(state: *mut lua_State) -> c_int {
    // SAFETY: this is the entry of a closure from `close_over`. The standard function finds the
    // frame as Lua made it, and may jump over this one, which owns nothing.
    unsafe {
        let arguments = ffi::lua_gettop(state);
        if invoke(state) > 0 && arguments > 0 {
            ffi::lua_replace(state, 1);
        }
        ffi::lua_settop(state, arguments);
        ffi::lua_tocfunction(state, ffi::lua_upvalueindex(1)).map_or(0, |standard| standard(state))
    }
}

/// It moves its arguments, of which there may be too many to copy.
unsafe extern "C-unwind" fn protected_call(state: *mut lua_State) -> c_int {
    // SAFETY: a new frame has room for the filter and the flag, and this one owns nothing.
    unsafe {
        ffi::luaL_checkany(state, 1);
        let arguments = ffi::lua_gettop(state) - 1;
        ffi::lua_pushboolean(state, 1);
        ffi::lua_insert(state, 1);
        ffi::lua_pushvalue(state, ffi::lua_upvalueindex(1));
        ffi::lua_insert(state, 1);
        if ffi::lua_pcall(state, arguments, ffi::LUA_MULTRET, 1) != ffi::LUA_OK {
            ffi::lua_pushboolean(state, 0);
            ffi::lua_replace(state, 2);
        }
        ffi::lua_gettop(state) - 1
    }
}

/// Has [`Host::watch`] called for the events in `mask`. Coroutines inherit that.
///
/// # Safety
///
/// The state must belong to a [`super::Vm`].
pub(super) unsafe fn watch(state: *mut lua_State, mask: c_int) {
    // SAFETY: it only stores the hook.
    unsafe { ffi::lua_sethook(state, Some(hook), mask, WATCH_INTERVAL) };
}

unsafe extern "C-unwind" fn hook(state: *mut lua_State, record: *mut lua_Debug) {
    // SAFETY: a hook gets the room of a new frame, above the registers of the interrupted function.
    // `Lua::call` has lent the host, and nothing that needs dropping is alive at the jump.
    unsafe {
        let mask = ffi::lua_gethookmask(state);
        let event = match (*record).event {
            ffi::LUA_HOOKLINE => HookEvent::Line((*record).currentline),
            _ => HookEvent::Interval,
        };
        match call_back(state, |lua, host| host.watch(lua, event)) {
            Ok(()) if event == HookEvent::Interval => watch(state, mask),
            Ok(()) => {}
            Err(Thrown) => {
                ffi::lua_sethook(state, Some(hook), mask, 1);
                ffi::lua_error(state)
            }
        }
    }
}
