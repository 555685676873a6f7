//! Runs saves and rewrites, a step at a time. The store is locked only to fix the point in time, to
//! take a batch of entries, and to report.

use super::export_sink::ExportSink;
use super::snapshot::{Encoder, Sink};
use super::unarchived;
use crate::state::Engine;
use crate::state::persistence::PersistenceSettings;
use crate::state::persistence::jobs::{self, JobControl, JobOutput};
use crate::state::persistence::order::{JobOrder, JobPlan, Rewrite};
use crate::state::persistence::{SnapshotFormat, SnapshotView};
use crate::state::shard::SlotExport;
use durablestore_base::Offset;
use durablestore_data::keyspace::Entry;
use durablestore_storage::aof::{AofFolder, Incr, NewBase, repair};
use durablestore_storage::disk::{self, Disk, Lock, StagedFile, failed_to};
use parking_lot::{Mutex, MutexGuard};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

pub struct Worker {
    pub(super) disk: Arc<dyn Disk>,
    /// The data folder, which no other engine may use meanwhile.
    claimed: Option<(PathBuf, Lock)>,
    /// The log's folder, which is opened when it is first needed.
    pub(super) folder: Option<AofFolder>,
    /// Whether the folder has a log that the data in memory was not loaded from.
    pub(super) has_unloaded_log: bool,
    orders: mpsc::Receiver<JobOrder>,
    work: Option<RunningJob>,
    /// Where the last rewrite switched the log to a new INCR, if that rewrite then failed. While
    /// nothing has been written since, the next rewrite reuses that INCR and adds no file.
    reusable_cut: Option<Cut>,
    batch: Vec<(usize, Entry)>,
}

struct RunningJob {
    control: Arc<JobControl>,
    settings: PersistenceSettings,
    leaves_space_for_log: bool,
    stage: Stage,
    goal: JobGoal,
    staged: Arc<Mutex<Option<StagedFile>>>,
}

enum JobGoal {
    Snapshot { retire_log: bool, logged_to: Option<Offset> },
    Base { kind: Rewrite, incr: Option<Incr>, offset: Option<Offset>, base: Option<NewBase> },
    Export(SnapshotFormat),
}

enum Stage {
    Prepare,
    Cut,
    Open(SnapshotView),
    Encode(Encoder),
    AwaitLog,
    Publish,
    CleanUp,
    Done,
}

struct Cut {
    incr: Incr,
    offset: Offset,
}

impl Worker {
    pub(super) fn new(disk: Arc<dyn Disk>, orders: mpsc::Receiver<JobOrder>) -> Self {
        Self {
            disk,
            claimed: None,
            folder: None,
            has_unloaded_log: false,
            orders,
            work: None,
            reusable_cut: None,
            batch: Vec::new(),
        }
    }

    /// Locks the data folder, and unlocks the previous one if `dir` has changed.
    pub(super) fn claim(&mut self, dir: &Path) -> io::Result<()> {
        if self.claimed.as_ref().is_none_or(|(claimed, _)| claimed != dir) {
            let lock = self.disk.lock(dir).map_err(|error| match error.kind() {
                ErrorKind::WouldBlock => io::Error::other("another engine is using it"),
                _ => error,
            });
            self.claimed =
                Some((dir.into(), lock.map_err(failed_to("lock the data folder", dir))?));
            (self.folder, self.reusable_cut, self.has_unloaded_log) = (None, None, false);
        }
        Ok(())
    }

    /// Runs one step of the current job. Returns false if there is no job.
    pub fn step(&mut self, engine: &Engine) -> bool {
        let next_order = || self.orders.try_recv().ok().map(RunningJob::new);
        let Some(mut work) = self.work.take().or_else(next_order) else { return false };
        let stage = std::mem::replace(&mut work.stage, Stage::Done);
        match self.advance(&mut work, stage, engine) {
            Ok(Stage::Done) => jobs::finish(&mut engine.lock(), Ok(())),
            Ok(stage) => self.work = Some(RunningJob { stage, ..work }),
            Err(error) => {
                self.give_up(work);
                jobs::finish(&mut engine.lock(), Err(error.to_string()));
            }
        }
        true
    }

    /// Sleeps until there is a job. Returns false when there will be no more.
    pub fn wait(&mut self) -> bool {
        self.work = self.work.take().or_else(|| self.orders.recv().ok().map(RunningJob::new));
        self.work.is_some()
    }

    /// Whether the running job has nothing to do until the log is synced.
    pub fn awaits_log(&self) -> bool {
        self.work.as_ref().is_some_and(|work| matches!(work.stage, Stage::AwaitLog))
    }

