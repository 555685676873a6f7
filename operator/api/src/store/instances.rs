//! The parts of a spec that say where instances run, how they replicate, how they are replaced, and
//! where a new store gets its data.

use std::collections::BTreeMap;

use durablestore_roles::Mode;
use k8s_openapi::api::core::v1::{Affinity, Toleration, TopologySpreadConstraint};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{BucketSource, LocalReference};

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Replication {
    /// Under `Synchronous`, a write is acknowledged once the primary and one replica that is in
    /// sync hold it, or the primary alone while no replica is in sync. `Asynchronous` never waits
    /// for a replica, so a failover loses the last writes.
    pub mode: Mode,

    /// How many replicas must have synced a write to their volumes before it is acknowledged. The
    /// store can then lose that many volumes without losing an acknowledged write. Writes wait
    /// while fewer replicas are in sync, so keep it at most `instances` minus 2 to go on writing
    /// when one instance is down. It needs `persistence.aof.enabled`.
    #[schemars(range(min = 0, max = 8))]
    pub sync_replicas: i32,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Placement {
    /// Labels that a node must have.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub node_selector: BTreeMap<String, String>,

    /// Taints that a node may have, as in a pod's spec.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tolerations: Vec<Toleration>,

    /// As in a pod's spec. Unless it has a `podAntiAffinity`, instances prefer different nodes and
    /// zones. A required anti-affinity must leave room for the extra pod of an upgrade.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub affinity: Option<Affinity>,

    /// As in a pod's spec. A constraint with no `labelSelector` counts the store's pods of the same
    /// revision.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub topology_spread_constraints: Vec<TopologySpreadConstraint>,

    /// The PriorityClass of the pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = super::backup_policy::object_name)]
    pub priority_class_name: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Upgrade {
    /// `Supervised` replaces the replicas, and then waits for `approvedRevision` before the primary
    /// hands over. `Automatic` does not wait.
    pub mode: UpgradeMode,

    /// Set this to `status.upgrade.revision` to let a supervised upgrade finish.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 63))]
    pub approved_revision: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum UpgradeMode {
    #[default]
    Automatic,
    Supervised,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "[has(self.follow), has(self.backup), has(self.volumeSnapshot), has(self.objectStore)].filter(x, x).size() <= 1",
    "message": "give only one of follow, backup, volumeSnapshot and objectStore",
}]))]
pub struct Bootstrap {
    /// A Redis or Valkey server to copy and then keep up with. Until this is removed from the spec,
    /// the store answers reads and takes no writes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub follow: Option<FollowSource>,

    /// A DurableStoreBackup to restore.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup: Option<LocalReference>,

    /// A VolumeSnapshot that a backup or an upgrade made, to restore.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub volume_snapshot: Option<LocalReference>,

    /// A bucket to restore from: a backup, a second in the archive, or an RDB file that Redis
    /// wrote.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object_store: Option<BucketSource>,

    /// Restores only the keys of these hash slots, such as 0-5461. The operator sets it for a shard.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 65536), pattern(r"^[0-9][-0-9,]*$"))]
    pub slots: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct FollowSource {
    /// The server's name or address, as the store's pods reach it.
    #[schemars(length(max = 253), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^([-A-Za-z0-9_.]+|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7})$')",
        "message": "write only a host name or an address, with no scheme, port or password",
    }]))]
    pub host: String,

    /// The server's port.
    #[serde(default = "default_port")]
    #[schemars(range(min = 1, max = 65535))]
    pub port: u16,

    /// A Secret in this namespace with the server's `password`, and its `username` if that is not
    /// `default`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$"))]
    pub credentials_secret: Option<String>,
    /// Connects over TLS. `{}` turns it on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<SourceTls>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SourceTls {
    /// A Secret in this namespace whose `ca.crt` is the authority of the server's certificate. If it
    /// is left out, the `ca.crt` of `credentialsSecret` is used, or else the usual public authorities.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = super::backup_policy::object_name)]
    pub ca_secret: Option<String>,
    /// The name that the server's certificate must have, if that is not `host`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(r"^[-A-Za-z0-9_.:]+$"))]
    pub server_name: Option<String>,
}

impl FollowSource {
    pub fn secrets(&self) -> impl Iterator<Item = &String> {
        self.credentials_secret.iter().chain(self.tls.iter().flat_map(|tls| &tls.ca_secret))
    }
}

fn default_port() -> u16 {
    6379
}
