//! The steps of Redis's `FAILOVER`, in which a primary and a replica trade places.

use super::PrimaryAddress;
use crate::state::Server;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failover {
    /// Waiting for a replica to have every write.
    Waiting,
    /// This server now follows that replica, and asks it to become the primary.
    Switching,
}

impl Server {
    pub fn abort_failover(&mut self, reason: &str) {
        tracing::warn!("FAILOVER is aborted: {reason}");
        if self.replication.failover.take() == Some(Failover::Switching) {
            self.config.replicaof = None;
            self.lead(None);
        }
        self.sessions.wake_all();
    }

    /// Pauses writes. Returns the role's serial number, which distinguishes this failover from a
    /// later one.
    pub fn begin_failover(&mut self) -> u64 {
        let this = &mut self.replication;
        (this.failover, this.serial) = (Some(Failover::Waiting), this.serial + 1);
        self.ask_for_acks();
        self.replication.serial
    }

    /// Follows the replica that is to become the primary.
    pub fn switch_to(&mut self, host: String, port: u16) {
        self.config.replicaof = Some((host.clone(), port));
        self.replication.failover = Some(Failover::Switching);
        self.follow(PrimaryAddress { host, port, epoch: None });
    }

    /// Call this when the new primary has answered. Does nothing unless a failover is under way.
    pub fn finish_failover(&mut self) {
        if self.replication.failover.take().is_some() {
            self.sessions.wake_all();
        }
    }
}
