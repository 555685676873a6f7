//! A primary's write lease: the right to acknowledge, for a while after it was last confirmed.

use crate::{LEASE, QuorumConfig, Token};
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Lease {
    /// By the operator, or by the last primary.
    granted_until: Duration,
    vouched_until: BTreeMap<String, Duration>,
}

impl Token {
    pub fn at(now: Duration) -> Self {
        Self(now.as_millis() as u64)
    }

    fn plus(self, length: Duration) -> Duration {
        Duration::from_millis(self.0) + length.min(LEASE)
    }
}

impl Lease {
    pub fn grant(&mut self, token: Token, length: Duration) {
        self.granted_until = self.granted_until.max(token.plus(length));
    }

    pub fn vouch(&mut self, name: &str, token: Token) {
        let until = self.vouched_until.entry(name.into()).or_default();
        *until = token.plus(LEASE).max(*until);
    }

    pub fn forget_others(&mut self, terms: &QuorumConfig) {
        self.vouched_until.retain(|name, _| terms.has(name));
    }

    /// `Duration::MAX` for a primary that is a majority by itself.
    pub fn end(&self, own_name: &str, terms: &QuorumConfig) -> Duration {
        let until = |name: &String| match self.vouched_until.get(name) {
            _ if name == own_name => Duration::MAX,
            until => until.copied().unwrap_or_default(),
        };
        let mut ends: Vec<_> = terms.members.iter().map(until).collect();
        ends.sort_unstable();
        let by_majority = ends.into_iter().nth_back(terms.majority() - 1);
        by_majority.unwrap_or_default().max(self.granted_until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{AddressedOrder, Instance, Order, Position, Record};

    #[test]
    fn a_report_says_that_the_lease_has_ended_only_once_it_has() {
        let mut instance = Instance::start("a".into(), "run".into(), Record::default());
        let terms =
            QuorumConfig { members: vec!["a".into(), "b".into()], ..QuorumConfig::default() };
        for order in [Order::Fence { epoch: 1 }, Order::Lead { epoch: 1, terms, token: Token(0) }] {
            let envelope = AddressedOrder { store: "store".into(), run: "run".into(), order };
            instance.obey(&envelope, Some(Position::default()), Duration::ZERO).unwrap();
            instance.unsaved().into_iter().for_each(|record| instance.mark_saved(record));
        }
        let left = |now| instance.report(None, now).lease_millis;
        assert_eq!([left(LEASE - Duration::from_micros(1)), left(LEASE)], [Some(1), Some(0)]);
    }
}
