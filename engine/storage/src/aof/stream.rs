//! Reads the replication stream back from INCR files, for a reader whose offset is older than the
//! backlog.

use super::annotation::{self, Annotation, Batch, Line, MAX_LINE_LENGTH};
use super::read::FileBuffer;
use crate::disk::File;
use durablestore_base::Offset;
use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

/// About how many bytes one call of [`StreamReader::next`] returns.
const READ_SIZE: usize = 256 * 1024;
const SEEK_STEP: u64 = 32 << 20;

pub struct StreamReader {
    /// The files, in the order of the stream. They may overlap, and the last may still grow.
    files: VecDeque<Arc<dyn File>>,
    /// The read position in the first file.
    position: u64,
    offset: Offset,
}

impl StreamReader {
    pub fn new(files: impl IntoIterator<Item = Arc<dyn File>>, offset: Offset) -> Self {
        Self { files: files.into_iter().collect(), position: 0, offset }
    }

    /// Moves toward the batch that holds the reader's offset, and returns whether it has reached that
    /// batch or the end. A file can have gigabytes before that batch, so one call moves at most
    /// `SEEK_STEP` bytes.
    pub fn seek(&mut self) -> io::Result<bool> {
        while let Some(next) = self.files.get(1).cloned() {
            let mut probe = Self::new([], self.offset);
            let first =
                probe.next_batch(&mut FileBuffer::new(&*next, next.size()?), next.size()?)?;
            if first.is_none_or(|(batch, _)| batch.from > self.offset) {
                break;
            }
            self.files.pop_front();
            self.position = 0;
        }
        let Some(file) = self.files.front().cloned() else { return Ok(true) };
        let (size, limit) = (file.size()?, self.position + SEEK_STEP);
        let mut buffer = FileBuffer::new(&*file, size);
        while self.position < limit {
            match self.next_batch(&mut buffer, size)? {
                Some((batch, start)) if batch.to <= self.offset => {
                    self.position = start + batch.length
                }
                _ => return Ok(true),
            }
        }
        Ok(false)
    }

    /// Where the next piece begins.
    pub fn offset(&self) -> Offset {
        self.offset
    }

    /// The next whole units that end at or before `limit`. The result is empty at the end of the files.
    pub fn next(&mut self, limit: Offset) -> io::Result<Vec<u8>> {
        let mut piece = Vec::new();
        while let Some(file) = self.files.front().cloned() {
            let size = file.size()?;
            let mut buffer = FileBuffer::new(&*file, size);
            while let Some((batch, start)) = self.next_batch(&mut buffer, size)? {
                if piece.len() >= READ_SIZE || batch.to > limit {
                    return Ok(piece);
                }
                if batch.to > self.offset {
                    let bytes = &buffer.at(start, batch.length as usize)?[..batch.length as usize];
                    self.take(&batch, bytes, &mut piece)?;
                }
                self.position = start + batch.length;
            }
            if self.files.len() == 1 {
                break;
            }
            self.files.pop_front();
            self.position = 0;
        }
        Ok(piece)
    }

    /// The next batch and the position of its bytes. `None` if the file has no further whole batch.
    fn next_batch(
        &mut self,
        buffer: &mut FileBuffer,
        size: u64,
    ) -> io::Result<Option<(Batch, u64)>> {
        loop {
            let line = annotation::parse(buffer.at(self.position, MAX_LINE_LENGTH)?);
            let Some((Line::Valid(annotation), length)) = line else { return Ok(None) };
            let end = self.position + length as u64;
            match annotation {
                Annotation::Batch(batch) => {
                    return Ok((batch.length <= size - end).then_some((batch, end)));
                }
                Annotation::Opening(_) | Annotation::Timestamp(_) => self.position = end,
            }
        }
    }

    fn take(&mut self, batch: &Batch, bytes: &[u8], piece: &mut Vec<u8>) -> io::Result<()> {
        let lacking = |why| io::Error::other(format!("at offset {} the log {why}", self.offset));
        let skipped =
            self.offset.0.checked_sub(batch.from.0).ok_or_else(|| lacking("has a gap"))?;
        if bytes.is_empty() {
            // Notices are sent to replicas but not logged. Empty lines fill the same offsets and have
            // no effect.
            piece.resize(piece.len() + (batch.to.0 - self.offset.0) as usize, b'\n');
        } else if batch.from.0 + batch.length == batch.to.0
            && crc_fast::crc32_iscsi(bytes) == batch.crc
        {
            piece.extend_from_slice(&bytes[skipped as usize..]);
        } else {
            return Err(lacking("is damaged"));
        }
        self.offset = batch.to;
        Ok(())
    }
}
