//! Spreads the slots evenly over the wanted shards, with the least movement.

use super::{SLOT_COUNT, Shard, ShardReport, Slot, SlotMap, SlotSet};
use std::collections::BTreeMap;

pub(super) type Reports = BTreeMap<String, ShardReport>;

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
    pub fn next_move(&self, reports: &Reports) -> Option<(&'a Shard, &'a Shard, SlotSet)> {
        let Transfer { from, to, count, .. } = self.transfers(reports).next()?;
        let (from, to) = (self.0[from].0, self.0[to].0);
        Some((from, to, from.slots.iter().rev().take(count).collect()))
    }

    /// A shard that would have too little memory after all the moves, and the bytes that it would
    /// need. Every giver and taker must have reported.
    pub fn overfilled(&self, reports: &Reports) -> Option<(&'a Shard, u64)> {
        self.gains(reports).find_map(|(shard, gain)| {
            let ShardReport { used_bytes, max_bytes, .. } = reports[&shard.id];
            let needed = used_bytes + gain;
            // The margin is for slots that are larger than the mean.
            (max_bytes > 0 && needed > max_bytes - max_bytes / 20).then_some((shard, needed))
        })
    }

    /// The same for a shard's volume, which is to stay a fifth free. The keys that arrive are logged
    /// as commands, which take about as many bytes as the keys do in memory.
    pub fn short_of_space(&self, reports: &Reports) -> Option<(&'a Shard, u64)> {
        self.gains(reports).find_map(|(shard, gain)| {
            let ShardReport { volume_used_bytes, volume_bytes, .. } = reports[&shard.id];
            let needed = volume_used_bytes + gain;
            // A volume may be a folder on a node's own disk, which is mostly full of other things.
            let matters = gain > volume_bytes.saturating_sub(volume_used_bytes) / 4;
            (volume_bytes > 0 && matters && needed > volume_bytes - volume_bytes / 5)
                .then_some((shard, needed))
        })
    }

    /// The bytes that each taker will be sent.
    fn gains(&self, reports: &Reports) -> impl Iterator<Item = (&'a Shard, u64)> {
        let mut gains = BTreeMap::<usize, u64>::new();
        self.transfers(reports).for_each(|it| *gains.entry(it.to).or_default() += it.bytes);
        gains.into_iter().map(|(index, gain)| (self.0[index].0, gain))
    }

    /// All the moves to come, if each shard's data is spread evenly over its slots.
    fn transfers(&self, reports: &Reports) -> impl Iterator<Item = Transfer> {
        let mut surpluses: Vec<_> = self.0.iter().map(|(_, surplus)| *surplus).collect();
        let sizes = self.0.iter().map(|(shard, surplus)| {
            let used_bytes = if *surplus > 0 { reports[&shard.id].used_bytes } else { 0 };
            (used_bytes, shard.slots.len() as u64)
        });
        let sizes: Vec<_> = sizes.collect();
        std::iter::from_fn(move || {
            let indexes = 0..surpluses.len();
            let from = indexes.clone().max_by_key(|it| surpluses[*it])?;
            let to = indexes.min_by_key(|it| surpluses[*it])?;
            let due = Some(surpluses[from].min(-surpluses[to])).filter(|due| *due > 0)?;
            let (used_bytes, slots) = sizes[from];
            let most = (MAX_MOVE_BYTES * slots / used_bytes.max(1)).max(1);
            let count = most.min(due as u64);
            surpluses[from] -= count as isize;
            surpluses[to] += count as isize;
            Some(Transfer { from, to, count: count as usize, bytes: used_bytes * count / slots })
        })
    }
}

/// A move of `count` slots. The shards are given by their places in the map.
struct Transfer {
    from: usize,
    to: usize,
    count: usize,
    bytes: u64,
}
