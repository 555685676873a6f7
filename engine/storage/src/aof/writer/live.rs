//! The file being appended to: how far it is written, how far synced, and the room ahead of it.

use crate::aof::annotation::Annotation;
use crate::aof::frame::{Frame, Framer};
use crate::aof::incr::Incr;
use durablestore_base::Offset;
use std::io;
use std::ops::Range;
use std::time::Duration;

/// A place in the file, and the offset of the stream there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FilePosition {
    pub position: u64,
    pub offset: Offset,
}

pub struct LiveFile {
    pub incr: Incr,
    /// Whether a manifest lists the file. Until then a start would not load it.
    pub listed: bool,
    pub written: FilePosition,
    pub synced: FilePosition,
    /// How far the file has been sent to the device ahead of a sync.
    pub written_back: u64,
    /// When the oldest write began that no started sync covers.
    pub dirty_since: Option<Duration>,
    /// Why there is no room ahead for more writes.
    pub full: Option<io::Error>,
    framer: Framer,
    /// The bytes that are framed and not yet written. A retry writes the same bytes to the same
    /// position, so a mixture of two attempts is still that frame.
    frame: Frame,
    /// The offset that an annotation attests as synced.
    attested: Offset,
    reserved: u64,
    second: Option<i64>,
}

impl LiveFile {
    /// Begins with a mark, which records the offset and that the file before this one is complete.
    pub fn new(incr: Incr, offset: Offset, listed: bool) -> Self {
        let start = FilePosition { position: incr.size.get(), offset };
        let mut live = Self {
            framer: Framer { file: incr.id, offset },
            incr,
            listed,
            written: start,
            synced: start,
            written_back: 0,
            dirty_since: None,
            full: None,
            frame: Frame::default(),
            attested: offset,
            reserved: start.position,
            second: None,
        };
        live.frame_mark();
        live
    }

    pub fn has_frame(&self) -> bool {
        self.frame.size() > 0
    }

    /// Frames `effects`, and gives back an empty buffer in their place.
    pub fn frame(
        &mut self,
        effects: Vec<u8>,
        breaks: &[(usize, Offset)],
        end: Offset,
        second: Option<i64>,
    ) -> Vec<u8> {
        if let Some(seconds) = second.filter(|_| second != self.second) {
            Annotation::Timestamp(seconds).write(&mut self.frame.head);
        }
        self.second = second;
        let free_buffer = std::mem::replace(&mut self.frame.body, effects);
        self.framer.frame(&mut self.frame, breaks, end, self.synced.position);
        self.attested = self.synced.offset;
        free_buffer
    }

    /// Whether some synced commands are not yet attested by an annotation. Damage to them would be
    /// mistaken for a torn tail.
    pub fn needs_mark(&self) -> bool {
        self.attested < self.synced.offset && !self.has_frame()
    }

    pub fn frame_mark(&mut self) {
        self.frame(Vec::new(), &[], self.written.offset, self.second);
    }

    pub fn frame_note(&mut self, note: &str) {
        self.framer.note(&mut self.frame, note, self.synced.position);
    }

    /// Writes the frame and returns its size. After an error the frame is kept for another try.
    pub fn write(&mut self, now: Duration) -> io::Result<u64> {
        let (position, size) = (self.written.position, self.frame.size());
        self.reserve(size);
        if let Err(error) = self.incr.file.write_at(&[&self.frame.head, &self.frame.body], position)
        {
            // If this fails too, the part that was written is a torn tail like any other.
            if self.incr.file.size().is_ok_and(|size| size > position) {
                self.trim();
            }
            return Err(error);
        }
        if self.framer.offset > self.written.offset {
            self.dirty_since.get_or_insert(now);
        }
        self.written = FilePosition { position: position + size, offset: self.framer.offset };
        self.incr.size.set(self.written.position);
        for buffer in [&mut self.frame.head, &mut self.frame.body] {
            buffer.clear();
            buffer.shrink_to(KEPT_CAPACITY);
        }
        Ok(size)
    }

    /// The next range to write back. It ends at a whole step, because a device may block a write to a
    /// page that is being written back.
    pub fn next_to_write_back(&self) -> Option<Range<u64>> {
        let end = self.written.position / WRITE_BACK_STEP * WRITE_BACK_STEP;
        Some(self.written_back.max(self.synced.position)..end).filter(|range| !range.is_empty())
    }

    /// Tries to reserve `size` bytes and the headroom beyond them. When that fails, new writes are
    /// refused, and the queued ones go into the headroom.
    pub fn reserve(&mut self, size: u64) {
        let (position, headroom) = (self.written.position, self.incr.headroom);
        if self.full.is_none() && self.reserved >= position + size + headroom {
            return;
        }
        let claim = |length| self.incr.file.reserve(position, length).map(|()| position + length);
        match claim(size + 2 * headroom).or_else(|_| claim(size + headroom)) {
            Ok(end) => (self.reserved, self.full) = (end, None),
            Err(error) => self.full = Some(error),
        }
    }

    /// Truncates the file after the last whole frame, which also releases the reserved space.
    pub fn trim(&mut self) {
        self.reserved = self.written.position;
        if let Err(error) = self.incr.file.truncate(self.written.position) {
            tracing::debug!("Cannot trim {}: {error}", self.incr.name);
        }
    }
}

/// A buffer that one burst has grown is not kept.
const KEPT_CAPACITY: usize = 4 << 20;
const WRITE_BACK_STEP: u64 = 8 << 20;
