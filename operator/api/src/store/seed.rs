//! The snapshot that an upgrade begins with.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct Seed {
    /// The name of the VolumeSnapshot, and of the BASE that is sealed for it.
    pub name: String,

    /// The instance whose volume is snapshotted.
    pub instance: String,

    /// New instances wait while the snapshot is `Taking`, start from it while it is `Usable`, and
    /// make a full sync while it is `Unused`.
    pub state: SeedState,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum SeedState {
    Taking,
    Usable,
    Unused,
}
