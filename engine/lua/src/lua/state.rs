//! An interpreter: its memory, and the calls from Rust into Lua code. The parent module gives the
//! safety argument.
#![allow(unsafe_code)]

use super::native::{self, ScriptHost};
use super::{Lua, Slot};
use mlua::ffi;
use std::cell::Cell;
use std::ffi::{CString, c_int, c_void};
use std::ptr::{self, NonNull};

/// The memory limit of one interpreter. The limit also keeps every length within C's `int`.
const MEMORY_LIMIT: usize = i32::MAX as usize;
/// The first byte of precompiled code, which Lua runs without checking it.
const BYTECODE: u8 = 0x1b;

/// What the allocator, the hook and natives share with the interpreter's owner.
#[derive(Default)]
pub(super) struct Shared {
    used: Cell<usize>,
    /// Lua's own code is running, under a protected call, so an allocation may fail.
    pub in_lua: Cell<bool>,
    pub host: Cell<Option<NonNull<dyn ScriptHost>>>,
    /// The host has stopped the script.
    pub stopped: Cell<bool>,
}

pub struct Interpreter(Lua);

/// A value that is kept until it is released, or its interpreter is dropped.
pub struct Handle(c_int);

// SAFETY: a Lua state has no tie to a thread, all access is through `&mut self`, and the pointer to
// a host is cleared before `with_host` returns.
unsafe impl Send for Interpreter {}

impl Interpreter {
    /// An interpreter with the base, coroutine, table, string and math libraries as Lua ships them.
    pub fn new() -> Self {
        let shared = Box::into_raw(Box::<Shared>::default());
        // SAFETY: `shared` lives until the state is closed. Opening a library can fail only for
        // want of memory, and none is refused here.
        unsafe {
            let state = ffi::lua_newstate(allocate, shared.cast());
            for open in
                [ffi::luaopen_base, ffi::luaopen_table, ffi::luaopen_string, ffi::luaopen_math]
            {
                ffi::lua_pushcfunction(state, open);
                ffi::lua_call(state, 0, 0);
            }
            Self(Lua::enter(state))
        }
    }

    pub fn lua(&mut self) -> &mut Lua {
        &mut self.0
    }

    pub fn memory_usage(&self) -> usize {
        self.0.shared().used.get()
    }

    /// Lets the code that `run` calls reach `host`, which is also polled while that code runs.
    pub fn with_host<T>(
        &mut self,
        host: &mut dyn ScriptHost,
        run: impl FnOnce(&mut Lua) -> T,
    ) -> T {
        // SAFETY: only the lifetime changes, and the pointer is cleared while `host` is still borrowed.
        let host = unsafe {
            std::mem::transmute::<NonNull<dyn ScriptHost + '_>, NonNull<dyn ScriptHost>>(
                NonNull::from(host),
            )
        };
        self.0.shared().host.set(Some(host));
        self.0.shared().stopped.set(false);
        native::poll_regularly(&self.0);
        let result = run(&mut self.0);
        self.0.shared().host.set(None);
        result
    }

    /// Runs the garbage collector, and resets any collector settings that a script has changed.
    pub fn collect_garbage(&mut self) {
        const DEFAULT_PERCENT: c_int = 200;
        const STEP_KILOBYTES: c_int = 50;
        let is_large = self.memory_usage() > MEMORY_LIMIT / 2;
        let work = if is_large { ffi::LUA_GCCOLLECT } else { ffi::LUA_GCSTEP };
        // SAFETY: there are no finalizers, so collecting raises nothing.
        unsafe {
            ffi::lua_gc(self.0.state, ffi::LUA_GCSETPAUSE, DEFAULT_PERCENT);
            ffi::lua_gc(self.0.state, ffi::LUA_GCSETSTEPMUL, DEFAULT_PERCENT);
            ffi::lua_gc(self.0.state, work, STEP_KILOBYTES);
        }
    }
}

impl Drop for Interpreter {
    fn drop(&mut self) {
        let shared = self.0.shared.as_ptr();
        // SAFETY: both were made in `new`, and closing the state is the last use of either.
        unsafe {
            ffi::lua_close(self.0.state);
            drop(Box::from_raw(shared));
        }
    }
}

