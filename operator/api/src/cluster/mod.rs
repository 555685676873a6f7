//! The DurableStoreCluster kind: its spec and its status.

mod spec;
mod status;

pub use spec::{
    Announce, DurableStoreCluster, DurableStoreClusterSpec, MAX_SHARDS, NOT_IN_TEMPLATE,
};
pub use status::{DurableStoreClusterStatus, Resharding, ShardStage, ShardStatus};
