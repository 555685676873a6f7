//! The spec of a DurableStoreCluster.

#![expect(clippy::duplicated_attributes, reason = "printer columns may be of the same type")]

use super::{ClusterBootstrap, DurableStoreClusterStatus};
use crate::store::{Backups, DurableStoreSpec};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub const MAX_SHARDS: usize = 128;

/// The fields of a store's spec that a template may not have. Each remedy completes a sentence that
/// starts with the field's name.
pub const NOT_IN_TEMPLATE: [(&str, &str); 5] = [
    ("sentinel", "cannot be used in a cluster, whose clients must speak Redis Cluster; remove it"),
    ("standby", "would make every shard follow the same source; remove it"),
    ("bootstrap", "would give every shard the same keys; set the cluster's spec.bootstrap"),
    ("backups", "would back each shard up at another moment; set the cluster's spec.backups"),
    ("shardOf", "is set by the operator; remove it"),
];

/// The cluster as it should be. Every field has a default, so an empty spec gives a working cluster.
#[derive(CustomResource, Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[kube(
    group = "durablestore.io",
    version = "v1",
    kind = "DurableStoreCluster",
    namespaced,
    shortname = "dcluster",
    status = "DurableStoreClusterStatus",
    scale(
        spec_replicas_path = ".spec.shards",
        status_replicas_path = ".status.shards",
        label_selector_path = ".status.selector"
    ),
    doc = "Several DurableStores that share the keys between them, and answer as one Redis Cluster.",
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].status"#
    ),
    printcolumn(
        name = "Status",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].reason"#
    ),
    printcolumn(name = "Shards", type_ = "integer", json_path = ".status.shards"),
    printcolumn(
        name = "Slots-To-Move",
        type_ = "integer",
        json_path = ".status.resharding.slotsToMove"
    ),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(name = "Image", type_ = "string", json_path = ".status.image", priority = "1"),
    printcolumn(
        name = "Message",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].message"#,
        priority = "1"
    )
)]
#[serde(rename_all = "camelCase", default)]
pub struct DurableStoreClusterSpec {
    /// How many shards share the 16,384 hash slots. After a change, the operator moves slots until
    /// they are evenly spread again, while the cluster serves.
    #[schemars(range(min = 1, max = MAX_SHARDS))]
    pub shards: i32,

    /// The spec of each shard's DurableStore, without `sentinel`, `standby`, `bootstrap` and `backups`.
    /// A change reaches one shard at a time, and stops at the first that stalls. `auth`, `networkPolicy`
    /// and `deletionPolicy` are the whole cluster's, and change at once.
    pub template: DurableStoreSpec,

    /// Where the cluster's backups go, and when they are taken. Each is one moment of all shards.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backups: Option<Backups>,

    /// What a new cluster is restored from. A cluster that has had a slot map ignores it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bootstrap: Option<ClusterBootstrap>,

    /// Gives clients an address outside Kubernetes for each shard, in place of its Service's name.
    /// `{}` takes the addresses of the load balancers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub announce: Option<Announce>,

    /// For how many seconds the address of a removed shard goes on redirecting clients to the other
    /// shards, since some clients never read the slot map again.
    #[schemars(range(min = 0, max = 31_536_000))]
    pub redirect_seconds: u32,
}

impl Default for DurableStoreClusterSpec {
    fn default() -> Self {
        Self {
            shards: 3,
            template: DurableStoreSpec::default(),
            backups: None,
            bootstrap: None,
            announce: None,
            redirect_seconds: 7 * 86_400,
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!(has(self.port) && has(self.firstPort))",
    "message": "give port or firstPort, not both",
}]))]
pub struct Announce {
    /// A DNS name or an IP address, in which `{shard}` stands for the name of the shard's store, as in
    /// "{shard}.db.example.com". If it is left out, it is the address of the shard's load balancer.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 200), pattern(r"^([-A-Za-z0-9.:]|\{shard\})+$"))]
    pub host: Option<String>,

    /// The port of every shard. If it is left out, it is the node port for Services of the type
    /// `NodePort`, and otherwise 6379.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 65535))]
    pub port: Option<u16>,

    /// For shards behind one host: a shard's port is this plus the number in its name.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 64535))]
    pub first_port: Option<u16>,
}
