//! The scheduling constraints of an instance's pod.

use std::collections::BTreeMap;

use durablestore_api::{Names, Placement, REVISION_LABEL, STORE_LABEL};
use k8s_openapi::api::core::v1::{
    PodAffinityTerm, PodAntiAffinity, PodSpec, WeightedPodAffinityTerm,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;

pub const NODE: &str = "kubernetes.io/hostname";
const ZONE: &str = "topology.kubernetes.io/zone";

/// Spreading is preferred and not required, because an upgrade needs room for one more pod. Pods of
/// the same revision avoid each other most, so that the pods which remain after an upgrade are
/// spread out.
pub(super) fn spec(placement: &Placement, names: &Names, revision: &str) -> PodSpec {
    let store = BTreeMap::from([(STORE_LABEL.to_owned(), names.store.clone())]);
    let mut peers = store.clone();
    peers.insert(REVISION_LABEL.into(), revision.into());
    let terms = [(100, &peers, NODE), (50, &peers, ZONE), (40, &store, NODE)]
        .map(|(weight, labels, key)| weighted_term(weight, labels, key));
    let apart = PodAntiAffinity {
        preferred_during_scheduling_ignored_during_execution: Some(terms.into()),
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
