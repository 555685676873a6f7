//! An exact point-in-time view of the keyspace, with no fork and no pause.
//!
//! Beginning a snapshot increments the generation, so every entry of an older generation is
//! *pending*: the snapshot still needs it. Each pending entry is *captured* once, as a clone that
//! shares its memory. Either the walk over the table captures it, or a writer that reaches it
//! first. Capturing moves the entry to the new generation, in which new entries also start. The
//! only extra memory is the old values that writers have replaced and that the consumer (the thread
//! that encodes the snapshot) has not yet written.

use super::database::Database;
use super::{Entry, Keyspace, discard, size_upper_bound};
use crate::memory::{UNKNOWN_SIZE, free_in_background};
use durablestore_roles::shards::{SLOT_COUNT, Slot, SlotSet, slot_of};

/// About how many entries are captured under one acquisition of the lock: one segment's worth.
const BATCH: usize = 256;

/// The progress of the snapshot's walk over one database. The progress follows the contents through
/// `SWAPDB` or a flush.
#[derive(Clone, Copy)]
pub struct SnapshotWalk {
    /// The database's number when the snapshot began.
    db: usize,
    cursor: u64,
}

/// The slots of a snapshot, and the slot and the hash from which its walk goes on.
struct SlotWalk {
    slots: SlotSet,
    next: (Slot, u64),
}

#[derive(Default)]
pub struct Snapshot {
    generation: u8,
    running: bool,
    /// Snapshots begun since one was completed. Entries may be that many generations behind.
    incomplete: u8,
    /// Set if the snapshot takes only some slots of a shard.
    slots: Option<SlotWalk>,
    captured: Vec<(usize, Entry)>,
    /// The remaining entries of databases that were flushed while some entries were still pending.
    flushed: Vec<(usize, Box<dyn Iterator<Item = Entry> + Send>)>,
    /// Upper bounds on the memory that `captured` keeps alive, and on the memory that the
    /// consumer's current batch keeps alive.
    captured_bytes: usize,
    taken_bytes: usize,
}

impl Keyspace {
    /// Fixes the point in time. The last snapshot must have been finished or cancelled.
    pub fn begin_snapshot(&mut self) {
        assert!(!self.snapshot.running, "one snapshot at a time");
        if self.snapshot.incomplete == u8::MAX {
            // The generation is about to wrap around to a value that entries may still have.
            self.entries().for_each(|(_, entry)| self.snapshot.mark_current(entry));
            self.snapshot.incomplete = 0;
        }
        self.snapshot.generation = self.snapshot.generation.wrapping_add(1);
        self.snapshot.incomplete += 1;
        self.snapshot.running = true;
        for (db, database) in self.databases.iter_mut().enumerate() {
            database.walk = (!database.table.is_empty()).then_some(SnapshotWalk { db, cursor: 0 });
        }
    }

    /// Limits the snapshot that has just begun to these slots.
    pub fn limit_snapshot(&mut self, slots: SlotSet) {
        self.snapshot.slots = Some(SlotWalk { slots, next: (0, 0) });
    }

    /// Has the next batch take this key of a shard, if the snapshot has not taken it yet.
    pub fn capture_now(&mut self, key: &[u8]) {
        let database = &self.databases[0];
        database
            .table
            .get(key)
            .into_iter()
            .for_each(|it| self.snapshot.preserve(database.walk, it));
    }

    /// Appends the next part of the snapshot to `batch`, as database numbers and entries in no
    /// particular order. The previous batch must have been dropped. Returns false, and ends the
    /// snapshot, if nothing was left.
    pub fn snapshot_batch(&mut self, batch: &mut Vec<(usize, Entry)>) -> bool {
        let snapshot = &mut self.snapshot;
        assert!(snapshot.running, "no snapshot has begun");
        let had_captured = !snapshot.captured.is_empty();
        batch.append(&mut snapshot.captured);
        snapshot.captured.shrink_to(4 * BATCH);
        snapshot.taken_bytes = std::mem::take(&mut snapshot.captured_bytes);
        if let Some((db, entries)) = snapshot.flushed.last_mut() {
            let (db, generation) = (*db, snapshot.generation);
            let slots = snapshot.slots.as_ref();
            let sort =
                |entry: Entry| match entry.generation() == generation || !is_taken(slots, &entry) {
                    true => discard(entry),
                    false => batch.push((db, entry)),
                };
            if entries.by_ref().take(BATCH).map(sort).count() < BATCH {
                snapshot.flushed.pop();
            }
            snapshot.taken_bytes = UNKNOWN_SIZE;
        } else if let Some(database) =
            self.databases.iter_mut().find(|database| database.walk.is_some())
        {
            match &mut snapshot.slots {
                Some(walk) => continue_slot_walk(database, walk, snapshot.generation, batch),
                None => continue_walk(database, snapshot.generation, batch),
            }
        } else if !had_captured {
            // A snapshot of some slots leaves the other entries in their generations.
            let incomplete = if snapshot.slots.is_some() { snapshot.incomplete } else { 0 };
            *snapshot =
                Snapshot { generation: snapshot.generation, incomplete, ..Snapshot::default() };
        }
        snapshot.running
    }

