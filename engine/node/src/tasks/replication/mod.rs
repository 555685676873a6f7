//! Replication in Redis's protocol. `primary/` sends the stream, and `replica/` follows one. `member/`
//! does the I/O that a server needs as an instance of a store.

mod dial;
mod member;
mod primary;
mod replica;
mod spool;
mod uncommitted_file;

pub use dial::dial_member;
pub use member::{RECORD_FILE, execute_order, load_membership, prepare_to_leave};
pub use primary::{fail_over, send_to_replica};
pub use replica::accept_feed;
pub use uncommitted_file::note_clean_stop;

use crate::state::{Engine, Store};
use std::sync::Arc;

/// Assumes the role that the settings or the epoch record give, and starts its tasks. The data must be
/// loaded.
pub fn start(engine: &Arc<Engine>, store: &mut Store) {
    spool::remove_leftovers(&*engine.disk, &store.server.config.dir);
    let may_be_ahead =
        uncommitted_file::may_have_uncommitted_writes(&*engine.disk, &store.server.config.dir);
    store.assume_initial_role(may_be_ahead);
    if store.server.replication.membership().is_some() {
        tokio::spawn(member::save_record_changes(engine.clone()));
    } else {
        tokio::spawn(uncommitted_file::note_sync_replicas(engine.clone()));
    }
    tokio::spawn(replica::supervise(engine.clone()));
}
