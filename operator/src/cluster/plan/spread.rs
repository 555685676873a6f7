//! Spreading the shards' primaries over the nodes, by having one shard at a time hand over to a replica.

use super::Plan;
use super::view::{ClusterView, ShardView};
use crate::write::ApiWrite;
use durablestore_api::{ClusterReason, DurableStore, PROMOTE_ANNOTATION, READY, StoreReason};
use kube::ResourceExt;
use serde_json::json;
use std::collections::BTreeMap;

/// Repeats the value of a promotion that the cluster has asked for, to tell it from a person's.
const OWN_REQUEST_ANNOTATION: &str = "durablestore.io/promoted-to-spread";

pub(super) fn even_out_primaries(view: &ClusterView, plan: &mut Plan) {
    let is_pending = |it: &&DurableStore| it.requested_primary().is_some() && is_own_request(it);
    if let Some(store) = view.stores().find(is_pending) {
        // The replica has fallen behind or gone since, and the shard must not stall for that.
        if store.condition(READY).is_some_and(|ready| ready.reason == StoreReason::CannotPromote) {
            plan.writes.push(request(store, None));
        }
        return announce(store, plan);
    }
    if plan.findings.is_empty()
        && plan.writes.is_empty()
        && let Some((store, replica)) = best_handover(view)
    {
        let epoch = store.status.as_ref().map_or(0, |status| status.epoch());
        plan.writes.push(request(store, Some(format!("{replica}@{epoch}"))));
        announce(store, plan);
    }
}

fn announce(store: &DurableStore, plan: &mut Plan) {
    let message = format!("{} hands over to a node that has fewer primaries.", store.name_any());
    plan.findings.insert(0, super::Finding::waiting(ClusterReason::Spreading, message));
}

/// The handover that evens the nodes out most. One between nodes that differ by a single primary would
/// only swap them.
fn best_handover<'a>(view: &ClusterView<'a>) -> Option<(&'a DurableStore, &'a str)> {
    let node = |shard: &ShardView<'a>| shard.primary_pod()?.node.as_deref();
    let mut primaries = BTreeMap::<&str, i32>::new();
    view.staying().filter_map(node).for_each(|node| *primaries.entry(node).or_default() += 1);
    let count = |node: &str| primaries.get(node).copied().unwrap_or(0);

    let mut options = Vec::new();
    for shard in view.staying() {
        let Some((store, from)) = shard.store.zip(node(shard)) else { continue };
        let replicas =
            shard.seen.pods.iter().filter(|pod| pod.is_in_sync && !is_chosen_by_hand(store));
        options.extend(replicas.filter_map(|pod| {
            Some((count(from) - count(pod.node.as_ref()?), store, pod.name.as_str()))
        }));
    }
    let (gain, store, replica) = options.into_iter().max_by_key(|(gain, ..)| *gain)?;
    (gain > 1).then_some((store, replica))
}

fn is_own_request(store: &DurableStore) -> bool {
    store.annotations().get(PROMOTE_ANNOTATION) == store.annotations().get(OWN_REQUEST_ANNOTATION)
}

/// Whether a person has promoted the store's present primary, or is promoting another.
fn is_chosen_by_hand(store: &DurableStore) -> bool {
    let promoted = store.annotations().get(PROMOTE_ANNOTATION).and_then(|it| it.rsplit_once('@'));
    let is_in_force = promoted.is_some_and(|(name, _)| Some(name) == store.primary());
    !is_own_request(store) && (is_in_force || store.requested_primary().is_some())
}

fn request(store: &DurableStore, value: Option<String>) -> ApiWrite {
    let annotations = json!({PROMOTE_ANNOTATION: value, OWN_REQUEST_ANNOTATION: value});
    ApiWrite::patch_metadata(store, json!({"annotations": annotations}))
}
