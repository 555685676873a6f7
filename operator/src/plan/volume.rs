//! Planning the volume claims of the instances that stay. No claim that has been bound is deleted
//! here.

use super::ensure::ensure;
use super::part::PlanPart;
use super::view::{InstanceView, StoreView};
use super::{Finding, volume_size};
use crate::resources::data_source::DataSource;
use crate::resources::volume;
use crate::validated_spec::{PodRevision, ValidatedSpec};
use crate::write::ApiWrite;
use durablestore_api::{NEEDS_VOLUMES_ANNOTATION, StoreReason};
use kube::ResourceExt;

pub(super) struct Claim {
    pub part: PlanPart,
    /// Whether a pod may be started on the claim.
    pub is_usable: bool,
}

/// Plans an instance's volume claim.
pub(super) fn provide(
    view: &StoreView,
    instance: &InstanceView,
    spec: &ValidatedSpec,
    pod_revision: &PodRevision,
    data_source: &DataSource,
) -> Claim {
    if let Some(finding) = check_loss(view, instance, spec) {
        return Claim { part: finding.into(), is_usable: false };
    }
    let (name, bytes, mut pending) =
        (instance.name, volume_size::for_new_volume(view).max(data_source.min_bytes), None);
    if let Some(claim) =
        instance.volume.filter(|claim| !volume::is_bound(claim) && !instance.is_claim_deleted())
    {
        let is_first = !view.seen.store.has_had_a_primary();
        // Once the store has had a primary, no class means the primary's, which is not known during
        // an election.
        let wanted = spec.storage_class.as_deref();
        // A size that has only risen by itself meanwhile is reached by growing the claim once it is bound.
        let sizes = spec.volume_bytes.max(data_source.min_bytes)..=spec.max_volume_bytes.max(bytes);
        let differs = ((wanted.is_some() || is_first) && !volume::asks_for(claim, wanted))
            || volume::requested_bytes(claim).is_none_or(|requested| !sizes.contains(&requested));
        // A claim whose data source somebody else has set, to restore a store, is not the
        // operator's to replace.
        let blank = volume::is_blank(claim) || data_source.snapshot.is_some();
        if differs && blank && !instance.holds_data && (is_first || instance.is_up_to_date) {
            // Neither the class nor the size of a pending claim can be changed, and such a claim
            // holds no data.
            let delete =
                ApiWrite::delete(claim, "it was never provisioned and spec.storage has changed");
            let message = format!("Recreating PersistentVolumeClaim {name}.");
            let part =
                PlanPart::from(delete) + Finding::waiting(StoreReason::Provisioning, message);
            return Claim { part, is_usable: false };
        }
        let class = volume::class(claim)
            .map_or("the default class".into(), |class| format!("class {class:?}"));
        let message = format!("PersistentVolumeClaim {name} is waiting for a volume of {class}.");
        pending = Some(Finding::waiting(StoreReason::Provisioning, message));
    }
    let write = ensure(view.seen, &instance.seen.volume, |old| {
        data_source
            .apply_to_claim(volume::build(spec, name, pod_revision, bytes, old), old.is_none())
    });
    Claim { is_usable: write.is_ok(), part: PlanPart::from(pending) + write }
}

/// Returns a finding if the instance's volume is lost or being deleted. It then gets no new one,
/// because clients would take an empty store for the real one.
fn check_loss(view: &StoreView, instance: &InstanceView, spec: &ValidatedSpec) -> Option<Finding> {
    let name = instance.name;
    let rebuilding =
        || Finding::waiting(StoreReason::Rebuilding, format!("The volume of {name} is lost."));
    if instance.holds_data && instance.seen.volume.as_ref().is_none_or(volume::is_lost) {
        let message = format!(
            "PersistentVolumeClaim {name}, which held the data, is gone. Restore it with its labels, or delete the \
             store and apply it again to start empty."
        );
        let is_replaceable = view.instances.iter().any(|it| it.holds_data && !it.is_lost());
        return Some(match is_replaceable {
            true => rebuilding(),
            false => Finding::stalled(StoreReason::VolumeLost, message),
        });
    }
    if instance.holds_data && instance.is_claim_deleted() {
        let message = format!(
            "PersistentVolumeClaim {name} has been deleted, and lasts only as long as its pod."
        );
        return Some(match spec.instances {
            1 => Finding::stalled(
                StoreReason::VolumeDeleted,
                format!("{message} Raise spec.instances to move the data off it."),
            ),
            _ => Finding::waiting(StoreReason::Rebuilding, message),
        });
    }
    let needs_volumes = view.seen.store.annotations().contains_key(NEEDS_VOLUMES_ANNOTATION);
    let has_data = |it: &InstanceView| {
        it.volume.is_some_and(|claim| !volume::is_blank(claim) && !volume::is_lost(claim))
    };
    if needs_volumes && !view.seen.store.has_had_a_primary() && !view.instances.iter().any(has_data)
    {
        let message = format!(
            "PersistentVolumeClaim {name}, which held the shard's data, is gone. Restore it with its \
             labels, or delete this store, and its cluster will ask whether to start the shard empty."
        );
        return Some(Finding::stalled(StoreReason::VolumeLost, message));
    }
    (instance.is_lost() && view.ledger.epoch > 0).then(rebuilding)
}
