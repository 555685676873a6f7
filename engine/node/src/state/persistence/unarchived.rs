//! What is known of the log files that are kept for the archive.

use super::Aof;
use crate::state::Server;
use durablestore_base::Offset;

#[derive(Default)]
pub struct Unarchived {
    /// How far the archive is known to hold the stream.
    archived_to: Offset,
    /// The size of the files.
    bytes: u64,
    /// The folder has changed since it was last looked at.
    has_news: bool,
}

impl Server {
    /// Whether the files may hold a part of the stream that the backlog has dropped.
    pub fn logs_stream(&self) -> bool {
        self.persistence.aof == Aof::On
    }
}

impl Unarchived {
    pub fn archived_to(&self) -> Offset {
        self.archived_to
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Returns whether that is a change.
    pub fn set_archived_to(&mut self, offset: Offset) -> bool {
        std::mem::replace(&mut self.archived_to, offset) != offset
    }

    pub fn set_bytes(&mut self, bytes: u64) {
        self.bytes = bytes;
    }

    pub fn note_new_files(&mut self) {
        self.has_news = true;
    }

    /// Whether the folder may have files to remove. New files count once.
    pub fn needs_check(&mut self) -> bool {
        std::mem::take(&mut self.has_news) || self.bytes > 0
    }
}
