//! The types of the `durablestore.io/v1` API, for the operator and the plugin.
//!
//! Doc comments on these types become the text of `kubectl explain`. A field that has been released
//! keeps its name and meaning for good. Whatever the schema admits must deserialize, because one
//! unreadable store would stop the watch for all of them.

mod backup_crd;
mod cluster;
pub mod generate;
mod labels;
mod names;
mod quantity;
mod reasons;
pub mod reserved_settings;
mod store;

pub use backup_crd::{
    BackupOrigin, BackupPart, BackupPoint, ClusterOrigin, DurableStoreBackup,
    DurableStoreBackupSpec, DurableStoreBackupStatus, PartOf, Phase, PointMarker, VERIFIED,
    Verification,
};
pub use cluster::*;
pub use labels::*;
pub use names::Names;
pub use quantity::{ByteSize, Cpu};
pub use reasons::*;
pub use store::*;
