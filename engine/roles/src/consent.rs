//! A person's consent to an election that may lose acknowledged writes.

use crate::Ledger;
use std::fmt;

/// Names the instances whose writes are given up. Consent is valid only for the epoch and the
/// revision of the terms that it was given under. An example of its text form is
/// `orders-1,orders-2@5.12`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Consent {
    pub given_up: Vec<String>,
    epoch: u64,
    revision: u64,
}

impl Consent {
    pub fn new(given_up: Vec<String>, ledger: &Ledger) -> Self {
        let revision = ledger.current_terms().map_or(0, |terms| terms.revision);
        Self { given_up, epoch: ledger.epoch, revision }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let (names, stamp) = text.trim().rsplit_once('@')?;
        let (epoch, revision) = stamp.split_once('.')?;
        let given_up = names.split(',').map(|name| name.trim().into()).collect();
        Some(Self { given_up, epoch: epoch.parse().ok()?, revision: revision.parse().ok()? })
    }

    pub fn holds_for(&self, ledger: &Ledger) -> bool {
        *self == Self::new(self.given_up.clone(), ledger)
    }
}

impl fmt::Display for Consent {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}@{}.{}", self.given_up.join(","), self.epoch, self.revision)
    }
}
