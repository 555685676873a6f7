//! The scheduling constraints of an instance's pod.

use crate::validated_spec::ValidatedSpec;
use durablestore_api::{Avoid, CLUSTER_LABEL, Placement, REVISION_LABEL, STORE_LABEL};
use k8s_openapi::api::core::v1::{
    Node, NodeSelectorRequirement, NodeSelectorTerm, PodAffinityTerm, PodAntiAffinity, PodSpec,
    Taint, WeightedPodAffinityTerm,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::ResourceExt;
use std::collections::BTreeMap;

pub const NODE: &str = "kubernetes.io/hostname";
pub const ZONE: &str = "topology.kubernetes.io/zone";

/// Spreading is preferred and not required, because an upgrade needs room for one more pod. Pods of
/// the same revision avoid each other most, so that the pods which remain after an upgrade are
/// spread out. The pods of different shards avoid each other least.
pub(super) fn spec(placement: &Placement, spec: &ValidatedSpec, revision: &str) -> PodSpec {
    let store = BTreeMap::from([(STORE_LABEL.to_owned(), spec.names.store.clone())]);
    let mut peers = store.clone();
    peers.insert(REVISION_LABEL.into(), revision.into());
    let terms = [(100, &peers, NODE), (50, &peers, ZONE), (40, &store, NODE)]
        .map(|(weight, labels, key)| weighted_term(weight, labels, key));
    let other_shards = spec.cluster.as_ref().map(|cluster| {
        weighted_term(10, &[(CLUSTER_LABEL.into(), cluster.store.clone())].into(), NODE)
    });
    let terms = Vec::from_iter(terms.into_iter().chain(other_shards));
    let apart = PodAntiAffinity {
        preferred_during_scheduling_ignored_during_execution: Some(terms),
        ..PodAntiAffinity::default()
    };
    let mut affinity = placement.affinity.clone().unwrap_or_default();
    affinity.pod_anti_affinity.get_or_insert(apart);
    let mut spread = placement.topology_spread_constraints.clone();
    for constraint in &mut spread {
        constraint.label_selector.get_or_insert_with(|| selector(&peers));
    }
    PodSpec {
        affinity: Some(affinity),
        topology_spread_constraints: Some(spread),
        priority_class_name: placement.priority_class_name.clone(),
        node_selector: Some(placement.node_selector.clone()),
        tolerations: Some(placement.tolerations.clone()),
        ..PodSpec::default()
    }
}

/// Keeps a pod off these nodes and out of these zones, whatever else its affinity allows.
pub fn avoid(pod: &mut PodSpec, Avoid { nodes, zones }: &Avoid) {
    let not_in = |key: &str, values: &[String]| NodeSelectorRequirement {
        key: key.into(),
        operator: "NotIn".into(),
        values: Some(values.into()),
    };
    let affinity = pod.affinity.get_or_insert_default().node_affinity.get_or_insert_default();
    let required = &mut affinity.required_during_scheduling_ignored_during_execution;
    let terms = &mut required.get_or_insert_default().node_selector_terms;
    if terms.is_empty() {
        terms.push(NodeSelectorTerm::default());
    }
    for term in terms {
        // A requirement on a field takes only one value.
        let fields = nodes.chunks(1).map(|name| not_in("metadata.name", name));
        term.match_fields.get_or_insert_default().extend(fields);
        let labels = (!zones.is_empty()).then(|| not_in(ZONE, zones));
        term.match_expressions.get_or_insert_default().extend(labels);
    }
}

/// Whether the node takes new pods of this placement, if it has room.
pub fn admits(node: &Node, placement: &Placement) -> bool {
    let (labels, spec) = (node.labels(), node.spec.clone().unwrap_or_default());
    let is_tolerated = |taint: &Taint| {
        let covers =
            |own: &Option<String>, its| own.as_deref().is_none_or(|it| it.is_empty() || it == its);
        taint.effect == "PreferNoSchedule"
            || placement.tolerations.iter().any(|it| {
                let has_value = it.operator.as_deref() == Some("Exists") || it.value == taint.value;
                covers(&it.key, &*taint.key) && covers(&it.effect, &*taint.effect) && has_value
            })
    };
    let holds = |requirement: &NodeSelectorRequirement| {
        let value = labels.get(&requirement.key);
        let is_listed = requirement.values.iter().flatten().any(|it| Some(it) == value);
        match &*requirement.operator {
            "In" => is_listed,
            "NotIn" => !is_listed,
            "DoesNotExist" => value.is_none(),
            _ => value.is_some(),
        }
    };
    let affinity = placement.affinity.as_ref().and_then(|it| it.node_affinity.as_ref());
    let required =
        affinity.and_then(|it| it.required_during_scheduling_ignored_during_execution.as_ref());
    spec.unschedulable != Some(true)
        && spec.taints.iter().flatten().all(is_tolerated)
        && placement.node_selector.iter().all(|(key, value)| labels.get(key) == Some(value))
        && required.is_none_or(|required| {
            let mut terms = required.node_selector_terms.iter();
            terms.any(|term| term.match_expressions.iter().flatten().all(holds))
        })
}

/// Matches the pods with `labels` that share the node or the zone that `topology_key` names.
pub fn weighted_term(
    weight: i32,
    labels: &BTreeMap<String, String>,
    topology_key: &str,
) -> WeightedPodAffinityTerm {
    let pod_affinity_term = PodAffinityTerm {
        label_selector: Some(selector(labels)),
        topology_key: topology_key.into(),
        ..PodAffinityTerm::default()
    };
    WeightedPodAffinityTerm { weight, pod_affinity_term }
}

fn selector(labels: &BTreeMap<String, String>) -> LabelSelector {
    LabelSelector { match_labels: Some(labels.clone()), match_expressions: None }
}
