//! The conditions that a logged write must meet before it is acknowledged: synchronous replicas must
//! have it, the write lease must be valid, and no marker of a cluster may be holding it back.

use super::{CommitPoint, Committer, commit_point};
use durablestore_base::Offset;
use durablestore_base::time::since_boot;
use parking_lot::Mutex;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conditions {
    /// The offset up to which the required number of replicas hold the stream, as durably as the settings ask.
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
    logged: Committer,
    committed: Committer,
    /// Held while either point moves.
    limits: Mutex<Limits>,
}

struct Limits {
    conditions: Conditions,
    held_at: Offset,
}

const NOT_HELD: Offset = Offset(u64::MAX);

impl Default for Gate {
    fn default() -> Self {
        let limits = Mutex::new(Limits { conditions: Conditions::NONE, held_at: NOT_HELD });
        Self { logged: commit_point().0, committed: commit_point().0, limits }
    }
}

impl Gate {
    /// How far this server's own log has met its fsync policy. Replicas are sent no more.
    pub fn logged(&self) -> &CommitPoint {
        self.logged.point()
    }

    /// The point that replies wait for.
    pub fn committed(&self) -> &CommitPoint {
        self.committed.point()
    }

    pub fn advance(&self, logged: Offset) {
        let limits = self.limits.lock();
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
        self.points().iter().for_each(|point| point.reset(offset));
    }

    pub fn fail(&self, error: &str) {
        self.points().iter().for_each(|point| point.fail(error));
    }

    pub fn recover(&self) {
        self.points().iter().for_each(|point| point.recover());
    }

    fn points(&self) -> [&Committer; 2] {
        [&self.logged, &self.committed]
    }

    fn commit(&self, Limits { conditions, held_at }: &Limits) {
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
