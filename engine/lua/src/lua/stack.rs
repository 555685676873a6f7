//! The values on the stack of the running function. The parent module gives the safety argument.
#![allow(unsafe_code)]

use super::Raise;
use super::state::Shared;
use mlua::ffi;
use std::ffi::c_int;
use std::ptr::{self, NonNull};

/// A place on the stack, from 1. A native's arguments come first.
pub type Slot = usize;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// The slot is past the top.
    Absent,
    Nil,
    Boolean(bool),
    Number(f64),
    String(&'a [u8]),
    Table,
    Function,
    Coroutine,
    /// `cjson.null`, the only userdata there is.
    Null,
}

/// Each method that pushes returns the slot that it has filled. A native may push 20 values, and
/// asks [`Lua::has_room`] for more.
pub struct Lua {
    pub(super) state: *mut ffi::lua_State,
    pub(super) shared: NonNull<Shared>,
    /// The highest slot that Lua is known to have allocated.
    granted: Slot,
}

impl Lua {
    /// # Safety
    ///
    /// `state` belongs to an `Interpreter`, and Lua has just created it or entered a C function or a hook.
    pub(super) unsafe fn enter(state: *mut ffi::lua_State) -> Self {
        let mut shared = ptr::null_mut();
        // SAFETY: the allocator's datum is the interpreter's `Shared`.
        unsafe {
            ffi::lua_getallocf(state, &mut shared);
            let granted = (ffi::lua_gettop(state) + ffi::LUA_MINSTACK) as Slot;
            Self { state, shared: NonNull::new_unchecked(shared.cast()), granted }
        }
    }

    pub(super) fn shared(&self) -> &Shared {
        // SAFETY: it outlives the state.
        unsafe { self.shared.as_ref() }
    }

    pub fn top(&self) -> Slot {
        // SAFETY: the state is live.
        unsafe { ffi::lua_gettop(self.state) as Slot }
    }

    /// Whether this many more values fit. A function's stack holds 8,000.
    pub fn has_room(&self, values: usize) -> bool {
        self.top().saturating_add(values) <= self.granted
            // SAFETY: growing the stack only allocates.
            || c_int::try_from(values).is_ok_and(|values| unsafe { ffi::lua_checkstack(self.state, values) != 0 })
    }

