//! Sends the chunks of an export from the snapshot worker to its readers.

use crate::state::persistence::export::{CHUNKS_AHEAD, ChunkSender};
use crate::state::persistence::jobs::JobControl;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc::error::TrySendError;

/// Sends each chunk to every reader, and so goes at the pace of the slowest.
pub(super) struct ExportSink(pub Arc<JobControl>);

impl ExportSink {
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
        let is_waiting =
            |outlet: &ChunkSender| !outlet.is_closed() && outlet.capacity() < CHUNKS_AHEAD;
        while self.0.outlets.iter().any(is_waiting) {
            self.0.check()?;
            std::thread::sleep(Duration::from_millis(1));
        }
        self.send(&[])
    }
}

impl Write for ExportSink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(chunk) = bytes.chunks(MAX_CHUNK_SIZE).next() else { return Ok(0) };
        self.send(chunk).map(|()| chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

const MAX_CHUNK_SIZE: usize = 128 * 1024;
