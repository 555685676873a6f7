//! Cuts the replication stream into segments, and uploads them in order.

use crate::catalog::Catalog;
use crate::segment::{MarkerRun, SEGMENT_SIZE, Segment, for_each_unit};
use crate::store_folder::StoreFolder;
use durablestore_base::Offset;
use durablestore_roles::backup::Record;
use durablestore_roles::shards::Marker;
use durablestore_storage::commit::History;
use durablestore_storage::commit::marks::{
    MAX_MARK_INTERVAL, UNTIMED, is_final_marker, logged_marker, marked_second,
};
use std::collections::VecDeque;
use std::io;

/// A larger gap between two time marks counts as a jump of the clock.
const MAX_MARK_GAP_SECONDS: i64 = MAX_MARK_INTERVAL + 5;

pub struct SegmentWriter {
    /// Empty while the archive has no position to continue from.
    history: History,
    /// The segment that is being filled.
    open: Segment,
    bytes: Vec<u8>,
    /// The segments that wait for upload. A failed upload is retried unchanged, because it may have
    /// reached the bucket.
    closed: VecDeque<(Segment, History, Vec<u8>)>,
    /// Whether shipping now would make more writes restorable.
    pub is_worth_shipping: bool,
    /// Whether writes follow the last time mark.
    is_second_open: bool,
    /// Whether the last marker gave slot 0 to this shard.
    pub has_first_slot: bool,
}

impl SegmentWriter {
    pub fn resume(catalog: &Catalog) -> io::Result<Self> {
        let last = catalog.segments.last();
        let history = last.map(|last| catalog.history_of(last)).transpose()?.flatten();
        Ok(Self {
            history: history.unwrap_or_default(),
            open: last.map_or_else(Segment::default, after),
            bytes: Vec::new(),
            closed: VecDeque::new(),
            is_worth_shipping: false,
            is_second_open: true,
            has_first_slot: false,
        })
    }

    /// The replication ID and the offset that the archive has reached.
    pub fn position(&self) -> Option<(&str, Offset)> {
        self.history.id_at(self.end()).map(|id| (id, self.end()))
    }

    pub fn end(&self) -> Offset {
        Offset(self.open.to)
    }

    pub fn unshipped(&self) -> usize {
        self.bytes.len() + self.closed.iter().map(|(.., bytes)| bytes.len()).sum::<usize>()
    }

    pub fn has_closed_segment(&self) -> bool {
        !self.closed.is_empty()
    }

    /// Takes the history of a server that continues the stream from [`Self::position`].
    pub fn continue_with(&mut self, history: History) {
        self.history = history;
    }

    /// If a server with this history has dropped the end of the archived log, rewinds to the offset
    /// where the two diverge, and returns that offset.
    pub fn rewind_to_fork(&mut self, history: &History) -> Option<Offset> {
        let fork =
            self.history.shared_with(history, self.end()).filter(|fork| *fork < self.end())?;
        self.close_unless_empty();
        (self.open.from, self.open.to) = (fork.0, fork.0);
        Some(fork)
    }

    /// Restarts the log from a new BASE. An empty segment records the restart at once.
    pub fn begin_at(&mut self, base: &Record, history: History) {
        self.close_unless_empty();
        let (from, second) = (base.offset, base.time);
        self.open = Segment { from, to: from, second, start: Some(second), ..self.open };
        (self.history, self.is_second_open) = (history, true);
        self.close();
    }

    /// Moves the complete units from `buffer` into the open segment.
    pub fn take(&mut self, buffer: &mut Vec<u8>) -> io::Result<()> {
        let mut done = 0;
        let outcome = for_each_unit(buffer, |unit, commands| {
            for (_, command) in commands.iter(buffer) {
                if let Some(second) = marked_second(&command) {
                    self.mark(second);
                } else if let Some(marker) = logged_marker(&command) {
                    self.add_marker(&marker);
                } else if is_final_marker(&command)
                    || ![&b"PING"[..], b"REPLCONF"].contains(&command.at(0))
                {
                    (self.is_worth_shipping, self.is_second_open) = (true, true);
                }
            }
            (done, self.open.to) = (unit.end, self.open.to + unit.len() as u64);
            self.bytes.extend_from_slice(&buffer[unit]);
            if self.bytes.len() >= SEGMENT_SIZE {
                self.close();
            }
        });
        buffer.drain(..done);
        outcome
    }

    /// Ends the open segment, even if it is empty.
    pub fn close(&mut self) {
        let (segment, bytes) = (self.open, std::mem::take(&mut self.bytes));
        self.closed.push_back((segment, self.history.clone(), bytes));
        (self.open, self.is_worth_shipping) = (after(&segment), false);
    }

    pub fn close_unless_empty(&mut self) {
        if !self.bytes.is_empty() {
            self.close();
        }
    }

    /// Uploads the closed segments, and calls `shipped` for each.
    pub fn ship(
        &mut self,
        folder: &StoreFolder,
        mut shipped: impl FnMut(Segment, &History),
    ) -> io::Result<()> {
        while let Some((segment, history, bytes)) = self.closed.front() {
            segment.write(&folder.bucket, &folder.recipients, history, bytes)?;
            shipped(Segment { size: bytes.len() as u64, ..*segment }, history);
            self.closed.pop_front();
        }
        Ok(())
    }

    fn add_marker(&mut self, marker: &Marker) {
        let second = marker.second().max(0);
        let next = MarkerRun { first: second, last: second, shards: marker.shards };
        if self.open.markers.is_some_and(|run| !run.is_continued_by(&next)) {
            self.close();
        }
        self.open.markers.get_or_insert(next).last = second;
        // The other shards' writes can be restored only up to a marker that this one has shipped.
        self.is_worth_shipping = true;
        self.has_first_slot = marker.slots.contains(0);
    }

    fn mark(&mut self, second: i64) {
        let last = self.open.second;
        let is_timed = |second| second != UNTIMED;
        if is_timed(second) != is_timed(last)
            || !(0..=MAX_MARK_GAP_SECONDS).contains(&(second - last))
        {
            self.close_unless_empty();
            self.open.start = Some(second);
        }
        self.open.second = second;
        self.is_worth_shipping |= std::mem::take(&mut self.is_second_open);
    }
}

/// The empty segment that follows this one.
fn after(last: &Segment) -> Segment {
    let number = last.number + 1;
    let Segment { to, second, .. } = *last;
    Segment { number, first_number: number, from: to, to, second, ..Segment::default() }
}
