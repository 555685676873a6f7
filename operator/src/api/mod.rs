//! The `durablestore.io/v1` API.
//!
//! Doc comments on these types become the text of `kubectl explain`. A field that has been released keeps
//! its name and meaning for good. Whatever the schema admits must deserialize, because one unreadable
//! store would stop the watch for all of them.

mod access;
mod backup;
mod backups;
mod config_names;
mod crd;
mod instances;
mod metadata;
mod quantity;
mod reference;
mod safety;
mod seed;
mod spec;
mod status;

pub use access::{AccessStatus, Auth, Network, Tls, User};
pub use backup::{
    DurableStoreBackup, DurableStoreBackupSpec, DurableStoreBackupStatus, Method, Origin, Phase,
    Point, VERIFIED, Verification,
};
pub use backups::{
    ARCHIVING, Archive, BACKED_UP, Backups, BackupsStatus, BucketSource, Gap, Named, ObjectStore,
    RestoredFrom, Schedule, ScheduleStatus, Span,
};
pub use config_names::config_names;
pub use crd::{backup_crd_yaml, crd_yaml};
pub use instances::{Bootstrap, Placement, Replication, Source, Upgrade, UpgradeMode};
pub use metadata::{
    ACCEPT_LOSS_ANNOTATION, Metadata, PAUSED_ANNOTATION, PROMOTE_ANNOTATION, RELEASE_ANNOTATION,
    RESTART_ANNOTATION, ServiceType, Services,
};
pub use quantity::{ByteSize, Cpu};
pub use reference::reference;
pub use safety::{KeptVolume, Risk, RiskKind};
pub use seed::{Seed, SeedState};
pub use spec::{
    Amounts, Aof, DeletionPolicy, DurableStore, DurableStoreSpec, Fsync, Persistence, Resources,
    Rewrite, SavePoint, Storage,
};
pub use status::{
    DurableStoreStatus, READY, RECONCILING, RosterEntry, STALLED, UpgradeStatus, UpgradeStep,
    VOLUME_FILLING,
};
