//! The NetworkPolicy, which limits who can reach a store's pods. Egress is left open, since the
//! pods may need any bucket, or any server that the store follows.

use super::ownership::owned_object;
use super::{CLIENT_PORT, HTTP_PORT, READ_PORT, SENTINEL_PORT};
use crate::validated_spec::ValidatedSpec;
use durablestore_api::{
    ARCHIVER_LABEL, BACKUP_OF_LABEL, CLUSTER_LABEL, FEED_LABEL, MANAGER, NAME_LABEL,
    NetworkPolicySettings, STORE_LABEL,
};
use k8s_openapi::api::networking::v1::{
    NetworkPolicy, NetworkPolicyIngressRule, NetworkPolicyPeer, NetworkPolicyPort,
    NetworkPolicySpec,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

pub fn build(
    spec: &ValidatedSpec,
    network: &NetworkPolicySettings,
    operator_namespace: &str,
    has_feed: bool,
    existing: Option<&NetworkPolicy>,
) -> NetworkPolicy {
    let store = &spec.names.store;
    let pods = |selector| NetworkPolicyPeer { pod_selector: Some(selector), ..Default::default() };
    let operator = NetworkPolicyPeer {
        namespace_selector: Some(labelled("kubernetes.io/metadata.name", operator_namespace)),
        ..pods(labelled(NAME_LABEL, MANAGER))
    };
    let own =
        [STORE_LABEL, BACKUP_OF_LABEL, ARCHIVER_LABEL].map(|name| pods(labelled(name, store)));
    let feed = has_feed.then(|| pods(labelled(FEED_LABEL, store)));
    let shards = spec.cluster.as_ref().map(|it| pods(labelled(CLUSTER_LABEL, &it.store)));
    let own = [operator].into_iter().chain(own).chain(feed).chain(shards).collect();
    let clients = network.clients.clone().unwrap_or_else(|| vec![pods(LabelSelector::default())]);
    let mut client_ports = vec![CLIENT_PORT, READ_PORT];
    client_ports.extend(spec.pod_revision.sentinel.is_some().then_some(SENTINEL_PORT));
    let rules = [
        rule(own, &[CLIENT_PORT]),
        rule(clients, &client_ports),
        rule(network.metrics.clone(), &[HTTP_PORT]),
    ];
    let mut policy = owned_object(spec, spec.names.policy(), existing);
    policy.spec = Some(NetworkPolicySpec {
        pod_selector: labelled(STORE_LABEL, store).into(),
        policy_types: Some(vec!["Ingress".into()]),
        ingress: Some(rules.into_iter().flatten().collect()),
        egress: None,
    });
    policy
}

/// Returns no rule if `from` is empty, because a rule that names nobody admits everybody.
fn rule(mut from: Vec<NetworkPolicyPeer>, ports: &[u16]) -> Option<NetworkPolicyIngressRule> {
    from.iter_mut().for_each(drop_empties);
    let port = |port: &u16| NetworkPolicyPort {
        port: Some(IntOrString::Int((*port).into())),
        protocol: Some("TCP".into()),
        end_port: None,
    };
    let ports = Some(ports.iter().map(port).collect());
    (!from.is_empty()).then_some(NetworkPolicyIngressRule { from: Some(from), ports })
}

/// Drops empty lists and maps, as the API server does. The wanted policy would otherwise always
/// differ from the stored one.
fn drop_empties(peer: &mut NetworkPolicyPeer) {
    for selector in [&mut peer.pod_selector, &mut peer.namespace_selector].into_iter().flatten() {
        selector.match_labels.take_if(|labels| labels.is_empty());
        selector.match_expressions.take_if(|expressions| expressions.is_empty());
        for expression in selector.match_expressions.iter_mut().flatten() {
            expression.values.take_if(|values| values.is_empty());
        }
    }
    if let Some(block) = &mut peer.ip_block {
        block.except.take_if(|ranges| ranges.is_empty());
    }
}

fn labelled(name: &str, value: &str) -> LabelSelector {
    LabelSelector {
        match_labels: Some([(name.into(), value.into())].into()),
        match_expressions: None,
    }
}
