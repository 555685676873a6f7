//! The messages between instances and the operator. They are sent as JSON between different
//! versions, so a new field must have a default.

use crate::QuorumConfig;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// The version of these rules that an engine implements. Release 0.1.0 reports 0. Version 1 adds
/// the in-sync set and standbys.
pub const PROTOCOL: u32 = 1;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub struct Address {
    pub name: String,
    pub host: String,
    pub port: u16,
}

/// A reading of an instance's clock in milliseconds, which the instance sends out and gets back in
/// a lease renewal. The lease runs from that reading, so a renewal that is delayed extends the
/// lease by that much less.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub struct Token(pub u64);

impl Token {
    pub fn at(now: Duration) -> Self {
        Self(now.as_millis() as u64)
    }
}

/// How advanced an instance's data is. The epoch comes first: a longer tail of an earlier epoch
/// has diverged.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize,
)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Position {
    /// The epoch in which the last byte of the data was written.
    pub epoch: u64,
    /// The length of the stream of writes so far, in bytes.
    pub offset: u64,
}

/// An order, for one run of one instance's process.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub struct AddressedOrder {
    pub store: String,
    pub run: String,
    pub order: Order,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Order {
    /// Stop leading and following, and stand for election in this epoch.
    Fence { epoch: u64 },
    /// Lead after an election, or go on leading. Unless the lease is short, the order grants one
    /// that runs from `token`.
    Lead { epoch: u64, terms: QuorumConfig, token: Token },
    Follow {
        epoch: u64,
        primary: Address,
        /// The primary is known to have every acknowledged write that this instance has. The
        /// instance then need not keep a copy of all its data to preserve any other writes.
        #[serde(default)]
        has_acknowledged_writes: bool,
    },
    /// Give the role to a replica, which will lead in the next epoch. Later terms withdraw this.
    HandOver { epoch: u64, revision: u64, to: Address },
    /// Sent by a primary that has given up its role to its successor, with the rest of its lease.
    TakeOver {
        epoch: u64,
        terms: QuorumConfig,
        position: Position,
        token: Token,
        lease_millis: u64,
    },
    /// Follow a server outside the store. This is valid only before the store's first election.
    Import { host: String, port: u16 },
    /// Have the primary and its replicas each take a digest of their data, at one offset.
    Digest,
    /// Close the sessions that this instance relays, each between two requests.
    Drain,
    /// For a primary that has been told to stop and has no successor yet: go on serving for this long.
    Stay { seconds: u64 },
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Role {
    #[default]
    Idle,
    Fenced,
    Primary,
    Replica(Address),
    Importing {
        host: String,
        port: u16,
    },
}

/// What an instance says of itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Report {
    pub name: String,
    /// See [`PROTOCOL`].
    pub protocol: u32,
    /// The ID of the store that the instance's volume belongs to.
    pub store: Option<String>,
    /// An ID that differs for each start of the process.
    pub run: String,
    pub token: Token,
    /// The instance is loading its data, and accepts no orders.
    pub loading: bool,
    pub epoch: u64,
    pub role: Role,
    /// The epoch and the role are on its volume, and so is all the data of a fenced instance.
    pub saved: bool,
    /// `None` while the instance has none of the store's data.
    pub position: Option<Position>,
    /// How long writes to the instance's volume have been hanging or failing.
    pub stalled_millis: u64,
    /// The instance has been told to stop. If it is the primary, it is waiting for a handover.
    pub stopping: bool,

    /// For a primary: the revision of its terms.
    pub revision: u64,
    /// Every write so far is as safe as these terms promise, so earlier terms no longer matter.
    pub secured: bool,
    /// What is left of the lease, rounded up, so 0 means that it has ended. `None` for the
    /// only member, whose lease never ends.
    pub lease_millis: Option<u64>,
    /// The primary's terms have a [short lease](QuorumConfig::short_lease), which the operator cannot renew.
    pub has_short_lease: bool,
    /// For each replica: the age of its latest renewal of the lease.
    pub renewed_millis: BTreeMap<String, u64>,
    /// The replicas that are connected and close behind.
    pub in_sync: BTreeSet<String>,
    /// For each replica: how long ago it was last known to hold every write that the primary had
    /// sent.
    pub behind_millis: BTreeMap<String, u64>,
    /// Why a write that came now would be refused, or held.
    pub write_obstacle: Option<String>,
    pub failed_handover: Option<HandoverFailure>,

    /// For a replica: how long ago it heard from its primary. `None` if it has not since it started.
    pub primary_heard_millis: Option<u64>,
    /// For at least this long, the instance has done nothing that could prolong another's lease.
    pub supported_millis: u64,
    /// The replica is receiving the replication stream.
    pub link_is_up: bool,
    /// Why the replication link is down.
    pub link_error: Option<String>,
    /// A counter that rises while a sync makes progress.
    pub received_bytes: u64,
    /// The replica holds writes that its primary has lost, and refuses to follow.
    pub is_ahead: bool,
    /// For an instance that is not the primary: how many application connections to the client port
    /// still depend on it.
    pub relayed: u64,

    /// During an import, and for the primary of a standby: the instance holds every write that the outside server had this long ago.
    pub caught_up_millis: Option<u64>,
    /// How many bytes of that server's stream the instance lacked when it last asked.
    pub lag_bytes: Option<u64>,
    /// Set for the primary of a standby.
    pub standby: Option<crate::StandbyReport>,
    /// Why `caught_up_millis` cannot be measured.
    pub offset_error: Option<String>,
    /// For a shard whose link is up: what that server says of its cluster.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source_cluster: Option<crate::shards::SourceCluster>,

    /// The last digest that the instance has finished.
    pub digest: Option<Digest>,
}

/// A handover that was abandoned. The primary has kept its role.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub struct HandoverFailure {
    pub revision: u64,
    pub reason: String,
}

/// A digest of an instance's data. Two digests are comparable when their positions are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub struct Digest {
    pub position: Position,
    pub value: String,
}

/// Sent by a replica to its primary, before a sync and then several times a second.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Heartbeat {
    pub store: String,
    pub name: String,
    pub epoch: u64,
    /// The run and the token of the last [`HeartbeatAck`]. Echoing them renews the primary's lease.
    pub vouch: Option<(String, Token)>,
    /// The sessions that this replica relays are to be closed.
    pub draining: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum HeartbeatAck {
    Primary {
        run: String,
        token: Token,
        /// Writes wait for replicas to sync them.
        is_synchronous: bool,
        /// Writes wait for a replica to hold them.
        #[serde(default)]
        is_awaited: bool,
        /// The primary's volume has stalled, so a replica should check that its own volume works.
        #[serde(default)]
        is_stalled: bool,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        standby: Option<crate::StandbyAck>,
    },
    /// The role has passed to another instance.
    Moved { epoch: u64, primary: Address },
}
