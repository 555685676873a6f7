//! A snapshot that is handed to tasks as it is made: RDB data for replicas, or a digest.

use super::jobs::{Control, Job};
use super::snapshot::{Format, View};
use super::worker::Plan;
use crate::keyspace::Keyspace;
use crate::rdb::{self, Version};
use crate::store::{Phase, Server};
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc::{self, error::TrySendError};

const LARGEST_CHUNK: usize = 128 * 1024;
/// With the size of a chunk, this bounds what waits for a slow reader.
const CHUNKS_AHEAD: usize = 16;

/// An empty chunk says that the export is whole.
pub(super) type Outlet = mpsc::Sender<Arc<[u8]>>;

#[derive(Clone, Copy)]
pub enum Export {
    Rdb { is_for_valkey: bool, with_digest: bool },
    Digest,
}

/// One reader's end. The export is cancelled when all of them are dropped.
pub struct Exported(mpsc::Receiver<Arc<[u8]>>);

impl Exported {
    /// `None` after the last chunk.
    pub async fn next(&mut self) -> io::Result<Option<Arc<[u8]>>> {
        let chunk =
            self.0.recv().await.ok_or_else(|| io::Error::other("the snapshot was given up"))?;
        Ok((!chunk.is_empty()).then_some(chunk))
    }
}

impl Server {
    pub fn may_export(&self) -> bool {
        let this = &self.persistence;
        self.phase() == Phase::Serving
            && self.scripts.busy.is_none()
            && this.running.is_none()
            && this.shutdown.is_none()
    }
}

/// Begins an export at this instant. The server must be [able to](Server::may_export).
pub fn export(
    keyspace: &mut Keyspace,
    server: &mut Server,
    kind: Export,
    readers: usize,
) -> Vec<Exported> {
    let mut view = View::begin(keyspace, server);
    if let (Export::Rdb { is_for_valkey: true, .. }, Version::V12) = (kind, view.version) {
        view.version = Version::Valkey;
    }
    view.digest = matches!(kind, Export::Rdb { with_digest: true, .. }).then(Default::default);
    let this = &mut server.persistence;
    let format = match kind {
        Export::Rdb { .. } => {
            Format::Snapshot(rdb::Options { checksum: true, ..this.settings.rdb })
        }
        Export::Digest => Format::Digest,
    };
    let (outlets, ends): (_, Vec<_>) = (0..readers).map(|_| mpsc::channel(CHUNKS_AHEAD)).unzip();
    let control = Control { outlets, ..Control::default() };
    this.start(Job::Export, Vec::new(), Plan::Export { view, format }, control);
    ends.into_iter().map(Exported).collect()
}

/// The worker's end, which goes at the pace of the slowest reader.
pub(super) struct Outlets(pub Arc<Control>);

impl Outlets {
    fn send(&self, chunk: &[u8]) -> io::Result<()> {
        let chunk = Arc::<[u8]>::from(chunk);
        for outlet in &self.0.outlets {
            while let Err(TrySendError::Full(_)) = outlet.try_send(chunk.clone()) {
                self.0.check()?;
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        self.0.check().or_else(|error| if chunk.is_empty() { Ok(()) } else { Err(error) })
    }

    /// Ends the export once its chunks have been taken, so that none outlives the job.
    pub fn finish(&self) -> io::Result<()> {
        let is_waiting = |outlet: &Outlet| !outlet.is_closed() && outlet.capacity() < CHUNKS_AHEAD;
        while self.0.outlets.iter().any(is_waiting) {
            self.0.check()?;
            std::thread::sleep(Duration::from_millis(1));
        }
        self.send(&[])
    }
}

impl Write for Outlets {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(chunk) = bytes.chunks(LARGEST_CHUNK).next() else { return Ok(0) };
        self.send(chunk).map(|()| chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
