//! The part of a snapshot that one replica has yet to be sent.
//!
//! A snapshot that waits for a slow replica keeps the old value of each key that is written
//! meanwhile. So once memory has grown, the snapshot runs ahead of the replica, onto the volume.

use super::overflow::Overflow;
use crate::state::Engine;
use crate::state::persistence::ExportReader;
use durablestore_config::Config;
use durablestore_data::memory;
use durablestore_storage::disk::Disk;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::sleep;

const TOLERATED_GROWTH: usize = 16 << 20;
const STALL_TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

pub struct SnapshotQueue {
    snapshot: ExportReader,
    overflow: Overflow,
    /// What follows the overflow: the end of the snapshot, or a chunk that found no room there.
    held: Option<Option<Arc<[u8]>>>,
    dir: String,
    /// The memory use above which the snapshot is spooled. `None` if it may not be spooled.
    spills_from: Option<usize>,
}

impl SnapshotQueue {
    pub fn new(snapshot: ExportReader, config: &Config) -> Self {
        // So small a limit is meant to drop the replica first.
        let may_spill =
            !(1..=TOLERATED_GROWTH).contains(&config.client_output_buffer_limit.replica.hard);
        // From here on, writers would soon wait for the replica.
        let tight = Some(config.maxmemory).filter(|&bytes| bytes > 0).unwrap_or(usize::MAX);
        let tight = tight.min(memory::used().saturating_add(memory::headroom() / 2));
        Self {
            snapshot,
            overflow: Overflow::default(),
            held: None,
            dir: config.dir.clone(),
            spills_from: may_spill.then(|| (memory::used() + TOLERATED_GROWTH).min(tight)),
        }
    }

    /// `None` after the last piece.
    pub async fn next(&mut self) -> io::Result<Option<Arc<[u8]>>> {
        let mut bytes = Vec::new();
        if self.overflow.pop(&mut bytes)? {
            return Ok(Some(bytes.into()));
        }
        match self.held.take() {
            Some(held) => Ok(held),
            None => self.snapshot.next().await,
        }
    }

    /// Awaits `work`, and meanwhile spools the snapshot if memory has grown.
    pub async fn during<T>(
        &mut self,
        engine: &Engine,
        work: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        let (mut work, started) = (pin!(work), Instant::now());
        loop {
            let is_stuck = self.spills_from.is_none() && started.elapsed() > STALL_TIMEOUT;
            if is_stuck && engine.lock_allowing_busy().awaits_memory() {
                return Err(io::Error::other("it takes nothing of its snapshot, and writes wait"));
            }
            let is_pressed =
                self.held.is_none() && self.spills_from.is_some_and(|from| memory::used() > from);
            tokio::select! {
                done = &mut work => return done,
                chunk = self.snapshot.next(), if is_pressed => self.spill(&engine.disk, chunk?),
                () = sleep(POLL_INTERVAL), if !is_pressed => {}
            }
        }
    }

    fn spill(&mut self, disk: &Arc<dyn Disk>, chunk: Option<Arc<[u8]>>) {
        match chunk.as_ref().map(|bytes| self.overflow.push(disk, &self.dir, bytes)) {
            Some(Ok(())) => return,
            Some(Err(error)) => {
                tracing::warn!("A snapshot goes at the pace of a slow replica: {error}");
                self.spills_from = None;
            }
            None => {}
        }
        self.held = Some(chunk);
    }
}
