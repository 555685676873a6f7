//! Making a new store from a backup.
//!
//! The store's first pod runs the restore in an init container. The claim has the restore
//! annotation until the engine answers, and no election is held while it does. So a store never
//! leads with only a part of its data, and an annotated claim may be deleted when `spec.bootstrap`
//! is corrected.

use durablestore_api::{
    Bootstrap, BucketSource, ByteSize, DurableStore, DurableStoreBackup, Method, Phase, StoreReason,
};
use k8s_openapi::api::core::v1::{ContainerStatus, Pod};
use sha2::{Digest, Sha256};

use super::part::PlanPart;
use super::view::{InstanceView, StoreView};
use super::{Finding, Observation};
use crate::resources::data_source::{DataSource, RestoreRequest, restore_id};
use crate::resources::snapshot::{SnapshotsUnsupported, VolumeSnapshot};
use crate::resources::tool::{self, RestoreFrom};
use crate::resources::volume;
use crate::validated_spec::ValidatedSpec;
use crate::write::ApiWrite;

/// `spec.bootstrap`, if the store is still to be restored from it.
pub fn wanted(store: &DurableStore) -> Option<&Bootstrap> {
    named(store).filter(|_| !store.has_had_a_primary())
}

/// `spec.bootstrap`, if it names something to restore.
pub(super) fn named(store: &DurableStore) -> Option<&Bootstrap> {
    let restores = |it: &&Bootstrap| {
        it.backup.is_some() || it.volume_snapshot.is_some() || it.object_store.is_some()
    };
    store.spec.bootstrap.as_ref().filter(restores)
}

pub fn bootstrap_id(bootstrap: &impl serde::Serialize) -> String {
    let text = serde_json::to_string(bootstrap).expect("a spec is plain data");
    hex::encode(&Sha256::digest(text)[..8])
}

/// The bucket that the store is to be restored from.
pub(super) fn bucket(seen: &Observation) -> Option<BucketSource> {
    match seen.backup.as_ref().and_then(RestoreFrom::backup) {
        Some(RestoreFrom::Bucket(source)) => Some(source),
        _ => wanted(&seen.store)?.object_store.clone(),
    }
}

/// The VolumeSnapshot that the store is to be restored from.
pub(super) fn snapshot_name(
    store: &DurableStore,
    backup: Option<&DurableStoreBackup>,
) -> Option<String> {
    match (&wanted(store)?.volume_snapshot, backup.and_then(RestoreFrom::backup)) {
        (Some(snapshot), _) => Some(snapshot.name.clone()),
        (_, Some(RestoreFrom::Sealed { name, .. })) => Some(name),
        _ => None,
    }
}

pub(super) fn is_pending(view: &StoreView) -> bool {
    !view.seen.store.has_had_a_primary()
        && view.instances.iter().any(|it| it.volume.and_then(restore_id).is_some())
}

/// Decides what the volume of a store that has had no primary starts with, and says how far its
/// restore has come. Fails if the instance's claim and pod must not be made yet.
pub(super) fn prepare(
    view: &StoreView,
    instance: &InstanceView,
    spec: &ValidatedSpec,
) -> Result<(DataSource, Option<Finding>), PlanPart> {
    let bootstrap = wanted(&view.seen.store);
    let id = bootstrap.map(bootstrap_id);
    // A claim that is neither blank nor marked for a restore may hold data, which is then the
    // store's.
    let is_disposable = |claim| restore_id(claim).is_some() || volume::is_blank(claim);
    if !instance.seen.volume.as_ref().is_none_or(is_disposable) {
        return Ok((DataSource::default(), None));
    }
    let pod = instance.pod.filter(|pod| restore_id(*pod) != id.as_ref());
    let claim = instance.volume.filter(|claim| restore_id(*claim) != id.as_ref());
    if pod.is_some() || claim.is_some() {
        let why = "spec.bootstrap has changed";
        let pod = pod.filter(|_| !instance.is_terminating()).map(|pod| ApiWrite::delete(pod, why));
        let claim = claim
            .filter(|_| !instance.is_claim_deleted())
            .map(|claim| ApiWrite::delete(claim, why));
        let message = format!("Recreating {}, as {why}.", instance.name);
        return Err(PlanPart::from(pod)
            + claim
            + Finding::waiting(StoreReason::Restoring, message));
    }
    let Some((bootstrap, id)) = bootstrap.zip(id) else {
        return Ok((DataSource::default(), None));
    };
    if instance.seen.engine.is_some() {
        let message = "The store is starting on the restored data.";
        return Ok((DataSource::default(), Some(Finding::waiting(StoreReason::Restored, message))));
    }
    Ok((resolve(view.seen, bootstrap, id, spec)?, instance.pod.and_then(progress)))
}

