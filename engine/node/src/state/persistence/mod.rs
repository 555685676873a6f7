//! The state of persistence under the store's lock: what the log has been given, and which save or
//! rewrite is running or wanted. The threads in the `tasks` layer do the I/O.

pub mod export;
pub mod jobs;
mod loading;
pub mod order;
mod report;
mod schedule;
mod settings;
mod shutdown;
mod unarchived;
mod unsynced;
mod view;

pub use export::{Export, ExportReader, SlotFormat, export, export_slots};
pub use jobs::{Job, request_rewrite, request_save, tick};
pub use loading::{LoadProgress, begin_rollback};
pub use report::Health;
pub use settings::PersistenceSettings;
pub use unarchived::Unarchived;
pub use view::{SnapshotFormat, SnapshotView};

use durablestore_base::Offset;
use durablestore_base::time::UnixMillis;
use durablestore_config::Config;
use durablestore_storage::aof::{
    AofPolicy, AofQueue, FileId, Fsync, IncrSize, Syncer, Writer, open_log,
};
use durablestore_storage::commit::{CommitPoint, Gate, History, SpanKind};
use jobs::{JobWaiter, RunningJob};
use order::JobOrder;
use schedule::{RewriteHistory, SaveHistory};
use std::sync::{Arc, mpsc};
use std::time::Instant;
use tokio::sync::Notify;
use unsynced::Unsynced;

const SAVE_FAILED: &str = "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. \
    Writes are refused until a save succeeds (stop-writes-on-bgsave-error). The log gives the cause.";

const UNSAVED_COPY: &str = "MISCONF The data that came from the primary is not in the append-only file yet. The log gives the cause.";

