//! Probes the volume of a replica whose primary has stalled. Such a replica gets nothing to log, so it
//! would not otherwise notice that its own volume has stalled too.

use crate::state::{Engine, Store};
use crate::tasks::replication::spool::Spool;
use std::sync::Arc;
use tokio::task::block_in_place;

/// Writes one byte to the device, unless the previous probe is still running.
pub(super) fn probe_volume(engine: &Arc<Engine>, store: &mut Store) {
    let (engine, dir) = (engine.clone(), store.server.config.dir.clone());
    if store.membership().begin_probe() {
        tokio::spawn(async move {
            // Removing the file may also wait for the volume, so that happens inside `block_in_place`
            // too.
            let probe = |mut file: Spool| file.append(b"\n").and(file.write_back());
            let outcome = block_in_place(|| Spool::create(&engine.disk, &dir).and_then(probe));
            engine.lock_allowing_busy().membership().end_probe(outcome);
        });
    }
}
