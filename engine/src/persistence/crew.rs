//! The parts that do I/O, the start that loads the data, and the threads that then drive them.

use super::loader::Loader;
use super::worker::Worker;
use super::{Aof, AofSize, request_rewrite};
use crate::aof::{Folder, LoadError, Next, Syncer, Writer, recover};
use crate::courtesy::Courtesy;
use crate::disk::{Disk, RealDisk, Staged};
use crate::log::Piece;
use crate::store::Engine;
use crate::time::UnixMillis;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// Loads the data and starts the threads. It blocks, and must be called within the runtime.
pub fn start(engine: &Arc<Engine>) -> Result<(), LoadError> {
    Ok(Crew::load(engine, Arc::new(RealDisk))?.spawn(engine)?)
}

pub struct Crew {
    pub writer: Writer,
    pub syncer: Syncer,
    pub worker: Worker,
}

impl Crew {
    /// Loads the data into an empty store. After an error the store must not be served.
    pub fn load(engine: &Engine, disk: Arc<dyn Disk>) -> Result<Self, LoadError> {
        let (settings, (writer, syncer, orders)) = {
            let this = &mut engine.lock().server.persistence;
            (this.settings.clone(), this.parts.take().expect("a store is loaded once"))
        };
        let mut crew = Self { writer, syncer, worker: Worker::new(disk.clone(), orders) };
        crew.worker.claim(&settings.dir)?;
        Staged::remove_leftover(&*disk, &settings.snapshot_path);

        let started = Instant::now();
        if settings.appendonly && crew.load_log(engine)? {
            tracing::info!(
                "DB loaded from append only file: {:.3} seconds",
                started.elapsed().as_secs_f64()
            );
        } else if disk.size(&settings.snapshot_path)?.is_some() {
            let mut loader = Loader::new(engine);
            loader.drop_expired_by = Some(UnixMillis::now());
            loader.load_snapshot(&*disk, &settings.snapshot_path)?;
            let (offset, server) = (loader.trail.snapshot_offset(), &mut engine.lock().server);
            server.resume_stream(loader.trail, offset);
            server.persistence.append(Piece::Notice, &[], offset);
            tracing::info!("DB loaded from disk: {:.3} seconds", started.elapsed().as_secs_f64());
        }
        if !settings.appendonly
            && disk.size(&settings.layout.manifest()).is_ok_and(|size| size.is_some())
        {
            tracing::warn!(
                "{} is not loaded, because appendonly is off",
                settings.layout.folder.display()
            );
        }
        if settings.appendonly && engine.lock().server.persistence.aof == Aof::Off {
            crew.found_log(engine)?;
        }
        while crew.writer.step(&Duration::default) == Next::Now {}

        let store = &mut *engine.lock();
        let this = &mut store.server.persistence;
        this.saves.changes_saved = store.keyspace.journal.total_changes();
        this.loading.has_finished = true;
        this.follow_appendonly();
        Ok(crew)
    }

    /// Returns false if there is no log to load.
    fn load_log(&mut self, engine: &Engine) -> Result<bool, LoadError> {
        let settings = engine.lock().server.persistence.settings.clone();
        let folder = self
            .worker
            .folder
            .insert(Folder::open(self.worker.disk.clone(), settings.layout.clone())?);
        let mut loader = Loader::new(engine);
        let Some(recovered) = recover(folder, settings.allow_torn_tail, &mut loader)? else {
            return Ok(false);
        };
        self.worker.collect_history(&settings);
        let server = &mut engine.lock().server;
        server.resume_stream(loader.trail, recovered.offset);
        let this = &mut server.persistence;
        (this.aof, this.offset) = (Aof::On, recovered.offset);
        this.aof_size =
            AofSize { settled: recovered.settled_size, incrs: vec![recovered.incr.size()] };
        this.rewrites.base_size = recovered.base_size;
        this.loading.bytes_set_aside = recovered.set_aside;
        this.log.switch(recovered.incr, recovered.offset, true);
        Ok(true)
    }

    /// Writes the first BASE from what is in memory: a `dump.rdb`, or nothing.
    fn found_log(&mut self, engine: &Engine) -> io::Result<()> {
        let (waiter, mut outcome) = oneshot::channel();
        let mut store = engine.lock();
        store.server.persistence.aof = Aof::Starting;
        request_rewrite(&mut store.server, Some(waiter), true);
        drop(store);
        while self.worker.step(engine) {}
        engine.lock().server.persistence.rewrites.started = 0;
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
            let mut next = Next::Now;
            while writer.wait(next, &clock) {
                next = writer.step(&clock);
            }
        })?;
        thread("aof-syncer", move || {
            while syncer.wait() {
                syncer.step(&clock);
            }
        })?;
        let (doorbell, wake_writer) = {
            let this = &engine.lock().server.persistence;
            (this.doorbell.clone(), this.log.waker())
        };
        let engine = engine.clone();
        thread("snapshot", move || {
            let mut courtesy = Courtesy::default();
            while worker.wait() {
                worker.step(&engine);
                courtesy.offer_core();
            }
        })?;
        // Woken at once, the writer would take the core and write one client's effects at a time.
        // Yielding lets every connection that is ready run first, and costs a lone client nothing.
        tokio::spawn(async move {
            loop {
                doorbell.notified().await;
                tokio::task::yield_now().await;
                wake_writer();
            }
        });
        Ok(())
    }
}

fn thread(name: &str, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().name(name.into()).spawn(body).map(drop)
}
