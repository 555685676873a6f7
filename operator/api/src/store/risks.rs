//! The parts of the status that say what could be lost, and where lost writes may still be found.

use durablestore_roles::Position;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::DurableStore;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct Risk {
    /// `PowerCut`, `LostVolume`, `NoBackup`, `NoMemoryLimit` or `NoTls`.
    #[serde(rename = "type")]
    pub kind: RiskKind,

    /// What could happen, and what would prevent it.
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum RiskKind {
    PowerCut,
    LostVolume,
    NoBackup,
    NoMemoryLimit,
    NoTls,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeptVolume {
    /// The name of the volume's claim, which is also that of the instance that had it.
    pub name: String,

    /// The epoch whose election chose another instance. It is 0 for a volume of an earlier store of
    /// this name.
    pub epoch: u64,

    /// Whether writes that only this volume holds may have been acknowledged to a client.
    pub may_be_acknowledged: bool,

    /// The position in the log that the election's winner had reached.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub winner: Option<Position>,

    /// How many bytes of this volume's log the election dropped. It is known once the instance has
    /// come back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dropped_bytes: Option<u64>,
}

impl KeptVolume {
    /// The value of [`RELEASE_ANNOTATION`](super::RELEASE_ANNOTATION) that releases this volume.
    /// The epoch keeps it from releasing the volume again after a later election.
    pub fn release(&self) -> String {
        format!("{}@{}", self.name, self.epoch)
    }
}

impl DurableStore {
    pub fn risk(&self, kind: RiskKind) -> Option<&Risk> {
        self.status.as_ref()?.risks.iter().find(|risk| risk.kind == kind)
    }
}
