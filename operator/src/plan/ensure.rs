//! Creating or correcting one of a store's objects, without touching anybody else's of the same
//! name.

use durablestore_api::StoreReason;
use kube::Resource;
use serde::Serialize;

use super::{Finding, Observation};
use crate::resources::ownership::{Ownership, ownership};
use crate::write::{ApiWrite, WriteTarget};

/// Returns the write, if one is needed, that makes the object as `build` gives it. Fails if the
/// name is not the store's to use.
pub(super) fn ensure<K>(
    seen: &Observation,
    existing: &Option<K>,
    build: impl FnOnce(Option<&K>) -> K,
) -> Result<Option<ApiWrite>, Finding>
where
    K: Resource<DynamicType = ()> + PartialEq + Serialize,
{
    check_name(seen, existing)?;
    Ok(ApiWrite::converge(existing.as_ref(), &build(existing.as_ref())))
}

/// Succeeds if the name is free, or held by an object of this store that is not being deleted.
pub(super) fn check_name<K: Resource<DynamicType = ()>>(
    seen: &Observation,
    existing: &Option<K>,
) -> Result<(), Finding> {
    let Some(object) = existing else { return Ok(()) };
    let target = WriteTarget::of(object);
    match ownership(object, &seen.store) {
        Ownership::Ours if object.meta().deletion_timestamp.is_none() => Ok(()),
        Ownership::Ours | Ownership::Predecessor => Err(Finding::waiting(
            StoreReason::Terminating,
            format!("Waiting for the old {target} to be deleted."),
        )),
        Ownership::Foreign => Err(Finding::stalled(
            StoreReason::NameTaken,
            format!(
                "{target} exists and is not this store's. Remove it, or give the store another name."
            ),
        )),
    }
}
