//! Lets connections use the store while a long-running script holds its lock.
//!
//! The script cannot release the lock, because it holds references to the store. But between two
//! Lua instructions it can swap the store's contents into a [`BusyScriptGate`], and swap them back
//! once the waiting connections have had their turn. Those connections find `scripts.busy` set, so
//! they run only the few commands that touch no data. Replication's tasks use the gate too. All
//! other callers wait for the lock as usual.

use super::{Server, Store};
use durablestore_data::keyspace::Keyspace;
use parking_lot::{Condvar, MappedMutexGuard, Mutex, MutexGuard};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::runtime::{Handle, RuntimeFlavor};

/// How long to wait for the lock before checking whether a busy script holds it.
pub(super) const BUSY_CHECK_INTERVAL: Duration = Duration::from_millis(10);
/// How often a busy script lets the runtime move its thread's other tasks to another thread, and
/// how long the script sleeps to allow that.
const YIELD_INTERVAL: Duration = Duration::from_millis(50);
const YIELD_DELAY: Duration = Duration::from_millis(1);

/// Invariant: the gate has the real store only while the script waits in
/// [`BusyScriptGuard::share_store`], so the script and a connection never use the store at once.
#[derive(Default)]
pub struct BusyScriptGate {
    state: Mutex<GateState>,
    changed: Condvar,
}

#[derive(Default)]
struct GateState {
    /// Set while a script is busy: the real contents if `is_open`, and an empty placeholder
    /// otherwise.
    store: Option<Box<Store>>,
    is_open: bool,
    waiting: usize,
}

impl BusyScriptGate {
    /// Waits for a busy script to share the store. `None` if no script is busy, or the script ends
    /// first.
    pub(super) fn lock_shared(&self) -> Option<MappedMutexGuard<'_, Store>> {
        let mut state = self.state.lock();
        state.waiting += 1;
        self.changed.wait_while(&mut state, |state| state.store.is_some() && !state.is_open);
        state.waiting -= 1;
        self.changed.notify_all();
        MutexGuard::try_map(state, |state| state.store.as_deref_mut()).ok()
    }

    pub(super) fn is_in_use(&self) -> bool {
        self.state.lock().store.is_some()
    }
}

/// The busy script's side of the gate. Dropping the guard ends the sharing.
pub struct BusyScriptGuard {
    busy_gate: Arc<BusyScriptGate>,
    next_yield: Instant,
}

impl BusyScriptGuard {
    pub fn new(server: &Server) -> Self {
        server.busy_gate.state.lock().store =
            Some(Box::new(Store::new(Default::default(), server.commands)));
        Self { busy_gate: server.busy_gate.clone(), next_yield: Instant::now() }
    }

    /// Shares the store with the connections that wait at the gate, and returns when they are done.
    pub fn share_store(&mut self, keyspace: &mut Keyspace, server: &mut Server, now: Instant) {
        if now >= self.next_yield {
            // With one worker thread, nothing else would read a socket. Tasks that have moved to
            // another thread stay there.
            block_off_runtime(|| std::thread::sleep(YIELD_DELAY));
            self.next_yield = now + YIELD_INTERVAL;
        }
        let mut state = self.busy_gate.state.lock();
        if state.waiting == 0 {
            return;
        }
        let mut exchange = |state: &mut GateState| {
            let store = state.store.as_mut().expect("it is there until this is dropped");
            std::mem::swap(&mut store.keyspace, keyspace);
            std::mem::swap(&mut store.server, server);
            state.is_open = !state.is_open;
        };
        exchange(&mut state);
        self.busy_gate.changed.notify_all();
        self.busy_gate.changed.wait_while(&mut state, |state| state.waiting > 0);
        exchange(&mut state);
    }
}

impl Drop for BusyScriptGuard {
    fn drop(&mut self) {
        self.busy_gate.state.lock().store = None;
        self.busy_gate.changed.notify_all();
    }
}

/// Runs a blocking `wait` without holding up the other tasks of this thread.
pub(super) fn block_off_runtime<T>(wait: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(wait),
        _ => wait(),
    }
}
