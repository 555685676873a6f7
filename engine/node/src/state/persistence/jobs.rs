//! Starting and finishing saves and rewrites. All of this runs under the store's lock.
//!
//! Invariant: at most one job runs, and it owns the keyspace's snapshot from its start until
//! [`finish`].

use super::export::ChunkSender;
use super::order::{JobOrder, JobPlan, Rewrite};
use super::view::SnapshotView;
use super::{Aof, AofSize, Persistence};
use crate::state::{Phase, Server, Store};
use durablestore_base::Offset;
use durablestore_base::time::UnixMillis;
use durablestore_data::keyspace::Keyspace;
use durablestore_storage::aof::{BaseFormat, Incr};
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;
use tokio::sync::oneshot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Job {
    Save,
    Rewrite,
    /// A snapshot that goes to no file.
    Export,
}

pub type JobResult = Result<(), String>;
/// Someone who waits for a job to end.
pub type JobWaiter = oneshot::Sender<JobResult>;

pub(super) struct RunningJob {
    pub job: Job,
    pub started: Instant,
    pub control: Arc<JobControl>,
    pub keys_total: u64,
    /// The keyspace's count of changes when the job started.
    changes: u64,
    /// The log has been switched to an INCR file that only this job can add to the manifest.
    pub has_unlisted_incr: bool,
    waiters: Vec<JobWaiter>,
}

/// What the store and the worker tell each other while a job runs.
#[derive(Default)]
pub struct JobControl {
    pub cancelled: AtomicBool,
    pub keys_written: AtomicU64,
    /// Where an export goes.
    pub outlets: Vec<ChunkSender>,
}

impl JobControl {
    /// Fails once the job has been cancelled.
    pub fn check(&self) -> io::Result<()> {
        if self.cancelled.load(Relaxed) {
            Err(io::Error::other("it was cancelled"))
        } else if !self.outlets.is_empty() && self.outlets.iter().all(|outlet| outlet.is_closed()) {
            Err(io::Error::other("all its readers have left"))
        } else {
            Ok(())
        }
    }
}

/// The file that a job has written.
pub enum JobOutput {
    Snapshot { retired_log: bool },
    Base { size: u64, offset: Offset },
}

/// Starts a save or a rewrite that was requested or has become due. Call this several times a
/// second.
pub fn tick(store: &mut Store, now: Instant) {
    let Store { keyspace, server, .. } = store;
    let is_serving = server.phase() == Phase::Serving;
    // A move needs the snapshot twice, and keeps its changes in memory in between.
    let is_moving = server.shard.as_ref().is_some_and(|shard| shard.is_moving());
    let this = &mut server.persistence;
    let synced = this.synced().map_or(this.offset, |point| point.reached());
    this.unsynced.tick(synced, this.offset, now);
    let is_deferred = is_moving || this.deferred_until.is_some_and(|until| now < until);
    if is_serving && !is_deferred && this.running.is_none() && this.shutdown.is_none() {
        let needs_rewrite = match this.aof {
            Aof::Off => false,
            Aof::Starting => true,
            Aof::On => {
                this.rewrites.has_outgrown(this.settings.rewrite_threshold, this.aof_size.total())
                    && this.log.refusal().is_none()
            }
        };
        if needs_rewrite && !this.rewrites.is_backing_off(now) {
            this.wanted_rewrite.get_or_insert_default();
        }
        if this.saves.is_due(&this.settings.save_points, keyspace.journal.total_changes(), now) {
            this.wanted_save.get_or_insert_default();
        }
    }
    if is_serving {
        start_next(keyspace, server);
    }
}

/// Requests a save. The save begins now if `at_once` is set and no job runs, and otherwise later.
pub fn request_save(
    keyspace: &mut Keyspace,
    server: &mut Server,
    waiter: Option<JobWaiter>,
    at_once: bool,
) {
    server.persistence.wanted_save.get_or_insert_default().extend(waiter);
    if at_once {
        start_save(keyspace, server);
    }
}

/// Requests a rewrite, as [`request_save`] does a save. The back-off after failures does not delay
/// it.
pub fn request_rewrite(server: &mut Server, waiter: Option<JobWaiter>, at_once: bool) {
    server.persistence.wanted_rewrite.get_or_insert_default().extend(waiter);
    if at_once {
        server.persistence.start_rewrite();
    }
}

