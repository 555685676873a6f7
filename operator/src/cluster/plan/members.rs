//! Revising `status.stores`: naming new shards, finding the volumes of an earlier cluster, and retiring
//! the shards that are no longer needed.
//!
//! A name is not used again while its address redirects. A client that is connected to that address
//! really talks to another shard, which would redirect it to the same address for ever.

use super::view::{ClusterView, ShardView};
use super::{Finding, Inventory, Plan, ownership};
use crate::resources::volume;
use durablestore_api::{ClusterReason, DurableStore, STORE_LABEL, ShardStage, ShardStatus};
use k8s_openapi::api::core::v1::PersistentVolumeClaim;
use kube::{Resource, ResourceExt};
use std::collections::BTreeSet;

/// A shard's number has at most three digits, for which a cluster's name leaves room.
const NUMBERS: std::ops::Range<u16> = 0..1000;

pub(super) fn revise(view: &ClusterView, plan: &mut Plan) {
    let entry = |name: &str, stage| ShardStatus { name: name.into(), stage, ..Default::default() };
    if view.shards.is_empty() && view.map.epoch == 0 {
        match left_behind(view) {
            Ok(names) => {
                plan.next.stores.extend(names.iter().map(|it| entry(it, ShardStage::Found)))
            }
            Err(finding) => return plan.findings.push(finding),
        }
    }
    // Only the map can tell which shards there were, and a new one must not take the name of any.
    let has_no_map =
        |it: &ShardView| it.report.is_some_and(|it| it.epoch == 0 && it.newer_map.is_none());
    let is_map_known = view.map.epoch > 0 || view.found().all(has_no_map);
    let stores = &mut plan.next.stores;
    for shard in view.staying() {
        let stage = match shard.entry.stage {
            ShardStage::Found if is_map_known => ShardStage::Active,
            ShardStage::Active if may_retire(view, shard) => ShardStage::Retiring,
            stage => stage,
        };
        stores.iter_mut().filter(|it| it.name == shard.name).for_each(|it| it.stage = stage);
    }
    for shard in &view.map.shards {
        if stores.iter().all(|it| it.name != shard.name) {
            stores.push(entry(&shard.name, ShardStage::Active));
        }
    }
    if !view.map.recovering && stores.iter().all(|it| it.stage != ShardStage::Found) {
        let active = stores.iter().filter(|it| it.stage == ShardStage::Active).count();
        let free = free_names(view, stores).take(view.wanted_count().saturating_sub(active));
        stores.extend(Vec::from_iter(free).iter().map(|name| entry(name, ShardStage::Active)));
    }
    stores.sort_by_key(|it| view.names.shard_number(&it.name));
    if view.staying().count() < view.wanted_count() {
        plan.wait(ClusterReason::AddingShard, "New shards are being added.");
    }
}

/// Whether the shard is not wanted, and the map does not need it either.
pub(super) fn is_unneeded(view: &ClusterView, shard: &ShardView) -> bool {
    let is_idle = !shard.holds_data && !view.map.recovering && view.found().next().is_none();
    is_idle && !shard.is_wanted
}

/// A shard that has served must first have the map without it. It would refuse that map if it had keys
/// that no map accounts for.
fn may_retire(view: &ClusterView, shard: &ShardView) -> bool {
    let knows = shard.report.is_some_and(|it| it.epoch == view.map.epoch && it.keys == 0);
    is_unneeded(view, shard)
        && !shard.is_in_map
        && (knows || !shard.store.is_some_and(DurableStore::has_had_a_primary))
}

/// The shards of an earlier cluster of this name that have left stores or volumes.
fn left_behind(view: &ClusterView) -> Result<BTreeSet<String>, Finding> {
    let Inventory { stores, claims, .. } = inventory(view);
    let stores = stores.iter().filter(|it| ownership::has_label(*it, view.cluster));
    for store in stores.clone() {
        if ownership::has_other_owner(store, view.cluster) || is_deleted(store) {
            return Err(ownership::terminating(store));
        }
    }
    let claims = claims.iter().filter(|it| ownership::has_label(*it, view.cluster));
    if let Some(claim) = claims.clone().find(|it| is_going(it)) {
        return Err(ownership::terminating(claim));
    }
    let names = claims.filter(|it| holds_data(it)).filter_map(|it| it.labels().get(STORE_LABEL));
    let names = names.chain(stores.filter_map(|store| store.metadata.name.as_ref()));
    Ok(names.filter(|name| view.names.shard_number(name).is_some()).cloned().collect())
}

/// Whether a store of this name would start from volumes. Fails if they are not this cluster's.
pub(super) fn has_volumes(view: &ClusterView, shard: &str) -> Result<bool, Finding> {
    let mut claims = claims_of(view, shard).filter(|claim| holds_data(claim)).peekable();
    let has_any = claims.peek().is_some();
    match claims.find(|claim| !ownership::has_label(*claim, view.cluster)) {
        Some(foreign) => Err(ownership::name_taken(foreign)),
        None => Ok(has_any),
    }
}

/// The names that no shard has, and whose stores would start with no old volume.
fn free_names(view: &ClusterView, taken: &[ShardStatus]) -> impl Iterator<Item = String> {
    let Inventory { stores, services, .. } = inventory(view);
    // The Services of an earlier shard go with its store.
    let lasting = services.iter().filter(|it| {
        !(ownership::has_label(*it, view.cluster) && it.labels().contains_key(STORE_LABEL))
    });
    let mut taken = BTreeSet::from_iter(taken.iter().map(|it| it.name.clone()));
    taken
        .extend(stores.iter().map(ResourceExt::name_any).chain(lasting.map(ResourceExt::name_any)));
    let numbers = NUMBERS.filter(|_| view.seen.inventory.is_some());
    numbers.map(|number| view.names.shard(number)).filter(move |name| {
        let is_harmless =
            |it: &PersistentVolumeClaim| volume::is_blank(it) || volume::is_retired(it);
        !taken.contains(name) && claims_of(view, name).all(is_harmless)
    })
}

fn inventory<'a>(view: &ClusterView<'a>) -> &'a Inventory {
    static EMPTY: Inventory =
        Inventory { stores: Vec::new(), services: Vec::new(), claims: Vec::new() };
    view.seen.inventory.as_ref().unwrap_or(&EMPTY)
}

fn claims_of<'a>(
    view: &ClusterView<'a>,
    store: &str,
) -> impl Iterator<Item = &'a PersistentVolumeClaim> {
    let claims = inventory(view).claims.iter();
    claims.filter(move |claim| claim.labels().get(STORE_LABEL).is_some_and(|it| it == store))
}

fn holds_data(claim: &PersistentVolumeClaim) -> bool {
    !volume::is_blank(claim)
        && !is_going(claim)
        && !volume::is_kept(claim)
        && !volume::is_retired(claim)
}

/// A store becomes the owner of its claims only when they are to be deleted with it.
fn is_going(claim: &PersistentVolumeClaim) -> bool {
    is_deleted(claim) || claim.owner_references().iter().any(|owner| owner.kind == "DurableStore")
}

fn is_deleted(object: &impl Resource) -> bool {
    object.meta().deletion_timestamp.is_some()
}
