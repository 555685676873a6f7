//! The path of a command: it is admitted and called, its changes are logged, and its reply is held for
//! the commit point. [`run_batch`] is the entry point.
//!
//! The data-type commands are a crate of their own, and `admin/` has all the others.

mod access;
mod admin;
mod admit;
mod apply;
mod batch;
mod blocking;
mod call;
mod context;
mod data;
mod observe;
mod operation;
mod replay;
mod script;
mod sentinel;
mod session_state;
mod slots;
mod table;
mod task;

pub use apply::{Applied, Applier, ApplyError, DIGEST_MARKER};
pub use batch::{Next, run_batch, run_for};
pub use blocking::serve_waiters;
pub use context::{Context, Takeover, Wait};
pub use operation::{
    FailoverOptions, ImportAnswer, ImportStep, Operation, Reload, SaveOnExit, Scripts,
    ShardOperation, Shutdown,
};
pub use replay::Replay;
pub use sentinel::SentinelClient;
pub use session_state::SessionState;
pub use table::command_table;
pub use task::{Resume, Task, blocking_task, task};
