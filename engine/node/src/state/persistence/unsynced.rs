//! Tracks the age of the oldest write that is not synced yet.
//!
//! The stream's end is recorded at each tick, so a write reads no clock, and the age keeps growing
//! while the writer hangs on the disk. A write is dated to the tick before it, so the age is never
//! too low.

use durablestore_base::Offset;
use std::collections::VecDeque;
use std::time::Instant;

/// Beyond this many marks, new writes share the time of the last mark.
const MAX_MARKS: usize = 1024;

pub struct Unsynced {
    /// Where each tick's writes end, and when the tick before it was.
    marks: VecDeque<(Offset, Instant)>,
    last_tick: (Offset, Instant),
}

impl Unsynced {
    pub fn new(now: Instant) -> Self {
        Self { marks: VecDeque::new(), last_tick: (Offset(0), now) }
    }

    pub fn tick(&mut self, synced: Offset, end: Offset, now: Instant) {
        let (last_end, since) = std::mem::replace(&mut self.last_tick, (end, now));
        // The stream goes back when the data is replaced.
        self.marks.retain(|&(mark, _)| synced < mark && mark <= end);
        if end != last_end && end > synced {
            match self.marks.get_mut(MAX_MARKS - 1) {
                Some((mark, _)) => *mark = end,
                None => self.marks.push_back((end, since)),
            }
        }
    }

    /// A time before the first write past `synced`. `None` if there is no such write.
    pub fn since(&self, synced: Offset, end: Offset) -> Option<Instant> {
        let oldest = self.marks.iter().find(|(mark, _)| *mark > synced);
        (end > synced).then(|| oldest.unwrap_or(&self.last_tick).1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    #[test]
    fn the_oldest_write_that_is_not_synced_gives_the_date() {
        let start = Instant::now();
        let at = |second| start + Duration::from_secs(second);
        let mut unsynced = Unsynced::new(start);
        for (second, end) in [(1, 0), (2, 10), (3, 10), (4, 20)] {
            unsynced.tick(Offset(0), Offset(end), at(second));
        }
        let since = |synced| unsynced.since(Offset(synced), Offset(30));
        assert_eq!([0, 9, 10, 20].map(since), [1, 1, 3, 4].map(|second| Some(at(second))));
        assert_eq!(since(30), None);

        unsynced.tick(Offset(0), Offset(5), at(5));
        assert_eq!(unsynced.since(Offset(0), Offset(5)), Some(at(4)));
    }

    #[test]
    fn a_long_stall_takes_bounded_memory_and_makes_no_write_younger() {
        let start = Instant::now();
        let mut unsynced = Unsynced::new(start);
        for tick in 1..5000 {
            unsynced.tick(Offset(0), Offset(tick), start + Duration::from_secs(tick));
        }
        assert_eq!(unsynced.marks.len(), MAX_MARKS);
        assert_eq!(unsynced.since(Offset(0), Offset(4999)), Some(start));
        let since = unsynced.since(Offset(4000), Offset(4999)).unwrap();
        assert!(since <= start + Duration::from_secs(4000));
    }
}