fn start_next(keyspace: &mut Keyspace, server: &mut Server) {
    let waited_for =
        server.persistence.wanted_save.as_ref().is_some_and(|waiters| !waiters.is_empty());
    if !waited_for {
        server.persistence.start_rewrite();
    }
    start_save(keyspace, server);
}

fn start_save(keyspace: &mut Keyspace, server: &mut Server) {
    let this = &mut server.persistence;
    let Some(waiters) =
        this.wanted_save.take_if(|_| this.running.is_none() && !this.needs_rollback)
    else {
        return;
    };
    let mut view = SnapshotView::begin(keyspace, server);
    let offset = server.stream.offset();
    let this = &mut server.persistence;
    let retire_log = this.overtakes_log(offset);
    view.incr = this.live_incr.filter(|_| this.aof == Aof::On);
    let logged_to = view.incr.map(|_| offset);
    let (changes, keys) = (keyspace.journal.total_changes(), view.key_count());
    this.saves.started += 1;
    tracing::info!("Background saving started");
    this.start(
        Job::Save,
        waiters,
        JobPlan::Save { view, retire_log, logged_to },
        JobControl::default(),
    );
    let running = this.running.as_mut().expect("it has just started");
    (running.changes, running.keys_total) = (changes, keys);
}

/// Fixes the point in time of a rewrite's BASE. Later writes go to the INCR file `next`, if one is
/// given.
pub fn cut(store: &mut Store, next: Option<(&Incr, Rewrite)>) -> (SnapshotView, Offset) {
    store.flush_effects();
    let Store { keyspace, server, .. } = store;
    let (view, offset) = (SnapshotView::begin(keyspace, server), server.stream.offset());
    let this = &mut server.persistence;
    let running = this.running.as_mut().expect("a rewrite is running");
    running.keys_total = view.key_count();
    if let Some((incr, kind @ (Rewrite::Continuing | Rewrite::NewLog))) = next {
        server.stream.restart();
        running.has_unlisted_incr = kind == Rewrite::NewLog;
        this.log.switch(incr.clone(), offset, kind == Rewrite::Continuing);
        this.live_incr = Some(incr.id());
        this.aof_size.incrs.push(incr.size());
    }
    (view, offset)
}

/// Switches to a job's new files as soon as they are in place, so that writes need not wait for the
/// old files to be removed.
pub fn install_output(this: &mut Persistence, product: &JobOutput) {
    let running = this.running.as_mut().expect("a job is running");
    match *product {
        JobOutput::Snapshot { retired_log } => {
            this.saves.changes_saved = running.changes;
            this.saves.failed_at = None;
            (this.saves.last_success, this.saves.last_success_at) =
                (Instant::now(), UnixMillis::now());
            this.log_ended_at.take_if(|_| retired_log);
        }
        JobOutput::Base { size, offset } => {
            if std::mem::take(&mut running.has_unlisted_incr) {
                this.log.confirm_listed();
                (this.aof, this.log_ended_at, this.is_unsaved_copy) = (Aof::On, None, false);
            } else if this.aof != Aof::On {
                this.log_ended_at = this.log_ended_at.max(Some(offset));
            }
            let incrs =
                this.aof_size.incrs.pop().filter(|_| this.aof == Aof::On).into_iter().collect();
            this.aof_size = AofSize { settled: size, incrs };
            this.rewrites.base_size = this.aof_size.total();
            (this.rewrites.consecutive_failures, this.rewrites.failed_at) = (0, None);
        }
    }
}

