//! Which keys have writes past the commit point, so that a read waits only if it touched one.
//!
//! Keys are identified by their 64-bit hash, so a collision can only make a read wait needlessly.
//! Writes are kept in two sets, an older and a newer. The older set is cleared as a whole once its
//! last write is committed.

use durablestore_base::Offset;
use hashbrown::HashTable;

#[derive(Default)]
struct WriteSet {
    writes: HashTable<(u64, Offset)>,
    last: Offset,
}

#[derive(Default)]
pub struct Uncommitted {
    newer: WriteSet,
    older: WriteSet,
    /// The last write that may have changed any key, such as a flush.
    last_global_write: Offset,
    last_write: Offset,
    unit: Unit,
}

/// What the running client command has done so far.
#[derive(Default)]
struct Unit {
    depends_on: Offset,
    written: Vec<u64>,
    is_global: bool,
}

impl Uncommitted {
    #[inline]
    pub fn read(&mut self, hash: u64) {
        let written = self.newer.get(hash).or_else(|| self.older.get(hash)).unwrap_or_default();
        self.unit.depends_on = self.unit.depends_on.max(written).max(self.last_global_write);
    }

    pub fn read_no_key(&mut self) {
        self.unit.depends_on = self.unit.depends_on.max(self.last_global_write);
    }

    pub fn read_everything(&mut self) {
        self.unit.depends_on = self.last_write.max(self.last_global_write);
    }

    pub fn block_reads_until(&mut self, until: Offset) {
        self.last_global_write = until;
    }

    #[inline]
    pub fn write(&mut self, hash: u64) {
        /// A unit with more writes than this is treated as having changed every key, which needs no
        /// memory.
        const MAX_TRACKED_WRITES: usize = 1 << 16;
        if self.unit.written.len() < MAX_TRACKED_WRITES {
            self.unit.written.push(hash);
        } else {
            self.unit.is_global = true;
        }
    }

    pub fn write_everything(&mut self) {
        self.unit.is_global = true;
    }

    pub fn unit_has_written(&self) -> bool {
        !self.unit.written.is_empty() || self.unit.is_global
    }

    pub fn forget_unit(&mut self) {
        self.unit.written.clear();
        (self.unit.depends_on, self.unit.is_global) = Default::default();
    }

    #[inline]
    pub fn end_unit(&mut self, end: Offset) -> Offset {
        let depends_on = std::mem::take(&mut self.unit.depends_on);
        if !self.unit_has_written() {
            return depends_on;
        }
        if std::mem::take(&mut self.unit.is_global) {
            self.last_global_write = end;
        }
        for hash in self.unit.written.drain(..) {
            self.newer
                .writes
                .entry(hash, |write| write.0 == hash, |write| write.0)
                .insert((hash, end));
        }
        (self.newer.last, self.last_write) = (end, end);
        end
    }

    #[inline]
    pub fn forget(&mut self, committed: Offset) {
        if self.older.last <= committed {
            self.older.clear();
            if self.newer.last <= committed {
                self.newer.clear();
            } else {
                std::mem::swap(&mut self.older, &mut self.newer);
            }
        }
    }
}

impl WriteSet {
    #[inline]
    fn get(&self, hash: u64) -> Option<Offset> {
        if self.writes.is_empty() {
            return None;
        }
        self.writes.find(hash, |write| write.0 == hash).map(|write| write.1)
    }

    /// Clearing takes time in proportion to the capacity, so a table that grew during a burst is
    /// freed instead.
    fn clear(&mut self) {
        match self.writes.len() {
            0 => {}
            len if self.writes.capacity() > 1024.max(8 * len) => self.writes = HashTable::new(),
            _ => self.writes.clear(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(uncommitted: &mut Uncommitted, hash: u64) -> u64 {
        uncommitted.read(hash);
        uncommitted.end_unit(Offset(u64::MAX)).0
    }

    #[test]
    fn a_read_depends_on_the_last_write_to_its_key_until_that_is_committed() {
        let mut uncommitted = Uncommitted::default();
        for (hash, end) in [(1, 10), (2, 20), (1, 30)] {
            uncommitted.write(hash);
            assert_eq!(uncommitted.end_unit(Offset(end)), Offset(end));
            uncommitted.forget(Offset(5));
        }
        assert_eq!([1, 2, 3].map(|hash| read(&mut uncommitted, hash)), [30, 20, 0]);
        uncommitted.forget(Offset(20));
        assert_eq!(read(&mut uncommitted, 1), 30);
        uncommitted.forget(Offset(30));
        assert_eq!(read(&mut uncommitted, 1), 0);
    }

    #[test]
    fn every_read_depends_on_a_flush() {
        let mut uncommitted = Uncommitted::default();
        uncommitted.write_everything();
        uncommitted.end_unit(Offset(7));
        assert_eq!(read(&mut uncommitted, 42), 7);
    }
}
