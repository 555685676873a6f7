//! Removing a shard that has left the map.
//!
//! Its Services are led to the other shards. After the drain delay it closes its clients' connections,
//! each at a moment when that fails no command. Its store is then deleted together with its volumes,
//! which hold no keys. The Services go `spec.redirectSeconds` later.

use super::view::{ClusterView, ShardView};
use super::{Plan, deletion, ownership, services};
use crate::conditions::time;
use crate::engine::ShardCommand;
use crate::resources::ownership::is_of_cluster;
use crate::write::ApiWrite;
use durablestore_api::{
    ClusterReason, DISCOVERABLE_LABEL, DurableStore, MAX_SHARDS, RELEASE_ANNOTATION, ShardStage,
    ShardStatus,
};
use kube::ResourceExt;
use serde_json::json;

/// Once the drain delay is over, how long the shard's clients get to finish their requests.
const DRAIN_TIMEOUT_SECONDS: i64 = 60;

pub(super) fn remove_retired(view: &ClusterView, plan: &mut Plan) {
    let leaving = Vec::from_iter(view.shards.iter().filter(|shard| shard.is_leaving()));
    // The certificate names every address, so their number is bounded.
    let oldest = leaving.iter().min_by_key(|shard| &shard.entry.redirecting_since);
    let surplus = oldest.filter(|_| leaving.len() > MAX_SHARDS).map(|shard| shard.name);
    for shard in leaving {
        let next = match shard.store {
            Some(store) => Some(retire(view, shard, store, plan)),
            None => expire(view, shard, surplus == Some(shard.name), plan),
        };
        plan.next.stores.retain(|entry| entry.name != shard.name);
        plan.next.stores.extend(next);
    }
}

fn retire(
    view: &ClusterView,
    shard: &ShardView,
    store: &DurableStore,
    plan: &mut Plan,
) -> ShardStatus {
    let (name, mut entry) = (shard.name, shard.entry.clone());
    let mut kept = store.status.iter().flat_map(|status| &status.kept_volumes);
    let kept = kept.find(|volume| volume.may_be_acknowledged);
    match kept {
        None => plan.wait(ClusterReason::RemovingShard, format!("{name} is being removed.")),
        Some(volume) => plan.stall(
            ClusterReason::RemovingShard,
            format!(
                "{name} is not removed, as its volume {} may hold writes that a failover dropped. Set \
                 that store's annotation {RELEASE_ANNOTATION} to {} to let it go.",
                volume.name,
                volume.release()
            ),
        ),
    }
    if store.labels().contains_key(DISCOVERABLE_LABEL) {
        plan.writes
            .push(ApiWrite::patch_metadata(store, json!({"labels": {DISCOVERABLE_LABEL: null}})));
        return entry;
    }
    // No client has been given the address of a shard that never ran.
    if store.has_had_a_primary() {
        let is_redirecting = redirect(view, shard, plan);
        let now = view.seen.now.as_second();
        if is_redirecting && !shard.seen.pods.iter().any(|pod| pod.is_discoverable) {
            entry.redirecting_since.get_or_insert(time(now + 1));
        }
        let Some(since) = &entry.redirecting_since else { return entry };
        let drained_for =
            now - since.0.as_second() - store.spec.service.drain_delay().as_secs() as i64;
        let clients = shard.seen.answer.as_ref().and_then(|answer| answer.clients);
        if drained_for < DRAIN_TIMEOUT_SECONDS && clients != Some(0) {
            plan.commands.extend((drained_for >= 0).then(|| (name.into(), ShardCommand::Retire)));
            return entry;
        }
    }
    if kept.is_none() {
        plan.writes.extend(deletion::discard_store(store, "its shard has left the slot map"));
    }
    entry
}

/// Returns whether the Services lead to the other shards already.
fn redirect(view: &ClusterView, shard: &ShardView, plan: &mut Plan) -> bool {
    let own = shard.seen.services.iter().filter(|it| ownership::has_label(*it, view.cluster));
    let write = |service| ApiWrite::converge(Some(service), &services::redirecting(view, service));
    let writes = Vec::from_iter(own.filter_map(write));
    let is_done = writes.is_empty();
    plan.writes.extend(writes);
    is_done
}

/// Returns the entry of a shard whose store has gone, for as long as it has a Service.
fn expire(
    view: &ClusterView,
    shard: &ShardView,
    is_surplus: bool,
    plan: &mut Plan,
) -> Option<ShardStatus> {
    let own = shard.seen.services.iter().filter(|it| is_of_cluster(*it, &view.names.store));
    let (own, now) = (Vec::from_iter(own), view.seen.now.as_second());
    let since = shard.entry.redirecting_since.clone().unwrap_or(time(now));
    let is_over = now >= since.0.as_second() + i64::from(view.cluster.spec.redirect_seconds);
    for service in &own {
        plan.writes.extend(match is_over || is_surplus {
            true => ApiWrite::delete_by_uid(*service),
            false => ApiWrite::converge(Some(*service), &services::redirecting(view, service)),
        });
    }
    let (name, stage) = (shard.name.into(), ShardStage::Removed);
    (!own.is_empty()).then_some(ShardStatus { name, stage, redirecting_since: Some(since) })
}
