//! Replication in Redis's protocol: `primary/` sends the stream, `replica/` follows one, and `member/`
//! does an instance's I/O for its store.

mod dial;
mod member;
mod primary;
mod replica;
mod spool;

pub use dial::dial_member;
pub use member::{RECORD_FILE, execute_order, load_membership, prepare_to_leave};
pub use primary::{fail_over, send_to_replica};

use crate::state::{Engine, Store};
use std::sync::Arc;

/// Takes up the role that the settings or the volume give, once the data is loaded.
pub fn start(engine: &Arc<Engine>, store: &mut Store) {
    spool::remove_leftovers(&*engine.disk, &store.server.config.dir);
    store.take_up_role();
    if store.server.replication.membership().is_some() {
        tokio::spawn(member::save_record_changes(engine.clone()));
    }
    tokio::spawn(replica::supervise(engine.clone()));
}
