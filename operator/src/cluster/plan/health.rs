//! The reasons that the shards give a cluster not to be Ready.

use super::view::{ClusterView, ShardView, has_seen_spec};
use super::{Finding, Plan, addresses, follow, members};
use durablestore_api::{ClusterReason, READY};

/// Finds the shards that are in trouble or at work. These findings say more than the progress of a move.
pub(super) fn check_stores(view: &ClusterView, plan: &mut Plan) {
    for shard in view.staying().filter(|shard| !members::is_unneeded(view, shard)) {
        plan.findings.extend(check_store(shard).or_else(|| check_answer(view, shard)));
    }
}

fn check_store(shard: &ShardView) -> Option<Finding> {
    let (name, stalled) = (shard.name, shard.is_stalled());
    let store = shard.store.filter(|store| has_seen_spec(store));
    let message = match store.and_then(|store| store.condition(READY)) {
        _ if shard.is_ready() || follow::is_following(shard) => return None,
        Some(ready) => format!("{name} is not Ready ({}): {}", ready.reason, ready.message),
        None => format!("{name} has yet to act on its spec."),
    };
    let reason = match () {
        _ if stalled => ClusterReason::ShardNotReady,
        _ if !shard.is_in_map => ClusterReason::AddingShard,
        _ if shard.is_upgrading() => ClusterReason::Upgrading,
        _ => ClusterReason::ShardNotReady,
    };
    Some(Finding { stalled, reason, message })
}

fn check_answer(view: &ClusterView, shard: &ShardView) -> Option<Finding> {
    let name = shard.name;
    if shard.is_wanted && addresses::is_awaited(view, shard) {
        let message = format!("Service {name} has no address outside Kubernetes yet.");
        return Some(Finding::waiting(ClusterReason::AwaitingAddress, message));
    }
    if follow::is_following(shard) {
        return None;
    }
    let answer = shard.seen.answer.as_ref();
    let trouble = match (answer.map(|it| &it.report), shard.report) {
        (Some(Err(error)), _) => format!("{name} does not answer: {error}"),
        (_, None) => format!("{name} has no primary that answers as this shard"),
        (_, Some(report)) if report.epoch >= view.map.epoch => return None,
        _ => format!("{name} refuses the slot map: {}", answer?.refusal.as_ref()?),
    };
    let message = format!("{}.", trouble.trim_end_matches('.'));
    Some(Finding::waiting(ClusterReason::AwaitingShard, message))
}

/// Finds what is left to do in a cluster that has no other trouble.
pub(super) fn check_shards(view: &ClusterView, plan: &mut Plan) {
    if !plan.findings.is_empty() {
        return;
    }
    let epoch = plan.next.map.as_ref().map_or(0, |map| map.epoch);
    let is_behind = |it: &&ShardView| it.report.is_none_or(|it| it.epoch < epoch.max(1));
    let is_hidden = |it: &&ShardView| !it.primary_pod().is_some_and(|pod| pod.is_discoverable);
    if let Some(shard) = view.staying().find(|shard| !shard.is_wanted) {
        let finding =
            check_answer(view, shard).map_or(String::new(), |it| format!(" {}", it.message));
        plan.wait(
            ClusterReason::RemovingShard,
            format!("{} is being removed.{finding}", shard.name),
        );
    } else if let Some(shard) = view.staying().find(is_behind) {
        let reason = match view.staying().all(|shard| shard.is_in_map) {
            true => ClusterReason::AwaitingShard,
            false => ClusterReason::AddingShard,
        };
        plan.wait(reason, format!("{} has yet to take the slot map.", shard.name));
    } else if let Some(shard) = view.staying().find(is_hidden) {
        let message =
            format!("Service {} has yet to lead to {}.", view.names.service(), shard.name);
        plan.wait(ClusterReason::AddingShard, message);
    }
}
