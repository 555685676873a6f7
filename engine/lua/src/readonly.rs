//! Tables that scripts can read and cannot change.
//!
//! Lua 5.1 has no read-only tables, so scripts get an empty *proxy* table whose hidden metatable
//! points to the contents. The functions that bypass metatables are guarded: those that write
//! refuse a proxy, and those that read are given the contents.

use crate::lua::{Lua, NativeResult, Raise, Slot, Value};

const READONLY_ERROR: &str = "Attempt to modify a readonly table";

/// Pops a table, and pushes a read-only proxy for it.
pub fn make_readonly(lua: &mut Lua) -> Slot {
    // All scripts also share the value that `getmetatable` returns, so that value is an empty proxy
    // too.
    lua.push_table(0);
    lua.push_boolean(false);
    make_proxy(lua);
    make_proxy(lua)
}

/// Pops the value that `getmetatable` should return, and the contents below it. Pushes the proxy.
fn make_proxy(lua: &mut Lua) -> Slot {
    let contents = lua.top() - 1;
    let metatable = lua.wrap("__metatable");
    lua.push_copy(contents);
    lua.set_field(metatable, "__index");
    lua.set_natives(metatable, &[("__newindex", |_| Err(Raise::message(READONLY_ERROR)))]);
    lua.push_boolean(true);
    lua.set_field(metatable, "__sealed");
    lua.push_table(0);
    lua.replace(contents);
    lua.set_metatable(contents);
    contents
}

/// Pops a table, and makes it the contents of `proxy`.
pub fn set_contents(lua: &mut Lua, proxy: Slot) {
    let contents = lua.top();
    lua.push_metatable(proxy).expect("a proxy has a metatable");
    lua.insert(contents);
    lua.set_field(contents, "__index");
    lua.pop();
}

/// Guards a function that changes its first argument.
pub fn guard_write(lua: &mut Lua) -> NativeResult {
    Err(if push_contents(lua) { Raise::Plain(READONLY_ERROR) } else { Raise::Guarded })
}

/// Guards a function that reads its first argument, and does not return it.
pub fn guard_read(lua: &mut Lua) -> NativeResult {
    if push_contents(lua) {
        lua.replace(1);
    }
    Err(Raise::Guarded)
}

/// If the first argument is a proxy, pushes its contents and returns true.
fn push_contents(lua: &mut Lua) -> bool {
    if lua.value(1) != Value::Table {
        return false;
    }
    let Some(metatable) = lua.push_metatable(1) else { return false };
    let is_proxy = lua.value(lua.push_field(metatable, "__sealed")).is_true();
    if is_proxy {
        lua.push_field(metatable, "__index");
        lua.replace(metatable);
    }
    lua.truncate(metatable - usize::from(!is_proxy));
    is_proxy
}