pub fn finish(store: &mut Store, outcome: JobResult) {
    let Store { keyspace, server, .. } = store;
    let this = &mut server.persistence;
    let running = this.running.take().expect("a job is running");
    let (now, cancelled) = (Instant::now(), running.control.cancelled.load(Relaxed));
    let (name, duration) = match running.job {
        Job::Save => ("Background saving", &mut this.saves.last_duration),
        Job::Rewrite => ("Background AOF rewrite", &mut this.rewrites.last_duration),
        Job::Export => ("A snapshot for replication", &mut None),
    };
    *duration = Some(now - running.started);
    match (&outcome, running.job) {
        (Ok(()), Job::Save) => tracing::info!("DB saved on disk"),
        (Ok(()), Job::Rewrite) => tracing::info!("{name} finished successfully"),
        (Ok(()), Job::Export) => {}
        (Err(error), Job::Export) => tracing::info!("{name} ended early: {error}"),
        (Err(_), _) if cancelled => tracing::info!("{name} was cancelled"),
        (Err(error), job) => {
            tracing::error!("{name} failed: {error}");
            if job == Job::Rewrite {
                this.rewrites.consecutive_failures += 1;
                this.rewrites.failed_at = Some(now);
            } else if running.waiters.is_empty() {
                // A client that waited for the save gets the error. A failure that no client saw
                // stops writes.
                this.saves.failed_at = Some(now);
            }
        }
    }
    if outcome.is_err() {
        keyspace.cancel_snapshot();
    }
    if running.has_unlisted_incr {
        this.aof_size.incrs.pop();
        if this.aof == Aof::On { this.log.abandon_unlisted() } else { this.log.close(this.offset) }
    }
    this.apply_policy();
    running.waiters.into_iter().for_each(|waiter| drop(waiter.send(outcome.clone())));
    start_next(keyspace, server);
}

impl Persistence {
    /// Asks a running job of this kind to stop. The job counts as running until it has stopped.
    pub(super) fn cancel(&mut self, job: Job) {
        if let Some(running) = self.running.as_mut().filter(|running| running.job == job) {
            running.control.cancelled.store(true, Relaxed);
            // A closed log no longer waits for its INCR to be listed.
            running.has_unlisted_incr &= self.aof != Aof::Off;
        }
    }

    /// How many keys the running job has written.
    pub fn keys_written(&self) -> u64 {
        self.running.as_ref().map_or(0, |running| running.control.keys_written.load(Relaxed))
    }

    /// Asks the running job to stop, unless the log needs it or somebody waits for it.
    pub fn cancel_optional_job(&mut self) {
        let is_optional =
            |running: &&RunningJob| !running.has_unlisted_incr && running.waiters.is_empty();
        if let Some(job) = self.running.as_ref().filter(is_optional).map(|running| running.job) {
            self.cancel(job);
        }
    }

    /// Asks the running save to stop, unless somebody waits for it. Returns whether it did.
    pub fn cancel_background_save(&mut self) -> bool {
        let is_unawaited =
            |running: &RunningJob| running.job == Job::Save && running.waiters.is_empty();
        let cancels = self.running.as_ref().is_some_and(is_unawaited);
        if cancels {
            self.cancel(Job::Save);
        }
        cancels
    }

    /// Drops the save that has yet to start, unless somebody waits for it. Returns whether it did.
    pub fn cancel_scheduled_save(&mut self) -> bool {
        self.wanted_save.take_if(|waiters| waiters.is_empty()).is_some()
    }

    pub fn defer_automatic_jobs(&mut self, until: Instant) {
        self.deferred_until = Some(until);
    }

    pub fn cancel_all(&mut self) {
        (self.wanted_save, self.wanted_rewrite) = (None, None);
        self.running_job().inspect(|&job| self.cancel(job));
    }

    pub(super) fn start_rewrite(&mut self) {
        let Some(waiters) =
            self.wanted_rewrite.take_if(|_| self.running.is_none() && !self.needs_rollback)
        else {
            return;
        };
        let kind = match self.aof {
            Aof::Off => Rewrite::BaseOnly,
            Aof::On if !self.log.status().broken => Rewrite::Continuing,
            Aof::On | Aof::Starting => Rewrite::NewLog,
        };
        self.rewrites.started += 1;
        tracing::info!("Background append only file rewriting started");
        self.start(Job::Rewrite, waiters, JobPlan::Rewrite(kind), JobControl::default());
    }

    pub(super) fn start(
        &mut self,
        job: Job,
        waiters: Vec<JobWaiter>,
        plan: JobPlan,
        control: JobControl,
    ) {
        let control = Arc::new(control);
        let mut settings = self.settings.clone();
        if self.sealing > 0 {
            (settings.base_format, settings.rdb.checksum) = (BaseFormat::Rdb, true);
        }
        let order = JobOrder {
            plan,
            control: control.clone(),
            settings,
            leaves_space_for_log: self.aof != Aof::Off && self.loading.has_finished,
        };
        self.running = Some(RunningJob {
            job,
            started: Instant::now(),
            control,
            keys_total: 0,
            changes: 0,
            has_unlisted_incr: false,
            waiters,
        });
        self.apply_policy();
        self.orders.send(order).expect("the worker lives as long as the store");
    }
}