    pub fn value(&self, slot: Slot) -> Value<'_> {
        if !(1..=self.top()).contains(&slot) {
            return Value::Absent;
        }
        let index = slot as c_int;
        // SAFETY: the slot is on the stack, and is read as the type that it has.
        unsafe {
            match ffi::lua_type(self.state, index) {
                ffi::LUA_TNIL => Value::Nil,
                ffi::LUA_TBOOLEAN => Value::Boolean(ffi::lua_toboolean(self.state, index) != 0),
                ffi::LUA_TNUMBER => Value::Number(ffi::lua_tonumber(self.state, index)),
                ffi::LUA_TSTRING => Value::String(self.bytes_at(index)),
                ffi::LUA_TTABLE => Value::Table,
                ffi::LUA_TFUNCTION => Value::Function,
                ffi::LUA_TTHREAD => Value::Coroutine,
                _ => Value::Null,
            }
        }
    }

    /// A string, or a number, which becomes a string in its slot.
    pub fn text(&self, slot: Slot) -> Option<&[u8]> {
        match self.value(slot) {
            Value::String(bytes) => Some(bytes),
            // SAFETY: the slot holds a number.
            Value::Number(_) => Some(unsafe { self.bytes_at(slot as c_int) }),
            _ => None,
        }
    }

    /// A number, or a string that reads as one.
    pub fn number(&self, slot: Slot) -> Option<f64> {
        match self.value(slot) {
            Value::Number(number) => Some(number),
            // SAFETY: the slot is on the stack, and neither call changes it.
            Value::String(_) => unsafe {
                let index = slot as c_int;
                (ffi::lua_isnumber(self.state, index) != 0)
                    .then(|| ffi::lua_tonumber(self.state, index))
            },
            _ => None,
        }
    }

    pub fn push_nil(&self) -> Slot {
        // SAFETY: `push` has made room.
        self.push(|state| unsafe { ffi::lua_pushnil(state) })
    }

    pub fn push_null(&self) -> Slot {
        // SAFETY: `push` has made room.
        self.push(|state| unsafe { ffi::lua_pushlightuserdata(state, ptr::null_mut()) })
    }

    pub fn push_boolean(&self, value: bool) -> Slot {
        // SAFETY: `push` has made room.
        self.push(|state| unsafe { ffi::lua_pushboolean(state, value.into()) })
    }

    pub fn push_number(&self, value: f64) -> Slot {
        // SAFETY: `push` has made room.
        self.push(|state| unsafe { ffi::lua_pushnumber(state, value) })
    }

    pub fn push_bytes(&self, bytes: impl AsRef<[u8]>) -> Slot {
        let bytes = bytes.as_ref();
        // SAFETY: `push` has made room, and Lua copies the bytes.
        self.push(|state| unsafe {
            ffi::lua_pushlstring_(state, bytes.as_ptr().cast(), bytes.len())
        })
    }

    /// A new table, with space for this many items.
    pub fn push_table(&self, items: usize) -> Slot {
        let items = items.min(1 << 20) as c_int;
        // SAFETY: `push` has made room.
        self.push(|state| unsafe { ffi::lua_createtable(state, items, 0) })
    }

    pub fn push_copy(&self, slot: Slot) -> Slot {
        let index = self.index(slot);
        // SAFETY: `push` has made room, and the slot is on the stack.
        self.push(|state| unsafe { ffi::lua_pushvalue(state, index) })
    }

    pub fn push_globals(&self) -> Slot {
        // SAFETY: `push` has made room.
        self.push(|state| unsafe { ffi::lua_pushvalue(state, ffi::LUA_GLOBALSINDEX) })
    }

    /// Pops the table that code compiled from now on has as its globals.
    pub fn set_globals(&mut self) {
        self.table(self.top());
        // SAFETY: the top value is a table.
        unsafe { ffi::lua_replace(self.state, ffi::LUA_GLOBALSINDEX) }
    }

    /// Drops the values above `top`.
    pub fn truncate(&mut self, top: Slot) {
        assert!(top <= self.top());
        // SAFETY: the stack only shrinks.
        unsafe { ffi::lua_settop(self.state, top as c_int) }
    }

    pub fn pop(&mut self) {
        self.truncate(self.top() - 1);
    }

    /// Pops a value into a slot.
    pub fn replace(&mut self, slot: Slot) {
        // SAFETY: the slot is on the stack, so there is a top value too.
        unsafe { ffi::lua_replace(self.state, self.index(slot)) }
    }

    /// Moves the top value down to `slot`, and shifts the values from there on up by one.
    pub fn insert(&mut self, slot: Slot) {
        // SAFETY: the slot is on the stack.
        unsafe { ffi::lua_insert(self.state, self.index(slot)) }
    }

    pub fn push_field(&self, table: Slot, name: &str) -> Slot {
        let table = self.table(table);
        let slot = self.push_bytes(name);
        // SAFETY: it is a table, and the value takes the place of the key, which nobody has borrowed.
        unsafe { ffi::lua_rawget_(self.state, table) };
        slot
    }

    /// Pops a key, and pushes its value in a table.
    pub fn look_up(&mut self, table: Slot) {
        // SAFETY: it is a table, so there is a top value too.
        unsafe { ffi::lua_rawget_(self.state, self.table(table)) }
    }

    pub fn push_item(&self, table: Slot, position: usize) -> Slot {
        let (table, position) =
            (self.table(table), c_int::try_from(position).unwrap_or(c_int::MAX));
        // SAFETY: it is a table, and `push` has made room.
        self.push(|state| unsafe { ffi::lua_rawgeti_(state, table, position) })
    }

    /// Pops a value into a table's field.
    pub fn set_field(&mut self, table: Slot, name: &str) {
        let value = self.push_bytes(name) - 1;
        self.insert(value);
        self.set(table).expect("a string is a valid key");
    }

    /// Pops a value into a table's position.
    pub fn set_item(&mut self, table: Slot, position: usize) {
        // SAFETY: it is a table, so there is a top value too.
        unsafe { ffi::lua_rawseti_(self.state, self.table(table), position as c_int) }
    }

    /// Pops a value, and the key below it, into a table.
    pub fn set(&mut self, table: Slot) -> Result<(), Raise> {
        match self.value(self.top() - 1) {
            Value::Absent | Value::Nil => return Err(Raise::Plain("table index is nil")),
            Value::Number(key) if key.is_nan() => return Err(Raise::Plain("table index is NaN")),
            _ => {}
        }
        // SAFETY: it is a table, and the key is one that Lua accepts.
        unsafe { ffi::lua_rawset(self.state, self.table(table)) };
        Ok(())
    }

    /// Visits the slots of each key and value of a table, which must gain no key meanwhile. It takes
    /// room for three values.
    pub fn for_each<E>(
        &mut self,
        table: Slot,
        mut visit: impl FnMut(&mut Self, Slot, Slot) -> Result<(), E>,
    ) -> Result<(), E> {
        self.make_room(3);
        let (table, cursor) = (self.table(table), self.push_nil());
        // SAFETY: it is a table, and the key on top is the one that `lua_next` left: visitors get a copy.
        while unsafe { ffi::lua_next(self.state, table) } != 0 {
            let key = self.push_copy(cursor);
            let visited = visit(self, key, cursor + 1);
            self.truncate(cursor - usize::from(visited.is_err()));
            visited?;
        }
        Ok(())
    }

    pub fn push_metatable(&self, slot: Slot) -> Option<Slot> {
        self.make_room(1);
        // SAFETY: the slot is on the stack, and there is room.
        (unsafe { ffi::lua_getmetatable(self.state, self.index(slot)) } != 0).then(|| self.top())
    }

    /// Pops a table's metatable.
    pub fn set_metatable(&mut self, table: Slot) {
        self.table(self.top());
        // SAFETY: both are tables.
        unsafe { ffi::lua_setmetatable(self.state, self.table(table)) };
    }

    pub(super) fn push(&self, push_one: impl FnOnce(*mut ffi::lua_State)) -> Slot {
        self.make_room(1);
        push_one(self.state);
        self.top()
    }

    pub(super) fn make_room(&self, values: usize) {
        assert!(self.has_room(values), "whoever fills the stack asks for room first");
    }

    pub(super) fn index(&self, slot: Slot) -> c_int {
        assert!((1..=self.top()).contains(&slot));
        slot as c_int
    }

    fn table(&self, slot: Slot) -> c_int {
        assert_eq!(self.value(slot), Value::Table);
        slot as c_int
    }

    /// # Safety
    ///
    /// The stack holds a string or a number at `index`.
    unsafe fn bytes_at(&self, index: c_int) -> &[u8] {
        let mut len = 0;
        // SAFETY: Lua never moves or changes a string, and keeps it while it is on the stack.
        unsafe {
            let start = ffi::lua_tolstring(self.state, index, &mut len);
            std::slice::from_raw_parts(start.cast(), len)
        }
    }
}
