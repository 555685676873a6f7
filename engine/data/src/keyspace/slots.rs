//! The keys of a shard by hash slot, so that work on a slot costs in proportion to that slot.
//!
//! A shard also stores keys that it does not own: the copy that a move is making, and what a move has
//! left behind. Those are *hidden*. No listing shows them, and routing keeps commands away from them.

use super::database::Database;
use super::{Db, Entry, Keyspace, discard};
use durablestore_base::resp::OwnedArgs;
use durablestore_roles::shards::{SLOT_COUNT, Slot, SlotSet, slot_of};
use std::collections::BTreeSet;

/// Like the indexes of expiries, this identifies a key by its hash in the table.
pub struct SlotIndex {
    hashes: Box<[BTreeSet<u64>]>,
    /// An element for each key whose slot and hash another key has too.
    repeats: Vec<(Slot, u64)>,
}

/// Which slots a shard's own upkeep and listings must leave alone.
pub struct SlotLimits {
    pub hidden: SlotSet,
    /// The slots whose keys neither expire in the background nor are evicted. A hidden copy must
    /// change only as its source does.
    pub frozen: SlotSet,
}

impl Default for SlotIndex {
    fn default() -> Self {
        Self { hashes: vec![BTreeSet::new(); SLOT_COUNT].into(), repeats: Vec::new() }
    }
}

impl SlotIndex {
    pub fn add(&mut self, slot: Slot, hash: u64) {
        if !self.hashes[usize::from(slot)].insert(hash) {
            self.repeats.push((slot, hash));
        }
    }

    pub fn remove(&mut self, slot: Slot, hash: u64) {
        match self.repeats.iter().position(|it| *it == (slot, hash)) {
            Some(index) => _ = self.repeats.swap_remove(index),
            None => _ = self.hashes[usize::from(slot)].remove(&hash),
        }
    }

    fn count(&self, slot: Slot) -> usize {
        self.hashes[usize::from(slot)].len() + self.repeats.iter().filter(|it| it.0 == slot).count()
    }
}

impl Database {
    /// The hashes of a slot's keys, in rising order from `from`.
    pub(super) fn hashes_in(&self, slot: Slot, from: u64) -> impl Iterator<Item = u64> {
        let sets = self.slots.iter().map(move |index| &index.hashes[usize::from(slot)]);
        sets.flat_map(move |hashes| hashes.range(from..)).copied()
    }

    pub(super) fn entries_with(&self, slot: Slot, hash: u64) -> impl Iterator<Item = &Entry> {
        let repeats = self.slots.iter().flat_map(|index| &index.repeats);
        let count = 1 + repeats.filter(|it| **it == (slot, hash)).count();
        let mut found = smallvec::SmallVec::<[&[u8]; 1]>::new();
        (0..count).map(move |_| {
            let is_next = |key: &[u8]| {
                self.table.hash(key) == hash
                    && slot_of(key) == slot
                    && found.iter().all(|it| *it != key)
            };
            let entry = self.table.find(hash, |entry| is_next(entry.key()));
            entry.inspect(|entry| found.push(entry.key())).expect("the index follows the table")
        })
    }

    fn entries_in(&self, slot: Slot) -> impl Iterator<Item = &Entry> {
        self.hashes_in(slot, 0).flat_map(move |hash| self.entries_with(slot, hash))
    }
}

impl Keyspace {
    /// Whether this is a shard's keyspace, which has only database 0.
    #[inline]
    pub fn is_sharded(&self) -> bool {
        self.slot_limits.is_some()
    }

    /// The keys that are stored in a slot, hidden or not.
    pub fn count_in_slot(&self, slot: Slot) -> usize {
        self.databases[0].slots.as_ref().map_or(0, |index| index.count(slot))
    }

    pub fn count_in_slots(&self, slots: &SlotSet) -> usize {
        slots.iter().map(|slot| self.count_in_slot(slot)).sum()
    }

    pub fn hidden_keys(&self) -> usize {
        self.slot_limits.as_ref().map_or(0, |limits| self.count_in_slots(&limits.hidden))
    }

    /// Hides all slots but `owned`, and freezes the hidden slots and `held`.
    pub fn limit_slots(&mut self, owned: &SlotSet, held: Option<&SlotSet>) {
        let hidden = SlotSet::all().without(owned);
        let frozen = held.map_or_else(|| hidden.clone(), |held| hidden.union(held));
        let is_hidden = |key: &[u8]| hidden.contains(slot_of(key));
        self.watches.touch_where(0, is_hidden);
        self.slot_limits = Some(Box::new(SlotLimits { hidden, frozen }));
        self.databases[0].passed = Default::default();
        self.eviction = Default::default();
    }

