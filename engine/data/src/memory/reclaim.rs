//! Frees large values on a thread of their own, off the command path.

use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{SyncSender, sync_channel};

/// When this many values are queued, the caller frees its value itself, which slows the caller to
/// the background thread's pace.
const MAX_QUEUED: usize = 1024;

/// The size to report for a value of unknown size, which may be as large as all of the memory.
pub const UNKNOWN_SIZE: usize = 1 << 48;

static PENDING_BYTES: AtomicUsize = AtomicUsize::new(0);
static PENDING: AtomicUsize = AtomicUsize::new(0);
static DONE: AtomicUsize = AtomicUsize::new(0);

struct Garbage {
    value: Option<Box<dyn Send>>,
    objects: usize,
    bytes: usize,
}

impl Drop for Garbage {
    fn drop(&mut self) {
        self.value = None;
        DONE.fetch_add(self.objects, Relaxed);
        PENDING_BYTES.fetch_sub(self.bytes, Relaxed);
        PENDING.fetch_sub(self.objects, Relaxed);
    }
}

static QUEUE: LazyLock<SyncSender<Garbage>> = LazyLock::new(|| {
    let (sender, receiver) = sync_channel(MAX_QUEUED);
    // If the thread cannot be started, every send fails and callers free their own values.
    let thread = std::thread::Builder::new().name("reclaim".into());
    drop(thread.spawn(move || receiver.into_iter().for_each(drop)));
    sender
});

/// Drops `value` on the background thread. `objects` is how many keys it counts as in the
/// statistics, and `bytes` is an upper bound on the memory that it frees.
pub fn free_in_background(value: impl Send + 'static, objects: usize, bytes: usize) {
    PENDING_BYTES.fetch_add(bytes, Relaxed);
    PENDING.fetch_add(objects, Relaxed);
    drop(QUEUE.try_send(Garbage { value: Some(Box::new(value)), objects, bytes }));
}

pub fn bytes_pending() -> usize {
    PENDING_BYTES.load(Relaxed)
}

pub fn frees_pending() -> usize {
    PENDING.load(Relaxed)
}

pub fn frees_done() -> usize {
    DONE.load(Relaxed)
}
