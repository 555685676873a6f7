//! The PodDisruptionBudget, which lets a drain take one instance at a time.
//!
//! It counts only pods that are in sync, since a pod is Ready as soon as it has loaded its data. A
//! store of one instance never holds up a drain, because waiting would not bring it a replica. Such
//! a store has a budget only if it once had more instances.

use durablestore_api::{IN_SYNC_LABEL, STORE_LABEL};
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

use super::ownership::owned_object;
use crate::validated_spec::ValidatedSpec;

pub fn build(spec: &ValidatedSpec, existing: Option<&PodDisruptionBudget>) -> PodDisruptionBudget {
    let labels =
        [(STORE_LABEL.into(), spec.names.store.clone()), (IN_SYNC_LABEL.into(), "true".into())];
    let mut budget = owned_object(spec, spec.names.budget(), existing);
    let budget_spec = budget.spec.get_or_insert_default();
    budget_spec.selector =
        Some(LabelSelector { match_labels: Some(labels.into()), match_expressions: None });
    budget_spec.min_available = Some(IntOrString::Int(spec.instances as i32 - 1));
    budget_spec.max_unavailable = None;
    // Otherwise the only instance could not be evicted while it crashes.
    budget_spec.unhealthy_pod_eviction_policy = Some("AlwaysAllow".into());
    budget
}
