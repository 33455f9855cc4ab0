//! Values on the stack, and raw access to tables.
//!
//! A frame knows its height and its room, and checks both before each step. To go beyond either is
//! a broken invariant; code whose need depends on its input asks with [`Lua::reserve`] first.
//!
//! Once a script is out of memory, big strings are pushed empty and tables take no more elements.
//! No script sees those values, since it is stopped first.

use std::borrow::Cow;
use std::ffi::c_int;
use std::{ptr, slice};

use mlua_sys::{self as ffi, lua_State};
use object::number::format_significant;

use super::Shared;
use super::memory::SMALL;

/// The most entries that may be added to a table. Lua raises an error somewhere beyond.
pub const MAX_TABLE: usize = 1 << 25;
/// The bytes that a table takes for an element, and for any other entry.
const ELEMENT_SIZE: usize = 16;
const ENTRY_SIZE: usize = 40;

/// One frame of the stack. Its arguments stay in place for `'a`.
pub struct Lua<'a> {
    pub(super) state: *mut lua_State,
    /// The number of arguments, which are never popped.
    pub(super) floor: c_int,
    pub(super) top: c_int,
    /// The height that the frame has room for.
    pub(super) room: c_int,
    /// Whether it is the frame of a [`super::Function`], rather than the watchdog's or the
    /// outermost.
    pub(super) is_function: bool,
    shared: &'a Shared,
}

/// A place in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(pub(super) c_int);

/// A value that is kept from the garbage collector until [`Lua::release`].
#[derive(Clone, Copy, Debug)]
pub struct Handle(c_int);

/// An error, whose value is on top of the stack.
#[derive(Debug)]
pub struct Thrown;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Nil,
    Boolean(bool),
    Number(f64),
    String(&'a [u8]),
    Table(Slot),
    Function(Slot),
    Coroutine(Slot),
    /// `cjson.null`, the only userdata.
    Null,
}

impl<'a> Value<'a> {
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Nil => "nil",
            Self::Boolean(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Table(_) => "table",
            Self::Function(_) => "function",
            Self::Coroutine(_) => "thread",
            Self::Null => "userdata",
        }
    }

    pub fn is_true(self) -> bool {
        !matches!(self, Self::Nil | Self::Boolean(false))
    }

    /// A string, or a number as Lua prints it.
    #[inline]
    pub fn text(self) -> Option<Cow<'a, [u8]>> {
        match self {
            Self::String(bytes) => Some(bytes.into()),
            Self::Number(number) => Some(format_significant(number, 14).to_vec().into()),
            _ => None,
        }
    }
}

macro_rules! values {
    ($($type:ty => $make:expr,)*) => {$(
        impl<'a> From<$type> for Value<'a> {
            #[inline]
            fn from(value: $type) -> Self {
                $make(value)
            }
        }
    )*};
}

values! {
    bool => Value::Boolean,
    f64 => Value::Number,
    &'a [u8] => Value::String,
    &'a str => |text: &'a str| Value::String(text.as_bytes()),
}

/// The stack.
impl<'a> Lua<'a> {
    /// # Safety
    ///
    /// `state` must belong to a [`super::Vm`] that lives for `'a`, and be at the start of a frame,
    /// which nothing else uses while the result lives.
    #[inline]
    pub(super) unsafe fn enter(state: *mut lua_State) -> Self {
        let mut shared = ptr::null_mut();
        // SAFETY: the caller gives a live state, whose allocator's datum is what `Vm::new` gave.
        let (top, shared) = unsafe {
            ffi::lua_getallocf(state, &mut shared);
            (ffi::lua_gettop(state), &*shared.cast())
        };
        let room = top + ffi::LUA_MINSTACK;
        Self { state, floor: top, top, room, is_function: false, shared }
    }

