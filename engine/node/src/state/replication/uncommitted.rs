//! A replica's writes that its primary has not committed. A failover or a power cut may take them back,
//! so the replica's own commit point stays behind the primary's, and reads of those writes wait.

use super::{Replication, Upstream};
use crate::state::{Server, Store};
use durablestore_base::Offset;
use std::time::{Duration, Instant};

/// The commit point of a primary that does not report one, and so sends only what it has logged.
pub const ALL_COMMITTED: Offset = Offset(u64::MAX);
/// This is longer than a failover takes.
const COMMIT_TIMEOUT: Duration = Duration::from_secs(5);
const UNCOMMITTED: &str =
    "MASTERDOWN The reply depends on a write that the primary is not known to have committed.";

/// How long a replica's commit point has stood still with writes beyond it.
#[derive(Clone, Copy)]
pub(super) struct CommitWait {
    since: Instant,
    has_timed_out: bool,
}

impl Replication {
    pub(super) fn end_commit_wait(&mut self) {
        if self.commit_wait.take().is_some_and(|wait| wait.has_timed_out) {
            self.gate.refuse(None);
        }
    }
}

impl Server {
    /// On a replica: takes the commit point that its primary reports.
    pub fn set_primary_commit(&mut self, committed: Offset) {
        let this = &mut self.replication;
        let upstream = this.role.upstream_mut().expect("the server is a replica");
        let has_moved = std::mem::replace(&mut upstream.committed, committed) != committed;
        if has_moved {
            self.update_gate();
            self.replication.end_commit_wait();
        }
    }

    /// How far others may rely on this server's log. A primary counts on what a replica has logged.
    pub fn relied_on(&self) -> Offset {
        if self.replication.leads() {
            self.commit.reached()
        } else {
            self.replication.logged().reached()
        }
    }

    /// Makes a replica outside a store a primary. Like one that has restarted, it serves all that it holds.
    pub fn promote(&mut self) {
        self.replication.promoted_at = self.stream.offset();
        self.lead(None);
    }

    /// Whether this server does not lead, and holds writes that no primary is known to have committed.
    pub fn has_uncommitted_writes(&self) -> bool {
        !self.replication.leads()
            && self.replication.conditions.replicated < self.stream.last_effect()
    }

    /// Call this before a full sync replaces the data. Disconnects the clients whose replies may show
    /// writes that it drops, and returns the commit point that holds for the old data.
    pub fn drop_uncommitted_replies(&mut self, will_be_framed: bool) -> Offset {
        if self.has_uncommitted_writes() {
            self.sessions.kill_where(|_, mailbox| mailbox.unsent() > 0);
        }
        let Upstream { committed, .. } =
            *self.replication.role.upstream().expect("it is a replica");
        if will_be_framed {
            self.set_primary_commit(Offset(0));
        }
        committed
    }

    /// Turns the replies that wait into errors, once the primary's commit point has stood still for long.
    pub(super) fn time_out_commit_wait(&mut self, now: Instant) {
        let is_waiting = self.has_uncommitted_writes();
        let this = &mut self.replication;
        if !is_waiting {
            return this.end_commit_wait();
        }
        let wait = this.commit_wait.get_or_insert(CommitWait { since: now, has_timed_out: false });
        if now - wait.since >= COMMIT_TIMEOUT && !std::mem::replace(&mut wait.has_timed_out, true) {
            this.gate.refuse(Some(UNCOMMITTED));
        }
    }
}

impl Store {
    /// Holds all reads of data that has just been loaded, if a primary has yet to commit its end.
    pub(super) fn withhold_uncommitted(&mut self) {
        if self.server.has_uncommitted_writes() {
            self.server.replication.gate.commit_again();
            self.keyspace.block_reads_until(self.server.stream.offset());
        }
    }
}
