//! Loads the data at the start, and runs the log writer, the syncer and the snapshot worker on their
//! threads.

use super::loader::Loader;
use super::newest::{self, LoadedLog, Newest};
use super::phase::flush;
use super::worker::Worker;
use crate::state::Engine;
use crate::state::persistence::{Aof, PersistenceSettings};
use durablestore_base::time::UnixMillis;
use durablestore_base::yielding::Yielder;
use durablestore_storage::aof::{AofFolder, LoadError, NextStep, Syncer, Writer, parts, read_log};
use durablestore_storage::commit::SpanKind;
use durablestore_storage::disk::{Disk, StagedFile};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// Loads the data and starts the threads. The call blocks, and must be made within the Tokio runtime.
pub fn start(engine: &Arc<Engine>) -> Result<(), LoadError> {
    Ok(IoThreads::load(engine)?.spawn(engine)?)
}

pub struct IoThreads {
    pub writer: Writer,
    pub syncer: Syncer,
    pub worker: Worker,
}

impl IoThreads {
    /// Loads the data into an empty store. After an error the store must not be served.
    pub fn load(engine: &Engine) -> Result<Self, LoadError> {
        let disk = &engine.disk;
        let (settings, (writer, syncer, orders)) = {
            let this = &mut engine.lock().server.persistence;
            (this.settings().clone(), this.take_io_parts())
        };
        let mut io_threads = Self { writer, syncer, worker: Worker::new(disk.clone(), orders) };
        io_threads.worker.claim(&settings.dir)?;
        StagedFile::remove_leftover(&**disk, &settings.snapshot_path);

        let started = Instant::now();
        if io_threads.load_log(engine, &settings)? {
            tracing::info!(
                "DB loaded from append only file: {:.3} seconds",
                started.elapsed().as_secs_f64()
            );
        } else if disk.size(&settings.snapshot_path)?.is_some() {
            let mut loader = Loader::new(engine);
            loader.drop_expired_by = Some(UnixMillis::now());
            loader.load_snapshot(&**disk, &settings.snapshot_path)?;
            let (offset, server) =
                (loader.replication.snapshot_offset(), &mut engine.lock().server);
            server.resume_stream(loader.replication, offset);
            server.persistence.append(SpanKind::Notice, &[], offset);
            tracing::info!("DB loaded from disk: {:.3} seconds", started.elapsed().as_secs_f64());
        }
        if !settings.appendonly && io_threads.worker.has_unloaded_log {
            tracing::warn!(
                "{} is not loaded, because appendonly is off",
                settings.layout.folder.display()
            );
        }
        if settings.appendonly && engine.lock().server.persistence.aof() == Aof::Off {
            io_threads.create_first_base(engine)?;
        }
        while io_threads.writer.step(&Duration::default) == NextStep::Now {}

        let store = &mut *engine.lock();
        store.server.persistence.finish_start(store.keyspace.journal.total_changes());
        Ok(io_threads)
    }

    /// Returns false if the data is not to come from a log.
    fn load_log(
        &mut self,
        engine: &Engine,
        settings: &PersistenceSettings,
    ) -> Result<bool, LoadError> {
        let disk = self.worker.disk.clone();
        if !settings.appendonly && !must_load_log(&disk, settings) {
            self.worker.has_unloaded_log =
                disk.size(&settings.layout.manifest()).is_ok_and(|size| size.is_some());
            return Ok(false);
        }
        let folder =
            self.worker.folder.insert(AofFolder::open(disk.clone(), settings.layout.clone())?);
        let mut loader = Loader::new(engine);
        let Some(found) = read_log(folder, settings.allow_torn_tail, &mut loader)? else {
            return Ok(false);
        };
        let log = LoadedLog {
            parts: &found.parts,
            replication: &loader.replication,
            offset: found.offset,
        };
        if settings.appendonly
            && newest::choose_newest(engine, &*disk, settings, log)? == Newest::Dump
        {
            flush(engine);
            self.worker.has_unloaded_log = true;
            return Ok(false);
        }
        let recovered = found.recover(folder)?;
        self.worker.collect_history(settings);
        let server = &mut engine.lock().server;
        server.resume_stream(loader.replication, recovered.offset);
        server.persistence.continue_from(recovered);
        Ok(true)
    }

    /// Writes the first BASE from what is in memory: a `dump.rdb`, or nothing.
    fn create_first_base(&mut self, engine: &Engine) -> io::Result<()> {
        let (waiter, mut outcome) = oneshot::channel();
        engine.lock().server.persistence.start_first_base(waiter);
        while self.worker.step(engine) {}

        let outcome = outcome.try_recv().expect("the job has ended");
        outcome.map_err(|error| {
            io::Error::other(format!("cannot start the append-only file: {error}"))
        })
    }

    fn spawn(self, engine: &Arc<Engine>) -> io::Result<()> {
        let Self { mut writer, syncer, mut worker } = self;
        let start = Instant::now();
        let clock = move || start.elapsed();
        thread("aof-writer", move || {
            let mut next = NextStep::Now;
            while writer.wait(next, &clock) {
                next = writer.step(&clock);
            }
        })?;
        thread("aof-syncer", move || {
            while syncer.wait() {
                syncer.step(&clock);
            }
        })?;
        let (writer_wakeup, wake_writer) = engine.lock().server.persistence.writer_wakeup();
        let engine = engine.clone();
        thread("snapshot", move || {
            let mut yielder = Yielder::default();
            while worker.wait() {
                worker.step(&engine);
                if worker.awaits_log() {
                    std::thread::sleep(Duration::from_millis(1));
                }
                yielder.maybe_yield();
            }
        })?;
        // Woken at once, the writer would take the core and write one client's effects at a time.
        // Yielding lets every connection that is ready run first, and costs a lone client nothing.
        tokio::spawn(async move {
            loop {
                writer_wakeup.notified().await;
                tokio::task::yield_now().await;
                wake_writer();
            }
        });
        Ok(())
    }
}

/// Whether a server with `appendonly no` must load the log all the same, because it has save points and
/// the log is newer than the dump.
fn must_load_log(disk: &Arc<dyn Disk>, settings: &PersistenceSettings) -> bool {
    let is_newest = || -> Result<bool, LoadError> {
        let folder = AofFolder::open(disk.clone(), settings.layout.clone())?;
        let parts = parts(&**disk, &settings.layout, folder.manifest())?;
        Ok(folder.is_complete()
            && newest::log_is_surely_newest(&**disk, &settings.snapshot_path, &parts)?)
    };
    !settings.save_points.is_empty() && is_newest().unwrap_or(false)
}

fn thread(name: &str, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().name(name.into()).spawn(body).map(drop)
}
