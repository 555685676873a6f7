//! The state of the INCR files that are kept until the archiver has uploaded them.

use super::Aof;
use crate::state::Server;
use durablestore_base::Offset;

#[derive(Default)]
pub struct Unarchived {
    /// How far the archive is known to hold the stream.
    archived_to: Offset,
    /// The total size of the kept files.
    bytes: u64,
    /// Files have been added to the folder since it was last checked.
    has_new_files: bool,
}

impl Unarchived {
    pub fn archived_to(&self) -> Offset {
        self.archived_to
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Returns whether the offset changed.
    pub fn set_archived_to(&mut self, offset: Offset) -> bool {
        std::mem::replace(&mut self.archived_to, offset) != offset
    }

    pub fn set_bytes(&mut self, bytes: u64) {
        self.bytes = bytes;
    }

    pub fn note_new_files(&mut self) {
        self.has_new_files = true;
    }

    /// Whether the folder may have files to remove. Clears the mark that [`Self::note_new_files`]
    /// set.
    pub fn needs_check(&mut self) -> bool {
        std::mem::take(&mut self.has_new_files) || self.bytes > 0
    }
}

impl Server {
    /// Whether the log's files may hold a part of the stream that the backlog has dropped.
    pub fn logs_stream(&self) -> bool {
        self.persistence.aof == Aof::On
    }
}
