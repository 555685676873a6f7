//! The DurableStoreCluster kind: its spec and its status.

mod backups;
mod spec;
mod status;

pub use backups::{ClusterBootstrap, ClusterRestore, FoundState, Share};
pub use spec::{
    Announce, DurableStoreCluster, DurableStoreClusterSpec, MAX_SHARDS, NOT_IN_TEMPLATE,
};
pub use status::{
    ClusterFollowing, DurableStoreClusterStatus, Resharding, ShardStage, ShardStatus,
};
