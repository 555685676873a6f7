//! The conditions under which a primary acknowledges writes, and what an election may conclude from them.

use serde::{Deserialize, Serialize};
use std::time::Duration;

/// How long a primary may acknowledge writes after the moment that a [`Token`](crate::Token) stands for.
pub const LEASE: Duration = Duration::from_secs(3);
/// The same under [`QuorumConfig::short_lease`].
pub const SHORT_LEASE: Duration = Duration::from_secs(2);

/// The conditions under which a primary acknowledges writes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "camelCase")]
pub struct QuorumConfig {
    /// A counter that rises with each change of these terms.
    pub revision: u64,
    /// The instances that count toward a majority, including the primary.
    pub members: Vec<String>,
    /// How many replicas that are in sync must have synced a write.
    pub sync_replicas: u32,
    /// The replication mode. It is unset while any member runs the engine of release 0.1.0. Every
    /// member then counts as in sync, and only `syncReplicas` makes a write wait.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// The members that writes do not wait for, and that may therefore lack some writes. All other
    /// members are in sync.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub out_of_sync: Vec<String>,
    /// Set while the store is a standby, whose primary takes no writes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub standby: Option<crate::Standby>,
    /// The epoch of the last election that may have lost acknowledged writes. A shard that is elected in
    /// it waits for its slot map, because it may have missed a move of slots.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lossy_epoch: Option<u64>,
    /// Whether only replicas renew the primary's lease, and for a shorter time. The replicas then know
    /// when the lease ends, which makes a failover faster.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub short_lease: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub enum Mode {
    #[default]
    Synchronous,
    Asynchronous,
}

impl QuorumConfig {
    pub fn has(&self, name: &str) -> bool {
        self.members.iter().any(|member| member == name)
    }

    pub fn majority(&self) -> usize {
        self.members.len() / 2 + 1
    }

    /// The members that are in sync, including the primary.
    pub fn in_sync(&self) -> impl Iterator<Item = &String> + Clone {
        self.members.iter().filter(|name| !self.out_of_sync.contains(name))
    }

    pub fn is_in_sync(&self, name: &str) -> bool {
        self.in_sync().any(|member| member == name)
    }

    pub fn replicas_in_sync(&self) -> usize {
        self.in_sync().count().saturating_sub(1)
    }

    /// How many replicas that are in sync must hold a write before it is acknowledged.
    pub fn copies(&self) -> usize {
        let waits_for_one = self.mode == Some(Mode::Synchronous) && self.replicas_in_sync() > 0;
        (self.sync_replicas as usize).max(waits_for_one.into())
    }

    /// How many in-sync replicas hold every write that a client has been told of. This is less than
    /// [`Self::copies`] only while too few replicas are in sync for any new write to be
    /// acknowledged.
    pub fn witnesses(&self) -> usize {
        if self.mode.is_some() { self.copies().min(self.replicas_in_sync()) } else { self.copies() }
    }

    /// Whether an election must find every write that was acknowledged under these terms.
    pub fn is_synchronous(&self) -> bool {
        self.mode == Some(Mode::Synchronous) || self.sync_replicas > 0
    }

    /// The longest that the primary may acknowledge writes after one renewal.
    pub fn lease(&self) -> Duration {
        if self.short_lease { SHORT_LEASE } else { LEASE }
    }

    pub fn agrees_with(&self, other: &Self) -> bool {
        *self == Self { revision: self.revision, ..other.clone() }
    }
}
