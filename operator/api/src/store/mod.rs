//! The DurableStore kind: its spec, its status and its annotations.

mod access;
mod backup_policy;
mod instances;
mod metadata;
mod safety;
mod seed;
mod spec;
mod status;

pub use access::{AccessStatus, Auth, Network, Tls, User};
pub(crate) use backup_policy::usual_timeout;
pub use backup_policy::{
    ARCHIVING, Archive, BACKED_UP, Backups, BackupsStatus, BucketSource, Gap, Method, Named,
    ObjectStore, RestoredFrom, Schedule, ScheduleStatus, Span,
};
pub use instances::{Bootstrap, Placement, Replication, Source, Upgrade, UpgradeMode};
pub use metadata::{
    ACCEPT_LOSS_ANNOTATION, Metadata, PAUSED_ANNOTATION, PROMOTE_ANNOTATION, RELEASE_ANNOTATION,
    RESTART_ANNOTATION, ServiceType, Services,
};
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
