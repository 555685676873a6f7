//! What becomes of a store's data when the store is deleted.
//!
//! The data is the volumes, the snapshots of upgrades, and the Secrets and ConfigMap that are needed
//! to open them. While a store exists, none of these has an owner reference, so the garbage
//! collector cannot delete them because of an outdated spec. Under `deletionPolicy: Delete`, a
//! finalizer holds the deleted store until the operator has read its final spec, and has made the
//! store the owner of its data.

use super::{Observation, Step};
use crate::resources::driver;
use crate::resources::ownership::{self, Ownership, ownership};
use crate::resources::snapshot::VolumeSnapshot;
use crate::resources::volume;
use crate::write::ApiWrite;
use durablestore_api::{DeletionPolicy, DurableStore, READY, StoreReason};
use k8s_openapi::api::core::v1::{ConfigMap, PersistentVolumeClaim, Pod, Secret};
use kube::{Resource, ResourceExt};
use serde_json::json;

pub const FINALIZER: &str = "durablestore.io/delete-data";
/// Kubernetes puts this finalizer on an object that is deleted with `--cascade=orphan`.
pub const ORPHAN_FINALIZER: &str = "orphan";

/// The objects that have the names or the labels of a deleted store. They must be read after the
/// store was.
#[derive(Default)]
pub struct LeftoverObjects {
    pub volumes: Vec<PersistentVolumeClaim>,
    pub snapshots: Vec<VolumeSnapshot>,
    /// Every VolumeSnapshot of the namespace, if a volume must stay for as long as it has any.
    pub all_snapshots: Vec<VolumeSnapshot>,
    /// The Secrets of the clients and of an issued certificate.
    pub secrets: Vec<Secret>,
    pub config_map: Option<ConfigMap>,
    pub internal: Option<Secret>,
    pub pods: Vec<Pod>,
}

/// Sets the finalizer as `deletionPolicy` asks, and removes the store's owner reference from its
/// data. It runs for every store that is not deleted, even one that is paused or whose spec cannot
/// be used.
pub(super) fn protect_data(seen: &Observation) -> Vec<Step> {
    let store = &seen.store;
    // The finalizer is dropped when the namespace is being deleted, since the data goes anyway. An
    // operator that is limited to some namespaces also loses its Role there, and could then never
    // remove the finalizer.
    let is_namespace_deleted =
        store.condition(READY).is_some_and(|ready| ready.reason == StoreReason::NamespaceDeleted);
    let is_needed = store.spec.deletion_policy == DeletionPolicy::Delete && !is_namespace_deleted;
    let mut steps = Vec::from_iter(set_finalizer(store, is_needed).map(Step::from));

    // Release 0.1.0 made the store the owner under `Delete`.
    let volumes = seen.instances.values().filter_map(|instance| instance.volume.as_ref());
    let snapshots = seen.snapshots.values().flatten().flatten();
    steps.extend(set_owner(volumes, store, false));
    steps.extend(set_owner(snapshots, store, false));
    steps.extend(set_owner(&seen.secret, store, false));
    steps.extend(set_owner(&seen.config_map, store, false));
    steps
}

/// Makes a deleted store the owner of its data if that is to go, and then removes the finalizer.
/// The last step fails if the spec has changed since it was read.
pub fn finalize(store: &DurableStore, leftovers: &LeftoverObjects) -> Vec<Step> {
    let deletes =
        store.spec.deletion_policy == DeletionPolicy::Delete && !is_orphaning(store, leftovers);
    let mut steps = Vec::new();
    for claim in leftovers.volumes.iter().filter(|it| ownership(*it, store) == Ownership::Ours) {
        let is_needed = deletes && driver::keeps_for_snapshots(store, claim);
        match volume::left_to_snapshots(claim, &leftovers.all_snapshots).filter(|_| is_needed) {
            Some(left) => steps.extend(ApiWrite::converge(Some(claim), &left).map(Step::from)),
            None => steps.extend(set_owner([claim], store, deletes)),
        }
    }
    steps.extend(set_owner(&leftovers.snapshots, store, deletes));
    steps.extend(set_owner(&leftovers.secrets, store, deletes));
    steps.extend(set_owner(&leftovers.config_map, store, deletes));
    steps.extend(set_finalizer(store, false).map(Step::from));
    steps
}

/// The snapshots that the store's upgrades have left.
pub fn own_snapshots(store: &DurableStore) -> impl Iterator<Item = &String> {
    store.status.iter().flat_map(|status| {
        let taking = status.seed.iter().map(|seed| &seed.name);
        let taking = taking.filter(|name| !status.upgrade_snapshots.contains(name));
        status.upgrade_snapshots.iter().chain(taking)
    })
}

/// Whether the store was deleted with `--cascade=orphan`. Kubernetes removes its own finalizer once
/// it has orphaned the store's objects, and after that only their missing owner references show it.
fn is_orphaning(store: &DurableStore, leftovers: &LeftoverObjects) -> bool {
    fn is_orphan(object: &impl Resource, store: &DurableStore) -> bool {
        ownership(object, store) == Ownership::Ours && !ownership::is_dependent(object, store)
    }
    store.finalizers().iter().any(|it| it == ORPHAN_FINALIZER)
        || leftovers.internal.iter().any(|secret| is_orphan(secret, store))
        || leftovers.pods.iter().any(|pod| is_orphan(pod, store))
}

/// `object` is a store or a cluster.
pub fn set_finalizer(
    object: &impl Resource<DynamicType = ()>,
    is_needed: bool,
) -> Option<ApiWrite> {
    let (own, mut finalizers): (Vec<_>, Vec<_>) =
        object.finalizers().iter().map(String::as_str).partition(|it| *it == FINALIZER);
    finalizers.extend(is_needed.then_some(FINALIZER));
    (own.is_empty() == is_needed)
        .then(|| ApiWrite::patch_metadata(object, json!({"finalizers": finalizers})))
}

fn set_owner<'a, K: Resource<DynamicType = ()> + 'a>(
    objects: impl IntoIterator<Item = &'a K>,
    store: &DurableStore,
    is_owned: bool,
) -> Vec<Step> {
    let owner = store.owner_reference();
    let differs = |object: &&K| {
        ownership(*object, store) == Ownership::Ours
            && ownership::is_dependent(*object, store) != is_owned
    };
    let step = |object: &K| {
        let others = object.owner_references().iter().filter(|it| it.uid != owner.uid);
        let owners = Vec::from_iter(others.chain(is_owned.then_some(&owner)));
        ApiWrite::patch_metadata(object, json!({"ownerReferences": owners})).into()
    };
    objects.into_iter().filter(differs).map(step).collect()
}
