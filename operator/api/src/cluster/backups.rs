//! The parts of a cluster that concern backups: where its shards put them, and what it starts from.

use super::DurableStoreCluster;
use crate::FollowSource;
use crate::store::{Backups, BucketSource, LocalReference, ObjectStore};
use durablestore_roles::backup::SameState;
use kube::ResourceExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "[has(self.follow), has(self.backup), has(self.volumeSnapshot), has(self.objectStore)].filter(x, x).size() <= 1",
    "message": "give only one of follow, backup, volumeSnapshot and objectStore",
}]))]
pub struct ClusterBootstrap {
    /// Any node of a Redis Cluster, or a single server, to copy and then keep up with. Until this is
    /// removed from the spec, the cluster serves no client.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub follow: Option<FollowSource>,

    /// A DurableStoreBackup to restore, of a cluster or of a single store.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup: Option<LocalReference>,

    /// A VolumeSnapshot of a single store to restore.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub volume_snapshot: Option<LocalReference>,

    /// A bucket to restore from: a backup or a second in the archive, of a cluster or of a single store,
    /// or an RDB file that Redis wrote.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object_store: Option<BucketSource>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct ClusterRestore {
    /// A digest of the `spec.bootstrap` that is being restored.
    pub bootstrap: String,

    /// What each of the first shards is restored with, in the order of `status.stores`.
    pub shares: Vec<Share>,

    /// What the first shard has found, if the source names no backup and no time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub found: Option<FoundState>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Share {
    /// The shard's slots, as a list of ranges.
    pub slots: String,

    /// The part of a `VolumeSnapshot` backup that has those slots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct FoundState {
    /// There was nothing to restore, so the other shards start empty too.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub empty: bool,

    /// What the other shards restore.
    pub same_state: SameState,
}

impl DurableStoreCluster {
    pub fn followed_source(&self) -> Option<&FollowSource> {
        self.spec.bootstrap.as_ref()?.follow.as_ref()
    }

    /// The name of the cluster's folder in a bucket, which no other cluster of this name has.
    pub fn backup_id(&self) -> String {
        format!("cluster-{}", self.uid().unwrap_or_default().chars().take(8).collect::<String>())
    }

    /// `spec.backups.objectStore`, with the URL of the cluster's own folder.
    pub fn bucket(&self) -> Option<ObjectStore> {
        let bucket = self.spec.backups.as_ref()?.object_store.clone()?;
        let url = format!("{}/{}", bucket.url.trim_end_matches('/'), self.backup_id());
        Some(ObjectStore { url, ..bucket })
    }

    /// The `spec.backups` of a shard's store. It has no schedules, since those would back each shard up
    /// at another moment. It has no archive before the first slot map, since a restore may yet start over.
    pub fn shard_backups(&self) -> Option<Backups> {
        let backups = self.spec.backups.clone()?;
        let archive = backups.archive.clone().filter(|_| self.map().is_some());
        Some(Backups { object_store: self.bucket(), archive, schedules: Vec::new(), ..backups })
    }

    /// `spec.bootstrap`, if it names something to restore.
    pub fn bootstrap(&self) -> Option<&ClusterBootstrap> {
        let restores = |it: &&ClusterBootstrap| {
            it.backup.is_some() || it.volume_snapshot.is_some() || it.object_store.is_some()
        };
        self.spec.bootstrap.as_ref().filter(restores)
    }
}
