//! An instance's pod, which passes the `restricted` Pod Security level.

use super::ownership::owned_object;
use super::{CLIENT_PORT, HTTP_PORT, READ_PORT, SENTINEL_PORT, launch, placement};
use crate::validated_spec::{PodRevision, ValidatedSpec};
use durablestore_api::{
    AssignedIds, DISCOVERABLE_LABEL, IN_SYNC_LABEL, RESTART_ANNOTATION, REVISION_LABEL, ROLE_LABEL,
};
use k8s_openapi::DeepMerge;
use k8s_openapi::api::core::v1::{
    Capabilities, Container, ContainerPort, HTTPGetAction, Pod, PodSecurityContext, PodSpec, Probe,
    ResourceRequirements, SeccompProfile, SecurityContext, VolumeMount,
};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::ResourceExt;
use sha2::{Digest, Sha256};
use std::net::IpAddr;

pub const CONTAINER: &str = "engine";
pub const PRIMARY_ROLE: &str = "primary";
const REPLICA_ROLE: &str = "replica";
pub const CLIENT_PORT_NAME: &str = "redis";
pub const READ_PORT_NAME: &str = "read";
pub const SENTINEL_PORT_NAME: &str = "sentinel";
const HTTP_PORT_NAME: &str = "http";

const CONFIG_ANNOTATION: &str = "durablestore.io/config-digest";

/// The share of the memory limit that data may take. The rest is for rewrites, replicas and the
/// allocator.
const DATA_PERCENT: u64 = 70;
/// The user of the image, and the group that the volume is handed to.
const USER: i64 = 65532;
/// Long enough for an evicted primary to wait for a successor, and the most that cluster-autoscaler grants.
/// An engine that has finished exits at once.
const GRACE_SECONDS: i64 = 600;
/// cluster-autoscaler removes no node with a pod whose controller it does not know, unless the pod has
/// this annotation. It still obeys the store's budget.
const SAFE_TO_EVICT_ANNOTATION: &str = "cluster-autoscaler.kubernetes.io/safe-to-evict";

/// The pod's IP address, but only while its engine runs. The address of a pod that has stopped may
/// belong to another pod by now, which must not be sent the password.
pub fn address(pod: &Pod) -> Option<IpAddr> {
    let status = pod.status.as_ref()?;
    let container = status.container_statuses.as_ref()?.iter().find(|it| it.name == CONTAINER)?;
    container.state.as_ref()?.running.as_ref()?;
    status.pod_ip.as_ref()?.parse().ok()
}

/// The engine's `maxmemory`, unless the spec sets one.
pub fn max_memory(pod: &Pod) -> Option<u64> {
    memory_limit(pod).map(max_memory_under)
}

pub fn max_memory_under(limit: u64) -> u64 {
    limit / 100 * DATA_PERCENT
}

/// The memory limit that the container really has, which a LimitRange or an autoscaler may have
/// set. During a resize it is the lower of the old and the new limit.
pub fn memory_limit(pod: &Pod) -> Option<u64> {
    let limits = resources(pod).filter_map(|it| it.limits.as_ref()?.get("memory"));
    limits.filter_map(|limit| super::limit_range::amount("memory", limit)).min()
}

/// The engine's resources: first as the pod's spec asks for them, and then as they are in force, if the
/// kubelet reports that.
pub fn resources(pod: &Pod) -> impl Iterator<Item = &ResourceRequirements> {
    let statuses = pod.status.iter().flat_map(|status| status.container_statuses.iter().flatten());
    let in_force = statuses.filter(|it| it.name == CONTAINER).map(|it| &it.resources);
    engine(pod).map(|it| &it.resources).into_iter().chain(in_force).flatten()
}

pub fn node(pod: &Pod) -> Option<&str> {
    pod.spec.as_ref()?.node_name.as_deref()
}

pub fn engine(pod: &Pod) -> Option<&Container> {
    pod.spec.as_ref()?.containers.iter().find(|container| container.name == CONTAINER)
}

/// `class` is the storage class of the instance's volume. `secret_versions` are as for
/// [`with_metadata`].
pub fn new(
    spec: &ValidatedSpec,
    name: &str,
    pod_revision: &PodRevision,
    class: Option<&str>,
    secret_versions: &str,
) -> Pod {
    let revision = pod_revision.id(class);
    let mut pod =
        Pod { spec: Some(pod_spec(spec, name, pod_revision, &revision)), ..Pod::default() };
    pod.metadata.name = Some(name.into());
    pod.labels_mut().insert(REVISION_LABEL.into(), revision);
    pod.annotations_mut()
        .extend(pod_revision.restart.clone().map(|it| (RESTART_ANNOTATION.into(), it)));
    pod_revision.annotate(&mut pod);
    with_role_labels(with_metadata(spec, &pod, secret_versions, Some(true)), false, false)
}

