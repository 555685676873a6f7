//! The stream of effects: what commands did, as commands that replay to the same state.
//!
//! The AOF and the replicas consume these same bytes, apart from the two kinds of [`SpanKind`] that
//! only one of them gets. The effects of one client command, be it a
//! transaction or a script, form a unit. A unit of several effects is wrapped, so that it replays
//! whole or not at all:
//!
//! ```text
//! SELECT 0 / SET a 1 PXAT 1700000000000 / MULTI / SREM s x / DEL b / EXEC
//! ```

use super::marks::{UNTIMED, time_mark};
use durablestore_base::Offset;
use durablestore_base::number::format_i64;
use durablestore_base::resp::write_command;
use std::ops::Range;

const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";
/// A buffer that one large write has grown is not kept.
const KEPT_CAPACITY: usize = 1 << 20;
const IDLE_CAPACITY: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpanKind {
    Effects,
    /// For replicas only, such as `PING` or `PUBLISH`. It counts toward the offset.
    Notice,
    /// For a replica's own log only: the `SELECT` that a new file needs. It does not count toward the
    /// offset.
    Preface,
}

#[derive(Default)]
pub struct Effects {
    bytes: Vec<u8>,
    /// The parts of `bytes` that are not effects, in order.
    others: Vec<(Range<usize>, SpanKind)>,
    /// How many of `bytes` are prefaces.
    uncounted: usize,
    /// The offset of `bytes[0]`.
    start: Offset,
    db: usize,
    /// Whether the stream has a `SELECT` for `db` since the last point at which a reader may start.
    is_db_selected: bool,
    /// Where the open unit's first effect begins, and how many it has.
    unit: (usize, usize),
    /// The database that is selected where the open unit begins.
    unit_db: usize,
    /// Notices that are added to the stream when the open unit ends.
    waiting_notices: Vec<u8>,
    last_effect: Offset,
    /// The time in Unix seconds, or [`UNTIMED`] if the stream is not to be marked with it.
    pub second: i64,
    /// The last time mark, and where it ends.
    marked: (i64, Offset),
    /// Whether `marked` was loaded from a file, in which case the stream may have no such mark.
    is_mark_assumed: bool,
}

impl Effects {
    /// The offset just past everything recorded.
    pub fn offset(&self) -> Offset {
        Offset(self.start.0 + (self.bytes.len() - self.uncounted) as u64)
    }

    /// The offset since which the data has not changed.
    pub fn last_effect(&self) -> Offset {
        self.last_effect
    }

    /// The database that the stream has selected.
    pub fn db(&self) -> usize {
        self.db
    }

    /// Adds one command, as its arguments, to the open unit.
    pub fn record<A: AsRef<[u8]>>(
        &mut self,
        db: usize,
        arguments: impl ExactSizeIterator<Item = A>,
    ) {
        if self.needs_mark() && self.unit.1 == 0 {
            self.mark_time();
        }
        if !self.is_db_selected || self.db != db {
            self.select(db);
        }
        let (first, count) = self.unit;
        self.unit = (if count == 0 { self.bytes.len() } else { first }, count + 1);
        if count == 0 {
            self.unit_db = db;
        }
        write_command(&mut self.bytes, arguments);
    }

    /// The bytes of the open unit.
    pub fn unit_size(&self) -> usize {
        if self.unit.1 == 0 { 0 } else { self.bytes.len() - self.unit.0 }
    }

    /// Marks the time if the last mark's second had writes, or if that mark is `period` seconds old.
    /// This tells a reader that it has all the writes of the seconds before. No unit may be open.
    pub fn close_second(&mut self, period: Option<i64>) {
        let (second, offset) = self.marked;
        let is_old = period.is_some_and(|period| (self.second - second).abs() >= period);
        let has_ended = self.last_effect > offset || is_old || self.second == UNTIMED;
        if has_ended && self.present() != second {
            self.mark_time();
        }
    }

    /// The last time mark.
    pub fn marked_second(&self) -> i64 {
        self.marked.0
    }

    /// The second that a new effect belongs to. The clocks of two primaries differ a little, so a step
    /// back of one second is ignored. Otherwise that second would appear twice in the stream.
    #[inline]
    pub fn present(&self) -> i64 {
        if self.second + 1 == self.marked.0 { self.marked.0 } else { self.second }
    }

    /// Notes a time mark that has just been [copied](Self::copy_unit).
    pub fn copied_mark(&mut self, second: i64) {
        (self.marked, self.is_mark_assumed) = ((second, self.offset()), false);
    }

