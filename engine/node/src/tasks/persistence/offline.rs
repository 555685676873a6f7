//! A store without a server around it, in which a restore loads a backup and replays the log.

use super::loader::Loader;
use super::snapshot::Encoder;
use crate::exec::{Applier, ApplyError, Replay, command_table};
use crate::session::{Peer, Session, SessionKind};
use crate::state::persistence::{SnapshotFormat, SnapshotView};
use crate::state::{Engine, Store};
use durablestore_base::time::UnixMillis;
use durablestore_config::Config;
use durablestore_storage::disk::{Disk, StagedFile};
use durablestore_storage::rdb;
use parking_lot::Mutex;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

pub struct OfflineStore {
    engine: Arc<Engine>,
    applier: Applier,
}

impl OfflineStore {
    /// Loads an RDB file. Keys that have expired are kept.
    pub fn load(disk: Arc<dyn Disk>, path: &Path, databases: usize) -> io::Result<Self> {
        let mut config = Config::default();
        config.databases = databases;
        let engine = Engine::new(Store::new(config, command_table()), disk);
        let mut loader = Loader::new(&engine);
        loader
            .load_snapshot(&*engine.disk, path)
            .map_err(|error| io::Error::other(error.cause()))?;
        let db = loader.replication.db.min(databases - 1);
        let primary = Session { db, ..Session::connected(Peer::default(), SessionKind::Primary) };
        Ok(Self { applier: Applier::new(Replay::following(primary)), engine })
    }

    /// Adds the keys of another RDB file, none of which may be here already.
    pub fn add(&mut self, path: &Path) -> io::Result<()> {
        let loaded = Loader::new(&self.engine).load_snapshot(&*self.engine.disk, path);
        loaded.map_err(|error| io::Error::other(error.cause()))
    }

    pub fn key_count(&self) -> u64 {
        self.engine.lock().keyspace.sizes().map(|(_, size)| size.keys as u64).sum()
    }

    pub fn digest(&self) -> String {
        let store = self.engine.lock();
        let libraries = store.server.scripts.libraries().iter();
        libraries
            .fold(store.keyspace.digest(), |digest, library| digest.with_library(&library.source))
            .to_string()
    }

    /// How many keys a server would find expired at `now`.
    pub fn expired_count(&self, now: UnixMillis) -> u64 {
        let store = self.engine.lock();
        store.keyspace.entries().filter(|(_, entry)| entry.is_gone_by(now)).count() as u64
    }

    /// Applies whole units of the stream.
    pub fn apply(&mut self, stream: &[u8]) -> io::Result<()> {
        let (mut store, mut done) = (self.engine.lock(), 0);
        while done < stream.len() {
            let applied =
                self.applier.apply(&mut store, &stream[done..]).map_err(
                    |failure| match failure {
                        ApplyError::Malformed(reason) => io::Error::other(reason),
                        ApplyError::Command(reason) => io::Error::other(reason),
                    },
                )?;
            store.flush_effects();
            done += applied.bytes;
            if applied.needed.is_some() && done < stream.len() {
                return Err(io::Error::other("it ends inside a command"));
            }
        }
        Ok(())
    }

    pub fn write_snapshot(&self, file: &mut StagedFile) -> io::Result<()> {
        let Store { keyspace, server, .. } = &mut *self.engine.lock();
        let (written, mut batch) = (Written::default(), Vec::new());
        let format = SnapshotFormat::Snapshot(rdb::Options::default());
        let mut encoder =
            Encoder::new(SnapshotView::begin(keyspace, server), format, Box::new(written.clone()))?;
        loop {
            let has_more = keyspace.snapshot_batch(&mut batch);
            batch.drain(..).try_for_each(|(db, entry)| encoder.entry(db, &entry))?;
            if !has_more {
                encoder.finish()?;
                return written.move_to(file);
            }
            written.move_to(file)?;
        }
    }
}

/// A shared buffer for the encoder's output. The encoder owns its sink, so it cannot borrow the file.
#[derive(Clone, Default)]
struct Written(Arc<Mutex<Vec<u8>>>);

impl Written {
    fn move_to(&self, file: &mut StagedFile) -> io::Result<()> {
        file.write_all(&std::mem::take(&mut *self.0.lock()))
    }
}

impl Write for Written {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
