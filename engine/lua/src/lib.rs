//! Lua scripts and function libraries. `docs/scripting.md` describes what scripts see.
//!
//! This crate has the interpreter, its sandbox and its libraries. It reaches the server only through
//! [`ScriptHost`]. Scripts and function libraries have an interpreter each, which is made when first needed.

mod api;
mod cache;
mod from_reply;
mod functions;
mod header;
mod library;
mod lua;
mod machine;
mod readonly;
mod register;
mod sandbox;
mod to_reply;

pub use api::{fail, push_counted_error, push_error};
pub use cache::{ScriptCache, Sha};
pub use from_reply::push_reply;
pub use functions::{Libraries, Library, LoadPolicy};
pub use header::{ScriptFlags, of_script};
pub use library::MAX_STRING_LEN;
pub use lua::{Handle, Lua, NativeResult, Raise, ScriptHost, Service, Value};
pub use machine::{CallInputs, ScriptFailure, ScriptVm};
pub use to_reply::ReplyWriter;

/// The stack that a thread needs to run scripts. Lua nests 200 C calls, and some take 9 KiB each.
pub const STACK_SIZE: usize = 16 << 20;