    /// Moves a log that was never loaded to where no start loads it, because a snapshot or a rewrite
    /// makes it stale.
    pub(super) fn set_unloaded_log_aside(
        &mut self,
        settings: &PersistenceSettings,
    ) -> io::Result<()> {
        let folder = &settings.layout.folder;
        if self.has_unloaded_log && self.disk.size(folder)?.is_some() {
            let kept = repair::move_log_aside(&*self.disk, folder)?;
            tracing::warn!(
                "The log in {} is older than the data. It is set aside as {}",
                folder.display(),
                kept.display()
            );
            self.folder = None;
        }
        self.has_unloaded_log = false;
        Ok(())
    }

    fn advance(
        &mut self,
        work: &mut RunningJob,
        stage: Stage,
        engine: &Engine,
    ) -> io::Result<Stage> {
        if !matches!(stage, Stage::CleanUp) {
            work.control.check()?;
        }
        self.claim(&work.settings.dir)?;
        match stage {
            Stage::Prepare => self.prepare(work, engine),
            Stage::Cut => self.cut(work, engine),
            Stage::Open(view) => self.open(work, view).map(Stage::Encode),
            Stage::Encode(encoder) => self.encode(work, encoder, engine),
            Stage::AwaitLog if work.is_ahead_of_log(engine) => Ok(Stage::AwaitLog),
            Stage::AwaitLog | Stage::Publish => self.publish(work, engine),
            Stage::CleanUp | Stage::Done => {
                self.collect_history(&work.settings);
                Ok(Stage::Done)
            }
        }
    }

    fn prepare(&mut self, work: &mut RunningJob, engine: &Engine) -> io::Result<Stage> {
        let JobGoal::Base { kind, incr, offset, .. } = &mut work.goal else {
            unreachable!("a save has its view")
        };
        if let Some(cut) = self.reusable_cut.take().filter(|_| *kind == Rewrite::Continuing) {
            let mut store = engine.lock();
            if store.server.stream.offset() == cut.offset {
                (*incr, *offset) = (Some(cut.incr), Some(cut.offset));
                return Ok(Stage::Open(jobs::cut(&mut store, None).0));
            }
        }
        self.set_unloaded_log_aside(&work.settings)?;
        let folder = self.folder(&work.settings)?;
        *incr = Some(if *kind == Rewrite::Continuing {
            folder.list_standby()?
        } else {
            folder.create_unlisted()?
        });
        Ok(Stage::Cut)
    }

    fn cut(&mut self, work: &mut RunningJob, engine: &Engine) -> io::Result<Stage> {
        let JobGoal::Base { kind, incr: Some(incr), offset, .. } = &mut work.goal else {
            unreachable!("only a prepared rewrite is cut")
        };
        let mut store = engine.lock();
        // Checked under the lock, or a log that has just been turned off would be opened again.
        work.control.check()?;
        let (view, at) = jobs::cut(&mut store, Some((incr, *kind)));
        drop(store);
        *offset = Some(at);
        self.folder(&work.settings)?.standby_was_taken();
        Ok(Stage::Open(view))
    }

    fn open(&mut self, work: &mut RunningJob, view: SnapshotView) -> io::Result<Encoder> {
        let settings = &work.settings;
        let (staged, format, in_steps, dir) = match &mut work.goal {
            JobGoal::Export(format) => {
                return Encoder::new(view, *format, Box::new(ExportSink(work.control.clone())));
            }
            JobGoal::Snapshot { .. } => {
                let staged = StagedFile::create(&*self.disk, &settings.snapshot_path)?;
                (
                    staged,
                    SnapshotFormat::Snapshot(settings.rdb),
                    settings.save_in_steps,
                    disk::parent(&settings.snapshot_path),
                )
            }
            JobGoal::Base { base, .. } => {
                let (name, staged) = self.folder(settings)?.stage_base(settings.base_format)?;
                *base = Some(name);
                let format = SnapshotFormat::Base {
                    format: settings.base_format,
                    compress: settings.rdb.compress,
                    timestamp: settings.timestamps,
                };
                (staged, format, settings.rewrite_in_steps, settings.layout.folder.clone())
            }
        };
        *work.staged.lock() = Some(staged);
        let shared_volume = work.leaves_space_for_log.then(|| (self.disk.clone(), dir));
        let sink = Sink {
            staged: work.staged.clone(),
            control: work.control.clone(),
            in_steps,
            shared_volume,
        };
        Encoder::new(view, format, Box::new(sink))
    }

    fn encode(
        &mut self,
        work: &RunningJob,
        mut encoder: Encoder,
        engine: &Engine,
    ) -> io::Result<Stage> {
        let mut store = engine.lock();
        let is_move = matches!(work.goal, JobGoal::Export(SnapshotFormat::BareCommands));
        let changes = if is_move { store.release_changes() } else { 0 };
        let has_more = store.keyspace.snapshot_batch(&mut self.batch);
        MutexGuard::unlock_fair(store);
        let count = self.batch.len() as u64;
        for (db, entry) in self.batch.drain(..) {
            encoder.entry(db, &entry)?;
            if !work.settings.save_delay.is_zero() {
                sleep_unless_cancelled(work.settings.save_delay, &work.control)?;
            }
        }
        for _ in 0..changes {
            let chunk =
                engine.lock().server.sharding().export.as_mut().and_then(SlotExport::take_chunk);
            encoder.commands(&chunk.ok_or_else(|| io::Error::other("the attempt is over"))?)?;
        }
        self.batch.shrink_to(4096);
        work.control.keys_written.fetch_add(count, Relaxed);
        if has_more {
            return Ok(Stage::Encode(encoder));
        }
        encoder.finish()?;
        match work.goal {
            JobGoal::Export(_) => ExportSink(work.control.clone()).finish().map(|()| Stage::Done),
            _ if work.is_ahead_of_log(engine) => Ok(Stage::AwaitLog),
            _ => Ok(Stage::Publish),
        }
    }

