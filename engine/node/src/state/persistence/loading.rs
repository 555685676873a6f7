//! The state of a load: at startup, in a full sync, or to roll back a script.

use super::jobs::JobWaiter;
use super::order::JobOrder;
use super::{Aof, AofSize, Persistence};
use crate::state::{Phase, Server};
use durablestore_base::Offset;
use durablestore_base::time::UnixMillis;
use durablestore_storage::aof::{Recovered, Syncer, Writer};
use durablestore_storage::commit::SpanKind;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use tokio::sync::Notify;

const REPORT_INTERVAL: Duration = Duration::from_secs(2);

/// How far the last load has come, over all its files.
#[derive(Default)]
pub struct LoadProgress {
    pub(super) started: Option<(Instant, UnixMillis)>,
    pub(super) total_bytes: u64,
    pub(super) loaded_bytes: u64,
    pub(super) keys_loaded: u64,
    pub(super) keys_expired: u64,
    pub(super) bytes_set_aside: u64,
    /// Whether the load at startup is over.
    pub(super) has_finished: bool,
    reported: Duration,
}

impl LoadProgress {
    pub fn begin(&mut self) {
        let Self { has_finished, bytes_set_aside, .. } = *self;
        let started = Some((Instant::now(), UnixMillis::now()));
        *self = Self { started, has_finished, bytes_set_aside, ..Self::default() };
    }

    pub fn percent(&self) -> f64 {
        100.0 * self.loaded_bytes as f64 / self.total_bytes.max(1) as f64
    }

    pub fn reach(&mut self, bytes: u64) {
        // The clock is read about once a megabyte.
        let crossed = bytes >> 20 != std::mem::replace(&mut self.loaded_bytes, bytes) >> 20;
        let elapsed = self.started.filter(|_| crossed).map(|(start, _)| start.elapsed());
        if let Some(elapsed) = elapsed.filter(|elapsed| *elapsed > self.reported + REPORT_INTERVAL)
        {
            self.reported = elapsed;
            tracing::info!("Loading: {:.0}% of {} bytes", self.percent(), self.total_bytes);
        }
    }

    pub fn set_total(&mut self, bytes: u64) {
        self.total_bytes = bytes;
    }

    pub fn count_keys(&mut self, loaded: u64, expired: u64) {
        self.keys_loaded += loaded;
        self.keys_expired += expired;
    }
}

impl Persistence {
    /// Takes what the I/O threads need. Panics if called twice.
    pub fn take_io_parts(&mut self) -> (Writer, Syncer, mpsc::Receiver<JobOrder>) {
        self.parts.take().expect("a store is loaded once")
    }

    /// What is notified when the log writer has something new, and the function that wakes the writer.
    pub fn writer_wakeup(&self) -> (Arc<Notify>, impl Fn() + Send + Sync + use<>) {
        (self.writer_wakeup.clone(), self.log.waker())
    }

    /// Continues the log that was loaded at startup. With `appendonly` off, nothing is written to
    /// that log.
    pub fn continue_from(&mut self, recovered: Recovered) {
        if !self.settings.appendonly {
            // Any dump from now on holds all that the log does.
            self.log_ended_at = Some(Offset(0));
            return self.append(SpanKind::Notice, &[], recovered.offset);
        }
        self.live_incr = Some(recovered.incr.id());
        (self.aof, self.offset) = (Aof::On, recovered.offset);
        self.aof_size =
            AofSize { settled: recovered.settled_size, incrs: vec![recovered.incr.size()] };
        self.rewrites.base_size = recovered.base_size;
        self.loading.bytes_set_aside = recovered.set_aside;
        self.log.switch(recovered.incr, recovered.offset, true);
    }

    /// Starts the rewrite that gives a new log its first BASE. `INFO` does not count this rewrite.
    pub fn start_first_base(&mut self, waiter: JobWaiter) {
        self.aof = Aof::Starting;
        self.wanted_rewrite.get_or_insert_default().push(waiter);
        self.start_rewrite();
        self.rewrites.started = 0;
    }

    /// Ends the load at startup. `changes` is the keyspace's count of changes.
    pub fn finish_start(&mut self, changes: u64) {
        self.saves.changes_saved = changes;
        self.loading.has_finished = true;
        self.follow_appendonly();
    }

    /// Detaches the log from the data in memory, which a full sync is about to replace with the
    /// data at `offset`. The receiver is signalled when the log writer has closed the old files.
    pub fn begin_replacing(&mut self, offset: Offset) -> mpsc::Receiver<()> {
        self.is_unsaved_copy = true;
        if self.aof != Aof::Off {
            (self.aof, self.aof_size) = (Aof::Starting, AofSize::default());
            self.log.close(self.offset);
        }
        // If a disabled log has left files, any snapshot of the new data makes them stale.
        self.log_ended_at = self.log_ended_at.map(|_| Default::default());
        self.offset = offset;
        self.log.reset(offset)
    }

    /// Call this once a full sync's data is in memory. With the log on, the data counts as an
    /// unsaved copy until a rewrite has listed its BASE.
    pub fn finish_replacing(&mut self) {
        self.is_unsaved_copy = self.aof != Aof::Off;
    }

    /// Whether the files hold all the data, so that a rollback needs no restart and loses nothing.
    pub fn can_roll_back(&self) -> bool {
        self.aof == Aof::On && self.log.refusal().is_none()
    }

    pub fn finish_rollback(&mut self) {
        self.needs_rollback = false;
    }
}

/// Stops the data in memory from being served or saved. Call this before releasing the lock, and
/// then load the log again.
pub fn begin_rollback(server: &mut Server) {
    if server.phase() == Phase::Serving {
        server.set_phase(Phase::Loading);
    }
    let this = &mut server.persistence;
    this.needs_rollback = true;
    // A rewrite that starts a new log has already fixed its point in time, and the log needs its
    // BASE, so that job goes on.
    if let Some(job) = this.running.as_ref().filter(|it| !it.has_unlisted_incr).map(|it| it.job) {
        this.cancel(job);
    }
}