    /// Deletes up to `max` keys of a hidden slot, with no event and no journal record. Returns their
    /// names.
    pub fn purge(&mut self, slot: Slot, max: usize) -> OwnedArgs {
        let keys: OwnedArgs =
            self.databases[0].entries_in(slot).take(max).map(Entry::key).collect();
        keys.args().filter_map(|key| self.db(0).detach(key)).for_each(discard);
        // The deletions count toward the save points, and belong to no command.
        self.journal.count(keys.args().len());
        self.journal.clear();
        keys
    }

    #[inline]
    pub(super) fn is_hidden(&self, entry: &Entry) -> bool {
        self.slot_limits.as_ref().is_some_and(|it| it.hidden.contains(slot_of(entry.key())))
    }
}

#[inline]
pub(super) fn is_frozen(limits: Option<&SlotLimits>, entry: &Entry) -> bool {
    limits.is_some_and(|limits| limits.frozen.contains(slot_of(entry.key())))
}

impl Db<'_> {
    /// The keys of a slot that clients may see.
    pub fn keys_in_slot(&mut self, slot: Slot) -> impl Iterator<Item = &[u8]> {
        self.keyspace.read_everything();
        let is_hidden =
            self.keyspace.slot_limits.as_ref().is_none_or(|it| it.hidden.contains(slot));
        let entries = self.database().entries_in(slot).take_while(move |_| !is_hidden);
        entries.filter(|entry| self.is_visible(entry)).map(Entry::key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use durablestore_base::time::UnixMillis;
    use durablestore_config::{Config, MaxmemoryPolicy};

    fn shard() -> Keyspace {
        let mut config = Config::default();
        config.shard_id = "a".into();
        let mut keyspace = Keyspace::new(&config);
        keyspace.limit_slots(&SlotSet::all(), None);
        keyspace
    }

    fn write_at_random(keyspace: &mut Keyspace, random: &mut fastrand::Rng) {
        let key = format!("{{{}}}{}", random.u8(..6), random.u16(..600));
        match random.u8(..4) {
            0 => _ = keyspace.db(0).remove(key.as_bytes()),
            _ => keyspace.db(0).set_string(key.as_bytes(), &[random.u8(..)], None),
        }
    }

    #[test]
    fn a_snapshot_of_slots_holds_exactly_what_they_held_and_spoils_no_later_snapshot() {
        let (mut keyspace, mut random) = (shard(), fastrand::Rng::with_seed(7));
        for round in 0..12 {
            (0..4000).for_each(|_| write_at_random(&mut keyspace, &mut random));
            let tags = (0..6).filter(|_| round % 3 == 2 || random.bool());
            let slots: SlotSet = tags.map(|tag| slot_of(tag.to_string().as_bytes())).collect();
            let is_chosen = |entry: &&Entry| slots.contains(slot_of(entry.key()));
            let chosen = keyspace.entries().map(|(_, entry)| entry).filter(is_chosen);
            let describe =
                |it: &Entry| (it.key().to_vec(), it.as_string().unwrap().head().to_vec());
            let mut expected: Vec<_> = chosen.map(describe).collect();
            assert_eq!(keyspace.count_in_slots(&slots), expected.len());
            keyspace.begin_snapshot();
            if round % 3 != 2 {
                keyspace.limit_snapshot(slots);
            }
            let mut taken = Vec::new();
            while keyspace.snapshot_batch(&mut taken) {
                (0..200).for_each(|_| write_at_random(&mut keyspace, &mut random));
            }
            let mut taken: Vec<_> = taken.iter().map(|(_, entry)| describe(entry)).collect();
            taken.sort();
            expected.sort();
            assert_eq!(taken, expected, "round {round}");
        }
    }

    #[test]
    fn a_hidden_key_is_neither_listed_nor_expired_nor_evicted_and_holds_up_no_other() {
        let mut keyspace = shard();
        for index in 0..300 {
            let key = format!("{{hidden}}{index}");
            keyspace.db(0).set_string(key.as_bytes(), b"", Some(UnixMillis(1)));
        }
        keyspace.db(0).set_string(b"shown", b"", Some(UnixMillis(2)));
        keyspace.limit_slots(&[slot_of(b"shown")].into_iter().collect(), None);
        let mut db = keyspace.db(0);
        assert_eq!((db.key_count(), db.entries().count()), (1, 1));
        assert_eq!(db.random_key().unwrap(), b"shown");
        assert_eq!(db.keys_in_slot(slot_of(b"hidden")).count(), 0);

        keyspace.now = UnixMillis(3);
        while keyspace.expire_one(0) {}
        assert_eq!(keyspace.count_in_slot(slot_of(b"shown")), 0);
        for policy in [MaxmemoryPolicy::AllKeysLru, MaxmemoryPolicy::VolatileTtl] {
            assert_eq!(keyspace.evict_one(policy, 5), None);
        }
        assert_eq!(keyspace.purge(slot_of(b"hidden"), 200).args().len(), 200);
        assert!(keyspace.journal.is_empty());
        assert_eq!(keyspace.hidden_keys(), 100);
    }
}
