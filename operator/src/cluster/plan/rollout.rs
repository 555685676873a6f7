//! Choosing the shard that gets a changed template next, and keeping that apart from moves of slots.

use super::members::is_unneeded;
use super::template::{shard_spec, with_shared_fields};
use super::view::{ClusterView, ShardView};
use durablestore_api::{ARCHIVING, DurableStore, RESTART_ANNOTATION};
use kube::ResourceExt;
use serde_json::json;

pub(super) struct Rollout<'a> {
    /// The shards that do not have the present template.
    pub outdated: Vec<&'a str>,
    /// The one of those that gets it in this pass.
    pub next: Option<&'a str>,
    pub allows_moves: bool,
}

pub(super) fn choose<'a>(view: &ClusterView<'a>) -> Rollout<'a> {
    let running = view.staying().filter(|it| it.store.is_some() && !is_unneeded(view, it));
    let (outdated, current): (Vec<_>, Vec<_>) = running.partition(|it| is_outdated(view, it));
    let unfinished = Vec::from_iter(current.iter().filter(|shard| !shard.is_ready()));
    // A shard that is in trouble comes first, since the change may be its remedy or a revert. It waits
    // for no move either, which it may be holding up.
    let is_down = |it: &ShardView| it.is_stalled() || (it.report.is_none() && !it.is_ready());
    let is_replacing = |it: &ShardView| {
        it.store.and_then(|store| store.status.as_ref()).is_some_and(|it| it.upgrade.is_some())
    };
    let in_turn = (outdated.iter().min_by_key(|it| (!is_down(it), it.is_ready())))
        .filter(|it| unfinished.is_empty() && (view.map.moving.is_none() || is_down(it)));
    // An upgrade that is under way is not finished for a template that is no longer wanted.
    let next = outdated.iter().find(|it| is_replacing(it)).or(in_turn).map(|shard| shard.name);

    // A shard that is stalled for lack of memory needs the moves to get well.
    let is_stopped = unfinished.iter().any(|shard| shard.is_stalled());
    let allows_moves = next.is_none()
        && !view.staying().any(awaits_archive)
        && (outdated.is_empty() || is_stopped)
        && !view.staying().any(|shard| shard.is_in_map && shard.is_upgrading());
    Rollout { outdated: outdated.iter().map(|shard| shard.name).collect(), next, allows_moves }
}

/// A new shard gets slots only once its archive has begun, or else those seconds could not be restored.
/// An archive that fails holds up no move.
fn awaits_archive(shard: &ShardView) -> bool {
    let store = shard
        .store
        .filter(|it| shard.is_wanted && !shard.holds_data && it.spec.archive().is_some());
    store.is_some_and(|store| store.condition(ARCHIVING).is_none_or(|it| it.status == "Unknown"))
}

fn is_outdated(view: &ClusterView, shard: &ShardView) -> bool {
    let Some(store) = shard.store else { return false };
    let wanted = shard_spec(view, shard.name, Some(&store.spec));
    json!(with_shared_fields(view, store.spec.clone())) != json!(wanted)
        || lacks_restart(view, store)
}

/// Removing the cluster's annotation restarts nothing.
fn lacks_restart(view: &ClusterView, store: &DurableStore) -> bool {
    let asked = view.cluster.annotations().get(RESTART_ANNOTATION);
    asked.is_some() && asked != store.annotations().get(PASSED_ON_ANNOTATION)
}

/// The last restart of the cluster that a store was given. It differs from the store's own annotation
/// once somebody has restarted that shard alone.
const PASSED_ON_ANNOTATION: &str = "durablestore.io/cluster-restart";

/// Gives the store the present template, and the cluster's last restart.
pub(super) fn bring_up_to_date(view: &ClusterView, store: &mut DurableStore) {
    store.spec = shard_spec(view, &store.name_any(), Some(&store.spec));
    if lacks_restart(view, store) {
        let asked = &view.cluster.annotations()[RESTART_ANNOTATION];
        let both = [RESTART_ANNOTATION, PASSED_ON_ANNOTATION].map(|it| (it.into(), asked.clone()));
        store.annotations_mut().extend(both);
    }
}
