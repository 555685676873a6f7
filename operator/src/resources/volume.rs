//! The claim on an instance's volume.

use durablestore_api::ByteSize;
use k8s_openapi::api::core::v1::{PersistentVolumeClaim, PersistentVolumeClaimSpec};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use kube::ResourceExt;

use super::ownership::data_object;
use crate::validated_spec::{PodRevision, ValidatedSpec};

const STORAGE: &str = "storage";
const LOST_WRITES_ANNOTATION: &str = "durablestore.io/may-hold-lost-writes";
const KEPT_LABEL: &str = "durablestore.io/kept";
/// Marks a claim that was made with a named class. `storageClassName` cannot show that, because
/// Kubernetes writes its default class into the other claims.
const NAMED_CLASS_ANNOTATION: &str = "durablestore.io/named-class";

/// The claim records `pod_revision`, for the instance's next pod. Only a new claim gets `bytes`;
/// [`with_size`] grows an existing one.
pub fn build(
    spec: &ValidatedSpec,
    name: &str,
    pod_revision: &PodRevision,
    bytes: u64,
    existing: Option<&PersistentVolumeClaim>,
) -> PersistentVolumeClaim {
    let mut volume = data_object(spec, name.into(), existing);
    pod_revision.annotate(&mut volume);
    if existing.is_some() {
        return volume;
    }
    volume
        .annotations_mut()
        .extend(spec.storage_class.clone().map(|it| (NAMED_CLASS_ANNOTATION.into(), it)));
    volume.spec = Some(PersistentVolumeClaimSpec {
        access_modes: Some(vec!["ReadWriteOnce".into()]),
        storage_class_name: spec.storage_class.clone(),
        ..PersistentVolumeClaimSpec::default()
    });
    with_size(&volume, bytes)
}

/// Returns the claim, asking for this size. Its class may refuse to grow it, so this is a write of
/// its own.
pub fn with_size(volume: &PersistentVolumeClaim, bytes: u64) -> PersistentVolumeClaim {
    let mut volume = volume.clone();
    let resources = volume.spec.get_or_insert_default().resources.get_or_insert_default();
    resources.requests.get_or_insert_default().insert(STORAGE.into(), ByteSize::quantity(bytes));
    volume
}

/// Returns the claim, labelled as a kept volume that no instance may use again.
pub fn with_kept_label(volume: &PersistentVolumeClaim) -> PersistentVolumeClaim {
    let mut volume = volume.clone();
    volume.labels_mut().insert(KEPT_LABEL.into(), "true".into());
    volume
}

/// Returns the claim, annotated with whether it may hold acknowledged writes that its store lacks.
pub fn with_lost_writes_annotation(
    volume: &PersistentVolumeClaim,
    may_hold_lost_writes: bool,
) -> PersistentVolumeClaim {
    let mut volume = volume.clone();
    if may_hold_lost_writes {
        volume.annotations_mut().insert(LOST_WRITES_ANNOTATION.into(), "true".into());
    } else if let Some(annotations) = &mut volume.metadata.annotations {
        annotations.remove(LOST_WRITES_ANNOTATION);
    }
    volume
}

pub fn may_hold_lost_writes(volume: &PersistentVolumeClaim) -> bool {
    volume.annotations().contains_key(LOST_WRITES_ANNOTATION)
}

pub fn is_kept(volume: &PersistentVolumeClaim) -> bool {
    volume.labels().contains_key(KEPT_LABEL)
}

pub fn is_bound(volume: &PersistentVolumeClaim) -> bool {
    volume
        .spec
        .as_ref()
        .and_then(|spec| spec.volume_name.as_ref())
        .is_some_and(|name| !name.is_empty())
}

/// Whether the claim has no volume yet, and asks for an empty one.
pub fn is_blank(volume: &PersistentVolumeClaim) -> bool {
    let spec = volume.spec.as_ref();
    !is_bound(volume)
        && spec.is_some_and(|spec| spec.data_source.is_none() && spec.data_source_ref.is_none())
}

/// Whether the volume that the claim was bound to no longer exists.
pub fn is_lost(volume: &PersistentVolumeClaim) -> bool {
    volume.status.as_ref().is_some_and(|status| status.phase.as_deref() == Some("Lost"))
}

pub fn class(volume: &PersistentVolumeClaim) -> Option<&str> {
    volume.spec.as_ref()?.storage_class_name.as_deref()
}

/// Whether the claim asks for this class, where `None` is the cluster's default.
pub fn asks_for(volume: &PersistentVolumeClaim, wanted: Option<&str>) -> bool {
    match wanted {
        Some(_) => class(volume) == wanted,
        None => !volume.annotations().contains_key(NAMED_CLASS_ANNOTATION),
    }
}

pub fn requested_bytes(volume: &PersistentVolumeClaim) -> Option<u64> {
    bytes(volume.spec.as_ref()?.resources.as_ref()?.requests.as_ref()?.get(STORAGE)?)
}

pub fn capacity_bytes(volume: &PersistentVolumeClaim) -> Option<u64> {
    bytes(volume.status.as_ref()?.capacity.as_ref()?.get(STORAGE)?)
}

fn bytes(quantity: &Quantity) -> Option<u64> {
    ByteSize::from(quantity.0.as_str()).bytes()
}
