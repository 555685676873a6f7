//! Deletes, a little at a time, the keys of slots that the shard has given away or will not get.

use crate::state::Store;

use durablestore_base::resp::OwnedArgs;
use durablestore_roles::shards::SlotSet;
use std::time::{Duration, Instant};

const KEYS_PER_COMMAND: usize = 64;
/// How long one call holds the lock. It is longer than that of expiry, because the next move waits for the purge.
const PURGE_TIMEOUT: Duration = Duration::from_millis(2);

impl Store {
    /// Call this whenever a slot may have become unwanted.
    pub fn plan_purge(&mut self) {
        let shard = self.server.sharding();
        let incoming = shard.state.incoming().filter(|_| shard.import.is_some());
        let kept = match incoming {
            // With no map, nothing is known to be unwanted.
            _ if shard.state.map.epoch == 0 => SlotSet::all(),
            Some(incoming) => shard.state.kept().union(&incoming.slots),
            None => shard.state.kept(),
        };
        // Empty slots are listed too, since their keys may yet be loaded or come from the primary.
        shard.to_purge = SlotSet::all().without(&kept).iter().rev().collect();
    }

    /// Purges for one time slice. Returns whether there is more to purge.
    pub(super) fn purge_some(&mut self) -> bool {
        if !self.may_delete() || self.server.persistence.write_refusal().is_some() {
            return false;
        }
        let started = Instant::now();
        while let Some(&slot) = self.server.sharding().to_purge.last() {
            if self.keyspace.count_in_slot(slot) == 0 {
                self.server.sharding().to_purge.pop();
                continue;
            }
            let keys = self.keyspace.purge(slot, KEYS_PER_COMMAND);
            let command: OwnedArgs = [&b"DEL"[..]].into_iter().chain(keys.args()).collect();
            self.server.stream.record(0, command.args());
            self.server.stream.end_unit();
            if started.elapsed() > PURGE_TIMEOUT {
                return true;
            }
        }
        false
    }
}
