//! A snapshot that is handed to tasks as it is made: RDB data for replicas, or a digest.

use super::jobs::{Job, JobControl};
use super::order::JobPlan;
use super::view::{SnapshotFormat, SnapshotView};
use crate::state::{Phase, Server, Store};
use durablestore_data::keyspace::Keyspace;
use durablestore_roles::shards::SlotSet;
use durablestore_storage::rdb::{self, Version};
use std::io;
use std::sync::Arc;
use tokio::sync::mpsc;

/// With the size of a chunk, this bounds the memory that is queued for a slow reader.
pub const CHUNKS_AHEAD: usize = 16;

/// Carries an export's chunks to one reader. An empty chunk marks the end of a complete export.
pub type ChunkSender = mpsc::Sender<Arc<[u8]>>;

#[derive(Clone, Copy)]
pub enum Export {
    Rdb { is_for_valkey: bool, with_digest: bool },
    Digest,
}

#[derive(Clone, Copy)]
pub enum SlotFormat {
    Commands,
    Digest,
}

/// One reader's end of an export. The export is cancelled when all its readers are dropped.
pub struct ExportReader(mpsc::Receiver<Arc<[u8]>>);

impl ExportReader {
    /// Reads a digest to its end.
    pub async fn text(mut self) -> io::Result<String> {
        let mut text = String::new();
        while let Some(chunk) = self.next().await? {
            text += &String::from_utf8_lossy(&chunk);
        }
        Ok(text)
    }

    /// `None` after the last chunk.
    pub async fn next(&mut self) -> io::Result<Option<Arc<[u8]>>> {
        let chunk =
            self.0.recv().await.ok_or_else(|| io::Error::other("the snapshot was cancelled"))?;
        Ok((!chunk.is_empty()).then_some(chunk))
    }
}

impl Server {
    pub fn may_export(&self) -> bool {
        let this = &self.persistence;
        self.phase() == Phase::Serving
            && self.scripts.busy().is_none()
            && this.running.is_none()
            && this.shutdown.is_none()
    }
}

/// Begins an export of the data as it is now. [`Server::may_export`] must be true.
pub fn export(
    keyspace: &mut Keyspace,
    server: &mut Server,
    kind: Export,
    readers: usize,
) -> Vec<ExportReader> {
    let mut view = SnapshotView::begin(keyspace, server);
    if let (Export::Rdb { is_for_valkey: true, .. }, Version::V12) = (kind, view.version) {
        view.version = Version::Valkey;
    }
    view.digest = matches!(kind, Export::Rdb { with_digest: true, .. }).then(Default::default);
    let this = &mut server.persistence;
    let format = match kind {
        Export::Rdb { .. } => {
            SnapshotFormat::Snapshot(rdb::Options { checksum: true, ..this.settings.rdb })
        }
        Export::Digest => SnapshotFormat::Digest,
    };
    start(server, view, format, readers)
}

/// Begins an export of some of a shard's slots, with no libraries. [`Server::may_export`] must be true.
pub fn export_slots(store: &mut Store, slots: SlotSet, format: SlotFormat) -> ExportReader {
    let view = SnapshotView::begin(&mut store.keyspace, &store.server);
    store.keyspace.limit_snapshot(slots);
    let format = match format {
        SlotFormat::Commands => SnapshotFormat::BareCommands,
        SlotFormat::Digest => SnapshotFormat::Digest,
    };
    start(&mut store.server, SnapshotView { libraries: Vec::new(), ..view }, format, 1).remove(0)
}

fn start(
    server: &mut Server,
    view: SnapshotView,
    format: SnapshotFormat,
    readers: usize,
) -> Vec<ExportReader> {
    let (outlets, ends): (_, Vec<_>) = (0..readers).map(|_| mpsc::channel(CHUNKS_AHEAD)).unzip();
    let control = JobControl { outlets, ..JobControl::default() };
    server.persistence.start(Job::Export, Vec::new(), JobPlan::Export { view, format }, control);
    ends.into_iter().map(ExportReader).collect()
}
