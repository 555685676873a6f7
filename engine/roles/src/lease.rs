//! A primary's write lease: the right to acknowledge writes, which expires unless it is renewed.

use crate::{QuorumConfig, Token};
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Lease {
    /// The end of the lease that the operator or the previous primary granted.
    granted_until: Duration,
    /// The time of the latest token that each replica has echoed.
    renewals: BTreeMap<String, Duration>,
}

impl Lease {
    pub fn grant(&mut self, token: Token, length: Duration) {
        self.granted_until = self.granted_until.max(Duration::from_millis(token.0) + length);
    }

    pub fn renew(&mut self, name: &str, token: Token) {
        let time = self.renewals.entry(name.into()).or_default();
        *time = Duration::from_millis(token.0).max(*time);
    }

    pub fn change_terms(&mut self, terms: &QuorumConfig, was_short: bool) {
        self.renewals.retain(|name, _| terms.has(name));
        if terms.short_lease && !was_short {
            self.granted_until = Duration::ZERO;
        }
    }

    pub fn renewals(&self) -> impl Iterator<Item = (&String, &Duration)> {
        self.renewals.iter()
    }

    /// When the lease ends. That is `Duration::MAX` for a primary that is a majority by itself.
    pub fn end(&self, own_name: &str, terms: &QuorumConfig) -> Duration {
        let until = |name: &String| match self.renewals.get(name) {
            _ if name == own_name => Duration::MAX,
            time => time.map_or(Duration::ZERO, |time| *time + terms.lease()),
        };
        let mut ends: Vec<_> = terms.members.iter().map(until).collect();
        ends.sort_unstable();
        let by_majority = ends.into_iter().nth_back(terms.majority() - 1);
        by_majority.unwrap_or_default().max(self.granted_until)
    }
}
