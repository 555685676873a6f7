//! The handle on the store, and the ways to lock it.

use super::busy_script::{BUSY_CHECK_INTERVAL, BusyScriptGate, block_off_runtime};
use super::contention::try_lock_for;
use super::replication::Notifiers;
use super::{Phase, Store};
use crate::session::SessionId;
use durablestore_storage::commit::CommitPoint;
use durablestore_storage::disk::Disk;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Notify, watch};

/// [`until`] checks its condition this often even if it is not notified.
const RECHECK_INTERVAL: Duration = Duration::from_millis(100);

/// The handle that every thread and task shares.
pub struct Engine {
    store: Mutex<Store>,
    busy_gate: Arc<BusyScriptGate>,
    /// The volume that holds the data folder.
    pub disk: Arc<dyn Disk>,
    /// How far writes may be acknowledged.
    pub commit: CommitPoint,
    /// How far the stream has met the fsync policy on this server.
    pub logged: CommitPoint,
    /// How far the stream would survive a kill of this process.
    pub written: CommitPoint,
    pub notifiers: Arc<Notifiers>,
    /// Readable without the lock, so that probes are answered whatever the store is doing.
    pub phase: watch::Receiver<Phase>,
}

impl Engine {
    pub fn new(store: Store, disk: Arc<dyn Disk>) -> Arc<Self> {
        let (commit, phase) = (store.server.commit.clone(), store.server.lifecycle.watch_phase());
        Arc::new(Self {
            busy_gate: store.server.busy_gate.clone(),
            logged: store.server.replication.logged().clone(),
            written: store.server.replication.gate().written().clone(),
            notifiers: store.server.replication.notifiers().clone(),
            store: Mutex::new(store),
            disk,
            commit,
            phase,
        })
    }

    pub fn lock(&self) -> MutexGuard<'_, Store> {
        loop {
            match try_lock_for(&self.store, BUSY_CHECK_INTERVAL) {
                Some(store) => return store,
                None if self.busy_gate.is_in_use() => {
                    return block_off_runtime(|| self.store.lock());
                }
                None => {}
            }
        }
    }

    /// Like [`Self::lock`], but also succeeds while a script is busy. Use it for sessions,
    /// replication links and the stream. Never use it to read or change keys, or to give up the
    /// primary's role.
    pub fn lock_allowing_busy(&self) -> MappedMutexGuard<'_, Store> {
        let mut locked = self.store.try_lock();
        loop {
            match locked
                .map(|store| MutexGuard::map(store, |store| store))
                .or_else(|| self.busy_gate.lock_shared())
            {
                Some(store) => return store,
                None => locked = try_lock_for(&self.store, BUSY_CHECK_INTERVAL),
            }
        }
    }

    /// Like [`Self::lock_allowing_busy`], for replying to a waiting session. If a busy script has
    /// posted a message to that session, the reply must follow the message, so this waits for the
    /// script to end.
    pub fn lock_for_reply(&self, id: SessionId) -> MappedMutexGuard<'_, Store> {
        let mut store = self.lock_allowing_busy();
        if store.server.sessions.mailbox(id).is_none_or(|mailbox| !mailbox.has_undelivered()) {
            return store;
        }
        drop(store);
        MutexGuard::map(self.lock(), |store| store)
    }
}

/// Waits until `check` returns `Some`, trying it again whenever `notify` fires. `check` also runs
/// [while a script is busy](Engine::lock_allowing_busy).
pub async fn until<T>(
    engine: &Engine,
    notify: &Notify,
    mut check: impl FnMut(&mut Store) -> Option<T>,
) -> T {
    loop {
        let notified = notify.notified();
        if let Some(found) = check(&mut engine.lock_allowing_busy()) {
            return found;
        }
        drop(tokio::time::timeout(RECHECK_INTERVAL, notified).await);
    }
}
