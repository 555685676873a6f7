//! Making a new cluster from a backup.
//!
//! The shares are recorded before any shard is named. Each of the first shards' stores then restores the
//! slots of its share, and the first map gives it those slots. No shard serves before that map, so until
//! then the stores may be discarded when `spec.bootstrap` is corrected. After it, the cluster moves on
//! to `spec.shards` as it does after any change.

use super::view::{ClusterView, ShardView};
use super::{Finding, Plan, deletion};
use crate::event::Event;
use crate::plan::restore::{bootstrap_id, usable_backup};
use durablestore_api::{
    Bootstrap, BucketSource, ClusterBootstrap, ClusterReason, ClusterRestore, EventReason,
    FoundState, LocalReference, Method, READY, RestoredFrom, ShardStage, Share, StoreReason,
};
use durablestore_roles::backup::SameState;
use durablestore_roles::shards::even_ranges;

/// Plans the pass and returns true, if the stores hold the restore of an earlier `spec.bootstrap`.
pub(super) fn starts_over(view: &ClusterView, plan: &mut Plan) -> bool {
    let wanted = view.cluster.bootstrap().map(bootstrap_id);
    if view.restore().is_none_or(|restore| Some(&restore.bootstrap) == wanted.as_ref()) {
        return false;
    }
    let stores = Vec::from_iter(view.shards.iter().filter_map(|shard| shard.store));
    if stores.is_empty() {
        (plan.next.restore, plan.next.stores) = (None, Vec::new());
    }
    let discard = |store| deletion::discard_store(store, "spec.bootstrap has changed");
    plan.writes.extend(stores.into_iter().filter_map(discard));
    plan.wait(
        ClusterReason::Restoring,
        "The shards are made again, as spec.bootstrap has changed.",
    );
    true
}

/// The `spec.bootstrap` of a shard's new store. Fails if the store must not be made yet.
pub(super) fn bootstrap_of(view: &ClusterView, shard: &ShardView) -> Result<Option<Bootstrap>, ()> {
    let Some((restore, source)) = view.restore().zip(view.cluster.bootstrap()) else {
        return Ok(None);
    };
    let index = view.shards.iter().position(|it| it.name == shard.name).ok_or(())?;
    let Share { slots, part } = restore.shares.get(index).ok_or(())?;
    let object_store = match (&source.object_store, &restore.found) {
        (_, Some(FoundState { empty: true, .. })) => return Ok(None),
        (Some(bucket), Some(found)) => Some(pinned(bucket, &found.same_state)),
        (Some(bucket), None) if may_change(bucket) && index > 0 => return Err(()),
        (bucket, _) => bucket.clone(),
    };
    Ok(Some(Bootstrap {
        backup: part.clone().map(|name| LocalReference { name }).or(source.backup.clone()),
        volume_snapshot: source.volume_snapshot.clone(),
        object_store,
        slots: Some(slots.clone()),
        ..Bootstrap::default()
    }))
}

/// Runs after the shards have been named. Returns whether the map may change.
pub(super) fn advance(view: &ClusterView, plan: &mut Plan) -> bool {
    let Some(source) = view.cluster.bootstrap().filter(|_| view.map.epoch == 0) else {
        note_if_ignored(view, plan);
        return true;
    };
    // The volumes of an earlier cluster come before any backup.
    if plan.next.stores.iter().any(|entry| entry.stage == ShardStage::Found) {
        plan.next.restore = None;
        return false;
    }
    let finding = match view.restore() {
        Some(restore) => check_shards(view, source, restore, plan).err(),
        None if view.shards.is_empty() => {
            plan.next.stores.clear();
            Some(shares(view, source).map_or_else(
                |finding| finding,
                |shares| {
                    let bootstrap = bootstrap_id(source);
                    plan.next.restore = Some(ClusterRestore { bootstrap, shares, found: None });
                    restoring()
                },
            ))
        }
        None => Some(failure(
            "the shards have stores or volumes already, though no slot map. Delete the cluster and its \
             volume claims to restore, or remove spec.bootstrap to start on those",
        )),
    };
    let is_restored = finding.is_none();
    plan.findings.splice(..0, finding);
    is_restored
}

/// Gives the first map, if the plan has it, the slots that the shards were restored with.
pub(super) fn finish(view: &ClusterView, plan: &mut Plan) {
    let Some((restore, map)) = view.restore().zip(plan.next.map.as_mut()) else { return };
    plan.next.restore = None;
    if map.recovering {
        return;
    }
    for (shard, share) in map.shards.iter_mut().zip(&restore.shares) {
        shard.slots = share.slots.parse().unwrap_or_default();
    }
    let sources = || view.shards.iter().filter_map(restored_from);
    let first = sources().next().cloned().unwrap_or_default();
    let backup = view.seen.backup.as_ref();
    // A shard of a cluster is reported as CLUSTER/STORE-ID.
    let folder = first.store_id.as_ref().and_then(|id| id.split('/').next()).map(String::from);
    let whole = RestoredFrom {
        last_segment: None,
        bootstrap: restore.bootstrap.clone(),
        keys: sources().map(|it| it.keys).sum(),
        expired_keys: sources().map(|it| it.expired_keys).sum(),
        time: sources().filter_map(|it| it.time.clone()).min(),
        store_id: backup.and_then(|it| it.source_id()).map(String::from).or(folder),
        backup: backup
            .and_then(|it| it.status.as_ref()?.data_name.clone())
            .or(first.backup.clone()),
        same_state: None,
        ..first
    };
    let time = whole.marker_time.clone().or(whole.time.as_ref().map(|time| time.0.to_string()));
    let note = match time {
        _ if whole.empty => "There is no backup to restore, so the cluster starts empty.".into(),
        Some(time) => {
            format!("The backup has been restored, with {} keys, as of {time}.", whole.keys)
        }
        None => format!("The backup has been restored, with {} keys.", whole.keys),
    };
    plan.events.push(Event::normal(EventReason::RestoreCompleted, note));
    plan.next.restored_from = Some(whole);
}

