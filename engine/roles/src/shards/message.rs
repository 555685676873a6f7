//! The messages between shards and the operator. They are sent as JSON between different versions, so
//! a new field must have a default.

use super::SlotMap;
use serde::{Deserialize, Serialize};

/// A map, for one run of the process of a shard's primary.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub struct MapOrder {
    pub run: String,
    pub map: SlotMap,
}

/// What a shard's primary says of its shard. No failover can take back `epoch` or `has_flipped`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ShardReport {
    pub id: String,
    /// An ID that differs for each start of the process.
    pub run: String,
    /// The epoch of the shard's map.
    pub epoch: u64,
    /// The shard has released or acquired the slots of the move in its map, or been told of that.
    pub has_flipped: bool,
    /// The move whose slots the shard had acquired before it forgot its state.
    pub acquired_move: Option<u64>,
    /// The shard's map, if that is newer than the one that the operator has.
    pub newer_map: Option<SlotMap>,
    /// The keys in the slots that the shard owns.
    pub keys: u64,
    /// The shard is still deleting the keys of slots that it does not own.
    pub is_purging: bool,
    /// The memory that counts against `maxmemory`.
    pub used_bytes: u64,
    /// `maxmemory`, or 0 if there is no limit.
    pub max_bytes: u64,
    /// What the shard's volume holds.
    pub volume_used_bytes: u64,
    /// The size of that volume, or 0 if it is not known.
    pub volume_bytes: u64,
    /// Set for the source of a move.
    pub moving: Option<MoveProgress>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct MoveProgress {
    pub attempt: u64,
    pub keys_copied: u64,
    pub keys_total: u64,
    /// Why the last attempt failed.
    pub error: Option<String>,
}

/// Names one attempt at a move, in each message from its source to its target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Attempt {
    pub move_id: u64,
    pub number: u64,
}
