//! The DurableStoreBackup kind. Its status holds all that is needed to restore the backup once its
//! store is gone.

#![expect(clippy::duplicated_attributes, reason = "printer columns may be of the same type")]

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::store::{DeletionPolicy, DurableStore, Method, ObjectStore, default_timeout};

pub const VERIFIED: &str = "Verified";

/// The backup to take.
#[derive(CustomResource, Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[kube(
    group = "durablestore.io",
    version = "v1",
    kind = "DurableStoreBackup",
    namespaced,
    shortname = "dsbackup",
    status = "DurableStoreBackupStatus",
    doc = "A copy of the data of a DurableStore, or of all shards of a DurableStoreCluster, at one moment. It outlives them.",
    printcolumn(name = "Store", type_ = "string", json_path = ".spec.store"),
    printcolumn(name = "Cluster", type_ = "string", json_path = ".spec.cluster"),
    printcolumn(name = "Method", type_ = "string", json_path = ".spec.method"),
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].status"#
    ),
    printcolumn(
        name = "Status",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].reason"#
    ),
    printcolumn(
        name = "Verified",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Verified")].status"#,
        priority = "1"
    ),
    printcolumn(name = "Keys", type_ = "integer", json_path = ".status.point.keys"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(
        name = "Message",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].message"#,
        priority = "1"
    )
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.store) != has(self.cluster)",
    "message": "give store or cluster, and not both",
}, {
    "rule": "has(self.store) == has(oldSelf.store) && has(self.partOf) == has(oldSelf.partOf)",
    "message": "what is backed up cannot be changed; make another backup",
}]))]
pub struct DurableStoreBackupSpec {
    /// The DurableStore in this namespace to back up.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 50), pattern(r"^[a-z]([-a-z0-9]*[a-z0-9])?$"))]
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "self == oldSelf",
        "message": "it cannot be changed; make another backup",
    }]))]
    pub store: Option<String>,

    /// The DurableStoreCluster in this namespace to back up. The operator makes a DurableStoreBackup
    /// for each shard's part, and they are all of one moment.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 50), pattern(r"^[a-z]([-a-z0-9]*[a-z0-9])?$"))]
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "self == oldSelf",
        "message": "it cannot be changed; make another backup",
    }]))]
    pub cluster: Option<String>,

    /// The operator sets this on one shard's part of a cluster's backup. Do not set it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part_of: Option<PartOf>,

    /// `VolumeSnapshot` seals a BASE and snapshots the volume. `ObjectStore` uploads an RDB file to
    /// the store's `spec.backups.objectStore`.
    #[serde(default)]
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "self == oldSelf",
        "message": "it cannot be changed; make another backup",
    }]))]
    pub method: Method,

    /// Whether to restore the backup in a Job and compare its digest. It may be set later. While it
    /// is set, any change to this spec verifies the backup again.
    #[serde(default)]
    pub verify: bool,

    /// How many seconds the backup may take before it fails. Verification then gets the same time
    /// again.
    #[serde(default = "default_timeout")]
    #[schemars(range(min = 1, max = 604_800))]
    pub timeout_seconds: u32,

    /// What becomes of the snapshot or the files when this object is deleted. `Retain` keeps them.
    /// `Delete` removes them, except from a bucket when the whole namespace is deleted.
    #[serde(default = "retain")]
    pub deletion_policy: DeletionPolicy,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct PartOf {
    /// The `status.dataName` of the cluster's backup.
    #[schemars(length(max = 200))]
    pub name: String,

    /// The `metadata.generation` of the cluster's backup that has asked for a verification.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub generation: Option<i64>,
}

fn retain() -> DeletionPolicy {
    DeletionPolicy::Retain
}

/// The backup as the operator last saw it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct DurableStoreBackupStatus {
    /// The `metadata.generation` that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,

    /// How far the backup has come. Only a `Completed` backup can be restored.
    #[serde(default)]
    pub phase: Phase,

    /// When the present phase began. `Pending` and `Running` count as one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,

    /// The instance that the backup is taken from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin: Option<BackupOrigin>,

    /// The cluster that the backup is taken from, and the backup's parts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster: Option<ClusterOrigin>,

    /// The name of the backup's VolumeSnapshot, or the backup's name in the bucket.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_name: Option<String>,

    /// The bucket that holds the backup.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object_store: Option<ObjectStore>,

    /// The state of the store that the backup holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub point: Option<BackupPoint>,

    /// When the seal expires. Until then, the instance may be keeping a sealed BASE for this
    /// backup. It is unset once the seal has been released.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pinned_until: Option<Time>,

    /// Whether the VolumeSnapshot is known to have been cut while the BASE was still sealed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cut: bool,

    /// When the snapshot became usable, or the upload had been read back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stored_at: Option<Time>,

    /// How many Jobs have failed in the present phase, or how many attempts at a cluster's parts.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub failed_attempts: u32,

    /// The last verification.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verification: Option<Verification>,

    /// `Ready` is true once the backup can be restored. With `spec.verify`, it must also have
    /// passed verification. Until then `Reconciling` is true, or `Stalled` is true if the backup
    /// has failed. `Verified` gives the result of the last verification.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

