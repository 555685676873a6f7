//! The Jobs, the scratch claim and the archiver. None has the label of a store's instances, so no
//! Service, budget or scaler takes their pods for one.

use std::collections::BTreeMap;

use durablestore_api::{
    ARCHIVER_LABEL, BACKUP_OF_LABEL, BackupOrigin, DurableStore, DurableStoreBackup, Names,
    ROLE_LABEL, STORE_LABEL,
};
use k8s_openapi::api::apps::v1::{Deployment, DeploymentSpec, DeploymentStrategy};
use k8s_openapi::api::batch::v1::{Job, JobSpec};
use k8s_openapi::api::core::v1::{
    PersistentVolumeClaim, PersistentVolumeClaimSpec, PodAffinityTerm, PodSpec, PodTemplateSpec,
    Toleration, WeightedPodAffinityTerm,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, ObjectMeta, OwnerReference};
use kube::{Resource, ResourceExt};
use sha2::{Digest, Sha256};

use crate::resources::pod::PRIMARY_ROLE;
use crate::resources::tool_pod::JOB_LABEL;
use crate::resources::{snapshot, volume};

pub const SCHEDULE_LABEL: &str = "durablestore.io/schedule";
/// Its value is the backup's UID, since a name can be too long for a label.
pub const BACKUP_LABEL: &str = "durablestore.io/backup";
/// Set by retention: the backup is to be deleted, with its data.
pub const EXPIRED_ANNOTATION: &str = "durablestore.io/expired";
pub const DIGEST_ANNOTATION: &str = "durablestore.io/config-digest";

/// The UID keeps a backup from taking the data of an earlier one of its name for its own.
pub fn data_name(backup: &DurableStoreBackup) -> String {
    format!("{}-{}", backup.name_any(), short_digest(&backup.uid().unwrap_or_default(), 4))
}

/// Within 63 characters. There is one name for each `attempt`, whatever text stands for that.
pub fn helper_name(backup: &DurableStoreBackup, purpose: &str, attempt: &str) -> String {
    let name = backup.name_any().replace('.', "-");
    let digest = short_digest(&format!("{:?} {attempt}", backup.uid()), 4);
    format!("{}-{purpose}-{digest}", &name[..name.floor_char_boundary(44)])
}

pub fn scratch_name(backup: &DurableStoreBackup) -> String {
    helper_name(backup, "scratch", "")
}

pub fn is_expired(backup: &DurableStoreBackup) -> bool {
    backup.annotations().contains_key(EXPIRED_ANNOTATION)
}

/// It runs once: the planner decides on another attempt, and on which instance.
pub fn job(backup: &DurableStoreBackup, name: &str, mut pod: PodSpec) -> Job {
    let mut metadata = owned_by(backup, name);
    metadata.labels.get_or_insert_default().insert(JOB_LABEL.into(), name.into());
    pod.restart_policy = Some("Never".into());
    let labels = ObjectMeta { labels: metadata.labels.clone(), ..ObjectMeta::default() };
    let template = PodTemplateSpec { metadata: Some(labels), spec: Some(pod) };
    let spec = JobSpec { backoff_limit: Some(0), template, ..JobSpec::default() };
    Job { metadata, spec: Some(spec), status: None }
}

/// A copy of the backup's snapshot, for one verification.
pub fn scratch(
    backup: &DurableStoreBackup,
    origin: &BackupOrigin,
    bytes: u64,
) -> PersistentVolumeClaim {
    let spec = PersistentVolumeClaimSpec {
        access_modes: Some(vec!["ReadWriteOnce".into()]),
        storage_class_name: origin.storage_class_name.clone(),
        ..PersistentVolumeClaimSpec::default()
    };
    let metadata = owned_by(backup, &scratch_name(backup));
    let mut claim = PersistentVolumeClaim { metadata, spec: Some(spec), status: None };
    snapshot::set_data_source(&mut claim, &data_name(backup));
    volume::with_size(&claim, bytes)
}

/// `secret_versions` replace its pod when they change, since it reads its Secrets only as it starts.
pub fn archiver(store: &DurableStore, pod: PodSpec, secret_versions: &str) -> Deployment {
    let names = Names::of(store);
    let labels = BTreeMap::from([(ARCHIVER_LABEL.to_owned(), names.store.clone())]);
    let digest = short_digest(&format!("{}{secret_versions}", serde_json::json!(pod)), 8);
    let marks = ObjectMeta {
        labels: Some(labels.clone()),
        annotations: Some([(DIGEST_ANNOTATION.into(), digest)].into()),
        ..ObjectMeta::default()
    };
    let spec = DeploymentSpec {
        replicas: Some(1),
        revision_history_limit: Some(1),
        selector: LabelSelector { match_labels: Some(labels), match_expressions: None },
        // One writer to an archive.
        strategy: Some(DeploymentStrategy { type_: Some("Recreate".into()), rolling_update: None }),
        template: PodTemplateSpec { metadata: Some(marks.clone()), spec: Some(pod) },
        ..DeploymentSpec::default()
    };
    let metadata =
        ObjectMeta { name: Some(names.archiver()), owner_references: owner(store), ..marks };
    Deployment { metadata, spec: Some(spec), status: None }
}

/// Has the archiver leave a node as soon as that counts as lost, and prefer one with no instance,
/// since any may become the primary, or else one that the primary is not on.
pub fn place_archiver(pod: &mut PodSpec, store: &DurableStore) {
    let leave = |state| Toleration {
        key: Some(format!("node.kubernetes.io/{state}")),
        operator: Some("Exists".into()),
        effect: Some("NoExecute".into()),
        toleration_seconds: Some(0),
        value: None,
    };
    let own = ["not-ready", "unreachable"].map(leave);
    let tolerations = pod.tolerations.get_or_insert_default();
    tolerations.retain(|other| own.iter().all(|it| it.key != other.key));
    // The first that matches a taint counts.
    tolerations.splice(..0, own);

    let instances = BTreeMap::from([(STORE_LABEL.to_owned(), store.name_any())]);
    let mut primary = instances.clone();
    primary.insert(ROLE_LABEL.into(), PRIMARY_ROLE.into());
    let terms = [instances, primary].map(|labels| {
        let pod_affinity_term = PodAffinityTerm {
            label_selector: Some(LabelSelector {
                match_labels: Some(labels),
                match_expressions: None,
            }),
            topology_key: "kubernetes.io/hostname".into(),
            ..PodAffinityTerm::default()
        };
        WeightedPodAffinityTerm { weight: 100, pod_affinity_term }
    });
    let apart = pod.affinity.get_or_insert_default().pod_anti_affinity.get_or_insert_default();
    apart.preferred_during_scheduling_ignored_during_execution = Some(terms.into());
}

fn owned_by(backup: &DurableStoreBackup, name: &str) -> ObjectMeta {
    let labels = [
        (BACKUP_OF_LABEL.into(), backup.spec.store.clone()),
        (BACKUP_LABEL.into(), backup.uid().unwrap_or_default()),
    ];
    ObjectMeta {
        name: Some(name.into()),
        labels: Some(labels.into()),
        owner_references: owner(backup),
        ..ObjectMeta::default()
    }
}

fn owner(object: &impl Resource<DynamicType = ()>) -> Option<Vec<OwnerReference>> {
    let owner = object.controller_owner_ref(&())?;
    Some(vec![OwnerReference { block_owner_deletion: None, ..owner }])
}

fn short_digest(text: &str, bytes: usize) -> String {
    hex::encode(&Sha256::digest(text)[..bytes])
}
