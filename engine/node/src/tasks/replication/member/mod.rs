//! The I/O of an instance of a store: its epoch record, its heartbeats, orders and handovers.

mod departure;
mod digest;
mod handover;
mod heartbeat;
mod order;
mod probe;
mod record;

pub use departure::prepare_to_leave;
pub(super) use digest::digest_here;
pub(super) use heartbeat::{send_heartbeat, send_heartbeats};
pub use order::execute_order;
pub(super) use record::save_record_changes;
pub use record::{RECORD_FILE, load_membership};
