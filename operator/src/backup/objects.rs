//! The Kubernetes objects of backups: the Jobs, the scratch claim and the archiver. None has the
//! label of a store's instances, so no Service, budget or autoscaler counts their pods as
//! instances.

use crate::resources::placement::{NODE, weighted_term};
use crate::resources::pod::PRIMARY_ROLE;
use crate::resources::tool_pod::{JOB_LABEL, ToolPods};
use crate::resources::{snapshot, volume};
use durablestore_api::{
    BACKUP_OF_LABEL, BackupOrigin, DeletionPolicy, DurableStore, DurableStoreBackup,
    DurableStoreBackupSpec, Method, PartOf, ROLE_LABEL, STORE_LABEL,
};
use k8s_openapi::api::apps::v1::{Deployment, DeploymentSpec, DeploymentStrategy};
use k8s_openapi::api::batch::v1::{Job, JobSpec};
use k8s_openapi::api::core::v1::{
    NodeSelectorRequirement, NodeSelectorTerm, PersistentVolumeClaim, PersistentVolumeClaimSpec,
    PodSpec, PodTemplateSpec, PreferredSchedulingTerm, Toleration,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, ObjectMeta, OwnerReference};
use kube::{Resource, ResourceExt};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;

pub const SCHEDULE_LABEL: &str = "durablestore.io/schedule";
/// Its value is the backup's UID, since a name can be too long for a label.
pub const BACKUP_LABEL: &str = "durablestore.io/backup";
/// On each part of a cluster's backup, with that backup's UID.
pub const PART_LABEL: &str = "durablestore.io/part-of-backup";
/// Set by retention: the backup is to be deleted, with its data.
pub const EXPIRED_ANNOTATION: &str = "durablestore.io/expired";
pub const DIGEST_ANNOTATION: &str = "durablestore.io/config-digest";

/// A Job gets at least this long, since the removal of a backup may take longer than the backup did.
const MIN_JOB_SECONDS: u32 = 600;

/// The name of the backup's VolumeSnapshot, or its name in the bucket. It includes a digest of the
/// UID, so that a backup cannot mistake the data of an earlier backup of the same name for its own.
/// The parts of a cluster's backup have its name, each in its shard's folder.
pub fn data_name(backup: &DurableStoreBackup) -> String {
    if let (Some(whole), Method::ObjectStore) = (&backup.spec.part_of, backup.spec.method) {
        return whole.name.clone();
    }
    format!("{}-{}", backup.name_any(), short_digest(&backup.uid().unwrap_or_default(), 4))
}

/// The name of a Job or claim of the backup, within 63 characters. Each value of `attempt` gives
/// another name.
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

/// One shard's part of the attempt at a cluster's backup that has the name `attempt`.
pub fn part(backup: &DurableStoreBackup, attempt: &str, shard: &str) -> DurableStoreBackup {
    let spec = DurableStoreBackupSpec {
        store: Some(shard.into()),
        cluster: None,
        part_of: Some(PartOf { name: attempt.into(), generation: None }),
        verify: false,
        deletion_policy: DeletionPolicy::Retain,
        ..backup.spec.clone()
    };
    let mut part = DurableStoreBackup::new(&helper_name(backup, shard, attempt), spec);
    part.labels_mut().insert(PART_LABEL.into(), backup.uid().unwrap_or_default());
    part.metadata.owner_references = owner(backup);
    part
}

/// A Job that Kubernetes never retries. The planner decides on another attempt, and on the instance
/// for it.
pub fn job(backup: &DurableStoreBackup, name: &str, mut pod: PodSpec, pods: &ToolPods) -> Job {
    let mut metadata = owned_by(backup, name);
    metadata.labels.get_or_insert_default().insert(JOB_LABEL.into(), name.into());
    pod.restart_policy = Some("Never".into());
    let of_pod = pods.metadata(metadata.labels.clone().unwrap_or_default());
    let template = PodTemplateSpec { metadata: Some(of_pod), spec: Some(pod) };
    let active_deadline_seconds = Some(backup.spec.timeout_seconds.max(MIN_JOB_SECONDS).into());
    let spec =
        JobSpec { backoff_limit: Some(0), active_deadline_seconds, template, ..JobSpec::default() };
    Job { metadata, spec: Some(spec), status: None }
}

/// A claim that is made from the backup's snapshot, for one verification.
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

