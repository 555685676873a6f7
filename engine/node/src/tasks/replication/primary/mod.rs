//! The sending side of replication. A replica with replicas of its own runs this code too.

mod catch_up;
mod failover;
mod outbox;
mod overflow;
mod sender;
mod snapshot_queue;

pub use failover::fail_over;
pub(super) use outbox::reached_past;
pub use sender::send_to_replica;
