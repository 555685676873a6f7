//! The facts about a cluster that several stages need, worked out once from the observation.

use super::observation::{Observation, ObservedPod, ObservedShard, wanted_count};
use super::ownership::is_shard;
use durablestore_api::{
    ClusterFollowing, ClusterRestore, DurableStore, DurableStoreCluster, DurableStoreClusterStatus,
    DurableStoreSpec, Names, STALLED, ShardStage, ShardStatus,
};
use durablestore_roles::shards::{ShardReport, SlotMap};
use std::sync::LazyLock;

pub(super) struct ClusterView<'a> {
    pub seen: &'a Observation,
    pub cluster: &'a DurableStoreCluster,
    pub template: &'a DurableStoreSpec,
    pub names: Names,
    pub status: &'a DurableStoreClusterStatus,
    /// Its epoch is 0 while there is none.
    pub map: &'a SlotMap,
    /// In the order of `status.stores`, which is that of their numbers.
    pub shards: Vec<ShardView<'a>>,
}

pub(super) struct ShardView<'a> {
    pub name: &'a str,
    pub names: Names,
    pub id: String,
    pub entry: &'a ShardStatus,
    pub seen: &'a ObservedShard,
    /// The store, if it exists and is this cluster's.
    pub store: Option<&'a DurableStore>,
    pub report: Option<&'a ShardReport>,
    pub is_in_map: bool,
    /// The shard has slots, or is being sent some.
    pub holds_data: bool,
    /// The shard is one of the `spec.shards` that are to stay.
    pub is_wanted: bool,
}

impl<'a> ClusterView<'a> {
    pub fn new(seen: &'a Observation) -> Self {
        static NO_STATUS: LazyLock<DurableStoreClusterStatus> = LazyLock::new(Default::default);
        static NO_MAP: LazyLock<SlotMap> = LazyLock::new(Default::default);
        let cluster = &seen.cluster;
        let (names, map) = (Names::of_cluster(cluster), cluster.map().unwrap_or(&NO_MAP));
        let shard = |entry: &'a ShardStatus| {
            let (names, seen) = (names.sibling(&entry.name), &seen.shards[&entry.name]);
            let id = names.shard_id();
            let report = seen.answer.as_ref().and_then(|answer| answer.report.as_ref().ok());
            let is_target = map.moving.as_ref().is_some_and(|it| it.to == id);
            ShardView {
                name: &entry.name,
                entry,
                seen,
                store: seen.store.as_ref().filter(|store| is_shard(store, cluster)),
                report: report.filter(|report| report.id == id),
                is_in_map: map.shard(&id).is_some(),
                holds_data: is_target || map.shard(&id).is_some_and(|it| !it.slots.is_empty()),
                is_wanted: false,
                names,
                id,
            }
        };
        let mut shards = Vec::from_iter(cluster.stores().iter().map(shard));
        // The shards that go are those with no slots, and then those with the highest numbers.
        let mut candidates = Vec::from_iter(shards.iter_mut().filter(|it| !it.is_leaving()));
        candidates.sort_by_key(|it| map.shard(&it.id).is_none_or(|it| it.slots.is_empty()));
        for shard in candidates.into_iter().take(wanted_count(cluster)) {
            shard.is_wanted = true;
        }
        let status = cluster.status.as_ref().unwrap_or(&NO_STATUS);
        Self { seen, cluster, template: &cluster.spec.template, names, status, map, shards }
    }

    pub fn wanted_count(&self) -> usize {
        wanted_count(self.cluster)
    }

    /// The restore that is under way.
    pub fn restore(&self) -> Option<&'a ClusterRestore> {
        self.status.restore.as_ref().filter(|_| self.map.epoch == 0)
    }

    /// The outside cluster that is followed.
    pub fn following(&self) -> Option<&'a ClusterFollowing> {
        self.status.following.as_ref().filter(|_| self.map.epoch == 0)
    }

    /// The shards that are not being removed yet, whether or not they are wanted.
    pub fn staying(&self) -> impl Iterator<Item = &ShardView<'a>> + Clone {
        self.shards.iter().filter(|shard| !shard.is_leaving())
    }

    /// The stores of those shards.
    pub fn stores(&self) -> impl Iterator<Item = &'a DurableStore> + Clone {
        self.staying().filter_map(|shard| shard.store)
    }

    /// The shards whose volumes an earlier cluster has left, and whose maps are not known yet.
    pub fn found(&self) -> impl Iterator<Item = &ShardView<'a>> {
        self.shards.iter().filter(|shard| shard.entry.stage == ShardStage::Found)
    }

    pub fn name_of(&self, id: &'a str) -> &'a str {
        self.map.shard(id).map_or(id, |shard| &shard.name)
    }

    pub fn running_image(&self) -> Option<String> {
        let running = self.stores().filter(|store| store.has_had_a_primary());
        running.filter_map(|store| store.status.as_ref()?.image.clone()).next()
    }
}

impl<'a> ShardView<'a> {
    pub fn is_leaving(&self) -> bool {
        matches!(self.entry.stage, ShardStage::Retiring | ShardStage::Removed)
    }

    pub fn is_ready(&self) -> bool {
        self.store.is_some_and(DurableStore::is_ready)
    }

    pub fn is_stalled(&self) -> bool {
        let stalled =
            self.store.filter(|it| has_seen_spec(it)).and_then(|it| it.condition(STALLED));
        stalled.is_some_and(|it| it.status == "True")
    }

    /// Whether the store is replacing instances, or may be about to.
    pub fn is_upgrading(&self) -> bool {
        self.store.is_some_and(is_upgrading)
    }

    pub fn primary_pod(&self) -> Option<&'a ObservedPod> {
        let name = self.store?.primary()?;
        self.seen.pods.iter().find(|pod| pod.name == name)
    }
}

/// Whether the store's status describes its present spec.
pub(super) fn has_seen_spec(store: &DurableStore) -> bool {
    store.status.as_ref().is_some_and(|it| it.observed_generation == store.metadata.generation)
}

pub(super) fn is_upgrading(store: &DurableStore) -> bool {
    !has_seen_spec(store) || store.status.as_ref().is_some_and(|status| status.upgrade.is_some())
}