/// The Deployment of the archiver or of the feed, whose pod has `label`. A change of `secret_versions`
/// replaces the pod, since a tool reads its Secrets only as it starts.
pub fn deployment(
    store: &DurableStore,
    name: String,
    label: &str,
    pod: PodSpec,
    secret_versions: &str,
) -> Deployment {
    let labels = BTreeMap::from([(label.to_owned(), store.name_any())]);
    let mut of_pod = ToolPods::new(Some(store), None).metadata(labels.clone());
    let given = &store.spec.pods.metadata;
    let given = (*given != Default::default()).then(|| serde_json::json!(given).to_string());
    let digest = short_digest(
        &format!("{}{secret_versions}{}", serde_json::json!(pod), given.unwrap_or_default()),
        8,
    );
    of_pod.annotations.get_or_insert_default().insert(DIGEST_ANNOTATION.into(), digest.clone());
    let marks = ObjectMeta {
        labels: Some(labels.clone()),
        annotations: Some([(DIGEST_ANNOTATION.into(), digest)].into()),
        ..ObjectMeta::default()
    };
    let spec = DeploymentSpec {
        replicas: Some(1),
        revision_history_limit: Some(1),
        selector: LabelSelector { match_labels: Some(labels), match_expressions: None },
        // An archive must never have two writers, so the old pod stops before the new one starts.
        strategy: Some(DeploymentStrategy { type_: Some("Recreate".into()), rolling_update: None }),
        template: PodTemplateSpec { metadata: Some(of_pod), spec: Some(pod) },
        ..DeploymentSpec::default()
    };
    let metadata = ObjectMeta { name: Some(name), owner_references: owner(store), ..marks };
    Deployment { metadata, spec: Some(spec), status: None }
}

/// Whether the Deployment is as `wanted` would make it.
pub fn is_current(existing: &Deployment, wanted: &Deployment) -> bool {
    existing.annotations().get(DIGEST_ANNOTATION) == wanted.annotations().get(DIGEST_ANNOTATION)
        && existing.spec.as_ref().is_some_and(|spec| spec.replicas == Some(1))
}

/// Why the API server refuses the Deployment's pod.
pub fn pod_refusal(deployment: &Deployment) -> Option<String> {
    let mut conditions = deployment.status.as_ref()?.conditions.iter().flatten();
    let failure = conditions.find(|it| it.type_ == "ReplicaFailure" && it.status == "True")?;
    // The message begins with the pod's name, which differs with each attempt.
    let message = failure.message.as_deref()?;
    let cause = message.split_once("is forbidden: ").map_or(message, |(_, cause)| cause);
    Some(format!(
        "The pod of Deployment {} is refused: {}.",
        deployment.name_any(),
        cause.trim_end_matches('.')
    ))
}

/// Has a pod prefer this node, where a node-local driver makes the copies of that node's snapshots.
pub fn prefer_node(pod: &mut PodSpec, node: &str) {
    let name = NodeSelectorRequirement {
        key: "metadata.name".into(),
        operator: "In".into(),
        values: Some(vec![node.into()]),
    };
    let preference = NodeSelectorTerm { match_fields: Some(vec![name]), match_expressions: None };
    let affinity = pod.affinity.get_or_insert_default().node_affinity.get_or_insert_default();
    let terms =
        affinity.preferred_during_scheduling_ignored_during_execution.get_or_insert_default();
    terms.push(PreferredSchedulingTerm { weight: 100, preference });
}

/// Keeps the archiver away from the primary's node, so that one lost node does not take both. It
/// prefers a node with no instance, since any instance may become the primary, or else a node
/// without the primary. It is evicted as soon as its node counts as lost.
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
    // These go first, because the first toleration that matches a taint counts.
    tolerations.splice(..0, own);

    let instances = BTreeMap::from([(STORE_LABEL.to_owned(), store.name_any())]);
    let mut primary = instances.clone();
    primary.insert(ROLE_LABEL.into(), PRIMARY_ROLE.into());
    let terms = [instances, primary].map(|labels| weighted_term(100, &labels, NODE));
    let apart = pod.affinity.get_or_insert_default().pod_anti_affinity.get_or_insert_default();
    apart.preferred_during_scheduling_ignored_during_execution = Some(terms.into());
}

fn owned_by(backup: &DurableStoreBackup, name: &str) -> ObjectMeta {
    let labels = [
        (BACKUP_OF_LABEL.into(), backup.store().into()),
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
