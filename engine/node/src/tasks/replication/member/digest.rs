//! Digests of the data that a primary and its replicas take at one offset, while writes go on.

use crate::exec::DIGEST_MARKER;
use crate::state::persistence::{Export, export};
use crate::state::{Engine, Store, until};
use crate::tasks::replication::replica::PrimaryLink;
use durablestore_roles::Digest;
use std::io;
use std::sync::Arc;
use std::time::Duration;

/// On the primary: waits until a snapshot can begin, and marks that place in the stream.
pub async fn digest_everywhere(engine: Arc<Engine>) {
    until(&engine, &engine.notifiers.role, |store| {
        if store.server.replication.may_write() {
            if !store.server.may_export() {
                return None;
            }
            store.server.stream.notice(DIGEST_MARKER.iter());
            store.flush_effects();
            begin(&engine, store);
        }
        Some(())
    })
    .await;
}

/// Starts the digest on a replica that has just applied the marker. The stream waits meanwhile, so any
/// optional job is cancelled.
pub async fn digest_here(link: &PrimaryLink) -> io::Result<()> {
    let try_to_begin = |store: &mut Store| {
        let may_begin = store.server.may_export();
        if may_begin {
            begin(&link.engine, store)
        } else {
            store.server.persistence.cancel_optional_job()
        }
        may_begin
    };
    while !link.with(try_to_begin)? {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    Ok(())
}

fn begin(engine: &Arc<Engine>, store: &mut Store) {
    let position = store.server.replication.history().position(store.server.stream.offset());
    let mut export = export(&mut store.keyspace, &mut store.server, Export::Digest, 1).remove(0);
    let engine = engine.clone();
    tokio::spawn(async move {
        let mut value = String::new();
        while let Some(chunk) = export.next().await? {
            value += &String::from_utf8_lossy(&chunk);
        }
        engine.lock().membership().set_digest(Digest { position, value });
        io::Result::Ok(())
    });
}