fn resolve(
    seen: &Observation,
    bootstrap: &Bootstrap,
    id: String,
    spec: &ValidatedSpec,
) -> Result<DataSource, Finding> {
    let backup = bootstrap
        .backup
        .as_ref()
        .map(|named| usable_backup(&named.name, seen.backup.as_ref()))
        .transpose()?;
    if backup
        .is_some_and(|it| it.spec.cluster.is_some() && it.spec.method == Method::VolumeSnapshot)
    {
        return Err(failure("a cluster's volume snapshots can be restored only into a cluster"));
    }
    let snapshot = snapshot_name(&seen.store, backup);
    let found = snapshot.as_ref().map(|name| ready(seen, name, spec)).transpose()?;
    let sealed = found.and_then(VolumeSnapshot::record);
    let min_bytes = found.and_then(VolumeSnapshot::restore_bytes).unwrap_or(0);
    let from = backup
        .and_then(RestoreFrom::backup)
        .or(bootstrap.object_store.clone().map(RestoreFrom::Bucket))
        .or(sealed
            .map(|record| RestoreFrom::Sealed { name: record.name, checksum: record.checksum }))
        .ok_or_else(|| failure("the VolumeSnapshot does not say which sealed BASE it holds"))?;
    // The pod mounts these Secrets as optional. It would start without them, and try the cloud's
    // default credentials.
    let is_missing = |name: &&String| !seen.referenced_secrets.contains_key(*name);
    if let Some(name) = bucket(seen).iter().flat_map(BucketSource::secrets).find(is_missing) {
        return Err(failure(&format!("there is no Secret {name}")));
    }
    let origin = backup.and_then(|backup| backup.status.as_ref()?.origin.as_ref());
    let class = origin.and_then(|origin| origin.storage_class_name.clone());
    let restore = Some(RestoreRequest { id, from, slots: bootstrap.slots.clone() });
    Ok(DataSource { snapshot, class, min_bytes, restore })
}

pub fn usable_backup<'a>(
    name: &str,
    backup: Option<&'a DurableStoreBackup>,
) -> Result<&'a DurableStoreBackup, Finding> {
    let backup =
        backup.ok_or_else(|| failure(&format!("there is no DurableStoreBackup {name}")))?;
    match backup.phase() {
        Phase::Completed => Ok(backup),
        Phase::Failed if backup.seems_unusable() => Ok(backup),
        Phase::Failed => Err(failure(&format!("DurableStoreBackup {name} has failed"))),
        Phase::Removing => Err(failure(&format!("DurableStoreBackup {name} is being removed"))),
        _ => Err(Finding::waiting(
            StoreReason::Restoring,
            format!("Waiting for DurableStoreBackup {name} to complete."),
        )),
    }
}

fn ready<'a>(
    seen: &'a Observation,
    name: &str,
    spec: &ValidatedSpec,
) -> Result<&'a VolumeSnapshot, Finding> {
    let snapshot = match seen.snapshots.get(name) {
        Some(Err(SnapshotsUnsupported)) => {
            return Err(failure("the cluster has no snapshot support"));
        }
        Some(Ok(None)) => return Err(failure(&format!("there is no VolumeSnapshot {name}"))),
        Some(Ok(Some(snapshot))) if snapshot.is_ready() => snapshot,
        _ => {
            return Err(Finding::waiting(
                StoreReason::Restoring,
                format!("Waiting for VolumeSnapshot {name} to be ready."),
            ));
        }
    };
    // Some drivers round each volume up to a whole GiB.
    let largest = spec.max_volume_bytes.next_multiple_of(1 << 30);
    match snapshot.restore_bytes().filter(|bytes| *bytes > largest) {
        Some(bytes) => {
            let size = ByteSize::quantity(bytes).0;
            Err(failure(&format!(
                "VolumeSnapshot {name} needs a spec.storage.size of {size} or more"
            )))
        }
        None => Ok(snapshot),
    }
}

/// The finding for a restore that is running or has failed. The kubelet tries a failed restore
/// again, and the failure is reported until an attempt succeeds.
fn progress(pod: &Pod) -> Option<Finding> {
    let container = container(pod)?;
    let end = [&container.state, &container.last_state]
        .into_iter()
        .find_map(|state| state.as_ref()?.terminated.as_ref());
    if let Some(Err(cause)) = end.map(tool::outcome) {
        return Some(failure(&cause));
    }
    let waiting = container.state.as_ref()?.waiting.as_ref();
    // A waiting container has a message only if something is wrong, such as a Secret that does not
    // exist.
    Some(match waiting.and_then(|waiting| waiting.message.as_deref()) {
        Some(message) => failure(message.trim_end_matches('.')),
        None => Finding::waiting(StoreReason::Restoring, "The backup is being restored."),
    })
}

pub(super) fn container(pod: &Pod) -> Option<&ContainerStatus> {
    pod.status.as_ref()?.init_container_statuses.as_ref()?.iter().find(|it| it.name == "restore")
}

fn failure(cause: &str) -> Finding {
    Finding::stalled(
        StoreReason::RestoreFailed,
        format!("spec.bootstrap cannot be restored: {cause}."),
    )
}
