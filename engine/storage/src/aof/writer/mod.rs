//! The live log: a queue that the store fills, and the writer that empties it.
//!
//! ```text
//! append ─ queue ─ Writer::step ─ write ─ sync (always) ─ Gate
//!                       └─ Syncer::step ─ sync (everysec) ─┘
//! ```
//!
//! This is group commit: everything that is queued while the writer is busy shares one write and one
//! sync. The writer also waits a moment for more writes when many clients are writing
//! ([`group_commit_size`]), or when the clients that it has just answered are likely to write again
//! ([`group_commit_delay`]). No code touches the disk while it holds the queue's lock.

mod group_commit_delay;
mod group_commit_size;
mod live;
mod shared;
mod state_machine;
mod syncer;

pub use shared::{AofMetrics, AofStatus};
pub use state_machine::{NextStep, Writer};
pub use syncer::Syncer;

use super::incr::Incr;
use crate::commit::{CommitPoint, Gate, SpanKind};
use durablestore_base::Offset;
use group_commit_size::GroupCommitSize;
use shared::{Item, Shared};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Instant;

/// Writes are refused while more bytes than this are queued behind a stalled write.
const MAX_QUEUED_BYTES: usize = 256 << 20;
const FULL_BATCH: usize = 128 << 10;
const STALLED: &str = "MISCONF Errors writing to the AOF file: the disk is not keeping up";

/// The fsync policy. `Default` only fills in until the settings are applied: `appendfsync` itself
/// defaults to `always`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fsync {
    Always,
    #[default]
    EverySecond,
    No,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AofPolicy {
    pub fsync: Fsync,
    pub timestamps: bool,
}

/// Creates the queue, and the two parts that do its I/O. Until the queue is switched to a file, it
/// reports every write to the `Gate` as logged at once.
pub fn open_log(gate: Arc<Gate>) -> (AofQueue, Writer, Syncer) {
    let shared = Arc::new(Shared::new(gate));
    let log = AofQueue {
        shared: shared.clone(),
        policy: AofPolicy::default(),
        open: false,
        last_kind: SpanKind::Effects,
        has_client_write: false,
        group_commit_size: GroupCommitSize::default(),
    };
    (log, Writer::new(shared.clone()), Syncer::new(shared))
}

/// The store's end of the queue. Dropping it stops the writer and the syncer.
pub struct AofQueue {
    shared: Arc<Shared>,
    policy: AofPolicy,
    open: bool,
    last_kind: SpanKind,
    /// Whether the next append holds a client's write. A group commit waits only for those, so a replica
    /// syncs its primary's groups at once.
    has_client_write: bool,
    group_commit_size: GroupCommitSize,
}

impl AofQueue {
    /// Queues whole transactions that end at `end`. Returns true if the writer may be asleep, in which
    /// case the caller must [wake](Self::waker) it soon. A later wake-up gives the writer a larger
    /// batch.
    #[must_use]
    pub fn append(
        &mut self,
        kind: SpanKind,
        bytes: &[u8],
        end: Offset,
        seconds: impl FnOnce() -> i64,
    ) -> bool {
        if !self.open {
            self.shared.gate.advance(end);
            return false;
        }
        let effects = if kind == SpanKind::Notice { &[] } else { bytes };
        let starts_batch = std::mem::replace(&mut self.last_kind, kind) != kind;
        let second = self.policy.timestamps.then(seconds);
        let mut inbox = self.shared.inbox.lock();
        if inbox.queued > MAX_QUEUED_BYTES {
            self.shared.stalled.store(true, Ordering::Relaxed);
        }
        inbox.queued += effects.len();
        inbox.gathered =
            inbox.gathered.saturating_add(std::mem::take(&mut self.has_client_write).into());
        let goal = inbox.expected.unwrap_or(inbox.goal);
        let may_be_asleep = inbox.items.is_empty() && goal == 0;
        match inbox.items.back_mut() {
            Some(Item::Effects { bytes, breaks, end: last, second: same }) if *same == second => {
                if starts_batch {
                    breaks.push((bytes.len(), *last));
                }
                bytes.extend_from_slice(effects);
                *last = end;
            }
            _ => {
                let mut bytes = std::mem::take(&mut inbox.free_buffer);
                bytes.extend_from_slice(effects);
                inbox.items.push_back(Item::Effects { bytes, breaks: Vec::new(), end, second });
            }
        }
        // Waiting for more bytes would only let the buffer fall out of the processor's cache.
        let is_enough = inbox.queued >= FULL_BATCH || inbox.gathered == goal;
        if is_enough && !std::mem::replace(&mut inbox.has_changes, true) {
            drop(inbox);
            self.shared.writer_wakeup.notify_one();
        }
        may_be_asleep
    }

    /// Counts the client whose write is about to be appended, to set the size of a group commit.
    #[inline]
    pub fn count_writer(&mut self, client: u64) {
        self.has_client_write = true;
        if let Some(goal) = self.group_commit_size.count(client, Instant::now).filter(|_| self.open)
        {
            self.set_goal(goal);
        }
    }