    /// Adds a command that changes no data, and that is logged all the same. No unit may be open.
    pub fn log_mark<A: AsRef<[u8]>>(&mut self, arguments: impl ExactSizeIterator<Item = A>) {
        write_command(&mut self.bytes, arguments);
    }

    /// Adds a command that changes no data, after the open unit if there is one.
    pub fn notice<A: AsRef<[u8]>>(&mut self, arguments: impl ExactSizeIterator<Item = A>) {
        write_command(&mut self.waiting_notices, arguments);
        if self.unit.1 == 0 {
            self.release_notices();
        }
    }

    /// Closes the open unit, and returns the offset that covers it.
    pub fn end_unit(&mut self) -> Offset {
        let (first, count) = std::mem::take(&mut self.unit);
        if count == 0 {
            return self.offset();
        }
        if count > 1 {
            self.bytes.splice(first..first, MULTI.iter().copied());
            self.bytes.extend_from_slice(EXEC);
        }
        self.last_effect = self.offset();
        if !self.waiting_notices.is_empty() {
            self.release_notices();
        }
        self.last_effect
    }

    /// Moves the open unit, if there is one, to a stream of its own. This one can then be drained
    /// and added to, until [`Self::attach_unit`] brings the unit back with all that it has gained.
    pub fn detach_unit(&mut self) -> Self {
        let mut own =
            Self { start: self.offset(), last_effect: self.last_effect, ..Self::default() };
        if let (first, count @ 1..) = std::mem::take(&mut self.unit) {
            (own.bytes, own.unit) = (self.bytes.split_off(first), (0, count));
            (own.db, own.unit_db, own.is_db_selected) = (self.db, self.unit_db, true);
            own.waiting_notices = std::mem::take(&mut self.waiting_notices);
            self.db = self.unit_db;
        }
        own
    }

    pub fn attach_unit(&mut self, own: Self) {
        for (notice, _) in &own.others {
            self.copy_notice(&own.bytes[notice.clone()]);
        }
        if let (first, count @ 1..) = own.unit {
            if self.needs_mark() {
                self.mark_time();
            }
            self.select(own.unit_db);
            (self.unit, self.unit_db, self.db) = ((self.bytes.len(), count), own.unit_db, own.db);
            self.bytes.extend_from_slice(&own.bytes[first..]);
            self.waiting_notices = own.waiting_notices;
        }
    }

    /// Adds a unit of a primary's stream as it came, which leaves `db` selected.
    pub fn copy_unit(&mut self, unit: &[u8], db: usize) {
        if !self.is_db_selected {
            let start = self.bytes.len();
            self.select(self.db);
            self.uncounted += self.bytes.len() - start;
            self.others.push((start..self.bytes.len(), SpanKind::Preface));
        }
        self.bytes.extend_from_slice(unit);
        (self.db, self.last_effect) = (db, self.offset());
    }

    /// Adds notices as they came.
    pub fn copy_notice(&mut self, notice: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(notice);
        match self.others.last_mut() {
            Some((last, SpanKind::Notice)) if last.end == start => last.end = self.bytes.len(),
            _ => self.others.push((start..self.bytes.len(), SpanKind::Notice)),
        }
    }

    /// Hands over what has been recorded, each piece with the offset of its end.
    pub fn drain(&mut self, mut consume: impl FnMut(SpanKind, &[u8], Offset)) {
        assert_eq!(self.unit.1, 0, "half a unit must never reach the log");
        let mut pass_on = |kind, bytes: &[u8]| {
            if !bytes.is_empty() {
                self.start.0 += if kind == SpanKind::Preface { 0 } else { bytes.len() as u64 };
                consume(kind, bytes, self.start);
            }
        };
        let mut done = 0;
        for (range, kind) in self.others.drain(..) {
            pass_on(SpanKind::Effects, &self.bytes[done..range.start]);
            done = range.end;
            pass_on(kind, &self.bytes[range]);
        }
        pass_on(SpanKind::Effects, &self.bytes[done..]);
        self.uncounted = 0;
        self.bytes.clear();
        self.bytes.shrink_to(KEPT_CAPACITY);
    }

    /// Shrinks the buffers that a burst of writes has grown, which count against `maxmemory`.
    pub fn release_spare_memory(&mut self) {
        self.bytes.shrink_to(IDLE_CAPACITY);
        self.waiting_notices.shrink_to(IDLE_CAPACITY);
    }

    /// Puts a `SELECT` before the next effect, for a reader that starts here.
    pub fn restart(&mut self) {
        self.is_db_selected = false;
    }

