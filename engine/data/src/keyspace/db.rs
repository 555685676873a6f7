//! A command's view of one database.
//!
//! Every lookup here handles an expired key, and records which uncommitted write the reply depends
//! on. Every write first hands the old value to a running snapshot. A handler only has to report
//! each key that it changed, with [`Db::changed`]. An unreported change is not logged, and no reply
//! waits for it to commit.

use super::database::{Database, first_field_expiry};
use super::{ChangeKind, Entry, Keyspace, ValueRef, discard};
use crate::value::Value;
use durablestore_base::time::UnixMillis;
use durablestore_config::EventClasses;

pub struct Db<'a> {
    pub keyspace: &'a mut Keyspace,
    pub index: usize,
}

impl Db<'_> {
    pub fn now(&self) -> UnixMillis {
        self.keyspace.now
    }

    /// Looks a key up, and marks it as used.
    #[inline]
    pub fn entry(&mut self, key: &[u8]) -> Option<&Entry> {
        let Keyspace { usage, now, lookups, reads_are_uses, .. } = *self.keyspace;
        let entry = self.inspect(key)?;
        if lookups.touching & reads_are_uses {
            entry.set_usage(usage.touched(entry.usage(), now));
        }
        Some(entry)
    }

    /// Looks a key up, without marking it as used.
    #[inline]
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        let hash = self.begin_lookup(key);
        let keyspace = &mut *self.keyspace;
        let table = &keyspace.databases[self.index].table;
        let entry = hash.and_then(|hash| table.find(hash, |entry| entry.key() == key));
        if keyspace.lookups.counted {
            if entry.is_some() {
                keyspace.stats.hits += 1;
            } else {
                keyspace.stats.misses += 1;
                keyspace.journal.notify(self.index, key, EventClasses::KEY_MISS, "keymiss");
            }
        }
        entry
    }

    pub fn contains(&mut self, key: &[u8]) -> bool {
        self.inspect(key).is_some()
    }

    /// Returns a key that this command has already looked up. It takes `&self`, so that several
    /// entries can be borrowed at once.
    pub fn peek(&self, key: &[u8]) -> Option<&Entry> {
        self.database().table.get(key).filter(|entry| !self.is_expired(entry.expiry()))
    }

    /// Stores an entry, replacing any of the same key along with its expiry.
    pub fn insert(&mut self, entry: Entry) {
        self.begin_lookup(entry.key());
        let keyspace = &mut *self.keyspace;
        let database = &mut keyspace.databases[self.index];
        let old = database.table.get(entry.key());
        if entry.usage() == 0 {
            let inherited = old.map(|old| keyspace.usage.touched(old.usage(), keyspace.now));
            entry.set_usage(inherited.unwrap_or_else(|| keyspace.usage.fresh(keyspace.now)));
        }
        match old {
            Some(old) => keyspace.snapshot.preserve(database.walk, old),
            None => keyspace.journal.notify(self.index, entry.key(), EventClasses::NEW, "new"),
        }
        keyspace.snapshot.mark_current(&entry);
        if let Some(old) = database.insert(entry) {
            discard(old);
        }
    }

    /// Stores a value with no expiry.
    pub fn set(&mut self, key: &[u8], value: Value) {
        self.insert(Entry::new(key, value, None));
    }

    pub fn set_string(&mut self, key: &[u8], string: &[u8], expiry: Option<UnixMillis>) {
        let overwritten = self.entry_mut(key).and_then(|entry| {
            let old_expiry = entry.expiry();
            entry.overwrite(string, expiry).then_some(old_expiry)
        });
        match overwritten {
            Some(old_expiry) => self.move_deadline(key, old_expiry, expiry),
            None => self.insert(Entry::string(key, string, expiry)),
        }
    }

    /// Returns whether the key exists.
    pub fn set_expiry(&mut self, key: &[u8], expiry: Option<UnixMillis>) -> bool {
        let Some(entry) = self.entry_mut(key) else { return false };
        let old_expiry = entry.expiry();
        entry.set_expiry(expiry);
        self.move_deadline(key, old_expiry, expiry);
        true
    }

    /// Removes a key and returns its entry.
    pub fn take(&mut self, key: &[u8]) -> Option<Entry> {
        self.begin_lookup(key)?;
        self.detach(key)
    }

    /// Returns whether the key existed.
    pub fn remove(&mut self, key: &[u8]) -> bool {
        self.take(key).map(discard).is_some()
    }

    /// Reports a change to `key`, with its keyspace event. The command is then logged, and the
    /// clients that watch, track or are blocked on the key are notified. A collection that is now
    /// empty is deleted.
    #[inline]
    pub fn changed(&mut self, key: &[u8], class: EventClasses, event: &'static str) {
        self.changed_without_event(key);
        self.notify(key, class, event);
        if class != EventClasses::STRING {
            self.finish_collection_change(key);
        }
    }

    /// Like [`changed`](Self::changed), for a change to `count` elements. Reports nothing if
    /// `count` is zero.
    #[inline]
    pub fn changed_elements(
        &mut self,
        key: &[u8],
        class: EventClasses,
        event: &'static str,
        count: usize,
    ) {
        if count > 0 {
            self.changed(key, class, event);
            self.count_changes(count - 1);
        }
    }

    /// Stores and reports the collection that a command has computed. An empty one deletes the key.
    pub fn store_result(
        &mut self,
        key: &[u8],
        result: Value,
        class: EventClasses,
        event: &'static str,
    ) {
        if !result.is_empty() {
            let overwrite = self.begin_overwrite(key);
            self.set(key, result);
            self.notify_overwrite(key, overwrite);
            self.changed(key, class, event);
        } else if self.remove(key) {
            self.changed(key, EventClasses::GENERIC, "del");
        }
    }

    /// Reports a change to a string or a stream that has no keyspace event.
    #[inline]
    pub fn changed_without_event(&mut self, key: &[u8]) {
        let hash = self.database().table.hash(key);
        self.keyspace.uncommitted.write(hash);
        self.keyspace.watches.touch(self.index, key);
        self.keyspace.journal.record(self.index, key, ChangeKind::Written);
    }

    /// Reports a change that is logged but aborts no transaction and wakes nobody, such as one to a
    /// stream's consumer group.
    pub fn changed_without_waking(&mut self, key: &[u8]) {
        let hash = self.database().table.hash(key);
        self.keyspace.uncommitted.write(hash);
        self.count_changes(1);
    }

    /// Adds to the number of changes that `save` points count. Each reported change has already
    /// added one.
    pub fn count_changes(&mut self, further: usize) {
        self.keyspace.journal.count(further);
    }

    /// Adds a keyspace event.
    pub fn notify(&mut self, key: &[u8], class: EventClasses, event: &'static str) {
        self.keyspace.journal.notify(self.index, key, class, event);
    }

    /// The number of keys, including expired keys that are not yet deleted.
    pub fn key_count(&mut self) -> usize {
        self.keyspace.read_everything();
        self.database().table.len() - self.keyspace.hidden_keys()
    }

    pub fn entries(&mut self) -> impl Iterator<Item = &Entry> {
        self.keyspace.read_everything();
        self.database().table.iter().filter(|entry| self.is_listed(entry))
    }

    /// One step of `SCAN`.
    pub fn scan(&mut self, cursor: u64, count: usize) -> (u64, Vec<&Entry>) {
        self.keyspace.read_everything();
        let mut entries = Vec::new();
        let cursor = self.database().table.scan(cursor, count, |entry| entries.push(entry));
        entries.retain(|entry| self.is_listed(entry));
        (cursor, entries)
    }

    pub fn random_key(&mut self) -> Option<Vec<u8>> {
        self.keyspace.read_everything();
        if self.key_count() == 0 {
            return None;
        }
        for _ in 0..100 {
            let entry = self.database().table.random()?;
            let (key, is_hidden) = (entry.key().to_vec(), self.keyspace.is_hidden(entry));
            if !is_hidden && self.begin_lookup(&key).is_some() && self.peek(&key).is_some() {
                return Some(key);
            }
        }
        self.entries().next().map(|entry| entry.key().to_vec())
    }

    /// The entry, for a change to its value. Only this file may change an entry's expiry.
    #[inline]
    pub(super) fn entry_mut(&mut self, key: &[u8]) -> Option<&mut Entry> {
        let hash = self.begin_lookup(key)?;
        let keyspace = &mut *self.keyspace;
        let database = &mut keyspace.databases[self.index];
        let entry = database.table.get_hashed_mut(hash, key)?;
        keyspace.snapshot.preserve_in_place(database.walk, entry);
        entry.set_usage(keyspace.usage.touched(entry.usage(), keyspace.now));
        Some(entry)
    }

    /// The start of every lookup. Returns the key's hash, or `None` if the key has just expired.
    #[inline]
    pub(super) fn begin_lookup(&mut self, key: &[u8]) -> Option<u64> {
        let hash = self.database().table.hash(key);
        self.keyspace.uncommitted.read(hash);
        let may_expire =
            self.database().has_expiring_keys() || self.database().has_expiring_fields();
        (!(may_expire && self.expire_if_due(key, usize::MAX))).then_some(hash)
    }

    pub(super) fn detach(&mut self, key: &[u8]) -> Option<Entry> {
        let database = &mut self.keyspace.databases[self.index];
        let entry = database.remove(key)?;
        self.keyspace.snapshot.preserve(database.walk, &entry);
        Some(entry)
    }

    /// Deletes a collection that was emptied, and indexes a hash's next field expiry.
    pub(super) fn finish_collection_change(&mut self, key: &[u8]) {
        let database = &mut self.keyspace.databases[self.index];
        let hash = database.table.hash(key);
        let Some(entry) = database.table.find(hash, |entry| entry.key() == key) else { return };
        if is_empty_collection(entry) {
            self.detach(key);
            self.notify(key, EventClasses::GENERIC, "del");
        } else {
            database.move_field_deadline(hash, first_field_expiry(entry));
        }
    }

    pub(super) fn database(&self) -> &Database {
        &self.keyspace.databases[self.index]
    }

    fn is_listed(&self, entry: &Entry) -> bool {
        self.is_visible(entry) && !self.keyspace.is_hidden(entry)
    }

    fn move_deadline(&mut self, key: &[u8], from: Option<UnixMillis>, to: Option<UnixMillis>) {
        if from != to {
            let database = &mut self.keyspace.databases[self.index];
            database.move_deadline(database.table.hash(key), from, to);
        }
    }
}

/// Strings and streams may be empty; the other types exist only while they have elements.
pub(super) fn is_empty_collection(entry: &Entry) -> bool {
    matches!(entry.value(), ValueRef::Collection(value) if value.is_empty() && !matches!(value, Value::Stream(_)))
}
