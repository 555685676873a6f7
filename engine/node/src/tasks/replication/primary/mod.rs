//! The side that sends the stream. A replica with replicas of its own does all this too.

mod catch_up;
mod failover;
mod outbox;
mod overflow;
mod sender;
mod snapshot_queue;

pub use failover::fail_over;
pub use sender::send_to_replica;