    /// Continues a stream that had reached `offset` in `second`, with `db` selected.
    pub fn resume_at(&mut self, offset: Offset, db: usize, second: i64) {
        let (marked, is_mark_assumed) = ((second, offset), second != UNTIMED);
        *self = Self {
            start: offset,
            last_effect: offset,
            db,
            marked,
            is_mark_assumed,
            ..Self::default()
        };
    }

    #[inline]
    fn needs_mark(&self) -> bool {
        self.present() != self.marked.0 || self.is_mark_assumed
    }

    fn select(&mut self, db: usize) {
        (self.db, self.is_db_selected) = (db, true);
        write_command(&mut self.bytes, [&b"SELECT"[..], &format_i64(db as i64)].into_iter());
    }

    /// Adds a time mark. Unlike a notice, the mark is logged, so that a backlog that is rebuilt from
    /// the log has it.
    #[cold]
    fn mark_time(&mut self) {
        let second = self.present();
        write_command(&mut self.bytes, time_mark(second).iter());
        (self.marked, self.is_mark_assumed) = ((second, self.offset()), false);
    }

    fn release_notices(&mut self) {
        let mut notices = std::mem::take(&mut self.waiting_notices);
        self.copy_notice(&notices);
        notices.clear();
        self.waiting_notices = notices;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_that_was_detached_follows_whole_what_was_added_meanwhile() {
        let (mut stream, mut bytes) = (Effects::default(), Vec::new());
        stream.record(1, ["DEL", "a"].iter());
        stream.record(2, ["DEL", "b"].iter());
        let mut own = stream.detach_unit();
        stream.notice(["PING"].iter());
        stream.drain(|_, span, _| bytes.extend(span));
        own.record(2, ["DEL", "c"].iter());
        stream.attach_unit(own);
        stream.end_unit();
        stream.record(2, ["DEL", "d"].iter());
        let end = stream.end_unit();
        stream.drain(|_, span, _| bytes.extend(span));
        assert_eq!(end, Offset(bytes.len() as u64));
        let lines = str::from_utf8(&bytes).unwrap().lines();
        let words: Vec<_> = lines.filter(|line| !line.starts_with(['*', '$'])).collect();
        let expected = "SELECT 1 PING SELECT 1 MULTI DEL a SELECT 2 DEL b DEL c EXEC DEL d";
        assert_eq!(words.join(" "), expected);
    }

    #[test]
    fn only_units_of_several_effects_are_wrapped_and_offsets_count_bytes() {
        let mut effects = Effects::default();
        effects.resume_at(Offset(100), 0, UNTIMED);
        effects.record(0, ["DEL", "a"].iter());
        effects.end_unit();
        effects.record(0, ["DEL", "b"].iter());
        effects.record(2, ["DEL", "c"].iter());
        let end = effects.end_unit();

        let mut expected = Vec::new();
        for command in ["SELECT 0", "DEL a", "MULTI", "DEL b", "SELECT 2", "DEL c", "EXEC"] {
            write_command(&mut expected, command.split(' ').collect::<Vec<_>>().iter());
        }
        let mut drained = None;
        effects.drain(|_, bytes, offset| drained = Some((bytes.to_vec(), offset)));
        assert_eq!(end, Offset(100 + expected.len() as u64));
        assert_eq!(drained, Some((expected, end)));
    }

    #[test]
    fn time_marks_follow_the_clock_both_ways_and_say_when_they_end() {
        let (mut effects, mut bytes) = (Effects::default(), Vec::new());
        for second in [100, 100, 3700, 101, 100, 40, UNTIMED, UNTIMED, 102] {
            effects.second = second;
            effects.record(0, ["DEL", "a"].iter());
            effects.end_unit();
        }
        effects.drain(|_, span, _| bytes.extend(span));
        let lines = str::from_utf8(&bytes).unwrap().lines();
        let marks: Vec<_> = lines.filter_map(|line| line.strip_prefix("t:")).collect();
        assert_eq!(marks, ["100", "3700", "101", "40", "0", "102"]);
    }

    #[test]
    fn a_notice_follows_its_unit_and_a_preface_takes_no_offset() {
        let mut effects = Effects::default();
        effects.copy_unit(b"unit", 0);
        effects.record(0, ["A"].iter());
        effects.notice(["B"].iter());
        assert_eq!(effects.end_unit(), Offset(15));

        let mut pieces = Vec::new();
        effects.drain(|kind, bytes, end| pieces.push((kind, bytes.len(), end.0)));
        assert_eq!(
            pieces,
            [(SpanKind::Preface, 23, 0), (SpanKind::Effects, 15, 15), (SpanKind::Notice, 11, 26)]
        );
    }
}
