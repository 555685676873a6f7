//! Calls from Lua into Rust: native functions and the instruction hook. The parent module gives the
//! safety argument.
#![allow(unsafe_code)]

use super::{Lua, Slot};
use mlua::ffi;
use std::ffi::{CStr, c_int, c_void};

/// The host is polled once in this many instructions.
const INSTRUCTIONS_PER_POLL: c_int = 10_000;

/// A *native*: a Rust function that scripts can call.
pub type Native = fn(&mut Lua) -> NativeResult;
/// On success, the number of values on top of the stack that are the native's results.
pub type NativeResult = Result<usize, Raise>;

/// The ways for a native to end without results.
#[derive(Debug)]
pub enum Raise {
    /// An error message, which gets the caller's position in front.
    Message(String),
    Plain(&'static str),
    /// What is wrong with an argument.
    Argument(Slot, String),
    /// The error is the value on top of the stack.
    Top,
    /// Not an error: the built-in Lua function that this native guards runs next, with the stack as
    /// it is.
    Guarded,
}

/// The requests that a script can make of its host.
#[derive(Clone, Copy, Debug)]
pub enum Service {
    Call,
    ProtectedCall,
    SetProtocol,
    CheckAccess,
    RegisterFunction,
}

pub trait ScriptHost {
    fn serve(&mut self, lua: &mut Lua, service: Service) -> NativeResult;

    /// Called every `INSTRUCTIONS_PER_POLL` instructions. To stop the script, the host pushes an
    /// error and returns false, on this call and on every later one.
    fn poll(&mut self, lua: &mut Lua) -> bool;
}

impl Lua {
    pub fn push_native(&mut self, native: Native) -> Slot {
        self.push_nil();
        self.push_closure(native)
    }

    /// Pops a value, and pushes a function that has it as its [`Lua::push_captured`]. A native that
    /// ends with [`Raise::Guarded`] must capture one of Lua's C functions that has no upvalues.
    pub fn push_closure(&mut self, native: Native) -> Slot {
        let slot = self.index(self.top());
        // SAFETY: `push` has made room.
        self.push(|state| unsafe { ffi::lua_pushlightuserdata(state, native as *mut c_void) });
        // SAFETY: its two upvalues are on the stack.
        unsafe { ffi::lua_pushcclosure(self.state, run_native, 2) };
        slot as Slot
    }

    /// Pushes the value that the running native captured in [`Lua::push_closure`]. Only a native
    /// may call this.
    pub fn push_captured(&self) -> Slot {
        // SAFETY: `push` has made room, and every native has this upvalue.
        self.push(|state| unsafe { ffi::lua_pushvalue(state, ffi::lua_upvalueindex(1)) })
    }

    pub fn ask_host(&mut self, service: Service) -> NativeResult {
        let no_host = Err(Raise::Plain("the server cannot be reached from here"));
        self.borrow_host(|host, lua| host.serve(lua, service)).unwrap_or(no_host)
    }

    pub fn is_stopped(&self) -> bool {
        self.shared().stopped.get()
    }

    /// The chunk and the line of the innermost Lua function that is running.
    pub fn position(&self) -> Option<(String, c_int)> {
        // SAFETY: all zeros is a valid record, `lua_getstack` fills in what `lua_getinfo` needs, and
        // `S` gives terminated strings.
        unsafe {
            let mut frame: ffi::lua_Debug = std::mem::zeroed();
            let mut level = 0;
            while ffi::lua_getstack(self.state, level, &mut frame) != 0 {
                ffi::lua_getinfo(self.state, c"Sl".as_ptr(), &mut frame);
                if frame.currentline > 0 {
                    let source = CStr::from_ptr(frame.source).to_string_lossy();
                    return Some((source.into_owned(), frame.currentline));
                }
                level += 1;
            }
        }
        None
    }

    fn borrow_host<T>(
        &mut self,
        borrow: impl FnOnce(&mut dyn ScriptHost, &mut Self) -> T,
    ) -> Option<T> {
        let mut host = self.shared().host.take()?;
        // SAFETY: `with_host` holds the exclusive borrow, and taking the pointer out of the cell
        // prevents a second borrow.
        let result = borrow(unsafe { host.as_mut() }, self);
        self.shared().host.set(Some(host));
        Some(result)
    }
}

/// Installs the hook that polls the host. Coroutines inherit the hook. A stopped script is polled
/// at every instruction, so that it fails again as soon as it has caught the error.
pub(super) fn poll_regularly(lua: &Lua) {
    let interval = if lua.is_stopped() { 1 } else { INSTRUCTIONS_PER_POLL };
    // SAFETY: a hook may be set at any time.
    unsafe { ffi::lua_sethook(lua.state, Some(run_hook), ffi::LUA_MASKCOUNT, interval) };
}

unsafe extern "C-unwind" fn run_hook(state: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua has entered a hook.
    let mut lua = unsafe { Lua::enter(state) };
    lua.shared().in_lua.set(false);
    let stops = lua.borrow_host(|host, lua| host.poll(lua)) == Some(false);
    lua.shared().stopped.set(stops);
    poll_regularly(&lua);
    lua.shared().in_lua.set(true);
    if stops {
        // SAFETY: the host has pushed the error, and this frame owns nothing.
        unsafe { ffi::lua_error(state) };
    }
}

/// How `run_native` ends. The type owns nothing, so a `longjmp` may safely skip its frame.
#[derive(Clone, Copy)]
enum Exit {
    Return(c_int),
    Error,
    ErrorAtCaller,
    BadArgument(c_int),
    Guarded,
}

unsafe extern "C-unwind" fn run_native(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: Lua has entered a closure that `push_closure` made, so its second upvalue is a
    // `Native`. This frame owns nothing, and `prepare_exit` has left each exit what it needs.
    unsafe {
        let mut lua = Lua::enter(state);
        let native = ffi::lua_touserdata(state, ffi::lua_upvalueindex(2));
        let native = std::mem::transmute::<*mut c_void, Native>(native);
        lua.shared().in_lua.set(false);
        let exit = prepare_exit(native(&mut lua), &mut lua);
        lua.shared().in_lua.set(true);
        match exit {
            Exit::Return(results) => results,
            Exit::Error => ffi::lua_error(state),
            Exit::ErrorAtCaller => {
                ffi::luaL_error(state, c"%s".as_ptr(), ffi::lua_tostring(state, -1))
            }
            Exit::BadArgument(slot) => {
                ffi::luaL_argerror(state, slot, ffi::lua_tostring(state, -1))
            }
            Exit::Guarded => ffi::lua_tocfunction(state, ffi::lua_upvalueindex(1))
                .expect("it guards a C function")(state),
        }
    }
}

fn prepare_exit(outcome: NativeResult, lua: &mut Lua) -> Exit {
    let outcome = outcome.and_then(|results| lua.check_memory().map(|()| results));
    let (message, exit) = match &outcome {
        Ok(results) => {
            assert!(*results <= lua.top());
            return Exit::Return(*results as c_int);
        }
        Err(Raise::Guarded) => return Exit::Guarded,
        Err(Raise::Top) => {
            lua.index(lua.top());
            return Exit::Error;
        }
        Err(Raise::Plain(message)) => (*message, Exit::Error),
        Err(Raise::Message(message)) => (&**message, Exit::ErrorAtCaller),
        Err(Raise::Argument(slot, message)) => (&**message, Exit::BadArgument(*slot as c_int)),
    };
    lua.truncate(0);
    lua.push_bytes(message);
    exit
}
