//! The data: numbered databases of entries, with expiry, eviction and a point-in-time view.
//!
//! Nothing here reads a clock or does I/O. Commands reach it through a [`Db`], which notes what they
//! read (for the commit point) and what they changed (in the [`Journal`]).

mod database;
mod db;
mod deadlines;
mod defrag;
mod digest;
mod entry;
mod events;
mod eviction;
mod expiry;
mod journal;
mod live_fields;
mod newer_values;
mod slots;
mod snapshot;
mod typed;
mod uncommitted;
mod usage;
mod watches;

pub use db::Db;
pub use defrag::Defrag;
pub use digest::Digest;
pub use entry::{Entry, ValueRef};
pub use events::Overwrite;
pub use journal::{Change, ChangeKind, Journal};
pub use live_fields::LiveFields;
pub use typed::WrongType;
pub use usage::Usage;
pub use watches::Watch;

use crate::memory::free_in_background;
use database::Database;
use durablestore_base::Offset;
use durablestore_base::time::UnixMillis;
use durablestore_config::{Config, MaxmemoryPolicy};
use smallvec::SmallVec;

pub struct Keyspace {
    databases: Vec<Database>,
    /// The instant at which the running command takes place.
    pub now: UnixMillis,
    pub on_expired: ExpiredKeys,
    pub lookups: Lookups,
    pub usage: Usage,
    /// False under the `lrm` policies, which evict by the time of the last write.
    reads_are_uses: bool,
    pub stats: KeyspaceStats,
    pub journal: Journal,
    snapshot: snapshot::Snapshot,
    uncommitted: uncommitted::Uncommitted,
    watches: watches::Watches,
    eviction: eviction::EvictionPool,
    /// Set for a shard.
    slot_limits: Option<Box<slots::SlotLimits>>,
}

/// How lookups treat a key that has expired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpiredKeys {
    Delete,
    /// The key appears absent but is not deleted, because writes are paused or only the primary may
    /// make them.
    Hide,
    /// The key is treated as live. The log records every deletion, so replay must not add any.
    Keep,
}

/// The side effects of the running command's lookups.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lookups {
    /// Lookups count as keyspace hits and misses.
    pub counted: bool,
    /// Lookups mark keys as used, for eviction.
    pub touching: bool,
}

#[derive(Clone, Debug, Default)]
pub struct KeyspaceStats {
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_fields: u64,
    pub evicted_keys: u64,
}

/// The size of one database.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DatabaseSize {
    pub keys: usize,
    pub expiring: usize,
    pub mean_ttl_millis: i64,
    /// The hashes that have a field with an expiry.
    pub with_expiring_fields: usize,
}

impl Keyspace {
    pub fn new(config: &Config) -> Self {
        let is_sharded = !config.shard_id.is_empty();
        let count = if is_sharded { 1 } else { config.databases };
        let mut keyspace = Self {
            databases: (0..count).map(|_| Database::new(is_sharded)).collect(),
            now: UnixMillis::default(),
            on_expired: ExpiredKeys::Delete,
            lookups: Lookups::default(),
            usage: Usage::new(config),
            reads_are_uses: true,
            stats: KeyspaceStats::default(),
            journal: Journal::default(),
            snapshot: Default::default(),
            uncommitted: Default::default(),
            watches: Default::default(),
            eviction: Default::default(),
            slot_limits: None,
        };
        keyspace.reconfigure(config);
        if is_sharded {
            keyspace.limit_slots(&Default::default(), None);
        }
        keyspace
    }

    pub fn reconfigure(&mut self, config: &Config) {
        use MaxmemoryPolicy::{AllKeysLrm, VolatileLrm};
        self.usage = Usage::new(config);
        self.reads_are_uses = !matches!(config.maxmemory_policy, AllKeysLrm | VolatileLrm);
        self.journal.enable_events(config.notify_keyspace_events);
        self.eviction = Default::default();
    }

    pub fn database_count(&self) -> usize {
        self.databases.len()
    }

