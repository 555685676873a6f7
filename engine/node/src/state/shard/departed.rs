//! The shards that have left the map, whose addresses clients may still use.

use durablestore_roles::shards::{Shard, SlotMap, SlotSet};
use std::time::{Duration, Instant};

/// A busy client has learned the new owners of a shard's slots well within this time.
const RECENT: Duration = Duration::from_secs(30);

/// Each shard has no slots, and the time at which it left, unless that was before this process served.
#[derive(Default)]
pub struct Departed(Vec<(Shard, Option<Instant>)>);

impl Departed {
    pub(super) fn follow_map(
        &mut self,
        before: &SlotMap,
        map: &SlotMap,
        own_id: &str,
        now: Option<Instant>,
    ) {
        let left = before.shards.iter().filter(|it| map.epoch > 0 && map.shard(&it.id).is_none());
        self.0.extend(
            left.map(|it| (Shard { slots: SlotSet::default(), replicas: None, ..it.clone() }, now)),
        );
        self.0.retain(|(it, time)| {
            map.shard(&it.id).is_none() && (it.id == own_id || is_recent(*time))
        });
    }

    pub fn find(&self, id: &str) -> Option<&Shard> {
        self.0.iter().map(|(shard, _)| shard).find(|shard| shard.id == id)
    }

    pub fn recent(&self) -> impl Iterator<Item = &Shard> {
        self.0.iter().filter(|(_, time)| is_recent(*time)).map(|(shard, _)| shard)
    }
}

fn is_recent(time: Option<Instant>) -> bool {
    time.is_some_and(|time| time.elapsed() < RECENT)
}
