//! How an object is marked as a store's, and how to tell it from somebody else's object of the same
//! name.
//!
//! An object that may outlive its store has no owner reference, and is known by its labels alone.

use durablestore_api::{
    CLUSTER_LABEL, DurableStore, MANAGED_BY_LABEL, MANAGER, NAME_LABEL, STORE_LABEL,
};
use kube::{Resource, ResourceExt};

use crate::validated_spec::ValidatedSpec;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ownership {
    Ours,
    /// The object belongs to a deleted store of the same name, and the garbage collector is about
    /// to remove it.
    Predecessor,
    Foreign,
}

pub fn ownership(object: &impl Resource, store: &DurableStore) -> Ownership {
    let label = |name| object.labels().get(name).map(String::as_str);
    match object.owner_references().iter().find(|owner| owner.controller == Some(true)) {
        Some(owner) if Some(&owner.uid) == store.metadata.uid.as_ref() => Ownership::Ours,
        Some(owner) if owner.kind == DurableStore::kind(&()) && owner.name == store.name_any() => {
            Ownership::Predecessor
        }
        None if label(MANAGED_BY_LABEL) == Some(MANAGER)
            && label(STORE_LABEL) == store.metadata.name.as_deref() =>
        {
            Ownership::Ours
        }
        _ => Ownership::Foreign,
    }
}

/// Whether the object is the cluster's own, and not one of its shards'.
pub fn is_of_cluster(object: &impl Resource, cluster: &str) -> bool {
    let label = |name| object.labels().get(name).map(String::as_str);
    label(MANAGED_BY_LABEL) == Some(MANAGER)
        && label(CLUSTER_LABEL) == Some(cluster)
        && label(STORE_LABEL).is_none()
}

/// Whether the garbage collector would delete the object with the store.
pub fn is_dependent(object: &impl Resource, store: &DurableStore) -> bool {
    object.owner_references().iter().any(|owner| Some(&owner.uid) == store.metadata.uid.as_ref())
}

/// Returns the existing object or a blank one, with its name, labels and owner reference set. It is
/// deleted with the store.
pub fn owned_object<K>(spec: &ValidatedSpec, name: String, existing: Option<&K>) -> K
where
    K: Resource + Clone + Default,
{
    let mut object = data_object(spec, name, existing);
    if !object.owner_references().iter().any(|owner| owner.uid == spec.owner.uid) {
        object.owner_references_mut().push(spec.owner.clone());
    }
    object
}

/// Like [`owned_object`] with no owner reference, for an object that holds data or is needed to
/// open it.
pub fn data_object<K>(spec: &ValidatedSpec, name: String, existing: Option<&K>) -> K
where
    K: Resource + Clone + Default,
{
    let mut object = existing.cloned().unwrap_or_default();
    let labels = [
        (STORE_LABEL, spec.names.store.as_str()),
        (MANAGED_BY_LABEL, MANAGER),
        (NAME_LABEL, "durablestore"),
    ];
    object.labels_mut().extend(labels.map(|(name, value)| (name.into(), value.into())));
    match &spec.cluster {
        Some(cluster) => object.labels_mut().insert(CLUSTER_LABEL.into(), cluster.store.clone()),
        None => object.labels_mut().remove(CLUSTER_LABEL),
    };
    object.meta_mut().name = Some(name);
    object.meta_mut().namespace = Some(spec.names.namespace.clone());
    object
}
