//! Making the store of each shard, and keeping it in line with the cluster.

use super::rollout::{self, Rollout};
use super::template::{shard_spec, with_shared_fields};
use super::view::{ClusterView, ShardView};
use super::{Plan, follow, members, ownership, restore};
use crate::write::ApiWrite;
use durablestore_api::{
    ACCEPT_LOSS_ANNOTATION, ClusterReason, DISCOVERABLE_LABEL, DurableStore,
    NEEDS_VOLUMES_ANNOTATION,
};
use kube::ResourceExt;

pub(super) fn converge(view: &ClusterView, rollout: &Rollout, plan: &mut Plan) {
    let mut lost = Vec::new();
    for shard in view.staying() {
        match (shard.store, &shard.seen.store) {
            (Some(store), _) if store.metadata.deletion_timestamp.is_none() => {
                let wanted = updated(view, shard, store, rollout.next == Some(shard.name));
                plan.writes.extend(ApiWrite::patch(store, &wanted));
            }
            (_, Some(other)) if other.spec.shard_of == view.cluster.metadata.name => {
                plan.findings.push(ownership::terminating(other));
            }
            (_, Some(other)) => plan.findings.push(ownership::name_taken(other)),
            _ if members::is_unneeded(view, shard) => {}
            _ => match members::has_volumes(view, shard.name) {
                Err(finding) => plan.findings.push(finding),
                Ok(false) if shard.holds_data => lost.push(shard),
                // A restore that was cut short leaves volumes too, and goes on with its own source.
                Ok(true) if view.restore().is_none() => {
                    plan.writes.push(create_over_volumes(view, shard))
                }
                Ok(_) => plan.writes.extend(create(view, shard)),
            },
        }
    }
    start_lost_shards(view, &lost, plan);
    if !rollout.outdated.is_empty() {
        let (left, all) = (rollout.outdated.len(), view.stores().count());
        let message = format!("The template has yet to reach {left} of the {all} shards.");
        plan.wait(ClusterReason::Upgrading, message);
    }
}

fn create(view: &ClusterView, shard: &ShardView) -> Option<ApiWrite> {
    let mut store = DurableStore::new(shard.name, shard_spec(view, shard.name, None));
    store.spec.bootstrap = restore::bootstrap_of(view, shard).ok()?;
    Some(ApiWrite::create(&updated(view, shard, &store, true)))
}

/// The volumes may yet be deleted before the store has started on them.
fn create_over_volumes(view: &ClusterView, shard: &ShardView) -> ApiWrite {
    let mut store = DurableStore::new(shard.name, shard_spec(view, shard.name, None));
    store.annotations_mut().insert(NEEDS_VOLUMES_ANNOTATION.into(), "true".into());
    ApiWrite::create(&updated(view, shard, &store, true))
}

fn updated(
    view: &ClusterView,
    shard: &ShardView,
    store: &DurableStore,
    takes_template: bool,
) -> DurableStore {
    let mut store = ownership::owned(view, shard.name.into(), store.clone());
    store.spec = with_shared_fields(view, store.spec);
    if takes_template {
        rollout::bring_up_to_date(view, &mut store);
    }
    follow::point(view, shard, &mut store);
    // A shard with no map could not tell a client where the slots are.
    let has_map = |it: &ShardView| it.is_in_map && it.report.is_some_and(|it| it.epoch > 0);
    if shard.is_wanted && has_map(shard) {
        store.labels_mut().insert(DISCOVERABLE_LABEL.into(), "true".into());
    } else if !shard.is_wanted && !shard.holds_data {
        store.labels_mut().remove(DISCOVERABLE_LABEL);
    }
    store
}

/// A new store would serve the slots of such a shard with no keys, so it waits for a person's consent.
fn start_lost_shards(view: &ClusterView, lost: &[&ShardView], plan: &mut Plan) {
    let names = Vec::from_iter(lost.iter().map(|shard| shard.name));
    let consent = format!("{}@{}", names.join(","), view.map.epoch);
    plan.next.loss_to_accept = None;
    if view.cluster.annotations().get(ACCEPT_LOSS_ANNOTATION) == Some(&consent) {
        plan.writes.extend(lost.iter().filter_map(|shard| create(view, shard)));
    } else if !lost.is_empty() {
        let message = format!(
            "The store and the volumes of {} are gone, with the keys of its slots. Put the claims \
             back, or set the annotation {ACCEPT_LOSS_ANNOTATION} to {consent} to go on without \
             those keys.",
            names.join(" and ")
        );
        plan.stall(ClusterReason::ShardLost, message);
        plan.next.loss_to_accept = Some(consent);
    }
}

/// Whether a consent has been used, and would apply again to a later loss in this epoch.
pub(super) fn has_spent_consent(view: &ClusterView) -> bool {
    let consent = view.cluster.annotations().get(ACCEPT_LOSS_ANNOTATION);
    let epoch = consent.and_then(|it| it.rsplit_once('@')?.1.parse().ok());
    epoch == Some(view.map.epoch) && view.staying().all(|shard| shard.store.is_some())
}