/// A volume snapshot restores only into one volume, so a backup that is made of several keeps its slots.
fn shares(view: &ClusterView, source: &ClusterBootstrap) -> Result<Vec<Share>, Finding> {
    let named = source.backup.as_ref().map(|it| usable_backup(&it.name, view.seen.backup.as_ref()));
    let backup = named.transpose().map_err(|finding| {
        let reason =
            if finding.stalled { ClusterReason::RestoreFailed } else { ClusterReason::Restoring };
        Finding { reason, stalled: finding.stalled, message: finding.message }
    })?;
    let snapshots = backup.filter(|it| it.spec.method == Method::VolumeSnapshot);
    Ok(match snapshots.and_then(|it| it.status.as_ref()?.cluster.as_ref()) {
        Some(origin) => {
            let parts = origin.parts.iter();
            parts.map(|it| Share { slots: it.slots.clone(), part: Some(it.name.clone()) }).collect()
        }
        None => {
            let ranges = even_ranges(view.wanted_count());
            ranges.map(|slots| Share { slots: slots.to_string(), part: None }).collect()
        }
    })
}

/// Succeeds once every share is restored, and all are of one state.
fn check_shards(
    view: &ClusterView,
    source: &ClusterBootstrap,
    restore: &ClusterRestore,
    plan: &mut Plan,
) -> Result<(), Finding> {
    // The findings on the shards' stores give the causes.
    let mut ready = view.stores().filter_map(|store| store.condition(READY));
    if ready.any(|ready| ready.reason == StoreReason::RestoreFailed) {
        return Err(Finding::stalled(ClusterReason::RestoreFailed, "A shard cannot be restored."));
    }
    if restore.found.is_none() && source.object_store.as_ref().is_some_and(may_change) {
        plan.next.restore.get_or_insert_default().found =
            view.shards.first().and_then(restored_from).map(|first| FoundState {
                empty: first.empty,
                same_state: first.same_state.clone().unwrap_or_default(),
            });
        return Err(restoring());
    }
    if restore.found.as_ref().is_some_and(|found| found.empty) {
        return Ok(());
    }
    let sources = Vec::from_iter(view.shards.iter().filter_map(restored_from));
    if sources.len() != restore.shares.len() {
        return Err(restoring());
    }
    let is_one_file = source
        .object_store
        .as_ref()
        .is_some_and(|it| it.url.trim_end_matches(".age").ends_with(".rdb"));
    if is_one_file && sources.iter().any(|it| it.file_digest != sources[0].file_digest) {
        return Err(failure(
            "the file has changed while the shards read it. Name a copy that stays as it is",
        ));
    }
    match sources.iter().all(|it| it.marker_time == sources[0].marker_time) {
        true => Ok(()),
        false => {
            Err(failure("the shards have found different markers. Name a backup, or another time"))
        }
    }
}

fn note_if_ignored(view: &ClusterView, plan: &mut Plan) {
    let restored = view.status.restored_from.as_ref().map(|it| &it.bootstrap);
    let named = view.cluster.bootstrap().map(bootstrap_id);
    plan.next.bootstrap_ignored = named.is_some() && named.as_ref() != restored;
    if plan.next.bootstrap_ignored && !view.status.bootstrap_ignored {
        let note = "spec.bootstrap is ignored, because the cluster has data already. To restore, apply a \
                    cluster of another name, or first delete this one and its volume claims.";
        plan.events.push(Event::warning(EventReason::BootstrapIgnored, note));
    }
}

/// Whether the source names the newest state, which may change between the restores of two shards.
fn may_change(bucket: &BucketSource) -> bool {
    [&bucket.name, &bucket.until, &bucket.before, &bucket.marker].iter().all(|it| it.is_none())
}

fn pinned(bucket: &BucketSource, same: &SameState) -> BucketSource {
    let SameState { url, store_id, name, before, marker } = same.clone();
    BucketSource {
        url: url.unwrap_or_else(|| bucket.url.clone()),
        // A single store has no shards to restore one by one.
        shard_by_shard: bucket.shard_by_shard && store_id.is_none(),
        or_empty: false,
        store_id,
        name,
        before,
        marker,
        ..bucket.clone()
    }
}

fn restored_from<'a>(shard: &ShardView<'a>) -> Option<&'a RestoredFrom> {
    shard.store?.status.as_ref()?.restored_from.as_ref()
}

fn restoring() -> Finding {
    Finding::waiting(ClusterReason::Restoring, "The shards are being restored.")
}

fn failure(cause: &str) -> Finding {
    let message = format!("spec.bootstrap cannot be restored: {cause}.");
    Finding::stalled(ClusterReason::RestoreFailed, message)
}
