//! Everything that a cluster's plan may depend on.

use crate::engine::ShardAnswer;
use crate::resources::pod;
use crate::resources::secret::Password;
use durablestore_api::{
    DISCOVERABLE_LABEL, DurableStore, DurableStoreBackup, DurableStoreCluster, MAX_SHARDS,
    ShardStage,
};
use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Pod, Secret, Service};
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use kube::core::PartialObjectMeta;
use std::collections::BTreeMap;

/// A cluster, and every object that has one of its names, whoever owns that object.
#[derive(Clone)]
pub struct Observation {
    pub cluster: DurableStoreCluster,
    pub service: Option<Service>,
    /// By name: those of [`secret_names`](super::secret_names) that exist, and those that former users
    /// have left.
    pub secrets: BTreeMap<String, Secret>,
    /// An entry for each of `status.stores`.
    pub shards: BTreeMap<String, ObservedShard>,
    /// Set if [`needs_inventory`].
    pub inventory: Option<Inventory>,
    /// The backup that `spec.bootstrap` names, until there is a map.
    pub backup: Option<DurableStoreBackup>,
    /// The image for a new cluster that names none.
    pub default_image: String,
    /// Freshly generated. Passwords are derived from it for the users that have none yet.
    pub spare_password: Password,
    pub now: Timestamp,
}

#[derive(Clone, Default)]
pub struct ObservedShard {
    pub store: Option<DurableStore>,
    /// The Service of the primary and the read Service, if they exist.
    pub services: Vec<Service>,
    pub pods: Vec<ObservedPod>,
    /// The Secrets in which the store publishes the passwords that its engines accept, by user.
    pub published: BTreeMap<String, Secret>,
    /// `None` if there was no running primary to ask.
    pub answer: Option<ShardAnswer>,
}

#[derive(Clone)]
pub struct ObservedPod {
    pub name: String,
    pub node: Option<String>,
    pub is_in_sync: bool,
    pub is_discoverable: bool,
}

impl ObservedPod {
    pub fn of(pod: &Pod) -> Self {
        Self {
            name: pod.name_any(),
            node: pod::node(pod).map(String::from),
            is_in_sync: pod::is_labelled_in_sync(pod) && pod.metadata.deletion_timestamp.is_none(),
            is_discoverable: pod.labels().contains_key(DISCOVERABLE_LABEL),
        }
    }
}

/// The namespace's stores, Services and claims of stores. They say which names are free, and which
/// shards have left volumes.
#[derive(Clone, Default)]
pub struct Inventory {
    pub stores: Vec<PartialObjectMeta<DurableStore>>,
    pub services: Vec<PartialObjectMeta<Service>>,
    pub claims: Vec<PersistentVolumeClaim>,
}

/// Whether the plan may name a new shard, or make a store.
pub fn needs_inventory(seen: &Observation) -> bool {
    let staying = (seen.cluster.stores().iter())
        .filter(|it| matches!(it.stage, ShardStage::Active | ShardStage::Found));
    let has_store = |name| seen.shards.get(name).is_some_and(|shard| shard.store.is_some());
    staying.clone().count() < wanted_count(&seen.cluster)
        || !staying.into_iter().all(|it| has_store(&it.name))
}

/// A restore begins with one shard for each of its shares, and a move in with one for each of the
/// source's primaries.
pub(super) fn wanted_count(cluster: &DurableStoreCluster) -> usize {
    match cluster.status.as_ref().map(|status| (&status.restore, &status.following)) {
        Some((Some(restore), _)) => restore.shares.len(),
        Some((_, Some(following))) => following.primaries.len(),
        _ => usize::try_from(cluster.spec.shards).unwrap_or(0),
    }
    .clamp(1, MAX_SHARDS)
}
