//! The DurableStore kind: its spec, its status and its annotations.

mod access;
mod backup_policy;
mod instances;
mod metadata;
mod pods;
mod risks;
mod seed;
mod sentinel;
mod spec;
mod standby;
mod status;

pub use access::{AccessStatus, Auth, NetworkPolicySettings, Tls, User};
pub(crate) use backup_policy::default_timeout;
pub use backup_policy::{
    ARCHIVING, Archive, ArchiveGap, BACKED_UP, Backups, BackupsStatus, BucketSource, FeedStatus,
    LocalReference, Method, ObjectStore, RestorableSpan, RestoredFrom, Schedule, ScheduleStatus,
};
pub use instances::{
    Bootstrap, FollowSource, Placement, Replication, SourceTls, Upgrade, UpgradeMode,
};
pub use metadata::{
    ACCEPT_LOSS_ANNOTATION, IpFamilyPolicy, Metadata, NEEDS_VOLUMES_ANNOTATION, PAUSED_ANNOTATION,
    PROMOTE_ANNOTATION, RELEASE_ANNOTATION, RESTART_ANNOTATION, ServiceSettings, ServiceType,
};
pub use pods::{AssignedIds, Pods};
pub use risks::{KeptVolume, Risk, RiskKind};
pub use seed::{Seed, SeedState};
pub use sentinel::Sentinel;
pub use spec::{
    Aof, AofRewrite, DeletionPolicy, DurableStore, DurableStoreSpec, Fsync, Persistence,
    ResourceAmounts, Resources, SavePoint, Storage,
};
pub use standby::{ArchiveSource, Lag, StandbySource};
pub use status::{
    Avoid, DurableStoreStatus, READY, RECONCILING, RosterEntry, SPREAD, STALLED, UpgradeStatus,
    UpgradeStep, VOLUME_FILLING,
};
