//! What becomes of a cluster's data when the cluster is deleted.
//!
//! The garbage collector deletes the shards' stores with the cluster, and they all have `deletionPolicy:
//! Retain`. If the template says `Delete`, a finalizer holds the deleted cluster until the operator has
//! read its final spec, and has deleted the stores under that policy.

use super::ownership::is_shard;
use super::view::ClusterView;
use crate::plan::deletion::{FINALIZER, ORPHAN_FINALIZER, set_finalizer};
use crate::write::ApiWrite;
use durablestore_api::{
    DeletionPolicy, DurableStore, DurableStoreCluster, MANAGED_BY_LABEL, MANAGER, Names, READY,
    StoreReason,
};
use k8s_openapi::api::core::v1::{ConfigMap, PersistentVolumeClaim, Secret};
use kube::{Resource, ResourceExt};

/// The objects that have the label of a deleted cluster. They must be read after the cluster was.
#[derive(Default)]
pub struct Leftovers {
    pub stores: Vec<DurableStore>,
    pub claims: Vec<PersistentVolumeClaim>,
    pub secrets: Vec<Secret>,
    pub config_maps: Vec<ConfigMap>,
}

/// Sets the finalizer as the policy asks. As a store does, a cluster drops it in a namespace that is
/// being deleted.
pub(super) fn protect_data(view: &ClusterView) -> Option<ApiWrite> {
    let mut ready = view.stores().filter_map(|store| store.condition(READY));
    let is_namespace_deleted = ready.any(|ready| ready.reason == StoreReason::NamespaceDeleted);
    let deletes = view.template.deletion_policy == DeletionPolicy::Delete;
    set_finalizer(view.cluster, deletes && !is_namespace_deleted)
}

/// The next writes for a deleted cluster. The last of all removes the finalizer.
pub fn finalize(cluster: &DurableStoreCluster, leftovers: &Leftovers) -> Vec<ApiWrite> {
    let mut writes = Vec::new();
    if cluster.spec.template.deletion_policy == DeletionPolicy::Delete
        && !is_orphaning(cluster, leftovers)
    {
        let stores = Vec::from_iter(leftovers.stores.iter().filter(|it| is_shard(it, cluster)));
        if !stores.is_empty() {
            let discard = |store| discard_store(store, "its cluster has been deleted");
            return stores.into_iter().filter_map(discard).collect();
        }
        // These are the cluster's own, and those of any store that was deleted under `Retain`.
        writes.extend(discard_unowned(&leftovers.claims));
        writes.extend(discard_unowned(&leftovers.secrets));
        writes.extend(discard_unowned(&leftovers.config_maps));
    }
    writes.extend(set_finalizer(cluster, false));
    writes
}

/// The next write that deletes a store together with its data. The store's own finalizer must be there
/// first.
pub(super) fn discard_store(store: &DurableStore, why: &'static str) -> Option<ApiWrite> {
    let has_finalizer = store.finalizers().iter().any(|it| it == FINALIZER);
    if store.metadata.deletion_timestamp.is_some() {
        return None;
    }
    if store.spec.deletion_policy == DeletionPolicy::Delete && has_finalizer {
        return Some(ApiWrite::delete(store, why));
    }
    let mut marked = store.clone();
    marked.spec.deletion_policy = DeletionPolicy::Delete;
    marked.finalizers_mut().extend((!has_finalizer).then(|| FINALIZER.into()));
    ApiWrite::patch(store, &marked)
}

fn discard_unowned<K: Resource<DynamicType = ()>>(objects: &[K]) -> impl Iterator<Item = ApiWrite> {
    let is_ours = |it: &&K| it.labels().get(MANAGED_BY_LABEL).is_some_and(|by| by == MANAGER);
    let unowned = objects.iter().filter(is_ours).filter(|it| it.owner_references().is_empty());
    unowned.filter_map(ApiWrite::delete_by_uid)
}

/// Whether the cluster was deleted with `--cascade=orphan`. Kubernetes removes its own finalizer once it
/// has orphaned the cluster's objects, and after that only their missing owner references show it.
fn is_orphaning(cluster: &DurableStoreCluster, leftovers: &Leftovers) -> bool {
    let internal = Names::of_cluster(cluster).internal();
    let mut internal = leftovers.secrets.iter().filter(|secret| secret.name_any() == internal);
    cluster.finalizers().iter().any(|it| it == ORPHAN_FINALIZER)
        || internal.any(|secret| secret.owner_references().is_empty())
        || leftovers.stores.iter().any(|store| store.owner_references().is_empty())
}
