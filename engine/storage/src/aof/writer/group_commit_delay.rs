//! Group commit: decides whether the next sync waits for the clients that the last sync answered.
//!
//! Clients that write again as soon as they are answered fall into two groups that take turns with the
//! disk, so each write waits for two syncs. If the clients return in less than the time of a sync,
//! waiting for them merges the groups, which can at best double the writes a second. If they do not,
//! the wait was wasted, and further waits back off exponentially.
//!
//! Clients whose writes also wait for a replica return a round trip later, so they get the time of one
//! more sync. Over a slower link the waits are wasted, and several groups are in flight instead.

use std::time::Duration;

/// Timers are too coarse for a shorter delay. The maximum keeps one stalled sync from causing another
/// stall.
const MIN_GROUP_COMMIT_DELAY: Duration = Duration::from_micros(200);
const MAX_GROUP_COMMIT_DELAY: Duration = Duration::from_millis(10);
/// The most syncs that go by between two waits.
const MAX_BACKOFF_SYNCS: u32 = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExpectedWrites {
    pub writes: u32,
    pub within: Duration,
}

#[derive(Clone, Copy)]
pub struct SyncedGroup {
    pub took: Duration,
    /// The writes that the sync covered.
    pub answered: u32,
    /// The writes that arrived during it.
    pub waiting: u32,
    pub awaits_replicas: bool,
}

#[derive(Default)]
pub struct GroupCommitDelay {
    last_sync: Duration,
    /// How many syncs go by after a wasted wait, and how many of those are left.
    backoff: u32,
    backoff_left: u32,
}

impl GroupCommitDelay {
    pub fn after_sync(&mut self, group: SyncedGroup) -> Option<ExpectedWrites> {
        let SyncedGroup { took, answered, waiting, awaits_replicas } = group;
        let usual = std::mem::replace(&mut self.last_sync, took).min(took);
        let is_backing_off = self.backoff_left > 0;
        self.backoff_left = self.backoff_left.saturating_sub(1);
        // Do not make all the other clients wait for the slowest eighth.
        let writes = waiting.saturating_add(answered - answered / 8);
        let round_trip = if awaits_replicas { usual } else { Duration::ZERO };
        let within = (round_trip + usual * 3 / 4).min(MAX_GROUP_COMMIT_DELAY);
        (!is_backing_off && answered > 0 && writes > 1 && within >= MIN_GROUP_COMMIT_DELAY)
            .then_some(ExpectedWrites { writes, within })
    }

    pub fn record_wait(&mut self, in_time: bool) {
        if in_time {
            self.backoff = self.backoff * 3 / 4;
        } else {
            self.backoff = (2 * self.backoff + 4).min(MAX_BACKOFF_SYNCS);
            self.backoff_left = self.backoff;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SYNC: Duration = Duration::from_millis(2);

    fn group(took: Duration, answered: u32, waiting: u32) -> SyncedGroup {
        SyncedGroup { took, answered, waiting, awaits_replicas: false }
    }

    /// How many of 1000 syncs wait, when `in_time` tells the outcome of each wait by its number.
    fn waits(took: Duration, answered: u32, waiting: u32, in_time: fn(u32) -> bool) -> u32 {
        let (mut group_commit_delay, mut count) =
            (GroupCommitDelay { last_sync: took, ..GroupCommitDelay::default() }, 0);
        for _ in 0..1000 {
            if group_commit_delay.after_sync(group(took, answered, waiting)).is_some() {
                count += 1;
                group_commit_delay.record_wait(in_time(count));
            }
        }
        count
    }

    #[test]
    fn clients_are_waited_for_as_long_as_they_mostly_come_back() {
        assert_eq!(waits(SYNC, 1, 1, |_| true), 1000);
        assert!(waits(SYNC, 25, 25, |wait| wait % 50 > 0) > 900);
        assert!(waits(SYNC, 25, 25, |wait| wait % 2 > 0) < 40);
        assert!(waits(SYNC, 25, 25, |_| false) < 15);
    }

    #[test]
    fn nobody_waits_for_one_client_or_on_a_fast_disk() {
        assert_eq!(waits(SYNC, 1, 0, |_| true), 0);
        assert_eq!(waits(SYNC / 10, 25, 25, |_| true), 0);
    }

    #[test]
    fn the_wait_takes_in_the_round_trip_to_a_replica() {
        let mut group_commit_delay =
            GroupCommitDelay { last_sync: SYNC, ..GroupCommitDelay::default() };
        let expected = group_commit_delay
            .after_sync(SyncedGroup { awaits_replicas: true, ..group(SYNC, 16, 3) });
        assert_eq!(expected, Some(ExpectedWrites { writes: 17, within: SYNC * 7 / 4 }));
    }

    #[test]
    fn one_stalled_sync_does_not_lengthen_the_wait() {
        let mut group_commit_delay = GroupCommitDelay::default();
        let mut after = |took| {
            group_commit_delay.after_sync(group(took, 16, 3)).map(|it| (it.writes, it.within))
        };
        after(SYNC);
        assert_eq!(after(1000 * SYNC), Some((17, SYNC * 3 / 4)));
        assert_eq!(after(1000 * SYNC), Some((17, MAX_GROUP_COMMIT_DELAY)));
    }
}
