//! The arbiter's record of a store, which is changed only by compare-and-swap.

use crate::QuorumConfig;
use serde::{Deserialize, Serialize};

/// The record of which instance may write. The operator maintains it. Do not edit it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Ledger {
    /// The store's ID, which is also recorded on each of its volumes.
    pub store_id: String,
    /// A counter that rises with each election and each handover.
    pub epoch: u64,
    /// The instance that leads in this epoch. There is none during an election.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub primary: Option<String>,
    /// The ID of the primary's process whose data won the election. Each start of a process has a
    /// new ID.
    // A handover and a change of terms also update this field, so any other run ID means that the
    // primary has restarted since.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub elected_run: Option<String>,
    /// The conditions under which the primary acknowledges writes. The last entry is current. The
    /// primary may still rely on any earlier entry.
    pub terms: Vec<QuorumConfig>,
    /// The handover or the election that is under way.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change: Option<Change>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Change {
    /// In a handover, the instance that is to lead in the next epoch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub successor: Option<String>,
    /// Whether the handover has been cancelled and the primary has yet to confirm the cancellation.
    pub withdrawn: bool,
    /// In an election, the instances that may still believe that they are the primary.
    pub deposed: Vec<String>,
    /// In an election, the instances whose writes a person has given up.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub given_up: Vec<String>,
}

impl Ledger {
    pub fn current_terms(&self) -> Option<&QuorumConfig> {
        self.terms.last()
    }

    pub fn is_electing(&self) -> bool {
        self.primary.is_none() && self.change.is_some()
    }

    /// The instance that a handover may make the primary at any moment.
    pub fn successor(&self) -> Option<&str> {
        self.change.as_ref()?.successor.as_deref()
    }

    /// Whether an election could need this instance or its data. Any other instance is safe to
    /// remove.
    pub fn counts_on(&self, name: &str) -> bool {
        self.terms.iter().any(|terms| terms.has(name))
    }

    /// Makes these the current terms, under a new revision.
    pub(crate) fn revise(&mut self, terms: QuorumConfig) {
        let revision = self.current_terms().map_or(0, |terms| terms.revision) + 1;
        self.terms.retain(|old| !old.agrees_with(&terms));
        self.terms.push(QuorumConfig { revision, ..terms });
    }
}
