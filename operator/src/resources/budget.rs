//! The PodDisruptionBudget, which lets a drain take one instance at a time.
//!
//! It counts only pods that are in sync, since a pod is Ready as soon as it has loaded. A store of one
//! instance holds up no drain, as waiting would not bring it a replica: it has a budget only if it
//! once was larger.

use durablestore_api::{IN_SYNC_LABEL, STORE_LABEL};
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

use super::ownership::claim;
use crate::blueprint::Blueprint;

pub fn build(blueprint: &Blueprint, existing: Option<&PodDisruptionBudget>) -> PodDisruptionBudget {
    let labels = [
        (STORE_LABEL.into(), blueprint.names.store.clone()),
        (IN_SYNC_LABEL.into(), "true".into()),
    ];
    let mut budget = claim(blueprint, blueprint.names.budget(), existing);
    let spec = budget.spec.get_or_insert_default();
    spec.selector =
        Some(LabelSelector { match_labels: Some(labels.into()), match_expressions: None });
    spec.min_available = Some(IntOrString::Int(blueprint.instances as i32 - 1));
    spec.max_unavailable = None;
    // Otherwise the only instance could not be evicted while it crashes.
    spec.unhealthy_pod_eviction_policy = Some("AlwaysAllow".into());
    budget
}
