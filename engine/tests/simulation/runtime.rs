//! A Tokio runtime for the tasks of one node.

use crate::node::POLL_INTERVAL;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use tokio::runtime::{Builder, Runtime};

pub struct NodeRuntime {
    runtime: Runtime,
    threads: Arc<AtomicUsize>,
}

impl NodeRuntime {
    /// The runtime has a worker thread, which `block_in_place` requires.
    pub fn start() -> Self {
        let threads = Arc::<AtomicUsize>::default();
        let (started, stopped) = (threads.clone(), threads.clone());
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .thread_keep_alive(Duration::ZERO)
            .on_thread_start(move || _ = started.fetch_add(1, SeqCst))
            .on_thread_stop(move || _ = stopped.fetch_sub(1, SeqCst))
            .enable_all()
            .build();
        Self { runtime: runtime.unwrap(), threads }
    }
}

impl Deref for NodeRuntime {
    type Target = Runtime;

    fn deref(&self) -> &Runtime {
        &self.runtime
    }
}

impl Drop for NodeRuntime {
    /// Waits until only the worker thread is left. After `block_in_place`, a task runs on a thread of its
    /// own until it next waits, and would panic if the runtime's timer were gone by then.
    fn drop(&mut self) {
        while self.threads.load(SeqCst) > 1 && !std::thread::panicking() {
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}
