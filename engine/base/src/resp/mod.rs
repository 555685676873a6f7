//! The wire format, in and out: RESP2, RESP3 and inline commands.

mod args;
mod reply;
mod request;
mod thread_buffer;
mod zero_copy;

pub use args::Span;
pub use args::{Args, OwnedArgs};
pub use reply::{DeferredLen, Protocol, Reply, write_command};
pub use request::{Limits, ProtocolError, Requests};
pub use thread_buffer::ThreadBuffer;
