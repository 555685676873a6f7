//! How an object is marked as a cluster's, and how to tell it from somebody else's of the same name.

use super::view::ClusterView;
use super::{Finding, access};
use crate::resources::ownership::is_of_cluster;
use crate::write::WriteTarget;
use durablestore_api::{
    CLUSTER_LABEL, ClusterReason, DurableStore, DurableStoreCluster, MANAGED_BY_LABEL, MANAGER,
    NAME_LABEL,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::{Resource, ResourceExt};

/// Whether the store is one of this cluster's, and not of an earlier cluster of its name.
pub fn is_shard(store: &DurableStore, cluster: &DurableStoreCluster) -> bool {
    store.spec.shard_of == cluster.metadata.name && !has_other_owner(store, cluster)
}

pub(super) fn has_other_owner(object: &impl Resource, cluster: &DurableStoreCluster) -> bool {
    let mut owners = object.owner_references().iter().filter(|it| it.controller == Some(true));
    owners.any(|owner| Some(&owner.uid) != cluster.metadata.uid.as_ref())
}

/// Whether the object has the cluster's label, as the objects of its shards do too.
pub(super) fn has_label(object: &impl Resource, cluster: &DurableStoreCluster) -> bool {
    object.labels().get(CLUSTER_LABEL) == cluster.metadata.name.as_ref()
}

/// Fails unless the cluster's Service and Secrets are its own, or do not exist.
pub(super) fn check_names(view: &ClusterView) -> Result<(), Finding> {
    let secrets = access::secret_names(view.cluster);
    let mut secrets = secrets.iter().filter_map(|name| view.seen.secrets.get(name));
    view.seen.service.iter().try_for_each(|service| check_name(service, view))?;
    secrets.try_for_each(|secret| check_name(secret, view))
}

fn check_name(object: &impl Resource<DynamicType = ()>, view: &ClusterView) -> Result<(), Finding> {
    if !is_of_cluster(object, &view.names.store) {
        Err(name_taken(object))
    } else if has_other_owner(object, view.cluster) || object.meta().deletion_timestamp.is_some() {
        Err(terminating(object))
    } else {
        Ok(())
    }
}

pub(super) fn name_taken(object: &impl Resource<DynamicType = ()>) -> Finding {
    let message = format!(
        "{} exists and is not this cluster's. Remove it, or give the cluster another name.",
        WriteTarget::of(object)
    );
    Finding::stalled(ClusterReason::NameTaken, message)
}

pub(super) fn terminating(object: &impl Resource<DynamicType = ()>) -> Finding {
    let message = format!("Waiting for the old {} to be deleted.", WriteTarget::of(object));
    Finding::waiting(ClusterReason::Terminating, message)
}

/// Returns the object with its name, its labels and its owner reference. It is deleted with the cluster.
pub(super) fn owned<K: Resource>(view: &ClusterView, name: String, object: K) -> K {
    let (mut object, uid) = (kept(view, name, object), view.cluster.uid().unwrap_or_default());
    if !object.owner_references().iter().any(|owner| owner.uid == uid) {
        object.owner_references_mut().push(OwnerReference {
            api_version: DurableStoreCluster::api_version(&()).into(),
            kind: DurableStoreCluster::kind(&()).into(),
            name: view.names.store.clone(),
            uid,
            controller: Some(true),
            block_owner_deletion: None,
        });
    }
    object
}

/// Like [`owned`] with no owner reference, for an object that is kept or deleted with the volumes.
pub(super) fn kept<K: Resource>(view: &ClusterView, name: String, mut object: K) -> K {
    let labels = [
        (CLUSTER_LABEL, view.names.store.as_str()),
        (MANAGED_BY_LABEL, MANAGER),
        (NAME_LABEL, "durablestore"),
    ];
    object.labels_mut().extend(labels.map(|(name, value)| (name.into(), value.into())));
    object.meta_mut().name = Some(name);
    object.meta_mut().namespace = Some(view.names.namespace.clone());
    object
}
