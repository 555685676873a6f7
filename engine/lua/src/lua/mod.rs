//! A safe wrapper around Lua 5.1's stack API, as `mlua` binds it.
//!
//! `mlua`'s own handles are unsuitable here: at most 8,000 can exist at once, which is fewer than
//! the arguments that a script may pass, and its errors reach scripts as userdata rather than
//! strings.
//!
//! # Safety
//!
//! Lua raises errors with `longjmp`, which must not cross a Rust frame that owns anything. So:
//!
//! - Rust code uses only raw table access, and runs Lua code only through `lua_pcall`.
//! - The allocator refuses nothing while Rust code runs, so its calls raise no memory error.
//! - Scripts can make no userdata, so the collector has no finalizer to run.
//! - A [`Native`] fails by returning a [`Raise`], which is raised after its frames are gone.
//!
//! Slots and their types are checked before use. A borrowed string holds `&Lua`, and whatever takes
//! a value off the stack needs `&mut Lua`, so no string is collected while it is borrowed.

mod arguments;
mod native;
mod stack;
mod state;

pub use native::{Native, NativeResult, Raise, ScriptHost, Service};
pub use stack::{Lua, Slot, Value};
pub use state::{Handle, Interpreter};