fn is_zero(count: &u32) -> bool {
    *count == 0
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum Phase {
    #[default]
    Pending,
    Running,
    Verifying,
    Completed,
    Failed,
    Removing,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BackupOrigin {
    /// The store's `status.ledger.storeId`, which names its folder in a bucket.
    pub store_id: String,

    /// The instance that the backup is taken from.
    pub instance: String,

    /// That instance's address.
    pub address: String,

    /// That instance's image, which the backup's Jobs run.
    pub image: String,

    /// That instance's `databases` setting, unless it is the default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub databases: Option<String>,

    /// The storage class of that instance's volume.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub storage_class_name: Option<String>,

    /// The size of that instance's volume, in bytes.
    pub volume_bytes: u64,
    /// That instance's node.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    /// Whether a snapshot of that volume is lost when the volume is deleted.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub snapshot_needs_volume: bool,
    /// The store's `spec.pods`, for the backup's Jobs once the store is gone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pods: Option<crate::Pods>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct ClusterOrigin {
    /// The name of the cluster's folder in a bucket.
    pub id: String,

    /// The parts, once all are stored.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<BackupPart>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct BackupPart {
    /// The name of the part's DurableStoreBackup.
    pub name: String,

    /// The part's slots, as a list of ranges.
    pub slots: String,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct PointMarker {
    /// The marker's ID, which begins with its time in Unix milliseconds.
    pub id: String,

    /// The slots whose keys the backup has, as a list of ranges.
    pub slots: String,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct BackupPoint {
    /// When the store was in this state.
    pub time: Time,

    /// The store's replication offset at that time. A cluster's backup has 0, since its parts have the
    /// offsets, the checksums and the digests.
    pub offset: u64,

    /// How many keys the store had.
    pub keys: u64,

    /// The size of the RDB file, in bytes.
    pub size: u64,

    /// The checksum of the RDB file.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub checksum: String,

    /// The digest of the keys and values. A restore must produce the same digest.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub digest: String,

    /// The marker of a cluster's backup or of its part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub marker: Option<PointMarker>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Verification {
    /// Whether the backup was restored and had the recorded digest. With `checksumOnly`, whether it
    /// had the recorded checksum.
    pub passed: bool,

    /// The backup is encrypted and there is no `identitySecret`, so only its checksum was compared.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub checksum_only: bool,

    /// When the verification ended.
    pub time: Time,

    /// The `metadata.generation` that asked for the verification.
    pub generation: i64,

    /// How long fetching and loading the data took.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restore_milliseconds: Option<u64>,
}

impl DurableStoreBackupStatus {
    pub fn is_verified(&self) -> bool {
        self.verification.as_ref().is_some_and(|it| it.passed && !it.checksum_only)
    }
}

impl DurableStoreBackup {
    /// `spec.store`, which is empty for a cluster's backup.
    pub fn store(&self) -> &str {
        self.spec.store.as_deref().unwrap_or_default()
    }

    /// The ID of the store or the cluster whose data this is, once the backup has begun.
    pub fn source_id(&self) -> Option<&str> {
        let status = self.status.as_ref()?;
        let of_cluster = status.cluster.as_ref().map(|cluster| &*cluster.id);
        status.origin.as_ref().map(|origin| &*origin.store_id).or(of_cluster)
    }

    pub fn seems_unusable(&self) -> bool {
        let reason = crate::BackupReason::SnapshotUnusable;
        self.condition(crate::READY).is_some_and(|ready| ready.reason == reason)
    }

    pub fn phase(&self) -> Phase {
        self.status.as_ref().map_or(Phase::Pending, |status| status.phase)
    }

    /// Whether the backup is complete, and holds the data of `store` or of the store that `store`
    /// was restored from. Any other store of the same name had other data.
    pub fn is_good_for(&self, store: &DurableStore) -> bool {
        let origin = self.status.as_ref().and_then(|status| status.origin.as_ref());
        let Some((origin, status)) = origin.zip(store.status.as_ref()) else { return false };
        let own = status.ledger.as_ref().map(|ledger| &ledger.store_id);
        let source = status.restored_from.as_ref().and_then(|source| source.store_id.as_ref());
        self.phase() == Phase::Completed && [own, source].contains(&Some(&origin.store_id))
    }

    /// Whether a verification has restored the backup and found the recorded digest.
    pub fn is_verified(&self) -> bool {
        self.status.as_ref().is_some_and(DurableStoreBackupStatus::is_verified)
    }

    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.status.as_ref()?.conditions.iter().find(|condition| condition.type_ == kind)
    }
}
