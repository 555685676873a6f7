//! How clients reach the store while a script holds its lock for long.
//!
//! The script cannot let go of the lock, since it borrows what is behind it. But between two of its
//! instructions it can swap the store's contents into a [`BusyScriptGate`], and back once the waiting
//! connections have had their turn. They find `scripts.busy` set, so they run only the few commands
//! that touch no data. Replication's tasks come too. Everyone else waits for the lock as ever.

use super::{Server, Store};
use durablestore_data::keyspace::Keyspace;
use parking_lot::{Condvar, MappedMutexGuard, Mutex, MutexGuard};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::runtime::{Handle, RuntimeFlavor};

/// How long to wait for the lock before looking whether a busy script has it.
pub(super) const PATIENCE: Duration = Duration::from_millis(10);
/// How often a busy script offers its thread's other tasks to another thread, and how long for.
const OFFER_PERIOD: Duration = Duration::from_millis(50);
const OFFER_TIME: Duration = Duration::from_millis(1);

#[derive(Default)]
pub struct BusyScriptGate {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// There while a script is busy: the real contents if `is_open`, and blank ones otherwise.
    store: Option<Box<Store>>,
    is_open: bool,
    waiting: usize,
}

impl BusyScriptGate {
    /// Waits for a busy script to lend the store. None if there is no such script, or it ends first.
    pub(super) fn visit(&self) -> Option<MappedMutexGuard<'_, Store>> {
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

/// A busy script's side of the window.
pub struct BusyScriptGuard {
    window: Arc<BusyScriptGate>,
    next_offer: Instant,
}

impl BusyScriptGuard {
    pub fn new(server: &Server) -> Self {
        server.window.state.lock().store =
            Some(Box::new(Store::new(Default::default(), server.commands)));
        Self { window: server.window.clone(), next_offer: Instant::now() }
    }

    /// Lends the store to the connections that are waiting for it.
    pub fn serve_visitors(&mut self, keyspace: &mut Keyspace, server: &mut Server, now: Instant) {
        if now >= self.next_offer {
            // With one worker, nothing else would read a socket. Once taken, the tasks stay away.
            off_the_runtime(|| std::thread::sleep(OFFER_TIME));
            self.next_offer = now + OFFER_PERIOD;
        }
        let mut state = self.window.state.lock();
        if state.waiting == 0 {
            return;
        }
        let mut exchange = |state: &mut State| {
            let store = state.store.as_mut().expect("it is there until this is dropped");
            std::mem::swap(&mut store.keyspace, keyspace);
            std::mem::swap(&mut store.server, server);
            state.is_open = !state.is_open;
        };
        exchange(&mut state);
        self.window.changed.notify_all();
        self.window.changed.wait_while(&mut state, |state| state.waiting > 0);
        exchange(&mut state);
    }
}

impl Drop for BusyScriptGuard {
    fn drop(&mut self) {
        self.window.state.lock().store = None;
        self.window.changed.notify_all();
    }
}

/// Waits without holding up the other tasks of this thread.
pub(super) fn off_the_runtime<T>(wait: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(wait),
        _ => wait(),
    }
}