impl Lua {
    pub fn is_out_of_memory(&self) -> bool {
        self.shared().used.get() > MEMORY_LIMIT
    }

    /// Pushes the function that `source` compiles to.
    pub fn compile(&mut self, source: &[u8], name: &[u8]) -> Result<(), String> {
        if source.first() == Some(&BYTECODE) {
            return Err("attempt to load a binary chunk".into());
        }
        let name = name.split(|&byte| byte == 0).next().unwrap_or_default();
        // The parser does not protect the name from the collector, so the stack must.
        let anchor = self.push_bytes(name);
        let name = CString::new(name).expect("it ends before its first zero");
        self.make_room(1);
        // SAFETY: loading is protected, and pushes one value.
        let status = self.as_lua(|state| unsafe {
            ffi::luaL_loadbuffer(state, source.as_ptr().cast(), source.len(), name.as_ptr())
        });
        self.replace(anchor);
        if status == 0 {
            return Ok(());
        }
        let message = String::from_utf8_lossy(self.text(anchor).unwrap_or_default()).into_owned();
        self.truncate(anchor - 1);
        Err(message)
    }

    /// Calls the value in slot `function`, with the values above it as arguments. The results
    /// replace them on the stack. On failure the error replaces them, after passing through
    /// `handler`. Returns whether the call succeeded.
    pub fn call(&mut self, function: Slot, handler: Option<Slot>) -> bool {
        let arguments = self.top() as c_int - self.index(function);
        assert!(handler.is_none_or(|handler| handler < function));
        let handler = handler.map_or(0, |handler| self.index(handler));
        // SAFETY: the call is protected, and the function and its arguments are on the stack.
        self.as_lua(|state| unsafe { ffi::lua_pcall(state, arguments, ffi::LUA_MULTRET, handler) })
            == 0
    }

    /// Pops a value, and keeps it.
    pub fn keep(&mut self) -> Handle {
        self.index(self.top());
        self.make_room(1);
        // SAFETY: there is a value to pop, and room for the one that `luaL_ref` pushes meanwhile.
        Handle(unsafe { ffi::luaL_ref(self.state, ffi::LUA_REGISTRYINDEX) })
    }

    pub fn push_kept(&self, handle: &Handle) -> Slot {
        // SAFETY: any index of the registry may be read.
        self.push(|state| unsafe { ffi::lua_rawgeti_(state, ffi::LUA_REGISTRYINDEX, handle.0) })
    }

    pub fn release(&mut self, handle: Handle) {
        self.make_room(1);
        // SAFETY: it only writes to the registry, and there is room for the value that it pushes meanwhile.
        unsafe { ffi::luaL_unref(self.state, ffi::LUA_REGISTRYINDEX, handle.0) }
    }

    fn as_lua(&mut self, protected: impl FnOnce(*mut ffi::lua_State) -> c_int) -> c_int {
        self.shared().in_lua.set(true);
        let status = protected(self.state);
        self.shared().in_lua.set(false);
        status
    }
}

/// Lua's memory is left out of the count that `maxmemory` limits, as in Redis, so that a script's
/// garbage evicts no key.
unsafe extern "C" fn allocate(
    shared: *mut c_void,
    block: *mut c_void,
    old: usize,
    new: usize,
) -> *mut c_void {
    // SAFETY: Lua passes the pointer that it was given, and a block from here or null.
    unsafe {
        let shared = &*shared.cast::<Shared>();
        let used = (shared.used.get() - old).saturating_add(new);
        if new == 0 {
            shared.used.set(used);
            libmimalloc_sys::mi_free(block);
            return ptr::null_mut();
        }
        let may_fail = new > old && shared.in_lua.get();
        if may_fail && used > MEMORY_LIMIT {
            return ptr::null_mut();
        }
        let block = libmimalloc_sys::mi_realloc(block, new);
        if !block.is_null() {
            shared.used.set(used);
        } else if !may_fail {
            std::process::abort();
        }
        block
    }
}
