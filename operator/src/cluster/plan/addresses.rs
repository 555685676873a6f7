//! The addresses by which the slot map names a shard.

use super::template::PLACEHOLDER;
use super::view::{ClusterView, ShardView};
use crate::resources::CLIENT_PORT;
use durablestore_api::ServiceType;
use durablestore_roles::shards::{Endpoint, Shard};
use k8s_openapi::api::core::v1::Service;

/// Says why `spec.announce` could not give each shard an address of its own.
pub(super) fn check(view: &ClusterView) -> Result<(), &'static str> {
    let Some(announce) = &view.cluster.spec.announce else { return Ok(()) };
    let kind = view.template.service.kind;
    let has_own_port =
        announce.first_port.is_some() || (announce.port.is_none() && kind == ServiceType::NodePort);
    match &announce.host {
        None if kind != ServiceType::LoadBalancer => {
            Err("give a host, or set spec.template.service.type to LoadBalancer")
        }
        Some(host) if !host.contains(PLACEHOLDER) && !has_own_port => {
            Err("every shard would have the same address; put {shard} in host, or give firstPort")
        }
        _ => Ok(()),
    }
}

/// The shard as the map should have it, without its slots.
pub(super) fn member(view: &ClusterView, shard: &ShardView) -> Shard {
    let service = |host| Endpoint { host, port: CLIENT_PORT };
    let is_announced = view.cluster.spec.announce.is_some();
    // Clients outside Kubernetes could not reach the read Service by its name.
    let has_replicas = !is_announced && shard.store.is_some_and(|store| store.spec.instances > 1);
    let known = || view.map.shard(&shard.id)?.announced.clone().filter(|_| is_announced);
    Shard {
        id: shard.id.clone(),
        name: shard.name.into(),
        address: service(shard.names.host()),
        announced: announced(view, shard).or_else(known),
        replicas: has_replicas.then(|| service(shard.names.read_host())),
        slots: Default::default(),
    }
}

/// Whether `spec.announce` needs something that the shard's Service does not have yet.
pub(super) fn is_awaited(view: &ClusterView, shard: &ShardView) -> bool {
    view.cluster.spec.announce.is_some() && announced(view, shard).is_none()
}

pub(super) fn announced(view: &ClusterView, shard: &ShardView) -> Option<Endpoint> {
    let announce = view.cluster.spec.announce.as_ref()?;
    let mut services = shard.seen.services.iter();
    let service = services.find(|it| it.metadata.name == Some(shard.names.service()));
    let port = match (announce.port, announce.first_port) {
        (Some(port), _) => port,
        (None, Some(first)) => first.checked_add(view.names.shard_number(shard.name)?)?,
        _ if view.template.service.kind == ServiceType::NodePort => {
            service?.spec.as_ref()?.ports.as_ref()?.first()?.node_port?.try_into().ok()?
        }
        _ => CLIENT_PORT,
    };
    Some(Endpoint { host: host(view, shard.name, service)?, port })
}

/// The host by which clients outside Kubernetes first reach the cluster.
pub(super) fn announced_host_of_cluster(view: &ClusterView) -> Option<String> {
    host(view, &view.names.store, view.seen.service.as_ref())
}

fn host(view: &ClusterView, name: &str, service: Option<&Service>) -> Option<String> {
    if let Some(pattern) = &view.cluster.spec.announce.as_ref()?.host {
        return Some(pattern.replace(PLACEHOLDER, name));
    }
    let ingress = service?.status.as_ref()?.load_balancer.as_ref()?.ingress.as_ref()?.first()?;
    ingress.hostname.clone().or_else(|| ingress.ip.clone())
}
