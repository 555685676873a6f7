//! The operator's record of a cluster, which is changed only by compare-and-swap.

use super::{SLOT_COUNT, Slot, SlotSet};
use serde::{Deserialize, Serialize};

/// The record of which shard serves which hash slots. The operator maintains it. Do not edit it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct SlotMap {
    /// A counter that rises with each change of the map. It is 0 while there is no map.
    pub epoch: u64,
    /// The shards. Each slot belongs to exactly one of them.
    pub shards: Vec<Shard>,
    /// The move of slots that is under way.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moving: Option<Move>,
    /// The record was lost, and this map was read back from a shard. Nothing is done with it until
    /// every shard that has slots in it has shown that it has no newer one.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub recovering: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Shard {
    /// The shard's node ID, as clients see it. It never changes.
    pub id: String,
    /// The name of the shard's store.
    pub name: String,
    /// The address at which the other shards reach this shard's primary.
    pub address: Endpoint,
    /// The address that clients are given, if that is another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub announced: Option<Endpoint>,
    /// The address that clients are given for reading from this shard's replicas.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replicas: Option<Endpoint>,
    /// The shard's slots, as a list of ranges.
    #[cfg_attr(feature = "schema", schemars(with = "String"))]
    pub slots: SlotSet,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Endpoint {
    /// A DNS name or an IP address.
    pub host: String,
    /// The TCP port.
    pub port: u16,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Move {
    /// The epoch in which the move began.
    pub id: u64,
    /// The ID of the shard that gives the slots up.
    pub from: String,
    /// The ID of the shard that takes them.
    pub to: String,
    /// The slots, as a list of ranges.
    #[cfg_attr(feature = "schema", schemars(with = "String"))]
    pub slots: SlotSet,
    /// `Running`, `Withdrawn` once the source has been asked to stop, or `Revoked` once the target
    /// has been asked to refuse the slots, because the source has lost its state.
    pub stage: MoveStage,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub enum MoveStage {
    #[default]
    Running,
    Withdrawn,
    Revoked,
}

/// The node ID for a name: 40 hexadecimal digits, as clients expect.
pub fn node_id(name: &str) -> String {
    hex::encode(&crate::proof::hash(name.as_bytes())[..20])
}

impl SlotMap {
    pub fn shard(&self, id: &str) -> Option<&Shard> {
        self.shards.iter().find(|shard| shard.id == id)
    }

    pub fn owner_of(&self, slot: Slot) -> Option<&Shard> {
        self.shards.iter().find(|shard| shard.slots.contains(slot))
    }

    pub fn slots_of(&self, id: &str) -> SlotSet {
        self.shard(id).map(|shard| shard.slots.clone()).unwrap_or_default()
    }

    /// Ends the move, if there is one, with its slots given to its target. The epoch stays.
    pub fn finish_move(&mut self) {
        let Some(Move { from, to, slots, .. }) = self.moving.take() else { return };
        for shard in &mut self.shards {
            if shard.id == from {
                shard.slots = shard.slots.without(&slots);
            } else if shard.id == to {
                shard.slots = shard.slots.union(&slots);
            }
        }
    }

    /// Says what is wrong with a map that a shard must not take.
    pub fn check(&self) -> Result<(), &'static str> {
        let all = self.shards.iter().fold(SlotSet::default(), |all, it| all.union(&it.slots));
        let count: usize = self.shards.iter().map(|shard| shard.slots.len()).sum();
        if (all.len(), count) != (SLOT_COUNT, SLOT_COUNT) {
            return Err("each slot must belong to exactly one shard");
        }
        if !self.shards.iter().all(|it| self.shard(&it.id).is_some_and(|first| first == it)) {
            return Err("two shards have the same ID");
        }
        let is_possible = |it: &Move| {
            it.from != it.to
                && self.shard(&it.to).is_some()
                && it.slots.without(&self.slots_of(&it.from)).is_empty()
        };
        match self.moving.as_ref().is_none_or(is_possible) {
            true => Ok(()),
            false => Err("a move must take slots from their owner to another shard"),
        }
    }
}

impl Shard {
    /// The address that clients are given.
    pub fn client_address(&self) -> &Endpoint {
        self.announced.as_ref().unwrap_or(&self.address)
    }
}

/// As in `MOVED`, which puts no brackets around an IPv6 address.
impl std::fmt::Display for Endpoint {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}:{}", self.host, self.port)
    }
}
