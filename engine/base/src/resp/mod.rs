//! The wire format, in and out: RESP2, RESP3 and inline commands.

mod args;
mod loans;
mod reply;
mod request;
mod spare;

pub use args::Span;
pub use args::{Args, OwnedArgs};
pub use reply::{DeferredLen, Protocol, Reply, write_command};
pub use request::{Limits, ProtocolError, Requests};
pub use spare::Spare;
