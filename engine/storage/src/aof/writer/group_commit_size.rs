//! Group commit: decides how many writes the writer waits for, so that they share one write and one
//! sync.
//!
//! The goal is half of the clients that are writing. The other half are then reading their replies and
//! sending their next commands, so neither the disk nor the clients are idle. One client, or a low rate
//! of writes from many, sets no goal. When the clients stop writing, the goal can last until the end of
//! the current sample.

use std::time::{Duration, Instant};

/// The goal is computed again after this many writes.
const SAMPLE_SIZE: u32 = 256;
/// With writes further apart than this on average, too few would arrive while the writer waits.
const MAX_WRITE_INTERVAL: Duration = Duration::from_micros(50);
/// With fewer writers, or beyond this many writes, a larger batch saves next to nothing.
const MIN_WRITERS: u32 = 16;
const MAX_GOAL: u32 = 32;

#[derive(Default)]
pub struct GroupCommitSize {
    /// One bit for each writing client. Client IDs are consecutive, so few clients share a bit.
    writers: u128,
    writes: u32,
    since: Option<Instant>,
}

impl GroupCommitSize {
    /// Counts a write. At the end of a sample, gives the number of writes to wait for, which may be
    /// zero.
    #[inline]
    pub fn count(&mut self, client: u64, now: impl FnOnce() -> Instant) -> Option<u32> {
        self.writers |= 1 << (client % u64::from(u128::BITS));
        self.writes += 1;
        if self.writes < SAMPLE_SIZE {
            return None;
        }
        let now = now();
        let ended = std::mem::replace(self, Self { since: Some(now), ..Self::default() });
        let writers = ended.writers.count_ones();
        let is_dense =
            ended.since.is_some_and(|since| now - since <= MAX_WRITE_INTERVAL * SAMPLE_SIZE);
        Some(if is_dense && writers >= MIN_WRITERS { (writers / 2).min(MAX_GOAL) } else { 0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The goal after two samples in which the clients write in turn.
    fn goal(clients: u64, gap_micros: u64) -> Option<u32> {
        let (mut group_commit_size, start) = (GroupCommitSize::default(), Instant::now());
        let write = |index: u64| {
            group_commit_size
                .count(index % clients, || start + Duration::from_micros(index * gap_micros))
        };
        (0..u64::from(2 * SAMPLE_SIZE)).filter_map(write).last()
    }

    #[test]
    fn only_many_busy_writers_are_waited_for() {
        assert_eq!(goal(50, 20), Some(25));
        assert_eq!(goal(1000, 20), Some(MAX_GOAL));
        assert_eq!(goal(1, 1), Some(0));
        assert_eq!(goal(8, 1), Some(0));
        assert_eq!(goal(50, 1000), Some(0));
    }
}
