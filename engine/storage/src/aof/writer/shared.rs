//! What the store, the writer and the syncer pass to one another.

use super::Fsync;
use crate::aof::incr::Incr;
use crate::commit::{Committer, Gate, commit_point};
use crate::disk::File;
use durablestore_base::Offset;
use parking_lot::{Condvar, Mutex};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, mpsc};

pub struct Shared {
    pub inbox: Mutex<Inbox>,
    pub writer_wakeup: Condvar,
    pub syncer_wakeup: Condvar,
    pub gate: Arc<Gate>,
    pub synced: Committer,
    pub status: Mutex<AofStatus>,
    /// Whether `status.refusal` is set, so that the usual write takes no lock.
    pub refusing: AtomicBool,
    pub stalled: AtomicBool,
    pub meters: AofMetrics,
}

#[derive(Default)]
pub struct Inbox {
    pub items: VecDeque<Item>,
    /// The bytes of effects among the items.
    pub queued: usize,
    /// The size of the buffer that is being written.
    pub bytes_being_written: usize,
    /// The appends of clients' writes since the writer last took any.
    pub gathered: u32,
    /// How many appends the writer waits for. While this is not zero, the writer never sleeps for long.
    pub goal: u32,
    /// Replaces `goal` while the writer waits, up to a deadline, for the clients that it has just
    /// answered.
    pub expected: Option<u32>,
    /// A buffer that the writer is done with.
    pub free_buffer: Vec<u8>,
    pub fsync: Fsync,
    /// The offset up to which someone waits for a sync.
    pub wanted: Offset,
    pub to_sync: Option<Arc<dyn File>>,
    /// What the syncer may send to the device ahead of the next sync.
    pub to_write_back: Option<(Arc<dyn File>, Range<u64>)>,
    pub sync_result: Option<io::Result<()>>,
    /// Whether anything has changed since the writer last looked.
    pub has_changes: bool,
    pub stopped: bool,
}

pub enum Item {
    Effects {
        bytes: Vec<u8>,
        breaks: Vec<(usize, Offset)>,
        end: Offset,
        second: Option<i64>,
    },
    Note(String),
    Switch {
        incr: Incr,
        offset: Offset,
        listed: bool,
    },
    Listed,
    Abandon,
    Close(Offset),
    /// The writer drops the sender once the reset is done.
    Reset(Offset, mpsc::Sender<()>),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AofStatus {
    /// The error that writes get.
    pub refusal: Option<Arc<str>>,
    /// A sync has failed, and only a rewrite or a restart can make the log whole again.
    pub broken: bool,
    pub syncing: bool,
}

#[derive(Clone)]
pub struct AofMetrics {
    pub writes: Counter,
    pub written_bytes: Counter,
    pub write_errors: Counter,
    pub sync_errors: Counter,
    /// How often replies had to wait for a sync that was overdue.
    pub delayed_syncs: Counter,
    pub sync_seconds: Histogram,
}

impl Shared {
    pub fn new(gate: Arc<Gate>) -> Self {
        Self {
            inbox: Mutex::default(),
            writer_wakeup: Condvar::new(),
            syncer_wakeup: Condvar::new(),
            gate,
            synced: commit_point().0,
            status: Mutex::default(),
            refusing: AtomicBool::new(false),
            stalled: AtomicBool::new(false),
            meters: AofMetrics {
                writes: Counter::default(),
                written_bytes: Counter::default(),
                write_errors: Counter::default(),
                sync_errors: Counter::default(),
                delayed_syncs: Counter::default(),
                sync_seconds: Histogram::new(exponential_buckets(0.000_25, 2.0, 16)),
            },
        }
    }

    pub fn notify_writer(&self, change: impl FnOnce(&mut Inbox)) {
        let mut inbox = self.inbox.lock();
        change(&mut inbox);
        inbox.has_changes = true;
        drop(inbox);
        self.writer_wakeup.notify_one();
    }
}