    /// `index` must be below [`database_count`](Self::database_count).
    pub fn db(&mut self, index: usize) -> Db<'_> {
        Db { keyspace: self, index }
    }

    /// The databases that hold keys. This is for statistics: it does not wait for the commit point.
    pub fn sizes(&self) -> impl Iterator<Item = (usize, DatabaseSize)> {
        let used =
            self.databases.iter().enumerate().filter(|(_, database)| !database.table.is_empty());
        used.map(|(index, database)| (index, database.size(self.now)))
    }

    /// The bytes of a database's hash table, without the entries.
    pub fn table_bytes(&self, db: usize) -> usize {
        self.databases[db].table.memory_usage()
    }

    /// The bytes of an entry, with its share of the table and of the indexes of expiries.
    pub fn key_bytes(entry: &Entry) -> usize {
        const SLOT: usize = 14;
        const DEADLINE: usize = 20;
        const FIELD_DEADLINE: usize = 48;
        entry.memory_usage()
            + SLOT
            + entry.expiry().map_or(0, |_| DEADLINE)
            + database::first_field_expiry(entry).map_or(0, |_| FIELD_DEADLINE)
    }

    /// Every entry, including expired ones. Only for work that may hold the lock for the whole
    /// iteration.
    pub fn entries(&self) -> impl Iterator<Item = (usize, &Entry)> {
        let databases = self.databases.iter().enumerate();
        databases
            .flat_map(|(index, database)| database.table.iter().map(move |entry| (index, entry)))
    }

    /// Adds an entry that was read from a file, with no keyspace event and no journal record.
    /// Returns the entry that it replaced.
    pub fn load(&mut self, db: usize, entry: Entry) -> Option<Entry> {
        if entry.usage() == 0 {
            entry.set_usage(self.usage.fresh(self.now));
        }
        self.snapshot.mark_current(&entry);
        self.databases[db].insert(entry)
    }

    pub fn flush(&mut self, db: usize) {
        let empty = Database::new(self.is_sharded());
        let old = std::mem::replace(&mut self.databases[db], empty);
        self.watches.touch_where(db, |key| old.table.get(key).is_some());
        self.journal.record_database(db, ChangeKind::Flushed, old.table.len());
        self.uncommitted.write_everything();
        self.snapshot.take_flushed(old);
    }

    pub fn flush_all(&mut self) {
        (0..self.databases.len()).for_each(|db| self.flush(db));
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        self.expire_watched([first, second]);
        self.databases.swap(first, second);
        for db in [first, second] {
            let in_either = |key: &[u8]| {
                [first, second].iter().any(|&db| self.databases[db].table.get(key).is_some())
            };
            self.watches.touch_where(db, |key| first != second && in_either(key));
            self.journal.record_database(db, ChangeKind::Swapped, 1);
        }
        self.uncommitted.write_everything();
    }

    /// Records a change to stored state other than keys, such as a function library.
    pub fn changed_outside_keys(&mut self) {
        self.journal.count(1);
        self.uncommitted.write_everything();
    }

    /// Makes the reply wait until the latest change to stored state other than keys is committed.
    pub fn read_outside_keys(&mut self) {
        self.uncommitted.read_no_key();
    }

    /// Makes the reply wait until every write so far is committed. For commands such as `KEYS`,
    /// which reveal more than the keys that they name.
    pub fn read_everything(&mut self) {
        self.uncommitted.read_everything();
    }

    /// Ends a unit, which is one client command with all of its effects. `end` is the offset after
    /// those effects. Returns the offset that must be committed before any client learns what the
    /// unit read or wrote.
    pub fn end_unit(&mut self, end: Offset) -> Offset {
        self.uncommitted.end_unit(end)
    }

    pub fn unit_has_written(&self) -> bool {
        self.uncommitted.unit_has_written()
    }

    /// Ends a command that was replayed, and so is committed already.
    pub fn forget_unit(&mut self) {
        self.uncommitted.forget_unit();
    }

    /// Makes every read wait until `offset` is committed.
    pub fn block_reads_until(&mut self, offset: Offset) {
        self.uncommitted.block_reads_until(offset);
    }

    /// Forgets all uncommitted writes. Call it when the dataset has been replaced, which makes
    /// earlier offsets meaningless.
    pub fn forget_all_writes(&mut self) {
        self.uncommitted = Default::default();
    }

    pub fn forget_committed(&mut self, committed: Offset) {
        self.uncommitted.forget(committed);
    }

    /// Prefetches what lookups will need: first the buckets of the keys that `list` passes to its
    /// callback, then their entries.
    #[inline]
    pub fn prefetch(&self, db: usize, list: impl FnOnce(&mut dyn FnMut(&[u8]))) {
        /// More would push the first ones out of the cache again.
        const MAX_KEYS: usize = 256;
        let (table, mut hashes) = (&self.databases[db].table, SmallVec::<[u64; MAX_KEYS]>::new());
        list(&mut |key| {
            if hashes.len() < MAX_KEYS {
                hashes.push(table.hash(key));
            }
        });
        table.prefetch(&hashes);
        for &hash in &hashes {
            table.find(hash, |_| true).inspect(|entry| entry.prefetch());
        }
    }

    /// Makes room in an empty database for keys that are about to be loaded. [`Self::fit`] must follow.
    pub fn reserve(&mut self, db: usize, keys: usize) {
        if let Some(database) = self.databases.get_mut(db) {
            database.table.reserve(keys);
        }
    }

    pub fn fit(&mut self) {
        self.databases.iter_mut().for_each(|database| database.table.fit());
    }
}

/// An upper bound on an entry's size. The margin covers the parts of a value whose size is only
/// estimated.
fn size_upper_bound(entry: &Entry) -> usize {
    2 * entry.memory_usage()
}

/// Drops an entry, on another thread if that would take long.
fn discard(entry: Entry) {
    const MAX_INLINE_FREE_ELEMENTS: usize = 64;
    const MAX_INLINE_FREE_BYTES: usize = 1 << 20;
    let is_large = match entry.value() {
        ValueRef::String(bytes) => bytes.len() > MAX_INLINE_FREE_BYTES,
        ValueRef::Collection(value) => value.len() > MAX_INLINE_FREE_ELEMENTS,
    };
    if is_large {
        let bytes = size_upper_bound(&entry);
        free_in_background(entry, 1, bytes);
    }
}
