//! One database: its table, and indexes of when its keys and hash fields expire.
//!
//! The indexes identify a key by its hash, so they cost 16 bytes per key however long the key is.
//! Every change to an entry's expiry goes through this file, which keeps the indexes consistent
//! with the table.

use super::deadlines::{Deadline, Deadlines};
use super::newer_values::NewerValues;
use super::slots::SlotIndex;
use super::snapshot::SnapshotWalk;
use super::{DatabaseSize, Entry};
use crate::dict::UnsharedTable;
use crate::memory::{UNKNOWN_SIZE, free_in_background};
use crate::value::Value;
use durablestore_base::time::UnixMillis;
use durablestore_roles::shards::slot_of;
use foldhash::HashMap;

#[derive(Default)]
pub struct Database {
    pub table: UnsharedTable<Entry>,
    /// Set while this database may have entries that are pending for the running snapshot.
    pub walk: Option<SnapshotWalk>,
    pub newer: NewerValues,
    /// Set for a shard.
    pub slots: Option<Box<SlotIndex>>,
    /// Active expiry has passed over the frozen keys before these deadlines, of keys and of fields.
    pub passed: [Option<Deadline>; 2],
    deadlines: Deadlines,
    deadline_sum: i128,
    /// The earliest field expiry of each hash that has one, ordered by time. `first_field` holds
    /// the same times, indexed by the key's hash.
    field_deadlines: Deadlines,
    first_field: HashMap<u64, UnixMillis>,
}

impl Database {
    pub fn new(is_sharded: bool) -> Self {
        Self { slots: is_sharded.then(Box::default), ..Self::default() }
    }

    pub fn insert(&mut self, entry: Entry) -> Option<Entry> {
        let hash = self.table.hash(entry.key());
        let (expiry, first_field) = (entry.expiry(), first_field_expiry(&entry));
        // The old value has the same key, so it must leave `newer` before the new one joins.
        let newer = NewerValues::may_hold(&entry).then(|| entry.clone());
        let slot = self.slots.is_some().then(|| slot_of(entry.key()));
        let old = self.table.insert(entry);
        if let (Some(index), Some(slot), None) = (&mut self.slots, slot, &old) {
            index.add(slot, hash);
        }
        old.iter().for_each(|old| self.newer.remove(old));
        newer.iter().for_each(|new| self.newer.add(new));
        self.move_deadline(hash, old.as_ref().and_then(Entry::expiry), expiry);
        self.move_field_deadline(hash, first_field);
        old
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        let old = self.table.remove(key)?;
        let hash = self.table.hash(key);
        self.newer.remove(&old);
        if let Some(index) = &mut self.slots {
            index.remove(slot_of(key), hash);
        }
        self.move_deadline(hash, old.expiry(), None);
        self.move_field_deadline(hash, None);
        Some(old)
    }

    /// To be called when the expiry of the entry with this hash has been changed in place.
    pub fn move_deadline(&mut self, hash: u64, from: Option<UnixMillis>, to: Option<UnixMillis>) {
        if let Some(at) = from {
            self.deadlines.remove((at, hash));
            self.deadline_sum -= i128::from(at.0);
        }
        if let Some(at) = to {
            self.deadlines.insert((at, hash));
            self.deadline_sum += i128::from(at.0);
        }
    }

    /// To be called when a hash's fields may have been changed in place.
    pub fn move_field_deadline(&mut self, hash: u64, to: Option<UnixMillis>) {
        if self.has_expiring_fields()
            && let Some(from) = self.first_field.remove(&hash)
        {
            self.field_deadlines.remove((from, hash));
            if self.first_field.len() < self.first_field.capacity() / 8 {
                self.first_field.shrink_to_fit();
            }
        }
        if let Some(at) = to {
            self.first_field.insert(hash, at);
            self.field_deadlines.insert((at, hash));
        }
    }

    pub fn has_expiring_fields(&self) -> bool {
        !self.field_deadlines.is_empty()
    }

    pub fn has_expired_fields(&self, now: UnixMillis) -> bool {
        self.field_deadlines.first().is_some_and(|(at, _)| at < now)
    }

    pub fn has_expiring_keys(&self) -> bool {
        !self.deadlines.is_empty()
    }

    /// A key that has expired by `now`, or that has a field which has, with its place in `passed` and its
    /// deadline.
    pub fn first_expired(&self, now: UnixMillis) -> Option<(&Entry, usize, Deadline)> {
        [&self.deadlines, &self.field_deadlines].into_iter().enumerate().find_map(
            |(kind, deadlines)| {
                let first = self.passed[kind]
                    .map_or_else(|| deadlines.first(), |from| deadlines.first_from(from));
                let due = first.filter(|(at, _)| *at < now)?;
                Some((self.resolve(due)?, kind, due))
            },
        )
    }

    pub fn soonest_to_expire(&self) -> Option<&Entry> {
        self.resolve(self.deadlines.first()?)
    }

    /// A random key with an expiry. The choice is uniform where such keys are common. Otherwise it
    /// is the first key that expires after a random time.
    pub fn random_expiring(&self) -> Option<&Entry> {
        let (first, last) = (self.deadlines.first()?.0, self.deadlines.last()?.0);
        let mut draws = std::iter::repeat_with(|| self.table.random()).take(16).flatten();
        draws.find(|entry| entry.expiry().is_some()).or_else(|| {
            let from = (UnixMillis(fastrand::i64(first.0..=last.0)), fastrand::u64(..));
            self.resolve(self.deadlines.first_from(from).or(self.deadlines.first())?)
        })
    }

    pub fn size(&self, now: UnixMillis) -> DatabaseSize {
        let mean_deadline = self.deadline_sum.checked_div(self.deadlines.len() as i128);
        DatabaseSize {
            keys: self.table.len(),
            expiring: self.deadlines.len(),
            with_expiring_fields: self.first_field.len(),
            mean_ttl_millis: mean_deadline.map_or(0, |at| (at as i64).saturating_sub(now.0).max(0)),
        }
    }

    pub fn discard(self) {
        let keys = self.table.len();
        if keys > 0 {
            free_in_background(self, keys, UNKNOWN_SIZE);
        }
    }

    fn resolve(&self, (at, hash): Deadline) -> Option<&Entry> {
        // Keys that are chosen to share a position may share a whole hash by chance.
        let is_due =
            |entry: &Entry| entry.expiry() == Some(at) || first_field_expiry(entry) == Some(at);
        self.table.find(hash, |entry| self.table.hash(entry.key()) == hash && is_due(entry))
    }
}

pub fn first_field_expiry(entry: &Entry) -> Option<UnixMillis> {
    match entry.boxed_value()? {
        Value::Hash(hash) => hash.next_expiry(),
        _ => None,
    }
}
