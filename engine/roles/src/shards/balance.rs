//! Spreads the slots evenly over the wanted shards, with the least movement.

use super::{SLOT_COUNT, Shard, ShardReport, Slot, SlotMap, SlotSet};
use std::collections::BTreeMap;

/// A move takes about this much data at most, which bounds what a failed attempt wastes and how many
/// changes the source must keep while it copies.
const MAX_MOVE_BYTES: u64 = 256 << 20;

/// The slots of each of `count` new shards.
pub fn even_ranges(count: usize) -> impl Iterator<Item = SlotSet> {
    let start = move |index: usize| index * (SLOT_COUNT / count) + index.min(SLOT_COUNT % count);
    (0..count).map(move |index| (start(index) as Slot..start(index + 1) as Slot).collect())
}

/// How many slots have yet to move before the wanted shards share them evenly.
pub fn slots_to_move(map: &SlotMap, wanted: &[Shard]) -> usize {
    Balance::new(map, wanted).givers().map(|(_, surplus)| surplus).sum()
}

/// Each shard of a map, with how many slots it has beyond its share. That is negative if it has too few.
pub(super) struct Balance<'a>(Vec<(&'a Shard, isize)>);

impl<'a> Balance<'a> {
    pub fn new(map: &'a SlotMap, wanted: &[Shard]) -> Self {
        let (share, remainder) = (SLOT_COUNT / wanted.len(), SLOT_COUNT % wanted.len());
        let mut ids: Vec<_> = wanted.iter().map(|it| &it.id).collect();
        // The remainder goes first to shards that need not be sent it. This order stays the same
        // while the slots move.
        ids.sort_by_cached_key(|id| map.shard(id).is_none_or(|it| it.slots.len() <= share));
        let surplus = |shard: &Shard| {
            let rank = ids.iter().position(|id| **id == shard.id);
            let share = rank.map_or(0, |rank| share + usize::from(rank < remainder));
            shard.slots.len() as isize - share as isize
        };
        Self(map.shards.iter().map(|shard| (shard, surplus(shard))).collect())
    }

    pub fn surplus_of(&self, id: &str) -> isize {
        self.0.iter().find(|(shard, _)| shard.id == id).map_or(0, |(_, surplus)| *surplus)
    }

    pub fn givers(&self) -> impl Iterator<Item = (&'a Shard, usize)> {
        self.0.iter().filter(|(_, surplus)| *surplus > 0).map(|(it, by)| (*it, by.unsigned_abs()))
    }

    pub fn takers(&self) -> impl Iterator<Item = (&'a Shard, usize)> {
        self.0.iter().filter(|(_, surplus)| *surplus < 0).map(|(it, by)| (*it, by.unsigned_abs()))
    }

    /// The source, the target and the slots of the next move. Every giver must have reported.
    pub fn next_move(
        &self,
        reports: &BTreeMap<String, ShardReport>,
    ) -> Option<(&'a Shard, &'a Shard, SlotSet)> {
        let (from, surplus) = self.givers().max_by_key(|(_, surplus)| *surplus)?;
        let (to, deficit) = self.takers().min_by_key(|(_, lack)| std::cmp::Reverse(*lack))?;
        let most = (MAX_MOVE_BYTES / bytes_per_slot(from, reports).max(1)).max(1) as usize;
        Some((from, to, from.slots.iter().rev().take(surplus.min(deficit).min(most)).collect()))
    }

    /// A shard that would have too little memory after all the moves, and the bytes that it would
    /// need. Every giver and taker must have reported.
    pub fn overfilled(&self, reports: &BTreeMap<String, ShardReport>) -> Option<(&'a Shard, u64)> {
        let slots: usize = self.givers().map(|(_, surplus)| surplus).sum();
        let bytes: u64 =
            self.givers().map(|(it, by)| bytes_per_slot(it, reports) * by as u64).sum();
        self.takers().find_map(|(shard, deficit)| {
            let ShardReport { used_bytes, max_bytes, .. } = reports[&shard.id];
            let needed = used_bytes + bytes * deficit as u64 / slots as u64;
            // The margin is for slots that are larger than the mean.
            (max_bytes > 0 && needed > max_bytes - max_bytes / 20).then_some((shard, needed))
        })
    }
}

fn bytes_per_slot(shard: &Shard, reports: &BTreeMap<String, ShardReport>) -> u64 {
    reports[&shard.id].used_bytes / shard.slots.len() as u64
}
