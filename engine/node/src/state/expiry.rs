//! Active expiry, and the helpers that it shares with eviction. Both delete keys without a client's
//! command.
//!
//! Each deletion is a unit of its own, and each call here is short, so clients never wait long for
//! the lock.

use super::{Phase, Store};
use std::time::{Duration, Instant};

/// How long one call may go on deleting before it releases the lock.
pub(super) const DELETION_TIMEOUT: Duration = Duration::from_micros(500);
/// The clock is read once in this many deletions.
pub(super) const DELETIONS_PER_CLOCK_READ: usize = 16;

impl Store {
    /// Deletes expired keys for one time slice. Returns whether there may be more.
    pub fn expire_some(&mut self) -> bool {
        if !self.server.upkeep.active_expiry() || !self.may_delete() {
            return false;
        }
        let (started, databases) = (Instant::now(), self.keyspace.database_count());
        // Starting at a random database keeps one busy database from starving the rest.
        let first = fastrand::usize(..databases);
        let mut deleted = 0;
        for db in (first..databases).chain(0..first) {
            while self.keyspace.expire_one(db) {
                self.end_own_unit();
                deleted += 1;
                if deleted % DELETIONS_PER_CLOCK_READ == 0 && started.elapsed() > DELETION_TIMEOUT {
                    return true;
                }
            }
        }
        false
    }

    pub(super) fn may_delete(&self) -> bool {
        self.server.phase() == Phase::Serving && self.server.may_expire_or_evict()
    }

    pub(super) fn end_own_unit(&mut self) {
        self.server.propagate_changes(&self.keyspace.journal, None);
        self.keyspace.journal.clear();
        let depends_on = self.keyspace.end_unit(self.server.stream.end_unit());
        self.server.deliver(depends_on);
    }
}
