//! The side that sends the stream. A replica with replicas of its own does all this too.

mod catch_up;
mod failover;
mod feed;
mod outbox;
mod overflow;
mod parcel;

pub use failover::fail_over;
pub use feed::feed;
