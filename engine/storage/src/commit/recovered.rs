//! The replication state that a start recovers from the files: the stream's history, its selected
//! database and its last bytes. With these, a primary or a replica can resume by partial resync after a
//! restart.

use super::backlog::Backlog;
use super::{History, StreamPosition};
use durablestore_base::Offset;
use durablestore_base::number::parse_i64;
use durablestore_config::Config;
use std::ops::Range;

#[derive(Default)]
pub struct RecoveredReplicationState {
    history: History,
    has_lost_history: bool,
    /// The offset that RDB data gave for itself.
    snapshot_offset: Offset,
    pub db: usize,
    /// The last time mark.
    pub second: i64,
    backlog: Backlog,
    backlog_size: usize,
}

impl RecoveredReplicationState {
    pub fn new(config: &Config) -> Self {
        Self { backlog_size: config.repl_backlog_size, ..Self::default() }
    }

    pub fn has_history(&self) -> bool {
        !self.history.is_empty()
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn snapshot_offset(&self) -> Offset {
        self.snapshot_offset
    }

    pub fn read_aux(&mut self, name: &[u8], value: &[u8]) {
        let number = || parse_i64(value).map_or(0, |number| number.max(0));
        let text = || String::from_utf8_lossy(value);
        match std::str::from_utf8(name) {
            Ok(StreamPosition::AUX_ID) => self.history = History::of(&text()).unwrap_or_default(),
            Ok(StreamPosition::AUX_HISTORY) => self.read_note(&text()),
            Ok(StreamPosition::AUX_OFFSET) => self.snapshot_offset = Offset(number() as u64),
            Ok(StreamPosition::AUX_DB) => self.db = number() as usize,
            Ok(StreamPosition::AUX_SECOND) => self.second = number(),
            _ => {}
        }
    }

    pub fn read_note(&mut self, note: &str) {
        self.history = History::parse(note).unwrap_or_default();
        self.has_lost_history = self.history.is_empty();
    }

    pub fn read_batch(&mut self, span: Range<Offset>, bytes: &[u8]) {
        let length = span.end.0.saturating_sub(span.start.0);
        if length == 0 || !self.has_history() {
            return;
        }
        if bytes.is_empty() {
            // Notices are sent to replicas but not logged. Empty lines fill the same offsets and have
            // no effect.
            let filler = vec![b'\n'; length.min(self.backlog_size as u64) as usize];
            self.backlog.push(&filler, span.end);
        } else if bytes.len() as u64 == length {
            self.backlog.push(bytes, span.end);
        }
        self.backlog.trim(self.backlog_size, None);
    }

    /// The history, whether one was lost on the way, and the last bytes of the stream.
    pub fn into_parts(self) -> (History, bool, Backlog) {
        (self.history, self.has_lost_history, self.backlog)
    }

    pub fn lose_history(&mut self) {
        self.has_lost_history |= self.has_history();
        (self.history, self.backlog) = Default::default();
    }
}
