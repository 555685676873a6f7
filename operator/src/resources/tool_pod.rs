//! The pods that run the engine's backup tools, for the operator and for the plugin.

use durablestore_api::DurableStore;
use k8s_openapi::api::core::v1::{
    Affinity, EmptyDirVolumeSource, PersistentVolumeClaimVolumeSource, PodSpec,
    ResourceRequirements, Volume,
};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;

use super::launch::DATA_VOLUME;
use super::pod;
use super::tool::ToolContainer;
use crate::validated_spec::{PodRevision, ValidatedSpec};

pub const JOB_LABEL: &str = "durablestore.io/job";
/// The requests of a tool that streams data, and never holds it all in memory.
const STREAMING_REQUESTS: [(&str, &str); 2] = [("cpu", "10m"), ("memory", "32Mi")];

/// A pod for a tool that only streams. It has the placement and the limits of the store, if that
/// still exists.
pub fn streaming_pod(tool: ToolContainer, store: Option<&DurableStore>) -> PodSpec {
    let requests = STREAMING_REQUESTS.map(|(name, amount)| (name.into(), Quantity(amount.into())));
    pod_spec(tool, PodRevision { requests: requests.into(), ..pod_revision(store) })
}

/// A pod for a restore, which needs as much memory as the store. It writes to `claim`, or else to
/// an `emptyDir`.
pub fn loading_pod(
    mut tool: ToolContainer,
    store: Option<&DurableStore>,
    claim: Option<String>,
) -> PodSpec {
    tool.volumes.push(Volume {
        name: DATA_VOLUME.into(),
        empty_dir: claim.is_none().then(EmptyDirVolumeSource::default),
        persistent_volume_claim: claim
            .map(|claim_name| PersistentVolumeClaimVolumeSource { claim_name, read_only: None }),
        ..Volume::default()
    });
    // The store's limit on ephemeral storage is meant for its container's log, and an `emptyDir`
    // here holds all of the data.
    let mut pod_revision = pod_revision(store);
    pod_revision.limits.remove("ephemeral-storage");
    pod_spec(tool, pod_revision)
}

fn pod_revision(store: Option<&DurableStore>) -> PodRevision {
    let spec = store.and_then(|store| ValidatedSpec::new(store, "", None, None).ok());
    spec.map(|spec| spec.pod_revision).unwrap_or_default()
}

fn pod_spec(
    ToolContainer { mut container, volumes }: ToolContainer,
    pod_revision: PodRevision,
) -> PodSpec {
    let image_pull_secrets = pod_revision.image_pull_secrets();
    container.resources = Some(ResourceRequirements {
        requests: Some(pod_revision.requests),
        limits: Some(pod_revision.limits),
        claims: None,
    });
    PodSpec {
        containers: vec![container],
        volumes: Some(volumes),
        image_pull_secrets,
        priority_class_name: pod_revision.placement.priority_class_name,
        // Only node affinity is kept. Pod affinity is meant for the instances, and could leave this
        // pod no node.
        affinity: (pod_revision.placement.affinity)
            .map(|it| Affinity { node_affinity: it.node_affinity, ..Affinity::default() }),
        node_selector: Some(pod_revision.placement.node_selector),
        tolerations: Some(pod_revision.placement.tolerations),
        automount_service_account_token: Some(false),
        enable_service_links: Some(false),
        termination_grace_period_seconds: Some(10),
        security_context: Some(pod::pod_security()),
        ..PodSpec::default()
    }
}
