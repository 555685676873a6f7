//! The conditions that a logged write must meet before it is acknowledged: synchronous replicas must
//! have it, the write lease must be valid, and no marker of a cluster may be holding it back.

use super::{CommitPoint, Committer, commit_point};
use durablestore_base::Offset;
use durablestore_base::time::since_boot;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conditions {
    /// The offset up to which the required number of replicas hold the stream, as durably as the settings
    /// ask. On a replica, it is the commit point of the primary.
    pub replicated: Offset,
    /// A reading of [`since_boot`].
    pub lease_end: Duration,
}

impl Conditions {
    pub const NONE: Self = Self { replicated: Offset(u64::MAX), lease_end: Duration::MAX };
    pub const NEVER: Self = Self { replicated: Offset(0), lease_end: Duration::ZERO };

    #[inline]
    pub fn has_lease(&self) -> bool {
        self.lease_end == Duration::MAX || since_boot() < self.lease_end
    }
}

pub struct Gate {
    written: Committer,
    logged: Committer,
    committed: Committer,
    /// Held while `logged` or `committed` moves.
    limits: Mutex<Limits>,
}

struct Limits {
    conditions: Conditions,
    held_at: Offset,
    log_fault: Option<Arc<str>>,
    refusal: Option<&'static str>,
}

const NOT_HELD: Offset = Offset(u64::MAX);

impl Default for Gate {
    fn default() -> Self {
        let limits = Limits {
            conditions: Conditions::NONE,
            held_at: NOT_HELD,
            log_fault: None,
            refusal: None,
        };
        let [written, logged, committed] = [(); 3].map(|()| commit_point().0);
        Self { written, logged, committed, limits: Mutex::new(limits) }
    }
}

impl Gate {
    /// How far the stream would survive a kill of this process. No replica is sent more.
    pub fn written(&self) -> &CommitPoint {
        self.written.point()
    }

    /// How far this server's own log has met its fsync policy.
    pub fn logged(&self) -> &CommitPoint {
        self.logged.point()
    }

    /// The point that replies wait for.
    pub fn committed(&self) -> &CommitPoint {
        self.committed.point()
    }

    /// The commit point, once it has followed any move of [`Self::logged`] that has been seen.
    pub fn settled_commit(&self) -> Offset {
        let _limits = self.limits.lock();
        self.committed().reached()
    }

    pub fn advance_written(&self, written: Offset) {
        self.written.advance(written);
    }

    pub fn advance(&self, logged: Offset) {
        let limits = self.limits.lock();
        self.written.advance(logged);
        self.logged.advance(logged);
        self.commit(&limits);
    }

    pub fn require(&self, new: Conditions) {
        let mut limits = self.limits.lock();
        limits.conditions = new;
        self.commit(&limits);
    }

    /// Commits nothing past `offset`, until this is called with `None`. Logging and replication go on.
    pub fn hold(&self, offset: Option<Offset>) {
        let mut limits = self.limits.lock();
        limits.held_at = offset.unwrap_or(NOT_HELD);
        self.commit(&limits);
    }

    pub fn reset(&self, offset: Offset) {
        let _limits = self.limits.lock();
        [&self.written, &self.logged, &self.committed].iter().for_each(|point| point.reset(offset));
    }

    /// Makes data that has just been loaded meet the conditions too.
    pub fn commit_again(&self) {
        let limits = self.limits.lock();
        self.committed.reset(Offset(0));
        self.commit(&limits);
    }

    pub fn fail(&self, error: &str) {
        let mut limits = self.limits.lock();
        limits.log_fault = Some(error.into());
        self.logged.fail(error);
        self.report_fault(&limits);
    }

    pub fn recover(&self) {
        let mut limits = self.limits.lock();
        limits.log_fault = None;
        self.logged.recover();
        self.report_fault(&limits);
    }

    /// Answers the replies that wait for the commit point with `error`, until this is called with `None`.
    pub fn refuse(&self, error: Option<&'static str>) {
        let mut limits = self.limits.lock();
        limits.refusal = error;
        self.report_fault(&limits);
    }

    fn report_fault(&self, limits: &Limits) {
        match limits.log_fault.as_deref().or(limits.refusal) {
            Some(error) => self.committed.fail(error),
            None => self.committed.recover(),
        }
    }

    fn commit(&self, Limits { conditions, held_at, .. }: &Limits) {
        if conditions.has_lease() {
            self.committed
                .advance(self.logged().reached().min(conditions.replicated).min(*held_at));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_logged_write_waits_for_its_replicas_and_for_the_lease() {
        let gate = Gate::default();
        gate.require(Conditions { replicated: Offset(5), ..Conditions::NONE });
        gate.advance(Offset(9));
        assert_eq!(gate.committed().reached(), Offset(5));

        gate.require(Conditions { replicated: Offset(20), lease_end: since_boot() });
        gate.advance(Offset(12));
        assert_eq!(gate.committed().reached(), Offset(5));

        gate.require(Conditions { replicated: Offset(20), ..Conditions::NONE });
        assert_eq!(gate.committed().reached(), Offset(12));
    }
}
