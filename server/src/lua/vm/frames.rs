//! The functions that are running: their names, their lines and their local variables.

use std::ffi::{CStr, c_char, c_int};
use std::marker::PhantomData;
use std::mem;

use mlua_sys::{self as ffi, lua_Debug};

use super::{Lua, Slot};

/// A function that is running, or waits for one that it has called.
pub struct Frame<'l> {
    record: lua_Debug,
    /// The record points into the function, which stays on the stack for this long.
    function: PhantomData<&'l ()>,
}

impl<'l> Frame<'l> {
    fn text(pointer: *const c_char) -> Option<&'l [u8]> {
        // SAFETY: the record's pointers are null, or lead to terminated strings that are constants
        // or belong to a function on the stack.
        (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_bytes())
    }

    /// The name under which it was called, if Lua can tell.
    pub fn name(&self) -> Option<&'l [u8]> {
        Self::text(self.record.name)
    }

    /// The name under which its code was compiled.
    pub fn source(&self) -> &'l [u8] {
        Self::text(self.record.source).unwrap_or_default()
    }

    /// The same, shortened as in error messages.
    pub fn short_source(&self) -> Vec<u8> {
        self.record.short_src.iter().map(|&byte| byte as u8).take_while(|&byte| byte != 0).collect()
    }

    /// Negative in a native function.
    pub fn line(&self) -> i32 {
        self.record.currentline
    }

    pub fn is_native(&self) -> bool {
        Self::text(self.record.what) == Some(b"C")
    }
}

impl Lua<'_> {
    /// The running function is at level 0, and its caller at level 1. A coroutine has only its own.
    pub fn frame(&self, level: u16) -> Option<Frame<'_>> {
        // SAFETY: the record is plain numbers and pointers, and these options push nothing.
        unsafe {
            let mut record = mem::zeroed();
            let found = ffi::lua_getstack(self.state, level.into(), &mut record) != 0
                && ffi::lua_getinfo(self.state, c"nSl".as_ptr(), &mut record) != 0;
            found.then_some(Frame { record, function: PhantomData })
        }
    }

    /// Pushes a local variable of the function at a level, and returns its name too. They count
    /// from 1 in the order of their declarations. Lua's own have names in parentheses.
    pub fn push_local(&mut self, level: u16, number: u8) -> Option<(Vec<u8>, Slot)> {
        let record = self.frame(level)?.record;
        let slot = self.step(0, 1);
        // SAFETY: the record is of a function on the stack, and there is room.
        let name = unsafe { ffi::lua_getlocal(self.state, &record, number.into()) };
        self.top -= c_int::from(name.is_null());
        Frame::text(name).map(|name| (name.to_vec(), slot))
    }
}