    #[inline]
    pub(super) fn shared(&self) -> &'a Shared {
        self.shared
    }

    /// Whether the interpreter may take a block of this size.
    #[inline]
    fn may_take(&self, bytes: usize) -> bool {
        bytes < SMALL || self.claim(bytes, bytes).is_ok()
    }

    /// Accounts for a step that pops and then pushes. Returns the top slot after it.
    #[inline]
    pub(super) fn step(&mut self, pops: c_int, pushes: c_int) -> Slot {
        assert!(self.top - pops >= self.floor && self.top - pops + pushes <= self.room);
        self.top += pushes - pops;
        Slot(self.top)
    }

    /// The index of a slot that is in use.
    #[inline]
    pub(super) fn index(&self, slot: Slot) -> c_int {
        assert!((1..=self.top).contains(&slot.0));
        slot.0
    }

    #[inline]
    pub fn top(&self) -> Slot {
        Slot(self.top)
    }

    /// Makes room for `count` more values, and for a few steps with them.
    #[inline]
    pub fn reserve(&mut self, count: usize) -> Result<(), Thrown> {
        if self.try_reserve(count.saturating_add(4)) {
            Ok(())
        } else {
            Err(self.fail("stack overflow"))
        }
    }

    /// Makes room for just `count` more values, if a frame may have that many.
    #[inline]
    pub fn try_reserve(&mut self, count: usize) -> bool {
        let Ok(count) = i16::try_from(count).map(c_int::from) else { return false };
        if self.top + count > self.room {
            // SAFETY: it only allocates.
            if unsafe { ffi::lua_checkstack(self.state, count) } == 0 {
                return false;
            }
            self.room = self.top + count;
        }
        true
    }

    /// The value in a slot, which is nil above the top.
    #[inline]
    pub fn get(&self, slot: Slot) -> Value<'_> {
        // SAFETY: whatever pops a value borrows the frame mutably.
        unsafe { self.read(slot) }
    }

    /// # Safety
    ///
    /// The slot must keep its value for `'v`.
    #[inline]
    pub(super) unsafe fn read<'v>(&self, slot: Slot) -> Value<'v> {
        if !(1..=self.top).contains(&slot.0) {
            return Value::Nil;
        }
        // SAFETY: the slot is in use, and is read as the type that it has. A string neither moves
        // nor is freed while it is on the stack.
        unsafe {
            match ffi::lua_type(self.state, slot.0) {
                ffi::LUA_TNIL => Value::Nil,
                ffi::LUA_TBOOLEAN => Value::Boolean(ffi::lua_toboolean(self.state, slot.0) != 0),
                ffi::LUA_TNUMBER => Value::Number(ffi::lua_tonumber(self.state, slot.0)),
                ffi::LUA_TSTRING => {
                    let mut length = 0;
                    let start = ffi::lua_tolstring(self.state, slot.0, &mut length);
                    Value::String(slice::from_raw_parts(start.cast(), length))
                }
                ffi::LUA_TTABLE => Value::Table(slot),
                ffi::LUA_TFUNCTION => Value::Function(slot),
                ffi::LUA_TTHREAD => Value::Coroutine(slot),
                _ => Value::Null,
            }
        }
    }

    /// What tells a table, a function or a coroutine from the others.
    pub fn address(&self, slot: Slot) -> usize {
        // SAFETY: the slot is in use.
        unsafe { ffi::lua_topointer(self.state, self.index(slot)) }.addr()
    }

    /// A number, or a string that Lua reads as one.
    pub fn number(&self, slot: Slot) -> Option<f64> {
        match self.get(slot) {
            Value::Number(number) => Some(number),
            // SAFETY: the slot is in use, and these leave it as it is.
            Value::String(_) => unsafe {
                (ffi::lua_isnumber(self.state, slot.0) != 0)
                    .then(|| ffi::lua_tonumber(self.state, slot.0))
            },
            _ => None,
        }
    }

    #[inline]
    pub fn push<'v>(&mut self, value: impl Into<Value<'v>>) -> Slot {
        let state = self.state;
        match value.into() {
            Value::Table(slot) | Value::Function(slot) | Value::Coroutine(slot) => self.copy(slot),
            Value::String(bytes) if !self.may_take(bytes.len()) => self.push(""),
            scalar => {
                let slot = self.step(0, 1);
                // SAFETY: there is room, and Lua copies the string.
                unsafe {
                    match scalar {
                        Value::Boolean(yes) => ffi::lua_pushboolean(state, yes.into()),
                        Value::Number(number) => ffi::lua_pushnumber(state, number),
                        Value::String(bytes) => {
                            ffi::lua_pushlstring_(state, bytes.as_ptr().cast(), bytes.len());
                        }
                        Value::Null => ffi::lua_pushlightuserdata(state, ptr::null_mut()),
                        _ => ffi::lua_pushnil(state),
                    }
                }
                slot
            }
        }
    }

    /// Pushes the value in a slot once more.
    #[inline]
    pub fn copy(&mut self, slot: Slot) -> Slot {
        let index = self.index(slot);
        let copy = self.step(0, 1);
        // SAFETY: the slot is in use, and there is room.
        unsafe { ffi::lua_pushvalue(self.state, index) };
        copy
    }

    /// Pops a value into a lower slot, which is no argument.
    pub fn replace(&mut self, slot: Slot) {
        assert!(self.floor < slot.0 && slot.0 < self.top);
        self.step(1, 0);
        // SAFETY: both slots are in use.
        unsafe { ffi::lua_replace(self.state, slot.0) }
    }

    /// Pops a slot and all above it.
    #[inline]
    pub fn drop_from(&mut self, slot: Slot) {
        self.drop_above(Slot(slot.0 - 1));
    }

    #[inline]
    pub fn drop_above(&mut self, slot: Slot) {
        assert!((self.floor..=self.top).contains(&slot.0));
        self.top = slot.0;
        // SAFETY: the stack only gets lower.
        unsafe { ffi::lua_settop(self.state, slot.0) }
    }

    /// Pops a value and keeps it.
    pub fn keep(&mut self) -> Handle {
        // It works with one slot above the value.
        self.step(1, 2);
        self.step(2, 0);
        // SAFETY: there is a value, and room. The registry's integer keys are used only here.
        Handle(unsafe { ffi::luaL_ref(self.state, ffi::LUA_REGISTRYINDEX) })
    }

    #[inline]
    pub fn push_kept(&mut self, handle: Handle) -> Slot {
        let slot = self.step(0, 1);
        // SAFETY: there is room.
        unsafe { ffi::lua_rawgeti_(self.state, ffi::LUA_REGISTRYINDEX, handle.0) };
        slot
    }

    pub fn release(&mut self, handle: Handle) {
        self.step(0, 1);
        self.step(1, 0);
        // SAFETY: there is room for the one slot that it works with.
        unsafe { ffi::luaL_unref(self.state, ffi::LUA_REGISTRYINDEX, handle.0) }
    }

    /// Pushes the table of what scripts cannot see. Integer keys are taken.
    #[inline]
    pub fn push_registry(&mut self) -> Slot {
        self.push_special(ffi::LUA_REGISTRYINDEX)
    }

    pub fn push_globals(&mut self) -> Slot {
        self.push_special(ffi::LUA_GLOBALSINDEX)
    }

    #[inline]
    fn push_special(&mut self, index: c_int) -> Slot {
        let slot = self.step(0, 1);
        // SAFETY: there is room, and the index is one that every state has.
        unsafe { ffi::lua_pushvalue(self.state, index) };
        slot
    }

    /// Makes a table the globals of all code that is compiled from now on.
    pub fn set_globals(&mut self, table: Slot) {
        self.table(table);
        self.copy(table);
        self.step(1, 0);
        // SAFETY: a table is on top.
        unsafe { ffi::lua_replace(self.state, ffi::LUA_GLOBALSINDEX) }
    }
}

