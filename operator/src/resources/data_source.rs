//! What a new volume is filled from.

use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Pod};
use kube::{Resource, ResourceExt};

use super::snapshot;
use super::tool::{RestoreFrom, ToolContainer};
use crate::validated_spec::ValidatedSpec;

/// On a claim until its restore is complete, so a claim that has it has never been served from.
const RESTORE_ANNOTATION: &str = "durablestore.io/restoring";

#[derive(Default)]
pub struct DataSource {
    pub snapshot: Option<String>,
    /// For a claim that would otherwise take the default class.
    pub class: Option<String>,
    pub restore: Option<RestoreRequest>,
}

pub struct RestoreRequest {
    /// Stands for `spec.bootstrap`.
    pub id: String,
    pub from: RestoreFrom,
}

/// That of the restore which a claim or a pod was made for.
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

    /// The engine starts only once the restore has succeeded.
    pub fn apply_to_pod(&self, mut pod: Pod, spec: &ValidatedSpec) -> Pod {
        let Some(restore) = &self.restore else { return pod };
        self.annotate(&mut pod);
        let databases = spec.pod_revision.settings.get("databases").map(String::as_str);
        // It runs at each start of the pod, and does nothing once it has succeeded.
        let mut tool = ToolContainer::restore(&spec.pod_revision.image, &restore.from, databases)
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