    /// Ends the snapshot, if one is running, and lets go of what was kept for it.
    pub fn cancel_snapshot(&mut self) {
        self.databases.iter_mut().for_each(|database| database.walk = None);
        let (bytes, snapshot) = (self.held_for_snapshot(), &mut self.snapshot);
        let kept = (std::mem::take(&mut snapshot.captured), std::mem::take(&mut snapshot.flushed));
        free_in_background(kept, 0, bytes);
        snapshot.slots = None;
        (snapshot.running, snapshot.captured_bytes, snapshot.taken_bytes) = (false, 0, 0);
    }

    /// An upper bound on the memory that only the snapshot keeps alive.
    pub fn held_for_snapshot(&self) -> usize {
        let snapshot = &self.snapshot;
        let flushed = if snapshot.flushed.is_empty() { 0 } else { UNKNOWN_SIZE };
        snapshot.captured_bytes + snapshot.taken_bytes + flushed
    }
}

fn continue_walk(database: &mut Database, generation: u8, batch: &mut Vec<(usize, Entry)>) {
    let Some(SnapshotWalk { db, cursor }) = database.walk else { return };
    let mut found = Vec::with_capacity(4 * BATCH);
    let cursor = database.table.scan_segments(cursor, BATCH, |entry| {
        entry.prefetch();
        found.push(entry);
    });
    found.into_iter().for_each(|entry| capture(entry, db, generation, batch));
    database.walk = (cursor != 0).then_some(SnapshotWalk { db, cursor });
}

fn continue_slot_walk(
    database: &mut Database,
    walk: &mut SlotWalk,
    generation: u8,
    batch: &mut Vec<(usize, Entry)>,
) {
    let (first, from) = walk.next;
    let slots = (first..SLOT_COUNT as Slot).filter(|slot| walk.slots.contains(*slot));
    let keys = slots.flat_map(|slot| {
        database.hashes_in(slot, if slot == first { from } else { 0 }).map(move |hash| (slot, hash))
    });
    let mut keys: Vec<_> = keys.take(BATCH + 1).collect();
    let next = if keys.len() > BATCH { keys.pop() } else { None };
    database.table.prefetch(&Vec::from_iter(keys.iter().map(|(_, hash)| *hash)));
    let entries = keys.into_iter().flat_map(|(slot, hash)| database.entries_with(slot, hash));
    entries.for_each(|entry| capture(entry, 0, generation, batch));
    match next {
        Some(next) => walk.next = next,
        None => database.walk = None,
    }
}

fn is_taken(walk: Option<&SlotWalk>, entry: &Entry) -> bool {
    walk.is_none_or(|walk| walk.slots.contains(slot_of(entry.key())))
}

#[inline]
fn capture(entry: &Entry, db: usize, generation: u8, to: &mut Vec<(usize, Entry)>) {
    if entry.generation() != generation {
        entry.set_generation(generation);
        to.push((db, entry.clone()));
    }
}

impl Snapshot {
    /// Captures the entry if it is pending. Call it before an entry is changed or removed.
    #[inline]
    pub fn preserve(&mut self, walk: Option<SnapshotWalk>, entry: &Entry) {
        if self.running {
            self.preserve_by(walk, entry, Entry::clone);
        }
    }

    /// Like `preserve`, for an entry that stays in the table. A short string is captured as a copy,
    /// so the live entry keeps its block. Moving the live entry would leave scattered holes, which
    /// the allocator reuses only once they make up an eighth of a page.
    #[inline]
    pub fn preserve_in_place(&mut self, walk: Option<SnapshotWalk>, entry: &Entry) {
        if self.running {
            let is_short = entry.boxed_value().is_none();
            self.preserve_by(walk, entry, if is_short { Entry::duplicate } else { Entry::clone });
        }
    }

    fn preserve_by(
        &mut self,
        walk: Option<SnapshotWalk>,
        entry: &Entry,
        copy: fn(&Entry) -> Entry,
    ) {
        let is_pending = entry.generation() != self.generation;
        if let Some(walk) = walk.filter(|_| is_pending && is_taken(self.slots.as_ref(), entry)) {
            entry.set_generation(self.generation);
            self.captured.push((walk.db, copy(entry)));
            self.captured_bytes += size_upper_bound(entry) + 2 * size_of::<(usize, Entry)>();
        } else if !entry.is_unique() {
            // The consumer may be writing it now.
            self.captured_bytes += size_upper_bound(entry);
        }
    }

    /// Puts a new entry in the current generation, so that a running snapshot skips it.
    #[inline]
    pub fn mark_current(&self, entry: &Entry) {
        entry.set_generation(self.generation);
    }