    fn publish(&mut self, work: &mut RunningJob, engine: &Engine) -> io::Result<Stage> {
        let staged = work.staged.lock().take().expect("the file was opened");
        let size = staged.size();
        let contents = staged.sync(&*self.disk)?;
        let (product, next) = match &mut work.goal {
            JobGoal::Snapshot { retire_log, .. } => {
                contents.publish(&*self.disk)?;
                // The dump is safe all the same, and a start that finds both compares them.
                if let Err(error) = self.set_unloaded_log_aside(&work.settings) {
                    tracing::warn!("The old log cannot be set aside: {error}");
                }
                if *retire_log {
                    self.folder(&work.settings)?.retire()?;
                }
                (JobOutput::Snapshot { retired_log: *retire_log }, Stage::Done)
            }
            JobGoal::Base { kind, incr: Some(incr), offset: Some(offset), base } => {
                let base = base.take().expect("the file was opened");
                let folder = self.folder(&work.settings)?;
                if *kind == Rewrite::Continuing {
                    unarchived::keep(engine, folder, &work.settings.layout, incr.seq(), *offset);
                }
                folder.commit(base, contents, incr, *offset)?;
                (JobOutput::Base { size, offset: *offset }, Stage::CleanUp)
            }
            JobGoal::Base { .. } | JobGoal::Export(_) => {
                unreachable!("only a save or a cut rewrite is published")
            }
        };
        jobs::install_output(&mut engine.lock().server.persistence, &product);
        Ok(next)
    }

    pub(super) fn collect_history(&mut self, settings: &PersistenceSettings) {
        if let Some(folder) = self.folder.as_mut().filter(|_| !settings.keep_history)
            && let Err(error) = folder.collect_history()
        {
            tracing::warn!("The manifest still lists HISTORY files that are gone: {error}");
        }
    }

    fn give_up(&mut self, work: RunningJob) {
        if let Some(staged) = work.staged.lock().take() {
            staged.discard(&*self.disk);
        }
        match (work.goal, &mut self.folder) {
            (JobGoal::Base { kind: Rewrite::Continuing, incr, offset, .. }, _) => {
                self.reusable_cut = incr.zip(offset).map(|(incr, offset)| Cut { incr, offset });
            }
            (JobGoal::Base { incr: Some(incr), .. }, Some(folder)) => folder.abandon(&incr),
            _ => {}
        }
    }

    fn folder(&mut self, settings: &PersistenceSettings) -> io::Result<&mut AofFolder> {
        let folder = match self.folder.take() {
            Some(folder) => folder,
            None => AofFolder::open(self.disk.clone(), settings.layout.clone())
                .map_err(io::Error::other)?,
        };
        Ok(self.folder.insert(folder))
    }
}

impl RunningJob {
    fn new(JobOrder { plan, control, settings, leaves_space_for_log }: JobOrder) -> Self {
        let (goal, stage) = match plan {
            JobPlan::Save { view, retire_log, logged_to } => {
                (JobGoal::Snapshot { retire_log, logged_to }, Stage::Open(view))
            }
            JobPlan::Export { view, format } => (JobGoal::Export(format), Stage::Open(view)),
            JobPlan::Rewrite(kind) => {
                (JobGoal::Base { kind, incr: None, offset: None, base: None }, Stage::Prepare)
            }
        };
        Self { control, settings, leaves_space_for_log, stage, goal, staged: Arc::default() }
    }

    /// Requests a sync of the log up to this dump's offset, and returns whether that sync is still
    /// pending. A failed log does not hold up the dump, which may be the only way to keep the data.
    fn is_ahead_of_log(&self, engine: &Engine) -> bool {
        let JobGoal::Snapshot { logged_to: Some(offset), .. } = self.goal else { return false };
        let synced = engine.lock().server.persistence.request_sync(offset);
        synced.is_some_and(|it| it.reached() < offset && it.progress().fault().is_none())
    }
}

fn sleep_unless_cancelled(delay: Duration, control: &JobControl) -> io::Result<()> {
    let start = Instant::now();
    while let Some(left) = delay.checked_sub(start.elapsed()) {
        control.check()?;
        std::thread::sleep(left.min(Duration::from_millis(10)));
    }
    Ok(())
}
