//! What a new volume starts with: nothing, a copy of a VolumeSnapshot, or a restored backup.

use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Pod};
use kube::{Resource, ResourceExt};

use super::snapshot;
use super::tool::{RestoreFrom, ToolContainer};
use crate::validated_spec::ValidatedSpec;

/// A claim has this annotation until its restore is complete, so such a claim has never served
/// clients.
const RESTORE_ANNOTATION: &str = "durablestore.io/restoring";

#[derive(Default)]
pub struct DataSource {
    pub snapshot: Option<String>,
    /// The storage class for a claim that would otherwise take the cluster's default.
    pub class: Option<String>,
    /// The least that a volume from the snapshot must ask for.
    pub min_bytes: u64,
    pub restore: Option<RestoreRequest>,
}

pub struct RestoreRequest {
    /// A digest of `spec.bootstrap`, which shows when that has changed.
    pub id: String,
    pub from: RestoreFrom,
    pub slots: Option<String>,
}

/// The ID of the restore that a claim or a pod was made for.
pub fn restore_id(object: &impl Resource) -> Option<&String> {
    object.annotations().get(RESTORE_ANNOTATION)
}

impl DataSource {
    pub fn apply_to_claim(
        &self,
        mut claim: PersistentVolumeClaim,
        is_new: bool,
    ) -> PersistentVolumeClaim {
        self.annotate(&mut claim);
        if let Some(name) = self.snapshot.as_ref().filter(|_| is_new) {
            snapshot::set_data_source(&mut claim, name);
            let class = &mut claim.spec.get_or_insert_default().storage_class_name;
            *class = class.take().or(self.class.clone());
        }
        claim
    }

    /// Adds the restore as an init container, so that the engine starts only once the restore has
    /// succeeded.
    pub fn apply_to_pod(&self, mut pod: Pod, spec: &ValidatedSpec) -> Pod {
        let Some(restore) = &self.restore else { return pod };
        self.annotate(&mut pod);
        let databases = spec.pod_revision.settings.get("databases").map(String::as_str);
        // The init container runs at each start of the pod, and does nothing once it has succeeded.
        let mut tool = ToolContainer::restore(&spec.pod_revision.image, &restore.from, databases)
            .options("slots", &restore.slots)
            .with_optional_secrets();
        let pod_spec = pod.spec.get_or_insert_default();
        tool.container.resources = pod_spec.containers[0].resources.clone();
        pod_spec.init_containers = Some(vec![tool.container]);
        pod_spec.volumes.get_or_insert_default().extend(tool.volumes);
        pod
    }

    fn annotate(&self, object: &mut impl Resource) {
        match &self.restore {
            Some(restore) => {
                object.annotations_mut().insert(RESTORE_ANNOTATION.into(), restore.id.clone())
            }
            None => object.annotations_mut().remove(RESTORE_ANNOTATION),
        };
    }
}