/// Invariant: while `aof` is `On`, the files that the manifest lists replay to exactly the stream up to
/// `offset`, apart from what the log writer still has queued.
pub struct Persistence {
    settings: PersistenceSettings,
    log: AofQueue,
    aof: Aof,
    aof_size: AofSize,
    /// The INCR that the log was last switched to.
    live_incr: Option<FileId>,
    /// The end of what the log has been given.
    offset: Offset,
    unsynced: Unsynced,
    unarchived: Unarchived,
    /// How far the files of a disabled log were durable when it was closed or last rewritten.
    log_ended_at: Option<Offset>,
    /// The data in memory came from a primary, and the files still hold the data from before that
    /// full sync.
    is_unsaved_copy: bool,
    /// The data in memory has writes of an aborted script, or is being loaded again to drop them.
    needs_rollback: bool,
    /// Writes wait for replicas, so they are synced here too, whatever the settings say.
    syncs_every_write: bool,
    /// How many seals wait for a snapshot, which must be RDB data with a checksum and a digest.
    sealing: usize,
    /// Notified when the log writer has something new.
    writer_wakeup: Arc<Notify>,
    running: Option<RunningJob>,
    wanted_save: Option<Vec<JobWaiter>>,
    wanted_rewrite: Option<Vec<JobWaiter>>,
    /// No save or rewrite becomes due before this time.
    deferred_until: Option<Instant>,
    saves: SaveHistory,
    rewrites: RewriteHistory,
    loading: LoadProgress,
    shutdown: Option<shutdown::ShutdownAttempt>,
    orders: mpsc::Sender<JobOrder>,
    /// What the I/O threads need, until [`Self::take_io_parts`] hands it over.
    parts: Option<(Writer, Syncer, mpsc::Receiver<JobOrder>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aof {
    Off,
    /// `appendonly` has been turned on, and the log's first BASE is not written yet.
    Starting,
    On,
}

#[derive(Default)]
struct AofSize {
    /// The files that no longer grow.
    settled: u64,
    incrs: Vec<IncrSize>,
}

impl AofSize {
    fn total(&self) -> u64 {
        self.settled + self.incrs.iter().map(IncrSize::get).sum::<u64>()
    }
}

impl Persistence {
    pub fn new(config: &Config, gate: Arc<Gate>) -> Self {
        let (log, writer, syncer) = open_log(gate);
        let (orders, inbox) = mpsc::channel();
        let mut this = Self {
            settings: PersistenceSettings::new(config),
            log,
            aof: Aof::Off,
            aof_size: AofSize::default(),
            live_incr: None,
            offset: Offset(0),
            unsynced: Unsynced::new(Instant::now()),
            unarchived: Default::default(),
            log_ended_at: None,
            is_unsaved_copy: false,
            needs_rollback: false,
            syncs_every_write: false,
            sealing: 0,
            writer_wakeup: Arc::default(),
            running: None,
            wanted_save: None,
            wanted_rewrite: None,
            deferred_until: None,
            saves: SaveHistory::new(),
            rewrites: RewriteHistory::default(),
            loading: LoadProgress::default(),
            shutdown: None,
            orders,
            parts: Some((writer, syncer, inbox)),
        };
        this.apply_policy();
        this
    }

    /// Takes whole units of effects, which end at `end`. With no log, they are committed at once.
    #[inline]
    pub fn append(&mut self, piece: SpanKind, bytes: &[u8], end: Offset) {
        self.offset = end;
        if self.log.append(piece, bytes, end, || UnixMillis::now().seconds()) {
            self.writer_wakeup.notify_one();
        }
    }

    #[inline]
    pub fn count_writer(&mut self, client: u64) {
        self.log.count_writer(client);
    }

    /// An upper bound on the memory of the writes that are queued for the log.
    pub fn queued_memory(&self) -> usize {
        self.log.queued_memory()
    }

    pub fn release_spare_memory(&self) {
        self.log.release_spare_memory();
    }

    /// Records in the log that the writes from here on belong to `history`.
    pub fn note_history(&mut self, history: &History) {
        self.log.note(history.to_string());
    }

    pub fn set_syncs_every_write(&mut self, syncs_every_write: bool) {
        if std::mem::replace(&mut self.syncs_every_write, syncs_every_write) != syncs_every_write {
            self.apply_policy();
        }
    }

    /// The end of what the log has been given.
    pub fn offset(&self) -> Offset {
        self.offset
    }

    #[inline]
    pub fn needs_rollback(&self) -> bool {
        self.needs_rollback
    }

    pub fn is_unsaved_copy(&self) -> bool {
        self.is_unsaved_copy
    }

    /// Whether a replica can log its primary's writes now. If not, the writes wait, since they
    /// cannot be refused.
    pub fn takes_stream(&self) -> bool {
        self.shutdown.is_none() && self.log.refusal().is_none()
    }

    /// How far the log is synced. `None` with no log.
    pub fn synced(&self) -> Option<&CommitPoint> {
        (self.aof != Aof::Off).then(|| self.log.synced())
    }

    /// Requests a sync up to `offset`, and returns whether the log is already synced that far. True
    /// if there is no log.
    pub fn ensure_synced(&self, offset: Offset) -> bool {
        let is_synced = |point: CommitPoint| self.aof == Aof::On && point.reached() >= offset;
        self.request_sync(offset).is_none_or(is_synced)
    }

    /// The error for write commands, while they could not be made durable.
    #[inline]
    pub fn write_refusal(&self) -> Option<String> {
        let settings = &self.settings;
        // While the log is on, no write depends on a dump.
        if self.saves.failed_at.is_some()
            && self.aof != Aof::On
            && settings.stop_writes_on_save_error
            && !settings.save_points.is_empty()
        {
            return Some(SAVE_FAILED.into());
        }
        if self.is_unsaved_copy {
            return Some(UNSAVED_COPY.into());
        }
        self.log.refusal().map(|refusal| refusal.to_string())
    }

    pub fn reconfigure(&mut self, config: &Config) {
        let old = std::mem::replace(&mut self.settings, PersistenceSettings::new(config));
        // Any log in the new folder is not the one that was turned off.
        self.log_ended_at.take_if(|_| old.dir != self.settings.dir);
        self.apply_policy();
        if self.loading.has_finished {
            self.follow_appendonly();
        }
    }

    /// Requests a sync up to `offset` now, and returns the point to wait on. `None` if there is no
    /// log.
    pub fn request_sync(&self, offset: Offset) -> Option<CommitPoint> {
        (self.aof != Aof::Off).then(|| self.log.request_sync(offset))
    }

    pub fn running_job(&self) -> Option<Job> {
        self.running.as_ref().map(|running| running.job)
    }

    pub fn last_save(&self) -> UnixMillis {
        self.saves.last_success_at
    }

    pub fn settings(&self) -> &PersistenceSettings {
        &self.settings
    }

    pub fn aof(&self) -> Aof {
        self.aof
    }

    pub fn unarchived(&self) -> &Unarchived {
        &self.unarchived
    }

    pub fn unarchived_mut(&mut self) -> &mut Unarchived {
        &mut self.unarchived
    }

    pub fn loading_mut(&mut self) -> &mut LoadProgress {
        &mut self.loading
    }

    /// Whether a write or a sync has failed in a way that only a rewrite repairs.
    pub fn is_log_broken(&self) -> bool {
        self.log.status().broken
    }

    /// From now until [`Self::end_sealing`], every snapshot is RDB data with a checksum and a digest.
    pub fn begin_sealing(&mut self) {
        self.sealing += 1;
    }

    pub fn end_sealing(&mut self) {
        self.sealing -= 1;
    }

    /// Whether a snapshot at `offset` makes the files of a disabled log stale. Their last sync may
    /// still be running or may have failed, so only what is durable counts.
    fn overtakes_log(&self, offset: Offset) -> bool {
        let synced = self.log.synced().reached();
        self.aof != Aof::On && self.log_ended_at.is_some_and(|end| end.max(synced) < offset)
    }

    fn follow_appendonly(&mut self) {
        match (self.settings.appendonly, self.aof) {
            (true, Aof::Off) => {
                // A rewrite that began while the log was off would not start the log.
                self.cancel(Job::Rewrite);
                self.aof = Aof::Starting;
                self.wanted_rewrite.get_or_insert_default();
            }
            (false, was @ (Aof::On | Aof::Starting)) => {
                if was == Aof::On {
                    self.log_ended_at = Some(self.log.synced().reached());
                }
                (self.aof, self.is_unsaved_copy) = (Aof::Off, false);
                self.wanted_rewrite = None;
                self.cancel(Job::Rewrite);
                self.log.close(self.offset);
            }
            _ => {}
        }
    }

    fn apply_policy(&mut self) {
        let fsync = match self.running_job() {
            _ if self.syncs_every_write => Fsync::Always,
            Some(Job::Save | Job::Rewrite) if self.settings.no_fsync_on_rewrite => Fsync::No,
            _ => self.settings.fsync,
        };
        self.log.set_policy(AofPolicy { fsync, timestamps: self.settings.timestamps });
    }
}
