//! Chooses and removes the key to evict under `maxmemory-policy`.
//!
//! LRU, LRM and LFU compare samples of keys. The best candidates are kept from one eviction to the
//! next, which brings the choice close to the exact one. `volatile-ttl` is exact.

use super::database::Database;
use super::slots::{SlotLimits, is_frozen};
use super::{ChangeKind, Entry, Keyspace, Usage};
use durablestore_config::{EventClasses, MaxmemoryPolicy};

const POOL_SIZE: usize = 16;

struct Candidate {
    /// A key with a higher score is evicted sooner.
    score: u32,
    db: usize,
    key: Vec<u8>,
    /// The entry's usage bits when it was scored. If they have changed since, the score is stale.
    usage: u32,
}

/// Candidates in rising order of score.
#[derive(Default)]
pub struct EvictionPool(Vec<Candidate>);

impl Keyspace {
    /// Evicts one key. Returns about how many bytes that frees, or `None` if the policy allows no
    /// key to be evicted.
    pub fn evict_one(&mut self, policy: MaxmemoryPolicy, samples: usize) -> Option<usize> {
        let (index, key) = self.choose_victim(policy, samples)?;
        self.stats.evicted_keys += 1;
        self.uncommitted.write(self.databases[index].table.hash(&key));
        let mut db = self.db(index);
        let freed = Self::key_bytes(&db.detach(&key)?);
        db.report_drop(&key, ChangeKind::Dropped, EventClasses::EVICTED, "evicted");
        Some(freed)
    }

    fn choose_victim(
        &mut self,
        policy: MaxmemoryPolicy,
        samples: usize,
    ) -> Option<(usize, Vec<u8>)> {
        use MaxmemoryPolicy::*;
        let any_key = matches!(policy, AllKeysLru | AllKeysLrm | AllKeysLfu | AllKeysRandom);
        let draw: fn(&Database) -> Option<&Entry> = match policy {
            NoEviction => return None,
            VolatileTtl => Database::soonest_to_expire,
            _ if any_key => |database| database.table.random(),
            _ => Database::random_expiring,
        };
        let limits = self.slot_limits.as_deref();
        let databases = self.databases.iter().enumerate();
        let drawn = databases
            .filter_map(|(index, database)| Some((index, draw_unfrozen(draw, database, limits)?)));
        let chosen = match policy {
            VolatileTtl => drawn.min_by_key(|(_, entry)| entry.expiry()),
            AllKeysRandom | VolatileRandom => fastrand::choice(drawn.collect::<Vec<_>>()),
            _ => return self.least_used(draw, samples, any_key),
        };
        chosen.map(|(index, entry)| (index, entry.key().to_vec()))
    }

    fn least_used(
        &mut self,
        draw: fn(&Database) -> Option<&Entry>,
        samples: usize,
        any_key: bool,
    ) -> Option<(usize, Vec<u8>)> {
        loop {
            for (db, database) in self.databases.iter().enumerate() {
                for entry in std::iter::from_fn(|| {
                    draw_unfrozen(draw, database, self.slot_limits.as_deref())
                })
                .take(samples.max(1))
                {
                    let score = match self.usage.by_frequency {
                        true => (u8::MAX - self.usage.frequency(entry.usage(), self.now)).into(),
                        false => Usage::idle_seconds(entry.usage(), self.now),
                    };
                    self.eviction.offer(score, db, entry);
                }
            }
            let Candidate { db, key, usage, .. } = self.eviction.0.pop()?;
            let still_fits =
                |entry: &Entry| entry.usage() == usage && (any_key || entry.expiry().is_some());
            if self.databases[db].table.get(&key).is_some_and(still_fits) {
                return Some((db, key));
            }
        }
    }
}

fn draw_unfrozen<'a>(
    draw: fn(&Database) -> Option<&Entry>,
    database: &'a Database,
    limits: Option<&SlotLimits>,
) -> Option<&'a Entry> {
    /// A shard's keys are seldom mostly frozen while it is full.
    const MAX_DRAWS: usize = 256;
    let first = draw(database)?;
    // The soonest key to expire is the same each time, so any key with an expiry stands in for it.
    let again = || {
        draw(database).filter(|it| !std::ptr::eq(*it, first)).or_else(|| database.random_expiring())
    };
    let further = std::iter::repeat_with(again).take(MAX_DRAWS).flatten();
    [first].into_iter().chain(further).find(|entry| !is_frozen(limits, entry))
}

impl EvictionPool {
    fn offer(&mut self, score: u32, db: usize, entry: &Entry) {
        let place = self.0.partition_point(|candidate| candidate.score < score);
        if place == 0 && self.0.len() == POOL_SIZE {
            return;
        }
        self.0.insert(
            place,
            Candidate { score, db, key: entry.key().to_vec(), usage: entry.usage() },
        );
        if self.0.len() > POOL_SIZE {
            self.0.remove(0);
        }
    }
}
