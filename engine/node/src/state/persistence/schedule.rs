//! When a save or a rewrite is due, from how the last ones went.

use super::settings::{RewriteThreshold, SavePoint};
use durablestore_base::time::UnixMillis;
use std::time::{Duration, Instant};

const SAVE_RETRY_DELAY: Duration = Duration::from_secs(5);
const FAILURES_BEFORE_BACKING_OFF: u32 = 3;
const MAX_BACK_OFF_MINUTES: u64 = 60;

pub struct SaveHistory {
    pub last_success: Instant,
    pub last_success_at: UnixMillis,
    /// The count of changes that the last snapshot holds.
    pub changes_saved: u64,
    /// Set if the last background save failed.
    pub failed_at: Option<Instant>,
    pub last_duration: Option<Duration>,
    pub started: u64,
}

impl SaveHistory {
    pub fn new() -> Self {
        Self {
            last_success: Instant::now(),
            last_success_at: UnixMillis::now(),
            changes_saved: 0,
            failed_at: None,
            last_duration: None,
            started: 0,
        }
    }

    /// A failed save is retried whether or not a save point is reached, since the failure may be
    /// blocking writes.
    pub fn is_due(&self, points: &[SavePoint], changes: u64, now: Instant) -> bool {
        let unsaved = changes - self.changes_saved;
        match self.failed_at {
            Some(failure) => !points.is_empty() && now >= failure + SAVE_RETRY_DELAY,
            None => points.iter().any(|point| {
                unsaved >= point.changes.max(1)
                    && now.duration_since(self.last_success) >= point.after
            }),
        }
    }
}

#[derive(Default)]
pub struct RewriteHistory {
    /// The size of the log after the last rewrite, or at startup.
    pub base_size: u64,
    pub consecutive_failures: u32,
    pub failed_at: Option<Instant>,
    pub last_duration: Option<Duration>,
    pub started: u64,
}

impl RewriteHistory {
    pub fn has_outgrown(&self, threshold: RewriteThreshold, size: u64) -> bool {
        let growth =
            (u128::from(size) * 100 / u128::from(self.base_size.max(1))).saturating_sub(100);
        threshold.percentage > 0
            && size > threshold.min_size
            && growth >= threshold.percentage.into()
    }

    /// Every failed rewrite leaves another INCR file, so automatic rewrites must not keep failing
    /// in quick succession.
    pub fn is_backing_off(&self, now: Instant) -> bool {
        let Some(doublings) = self.consecutive_failures.checked_sub(FAILURES_BEFORE_BACKING_OFF)
        else {
            return false;
        };
        let minutes = 2u64.saturating_pow(doublings).min(MAX_BACK_OFF_MINUTES);
        self.failed_at.is_some_and(|failure| now < failure + Duration::from_secs(60 * minutes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(count: u64) -> Duration {
        Duration::from_secs(count)
    }

    #[test]
    fn any_one_of_several_save_points_makes_a_save_due() {
        let saves = SaveHistory { changes_saved: 50, ..SaveHistory::new() };
        let points = [(3600, 1), (60, 1000)]
            .map(|(after, changes)| SavePoint { after: seconds(after), changes });
        let due = |changes: u64, after| {
            saves.is_due(&points, 50 + changes, saves.last_success + seconds(after))
        };
        assert!(due(1, 3600) && due(1000, 60));
        assert!(!due(0, 9999) && !due(999, 3599) && !due(9999, 59));
    }

    #[test]
    fn a_failed_save_is_tried_again_after_five_seconds() {
        let failure = Instant::now();
        let saves = SaveHistory { failed_at: Some(failure), ..SaveHistory::new() };
        let points = [SavePoint { after: seconds(1), changes: 1 }];
        assert!(!saves.is_due(&points, 9, failure + seconds(4)));
        assert!(saves.is_due(&points, 0, failure + seconds(5)));
    }

    #[test]
    fn a_rewrite_needs_both_the_growth_and_the_size() {
        let rewrites = RewriteHistory { base_size: 1000, ..RewriteHistory::default() };
        let due = |percentage, min_size, size| {
            rewrites.has_outgrown(RewriteThreshold { percentage, min_size }, size)
        };
        assert!(due(100, 1999, 2000));
        assert!(!due(100, 0, 1999) && !due(100, 2000, 2000) && !due(0, 0, u64::MAX));
    }

    #[test]
    fn after_three_failures_automatic_rewrites_back_off_from_one_minute_to_sixty() {
        let failure = Instant::now();
        let minutes = |consecutive_failures| {
            let rewrites = RewriteHistory {
                consecutive_failures,
                failed_at: Some(failure),
                ..RewriteHistory::default()
            };
            (0..).find(|minutes| !rewrites.is_backing_off(failure + seconds(60 * minutes))).unwrap()
        };
        assert_eq!(
            [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 999].map(minutes),
            [0, 0, 1, 2, 4, 8, 16, 32, 60, 60, 60]
        );
    }
}
