//! The labels that the operator puts on the objects of a store.

pub const STORE_LABEL: &str = "durablestore.io/store";
/// On a cluster's own objects, on its shards' stores, and on every object of those stores.
pub const CLUSTER_LABEL: &str = "durablestore.io/cluster";
/// On the store and the pods of a shard that stays and has the slot map. The cluster's Service leads
/// to the primaries of such shards.
pub const DISCOVERABLE_LABEL: &str = "durablestore.io/discoverable";
pub const ROLE_LABEL: &str = "durablestore.io/role";
pub const IN_SYNC_LABEL: &str = "durablestore.io/in-sync";
pub const REVISION_LABEL: &str = "durablestore.io/revision";
pub const MANAGED_BY_LABEL: &str = "app.kubernetes.io/managed-by";
pub const NAME_LABEL: &str = "app.kubernetes.io/name";
pub const ARCHIVER_LABEL: &str = "durablestore.io/archiver";
pub const FEED_LABEL: &str = "durablestore.io/feed";
pub const BACKUP_OF_LABEL: &str = "durablestore.io/backup-of";

/// The value of [`MANAGED_BY_LABEL`], and the field manager of the operator's writes.
pub const MANAGER: &str = "durablestore-operator";
