//! The status of a DurableStoreCluster. Its conditions follow kstatus, as a store's do.

use super::{ClusterRestore, DurableStoreCluster};
use crate::store::{BackupsStatus, PAUSED_ANNOTATION, READY, RestoredFrom};
use durablestore_roles::shards::SlotMap;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use kube::ResourceExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The cluster as the operator last saw it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct DurableStoreClusterStatus {
    /// The `metadata.generation` that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,

    /// How many shards have slots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shards: Option<i32>,

    /// The label selector of the pods of all shards.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selector: Option<String>,

    /// The image of the first shard. A template that names no image gives it to new shards.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub image: Option<String>,

    /// Whether every shard accepts TLS connections.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub tls: bool,

    /// The shards' stores. Each is listed from before it is made until its address has gone.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stores: Vec<ShardStatus>,

    /// The operator's record of which shard serves which hash slots. Do not edit it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub map: Option<SlotMap>,

    /// Set while slots have yet to move.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resharding: Option<Resharding>,

    /// Set while the volumes of a shard that has slots are missing. Copy it to the annotation
    /// `durablestore.io/accept-loss`, and that shard starts again with no keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss_to_accept: Option<String>,

    /// The last good backup, and the spans of time that can be restored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backups: Option<BackupsStatus>,

    /// The outside cluster that is followed, until the cut-over has ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub following: Option<ClusterFollowing>,

    /// Set while `spec.bootstrap` is being restored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restore: Option<ClusterRestore>,

    /// What the cluster was restored from, and the time of the marker.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restored_from: Option<RestoredFrom>,

    /// `spec.bootstrap` names something that the cluster was not restored from.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub bootstrap_ignored: bool,

    /// `Ready` is true while the slots are evenly spread over `spec.shards` shards, and each is Ready
    /// and runs as the template says. Otherwise either `Reconciling` is true, and waiting may help, or
    /// `Stalled` is, and somebody has to act.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ShardStatus {
    /// The name of the shard's DurableStore and Service.
    pub name: String,

    /// `Active`, `Retiring` once the shard has left the map and its store is being removed, or
    /// `Removed` while only its address is left. A shard is `Found` while the slot map is being read
    /// from the volumes that an earlier cluster of this name has left.
    #[serde(default)]
    pub stage: ShardStage,

    /// Since when the shard's Services have led to the other shards. They are deleted
    /// `spec.redirectSeconds` later.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redirecting_since: Option<Time>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum ShardStage {
    Found,
    #[default]
    Active,
    Retiring,
    Removed,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Resharding {
    /// How many slots have yet to move, counting those of the move that is under way.
    pub slots_to_move: u32,

    /// How many keys the move in `map.moving` has to copy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keys: Option<u64>,

    /// How many of those it has copied, in percent and in steps of 10.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub percent_copied: Option<u32>,
}

impl DurableStoreCluster {
    /// There is none until the shards of a new cluster have started.
    pub fn map(&self) -> Option<&SlotMap> {
        self.status.as_ref()?.map.as_ref()
    }

    pub fn stores(&self) -> &[ShardStatus] {
        self.status.as_ref().map_or(&[], |status| &status.stores)
    }

    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.status.as_ref()?.conditions.iter().find(|condition| condition.type_ == kind)
    }

    /// Whether `Ready` is true for the present generation of the spec.
    pub fn is_ready(&self) -> bool {
        self.condition(READY).is_some_and(|ready| {
            ready.status == "True" && ready.observed_generation == self.metadata.generation
        })
    }

    pub fn is_paused(&self) -> bool {
        self.annotations().get(PAUSED_ANNOTATION).is_some_and(|it| it.eq_ignore_ascii_case("true"))
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ClusterFollowing {
    /// The last value of `spec.bootstrap.follow`.
    pub source: crate::FollowSource,

    /// The primary that each of the first shards follows, in the order of `status.stores`.
    pub primaries: Vec<durablestore_roles::shards::SourcePrimary>,

    /// The shards have been told to cut over.
    #[serde(default)]
    pub is_cutting_over: bool,
}