/// Returns the pod with the labels and annotations that it should have, which can be changed while
/// it runs. `secret_versions` must change whenever a Secret that it mounts does. `may_evict` says whether
/// an eviction would fail no command, if that is known.
pub fn with_metadata(
    spec: &ValidatedSpec,
    pod: &Pod,
    secret_versions: &str,
    may_evict: Option<bool>,
) -> Pod {
    let mut pod = owned_object(spec, pod.name_any(), Some(pod));
    if may_evict == Some(false) {
        pod.annotations_mut().remove(SAFE_TO_EVICT_ANNOTATION);
    }
    spec.pod_metadata.apply_to(&mut pod);
    match spec.is_discoverable {
        true => pod.labels_mut().insert(DISCOVERABLE_LABEL.into(), "true".into()),
        false => pod.labels_mut().remove(DISCOVERABLE_LABEL),
    };
    if may_evict == Some(true) {
        pod.annotations_mut()
            .entry(SAFE_TO_EVICT_ANNOTATION.into())
            .or_insert_with(|| "true".into());
    }
    // A changed annotation makes the kubelet refresh the mounted files now, and not a minute from
    // now.
    let digest = Sha256::digest(spec.settings.config.file() + secret_versions);
    pod.annotations_mut().insert(CONFIG_ANNOTATION.into(), hex::encode(&digest[..8]));
    if engine(&pod).is_some_and(launch::reads_max_memory) {
        let bytes = max_memory(&pod).unwrap_or(0).to_string();
        pod.annotations_mut().insert(launch::MAX_MEMORY_ANNOTATION.into(), bytes);
    }
    pod
}

/// The pod with the labels that put it in the Services, or keep it out.
pub fn with_role_labels(mut pod: Pod, is_primary: bool, in_sync: bool) -> Pod {
    let role = if is_primary { PRIMARY_ROLE } else { REPLICA_ROLE };
    pod.labels_mut().insert(ROLE_LABEL.into(), role.into());
    pod.labels_mut().insert(IN_SYNC_LABEL.into(), in_sync.to_string());
    pod
}

pub fn is_labelled_primary(pod: &Pod) -> bool {
    pod.labels().get(ROLE_LABEL).is_some_and(|role| role == PRIMARY_ROLE)
}

pub fn is_labelled_in_sync(pod: &Pod) -> bool {
    pod.labels().get(IN_SYNC_LABEL).is_some_and(|value| value == "true")
}

fn pod_spec(
    spec: &ValidatedSpec,
    name: &str,
    pod_revision: &PodRevision,
    revision: &str,
) -> PodSpec {
    let (volumes, mounts) = launch::volumes(spec, name, pod_revision);
    PodSpec {
        containers: vec![container(spec, name, pod_revision, mounts)],
        volumes: Some(volumes),
        image_pull_secrets: pod_revision.image_pull_secrets(),
        automount_service_account_token: Some(false),
        enable_service_links: Some(false),
        termination_grace_period_seconds: Some(GRACE_SECONDS),
        service_account_name: pod_revision.service_account.clone(),
        security_context: Some(pod_security(AssignedIds::under(
            spec.assigned_ids,
            pod_revision.security_context.clone(),
        ))),
        ..placement::spec(&pod_revision.placement, spec, revision)
    }
}

fn container(
    spec: &ValidatedSpec,
    name: &str,
    pod_revision: &PodRevision,
    mounts: Vec<VolumeMount>,
) -> Container {
    let port = |name: &str, port: u16| ContainerPort {
        name: Some(name.into()),
        container_port: port.into(),
        ..ContainerPort::default()
    };
    let mut ports = vec![
        port(CLIENT_PORT_NAME, CLIENT_PORT),
        port(HTTP_PORT_NAME, HTTP_PORT),
        port(READ_PORT_NAME, READ_PORT),
    ];
    ports.extend(pod_revision.sentinel.is_some().then(|| port(SENTINEL_PORT_NAME, SENTINEL_PORT)));
    Container {
        name: CONTAINER.into(),
        image: Some(pod_revision.image.clone()),
        command: Some(vec!["engine".into()]),
        args: Some(launch::arguments(spec, name, pod_revision)),
        env: Some(launch::variables(spec, pod_revision)),
        ports: Some(ports),
        // A loading engine passes the liveness probe, so no start-up probe has to guess how long
        // loading takes.
        liveness_probe: Some(probe("/healthz", 10, 6)),
        readiness_probe: Some(probe("/readyz", 2, 3)),
        resources: Some(ResourceRequirements {
            requests: Some(pod_revision.requests.clone()),
            limits: Some(pod_revision.limits.clone()),
            claims: None,
        }),
        security_context: Some(container_security()),
        // The end of the engine's log says why it would not start, and reaches the store's status
        // this way.
        termination_message_policy: Some("FallbackToLogsOnError".into()),
        volume_mounts: Some(mounts),
        ..Container::default()
    }
}

/// The defaults, under whatever `given` sets.
pub fn pod_security(given: Option<PodSecurityContext>) -> PodSecurityContext {
    let mut context = PodSecurityContext {
        run_as_non_root: Some(true),
        run_as_user: Some(USER),
        run_as_group: Some(USER),
        fs_group: Some(USER),
        fs_group_change_policy: Some("OnRootMismatch".into()),
        seccomp_profile: Some(SeccompProfile {
            type_: "RuntimeDefault".into(),
            localhost_profile: None,
        }),
        ..PodSecurityContext::default()
    };
    context.merge_from(given.unwrap_or_default());
    context
}

pub(super) fn container_security() -> SecurityContext {
    SecurityContext {
        allow_privilege_escalation: Some(false),
        read_only_root_filesystem: Some(true),
        capabilities: Some(Capabilities { drop: Some(vec!["ALL".into()]), add: None }),
        ..SecurityContext::default()
    }
}

fn probe(path: &str, period_seconds: i32, failures: i32) -> Probe {
    Probe {
        http_get: Some(HTTPGetAction {
            path: Some(path.into()),
            port: IntOrString::String(HTTP_PORT_NAME.into()),
            ..HTTPGetAction::default()
        }),
        period_seconds: Some(period_seconds),
        timeout_seconds: Some(5),
        failure_threshold: Some(failures),
        ..Probe::default()
    }
}
