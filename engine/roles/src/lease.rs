//! A primary's write lease: the right to acknowledge writes, which expires unless it is renewed.

use crate::{QuorumConfig, Token};
use std::collections::BTreeMap;
use std::time::Duration;

/// How long a primary may acknowledge writes after the moment that a [`Token`] stands for.
pub const LEASE: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Lease {
    /// The end of the lease that the operator or the previous primary granted.
    granted_until: Duration,
    renewed_until: BTreeMap<String, Duration>,
}

impl Lease {
    pub fn grant(&mut self, token: Token, length: Duration) {
        self.granted_until = self.granted_until.max(expiry(token, length));
    }

    pub fn renew(&mut self, name: &str, token: Token) {
        let until = self.renewed_until.entry(name.into()).or_default();
        *until = expiry(token, LEASE).max(*until);
    }

    pub fn retain_members(&mut self, terms: &QuorumConfig) {
        self.renewed_until.retain(|name, _| terms.has(name));
    }

    /// When the lease ends. That is `Duration::MAX` for a primary that is a majority by itself.
    pub fn end(&self, own_name: &str, terms: &QuorumConfig) -> Duration {
        let until = |name: &String| match self.renewed_until.get(name) {
            _ if name == own_name => Duration::MAX,
            until => until.copied().unwrap_or_default(),
        };
        let mut ends: Vec<_> = terms.members.iter().map(until).collect();
        ends.sort_unstable();
        let by_majority = ends.into_iter().nth_back(terms.majority() - 1);
        by_majority.unwrap_or_default().max(self.granted_until)
    }
}

fn expiry(token: Token, length: Duration) -> Duration {
    Duration::from_millis(token.0) + length.min(LEASE)
}
