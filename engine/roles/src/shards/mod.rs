//! The rules that decide which shard of a cluster serves a hash slot.
//!
//! The operator keeps a [`SlotMap`], changes it by compare-and-swap as [`decide`] says, and sends it
//! to every shard's primary. A shard logs its [`ShardState`] in its own stream, so ownership fails
//! over with the data. Any message may be lost, late or repeated, and any process may restart.
//!
//! A move of slots takes these steps. A shard acts on a change of its state, or reports one, only
//! once no failover can take the change back.
//!
//! | who | step |
//! |---|---|
//! | operator | adds the [`Move`] to the map |
//! | source | numbers an attempt, and copies the slots and their later changes to the target |
//! | source | holds requests for the slots, and sends the last changes |
//! | target | logs that its copy is complete |
//! | source | logs that it has released the slots. This decides the move |
//! | target | is told so by the source, logs that it has acquired the slots, and serves them |
//! | operator | sees either record, and gives the slots to the target in the map |
//!
//! Invariants:
//!
//! 1. No two shards own a slot at once.
//! 2. The shard that owns a slot has every write to it that was acknowledged.

mod arbiter;
mod balance;
mod map;
mod marker;
mod message;
mod slots;
mod source;
mod state;

pub use arbiter::{Decision, Obstacle, decide};
pub use balance::{even_ranges, slots_to_move};
pub use map::{Endpoint, Move, MoveStage, Shard, SlotMap, node_id};
pub use marker::{HOLD_TIMEOUT, Marker, MarkerAnswer, MarkerOrder, MarkerStep, confirmations};
pub use message::{Attempt, MapOrder, MoveProgress, ShardReport};
pub use slots::{SLOT_COUNT, Slot, SlotSet, hash_tag, slot_of};
pub use source::{SourceCluster, SourcePrimary};
pub use state::{MoveError, Progress, ShardState, map_at_cut};