    /// Keeps the entries of a flushed database if some may be pending, and frees the rest.
    pub fn take_flushed(&mut self, mut database: Database) {
        if self.running && !database.table.is_empty() {
            // The consumer's batch may now hold the only reference to some of these entries.
            self.taken_bytes = UNKNOWN_SIZE;
        }
        if let Some(walk) = database.walk {
            let entries = std::mem::take(&mut database.table).into_elements();
            self.flushed.push((walk.db, Box::new(entries)));
            return free_in_background(database, 0, UNKNOWN_SIZE);
        }
        database.discard();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use durablestore_base::time::UnixMillis;
    use durablestore_config::Config;

    type Contents = Vec<(usize, Vec<u8>, Vec<u8>, Option<UnixMillis>)>;

    fn contents<'a>(entries: impl Iterator<Item = (usize, &'a Entry)>) -> Contents {
        let describe = |(db, entry): (usize, &Entry)| {
            (db, entry.key().to_vec(), entry.as_string().unwrap().head().to_vec(), entry.expiry())
        };
        let mut contents: Contents = entries.map(describe).collect();
        contents.sort();
        contents
    }

    fn write_at_random(keyspace: &mut Keyspace, random: &mut fastrand::Rng) {
        let (index, key) = (random.usize(..3), random.u16(..2000).to_be_bytes());
        let expiry =
            random.bool().then(|| UnixMillis(keyspace.now.0 + random.i64(..200).rem_euclid(200)));
        let mut db = keyspace.db(index);
        match random.u32(..5000) {
            0 => keyspace.flush(index),
            1..5 => keyspace.swap(index, random.usize(..3)),
            5..100 => keyspace.now.0 += 1,
            100..400 => drop(keyspace.expire_one(index)),
            400..1200 => drop(db.remove(&key)),
            1200..1600 => drop(db.set_expiry(&key, expiry)),
            1600..2000 => db.edit_string(&key, |bytes| bytes.push(random.u8(..))).unwrap(),
            2000..2400 => {
                if let Some(entry) = db.take(&key) {
                    keyspace
                        .db(random.usize(..3))
                        .insert(entry.renamed(&random.u16(..2000).to_be_bytes()));
                }
            }
            _ => db.set_string(&key, &[random.u8(..)], expiry),
        }
    }

    #[test]
    fn a_snapshot_holds_exactly_what_was_there_when_it_began() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut keyspace = Keyspace::new(&Config::default());
        for round in 0..40 {
            (0..4000).for_each(|_| write_at_random(&mut keyspace, &mut random));
            let expected = contents(keyspace.entries());
            keyspace.begin_snapshot();
            let mut taken = Vec::new();
            if round % 4 == 3 {
                keyspace.snapshot_batch(&mut taken);
                keyspace.cancel_snapshot();
                continue;
            }
            while keyspace.snapshot_batch(&mut taken) {
                (0..500).for_each(|_| write_at_random(&mut keyspace, &mut random));
            }
            assert_eq!(
                contents(taken.iter().map(|(db, entry)| (*db, entry))),
                expected,
                "round {round}"
            );
        }
    }

    #[test]
    fn a_batch_is_no_larger_for_a_larger_database() {
        for keys in [10_000u32, 300_000] {
            let mut keyspace = Keyspace::new(&Config::default());
            (0..keys).for_each(|key| keyspace.db(0).set_string(&key.to_be_bytes(), b"", None));
            keyspace.begin_snapshot();
            let (mut batch, mut taken) = (Vec::new(), 0);
            while keyspace.snapshot_batch(&mut batch) {
                assert!(batch.len() < 3 * BATCH, "{} of {keys}", batch.len());
                taken += batch.drain(..).count();
            }
            assert_eq!(taken, keys as usize);
        }
    }

    #[test]
    fn a_string_that_is_overwritten_during_a_snapshot_stays_where_it_lies() {
        let mut keyspace = Keyspace::new(&Config::default());
        let place = |keyspace: &Keyspace| keyspace.entries().next().unwrap().1.key().as_ptr();
        keyspace.db(0).set_string(b"key", b"old", None);
        let before = place(&keyspace);
        keyspace.begin_snapshot();
        keyspace.db(0).set_string(b"key", b"new", None);
        assert_eq!(place(&keyspace), before);
    }

    #[test]
    fn any_number_of_cancelled_snapshots_leaves_the_next_one_whole() {
        for cancelled in [254, 255, 256, 511] {
            let mut keyspace = Keyspace::new(&Config::default());
            keyspace.db(0).set_string(b"key", b"value", None);
            for _ in 0..cancelled {
                keyspace.begin_snapshot();
                keyspace.cancel_snapshot();
            }
            keyspace.begin_snapshot();
            let mut taken = Vec::new();
            while keyspace.snapshot_batch(&mut taken) {}
            assert_eq!(taken.len(), 1, "after {cancelled}");
        }
    }
}