    /// Has the writer wait a moment for this many appends before each write.
    fn set_goal(&self, goal: u32) {
        let mut inbox = self.shared.inbox.lock();
        // While the writer has a goal, appends do not wake it. So wake it now, to see the change.
        if (std::mem::replace(&mut inbox.goal, goal) == 0) != (goal == 0) {
            drop(inbox);
            self.shared.notify_writer(|_| {});
        }
    }

    /// Frees the buffer that a burst of writes has grown, which counts against `maxmemory`.
    pub fn release_spare_memory(&self) {
        self.shared.inbox.lock().free_buffer = Vec::new();
    }

    /// Writes a mark with a one-word note at this point in the log.
    pub fn note(&mut self, note: String) {
        if self.open {
            self.send(Item::Note(note));
        }
    }

    /// Restarts a closed log at another offset, with nothing synced. The returned channel closes when
    /// the writer has done so, and nothing may be appended before then.
    pub fn reset(&mut self, offset: Offset) -> mpsc::Receiver<()> {
        let (sender, done) = mpsc::channel();
        self.send(Item::Reset(offset, sender));
        done
    }

    pub fn waker(&self) -> impl Fn() + Send + Sync + use<> {
        let shared = self.shared.clone();
        move || shared.notify_writer(|_| {})
    }

    /// Applies to everything appended from now on.
    pub fn set_policy(&mut self, policy: AofPolicy) {
        if std::mem::replace(&mut self.policy, policy) != policy {
            self.shared.notify_writer(|inbox| inbox.fsync = policy.fsync);
        }
    }

    /// Sends the writes after `offset` to `incr`. An INCR that is not `listed` yet continues no earlier
    /// file.
    pub fn switch(&mut self, incr: Incr, offset: Offset, listed: bool) {
        self.open = true;
        self.send(Item::Switch { incr, offset, listed });
    }

    /// Reports that the current file now has its BASE, and that the manifest lists both.
    pub fn confirm_listed(&mut self) {
        self.send(Item::Listed);
    }

    /// Reports that the unlisted file will never be listed. A sync error that it was meant to clear
    /// stays.
    pub fn abandon_unlisted(&mut self) {
        self.send(Item::Abandon);
    }

    /// Syncs and closes the file. From now on, whatever is appended counts as logged at once.
    pub fn close(&mut self, offset: Offset) {
        self.open = false;
        self.send(Item::Close(offset));
    }

    /// Requests a sync up to `offset` now, whatever the policy. The returned point reaches `offset`
    /// when the sync is done, or reports a fault.
    pub fn request_sync(&self, offset: Offset) -> CommitPoint {
        self.shared.notify_writer(|inbox| inbox.wanted = inbox.wanted.max(offset));
        self.synced().clone()
    }

    /// How far the stream is synced to a listed file.
    pub fn synced(&self) -> &CommitPoint {
        self.shared.synced.point()
    }

    /// The error for a write that must not be applied, because it could not be logged.
    #[inline]
    pub fn refusal(&self) -> Option<Arc<str>> {
        if !self.open {
            None
        } else if self.shared.refusing.load(Ordering::Relaxed) {
            self.shared.status.lock().refusal.clone()
        } else {
            self.shared.stalled.load(Ordering::Relaxed).then(|| STALLED.into())
        }
    }

    pub fn status(&self) -> AofStatus {
        self.shared.status.lock().clone()
    }

    /// The bytes that wait to be written.
    pub fn queued(&self) -> usize {
        self.shared.inbox.lock().queued
    }

    /// An upper bound on the memory of the queued bytes and of the buffer that is being written.
    pub fn queued_memory(&self) -> usize {
        let inbox = self.shared.inbox.lock();
        2 * inbox.queued + inbox.bytes_being_written
    }

    pub fn meters(&self) -> &AofMetrics {
        &self.shared.meters
    }

    fn send(&self, item: Item) {
        self.shared.notify_writer(|inbox| inbox.items.push_back(item));
    }
}

impl Drop for AofQueue {
    fn drop(&mut self) {
        self.shared.notify_writer(|inbox| inbox.stopped = true);
        self.shared.syncer_wakeup.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    #[test]
    fn a_batch_that_falls_short_of_its_goal_is_taken_with_no_waking() {
        let (mut log, mut writer, _syncer) = open_log(Arc::default());
        log.open = true;
        let clock = || Duration::ZERO;
        log.set_goal(8);
        writer.step(&clock);

        log.count_writer(1);
        assert!(!log.append(SpanKind::Effects, b"one", Offset(3), || 0));
        assert!(writer.wait(NextStep::WhenWoken, &clock));
        writer.step(&clock);
        assert_eq!(log.queued(), 0);

        // Nothing more comes, so the writer gives up its goal, and must be woken again.
        for _ in 0..4 {
            assert_eq!(log.shared.inbox.lock().goal, 8);
            assert!(writer.wait(NextStep::WhenWoken, &clock));
        }
        assert!(log.append(SpanKind::Effects, b"two", Offset(6), || 0));
    }
}
