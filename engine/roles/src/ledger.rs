//! The arbiter's record of a store, which is changed only by compare-and-swap.

use crate::QuorumConfig;
use serde::{Deserialize, Serialize};

/// Who may write. The operator keeps it, and it must not be edited.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Ledger {
    /// The identity that the store's volumes carry.
    pub store_id: String,
    /// Rises with each election and each handover.
    pub epoch: u64,
    /// The instance that leads in this epoch. There is none during an election.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub primary: Option<String>,
    /// The run of its process whose data won the election.
    // A handover and a change of terms renew it, so any other run has restarted since.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub elected_run: Option<String>,
    /// The current terms last, after any earlier ones that the primary may still rely on.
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
    /// The handover is called off, and the primary has yet to confirm that.
    pub withdrawn: bool,
    /// In an election, the instances that may still take themselves for the primary.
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

    /// Whether an election could need this instance or its data. One that it cannot is safe to remove.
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