/// Tables. No metamethod runs.
impl Lua<'_> {
    /// The index of a slot that holds a table.
    #[inline]
    fn table(&self, slot: Slot) -> c_int {
        // SAFETY: the slot is in use.
        assert!(unsafe { ffi::lua_type(self.state, self.index(slot)) } == ffi::LUA_TTABLE);
        slot.0
    }

    /// Pushes a new table, with room for so many elements and other entries.
    #[inline]
    pub fn push_table(&mut self, elements: usize, entries: usize) -> Slot {
        let [elements, entries] = [elements, entries].map(|size| size.min(MAX_TABLE));
        let fits = self.may_take(elements * ELEMENT_SIZE + entries * ENTRY_SIZE);
        let [elements, entries] = if fits { [elements as c_int, entries as c_int] } else { [0; 2] };
        let slot = self.step(0, 1);
        // SAFETY: there is room, and the sizes are ones that Lua accepts.
        unsafe { ffi::lua_createtable(self.state, elements, entries) };
        slot
    }

    /// What `#` gives.
    pub fn length(&self, table: Slot) -> usize {
        // SAFETY: it is a table.
        unsafe { ffi::lua_objlen(self.state, self.table(table)) }
    }

    #[inline]
    pub fn push_element(&mut self, table: Slot, position: i32) -> Slot {
        let table = self.table(table);
        let slot = self.step(0, 1);
        // SAFETY: it is a table, and there is room.
        unsafe { ffi::lua_rawgeti_(self.state, table, position) };
        slot
    }

    #[inline]
    pub fn push_field(&mut self, table: Slot, key: &(impl AsRef<[u8]> + ?Sized)) -> Slot {
        self.push(key.as_ref());
        self.look_up(table)
    }

    /// Replaces the key on top with its value in a table.
    #[inline]
    pub fn look_up(&mut self, table: Slot) -> Slot {
        let table = self.table(table);
        let slot = self.step(1, 1);
        // SAFETY: it is a table, and there is a key.
        unsafe { ffi::lua_rawget_(self.state, table) };
        slot
    }

    /// Pops a value into a table, at a position of at most [`MAX_TABLE`].
    #[inline]
    pub fn set_element(&mut self, table: Slot, position: usize) {
        assert!(position <= MAX_TABLE);
        if self.is_out_of_memory() {
            return self.drop_from(self.top());
        }
        let table = self.table(table);
        self.step(1, 0);
        // SAFETY: it is a table that cannot overflow, and there is a value.
        unsafe { ffi::lua_rawseti_(self.state, table, position as c_int) }
    }

    /// Pops a key, and the value above it, into a table. Fails if the key is nil or NaN, or if
    /// memory has run out.
    #[inline]
    pub fn set_pair(&mut self, table: Slot) -> Result<(), Thrown> {
        match self.get(Slot(self.top - 1)) {
            _ if self.is_out_of_memory() => Err(Thrown),
            Value::Nil => Err(self.throw("table index is nil")),
            Value::Number(number) if number.is_nan() => Err(self.throw("table index is NaN")),
            _ => {
                self.set_valid_pair(table);
                Ok(())
            }
        }
    }

    #[inline]
    fn set_valid_pair(&mut self, table: Slot) {
        let table = self.table(table);
        self.step(2, 0);
        // SAFETY: it is a table, and there are a valid key and a value.
        unsafe { ffi::lua_rawset(self.state, table) }
    }

    /// Pops a value into a table's field.
    #[inline]
    pub fn set_field(&mut self, table: Slot, key: &str) {
        self.step(1, 1);
        self.push(key);
        // SAFETY: the two slots are in use, and above the arguments.
        unsafe { ffi::lua_insert(self.state, -2) };
        self.set_valid_pair(table);
    }

    /// Stores a value in a table.
    #[inline]
    pub fn set<'v>(&mut self, table: Slot, key: &str, value: impl Into<Value<'v>>) {
        self.push(key);
        self.push(value);
        self.set_valid_pair(table);
    }

    /// Pops a table, and makes it the metatable of a table or of all strings.
    pub fn set_metatable(&mut self, of: Slot) {
        assert!(matches!(self.get(of), Value::Table(_) | Value::String(_)));
        self.table(self.top());
        self.step(1, 0);
        // SAFETY: the slot is in use, and a table is on top.
        unsafe { ffi::lua_setmetatable(self.state, of.0) };
    }

    /// Pushes a value's metatable, if it has one.
    pub fn push_metatable(&mut self, of: Slot) -> Option<Slot> {
        let of = self.index(of);
        let slot = self.step(0, 1);
        // SAFETY: the slot is in use, and there is room.
        let found = unsafe { ffi::lua_getmetatable(self.state, of) } != 0;
        self.top -= c_int::from(!found);
        found.then_some(slot)
    }

    /// Calls `visit` with each key and its value. It must change neither the table nor the key's
    /// slot.
    pub fn for_each<E: From<Thrown>>(
        &mut self,
        table: Slot,
        mut visit: impl FnMut(&mut Self, Slot, Slot) -> Result<(), E>,
    ) -> Result<(), E> {
        self.reserve(2)?;
        let table = self.table(table);
        let key = self.push(Value::Nil);
        // SAFETY: it is a table, there is room for a value, and the key on top is nil or the one
        // that the last step gave, which the table still has.
        while unsafe { ffi::lua_next(self.state, table) } != 0 {
            let value = self.step(0, 1);
            visit(self, key, value)?;
            self.drop_above(key);
        }
        self.step(1, 0);
        Ok(())
    }
}
