//! The Services: one for the primary, one for every instance that is in sync, and a headless one.

use std::collections::BTreeMap;

use durablestore_api::{IN_SYNC_LABEL, ROLE_LABEL, STORE_LABEL, ServiceType};
use k8s_openapi::api::core::v1::{Service, ServicePort};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

use super::ownership::owned_object;
use super::{CLIENT_PORT, SENTINEL_PORT, pod};
use crate::validated_spec::ValidatedSpec;

/// `has_successor` says that a store of one instance is bringing up another in its place.
pub fn primary(spec: &ValidatedSpec, has_successor: bool, existing: Option<&Service>) -> Service {
    let label = (ROLE_LABEL, pod::PRIMARY_ROLE);
    let name = spec.names.service();
    let mut service = build(spec, name, label, pod::CLIENT_PORT_NAME, existing);
    // A pod that the kubelet stops without a deletion is unready at once, and would leave the
    // Service empty until it has handed over. So a store with replicas publishes unready addresses
    // too, and only the role label decides.
    service.spec.get_or_insert_default().publish_not_ready_addresses =
        (spec.instances > 1 || has_successor).then_some(true);
    service
}

pub fn read(spec: &ValidatedSpec, existing: Option<&Service>) -> Service {
    let label = (IN_SYNC_LABEL, "true");
    build(spec, spec.names.read_service(), label, pod::READ_PORT_NAME, existing)
}

/// Instances and the operator reach one another by pod address. A service mesh secures such a connection
/// only if a headless Service lists that address.
pub fn peers(spec: &ValidatedSpec, existing: Option<&Service>) -> Service {
    let mut service = owned_object(spec, spec.names.peer_service(), existing);
    let service_spec = service.spec.get_or_insert_default();
    service_spec.cluster_ip = Some("None".into());
    service_spec.publish_not_ready_addresses = Some(true);
    service_spec.selector = Some([(STORE_LABEL.into(), spec.names.store.clone())].into());
    service_spec.ports = Some(vec![ServicePort {
        name: Some("tcp-peers".into()),
        app_protocol: Some("tcp".into()),
        port: CLIENT_PORT.into(),
        protocol: Some("TCP".into()),
        target_port: Some(IntOrString::Int(CLIENT_PORT.into())),
        node_port: None,
    }]);
    service
}

fn build(
    spec: &ValidatedSpec,
    name: String,
    (label, value): (&str, &str),
    target_port: &str,
    existing: Option<&Service>,
) -> Service {
    let selector = BTreeMap::from([
        (STORE_LABEL.into(), spec.names.store.clone()),
        (label.into(), value.into()),
    ]);
    with_settings(owned_object(spec, name, existing), spec, selector, target_port)
}

/// Returns the Service with the type, the metadata and the ports that the spec asks for.
pub fn with_settings(
    mut service: Service,
    spec: &ValidatedSpec,
    selector: BTreeMap<String, String>,
    target_port: &str,
) -> Service {
    spec.service_metadata.apply_to(&mut service);
    let service_spec = service.spec.get_or_insert_default();
    service_spec.type_ = Some(format!("{:?}", spec.service_type));
    service_spec.selector = Some(selector);
    if let Some(policy) = spec.ip_family_policy {
        service_spec.ip_family_policy = Some(format!("{policy:?}"));
    }
    // A port keeps the fields that others set: Kubernetes chooses `nodePort`, and a mesh may set
    // `appProtocol`.
    let old_ports = service_spec.ports.take().unwrap_or_default();
    let port = |name: &str, number: u16, target: &str| {
        let is_sentinel = |name: Option<&str>| name == Some(pod::SENTINEL_PORT_NAME);
        let old =
            old_ports.iter().find(|it| is_sentinel(it.name.as_deref()) == is_sentinel(Some(name)));
        let old = old.cloned().unwrap_or_default();
        ServicePort {
            name: Some(name.into()),
            port: number.into(),
            protocol: Some("TCP".into()),
            target_port: Some(IntOrString::String(target.into())),
            node_port: old.node_port.filter(|_| spec.service_type != ServiceType::ClusterIP),
            ..old
        }
    };
    let mut ports = vec![port(pod::CLIENT_PORT_NAME, CLIENT_PORT, target_port)];
    if spec.pod_revision.sentinel.is_some() {
        // The target is a name, so that it leaves out the pods that do not have the port yet.
        ports.push(port(pod::SENTINEL_PORT_NAME, SENTINEL_PORT, pod::SENTINEL_PORT_NAME));
    }
    service_spec.ports = Some(ports);
    service
}
