//! Digests of the data that a primary and its replicas take at one offset, while writes go on.

use crate::exec::DIGEST_MARKER;
use crate::state::persistence::{Export, export};
use crate::state::{Engine, Store, until};
use crate::tasks::replication::replica::PrimaryLink;
use durablestore_base::Offset;
use durablestore_roles::Digest;
use std::io;
use std::sync::Arc;
use std::time::Duration;

/// How long a standby's stream stands still, for its replicas to reach its end and hear of the digest.
const STANDBY_HOLD_INTERVAL: Duration = Duration::from_millis(1500);

/// On the primary: waits until a snapshot can begin, and marks that place in the stream.
pub async fn digest_everywhere(engine: Arc<Engine>) {
    if engine.lock_allowing_busy().server.standby().is_some() {
        return digest_in_standby(&engine).await;
    }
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

/// A standby cannot mark the stream. Its primary holds the stream instead, and names the offset in its
/// answers to heartbeats.
async fn digest_in_standby(engine: &Arc<Engine>) {
    let hold = |store: &mut Store| {
        let (offset, may_begin) = (store.server.stream.offset(), may_begin(store));
        let Some(standby) = store.membership().standby_mut() else { return Some(()) };
        if !may_begin || standby.digest_at.is_some() {
            return None;
        }
        standby.digest_at = Some(offset);
        begin(engine, store);
        Some(())
    };
    until(engine, &engine.notifiers.role, hold).await;
    tokio::time::sleep(STANDBY_HOLD_INTERVAL).await;
    if let Some(standby) = engine.lock_allowing_busy().membership().standby_mut() {
        standby.digest_at = None;
    }
}

/// Starts the digest on a replica of a standby, if it is at this offset and has not begun one there.
pub fn digest_if_at(engine: &Arc<Engine>, store: &mut Store, offset: Offset) {
    if store.server.stream.offset() != offset
        || store.membership().digest_begun_at() == Some(offset)
    {
        return;
    }
    match may_begin(store) {
        true => begin(engine, store),
        false => store.server.persistence.cancel_optional_job(),
    }
}

fn may_begin(store: &Store) -> bool {
    store.server.may_export() && !store.is_script_busy()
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
    let export = export(&mut store.keyspace, &mut store.server, Export::Digest, 1).remove(0);
    store.membership().note_digest_begun(Offset(position.offset));
    let engine = engine.clone();
    tokio::spawn(async move {
        let value = export.text().await?;
        engine.lock().membership().set_digest(Digest { position, value });
        io::Result::Ok(())
    });
}
