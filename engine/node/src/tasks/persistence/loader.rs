//! Loads RDB data and logged commands into the store. The store is locked for one batch at a time, so
//! that `INFO` and probes are answered meanwhile.

use crate::exec::Replay;
use crate::state::{Engine, Store};
use durablestore_base::Offset;
use durablestore_base::command::parse::shown;
use durablestore_base::time::UnixMillis;
use durablestore_data::keyspace::{Entry, Usage};
use durablestore_data::memory::PagePrefaulter;
use durablestore_data::value::Packing;
use durablestore_storage::aof::{Commands, LoadError, LoadTarget, Rejection};
use durablestore_storage::commit::RecoveredReplicationState;
use durablestore_storage::commit::marks::{AUX_SHARD, marked_second, marked_shard_state};
use durablestore_storage::disk::{Access, Disk, Reader, failed_to};
use durablestore_storage::rdb::{self, Key, Loaded, Record, plain_entry};
use parking_lot::MutexGuard;
use std::ops::Range;
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

const BATCH: usize = 256;
/// From this size on, one thread decodes while another inserts, and pages are faulted in ahead.
const MIN_SIZE_FOR_THREADS: u64 = 4 << 20;
/// The file's count of keys is unchecked, so it may reserve no more memory than the file has bytes.
const MIN_BYTES_PER_KEY: u64 = 24;
const MEMORY_POLL_INTERVAL: Duration = Duration::from_millis(1);
pub struct Loader<'a> {
    engine: &'a Engine,
    replay: Replay,
    /// The bytes of the files before this one, and of all files.
    done: u64,
    total: u64,
    delay: Duration,
    /// Keys that expired before this time are not loaded. This must be `None` if a log follows, because
    /// the log can use those keys and has its own `DEL` for each. It is cleared if the file has a
    /// replication history.
    pub drop_expired_by: Option<UnixMillis>,
    /// Whether a key may replace one that is there.
    pub merge: bool,
    /// Whether RDB data must be all that the file holds.
    stands_alone: bool,
    pub replication: RecoveredReplicationState,
    pages: Option<PagePrefaulter>,
}

/// Decoded records that are ready to insert, and the position in the file after them.
#[derive(Default)]
struct Batch {
    entries: Vec<(usize, Entry)>,
    libraries: Vec<Vec<u8>>,
    shard: Option<Vec<u8>>,
    expired: u64,
    position: u64,
}

impl<'a> Loader<'a> {
    pub fn new(engine: &'a Engine) -> Self {
        let mut store = engine.lock();
        store.set_time(UnixMillis::now());
        let replication = RecoveredReplicationState::new(&store.server.config);
        let persistence = &mut store.server.persistence;
        persistence.loading_mut().begin();
        let delay = persistence.settings().load_delay;
        Self {
            engine,
            replay: Replay::default(),
            done: 0,
            total: 0,
            delay,
            drop_expired_by: None,
            merge: false,
            stands_alone: false,
            replication,
            pages: None,
        }
    }

    /// Loads a `dump.rdb`. After an error the store holds a part of it, and must not be served.
    pub fn load_snapshot(&mut self, disk: &dyn Disk, path: &Path) -> Result<(), LoadError> {
        let file = disk.open(path, Access::Read).map_err(failed_to("open", path))?;
        self.begin_file(0, file.size()?);
        self.stands_alone = true;
        self.snapshot(Reader::new(file, 0)).map(drop).map_err(|rejection| rejection.refusal(path))
    }

    /// Stops early, with success, if `deliver` returns false.
    fn decode(
        &mut self,
        source: Reader,
        mut deliver: impl FnMut(Batch) -> bool,
    ) -> Result<u64, Rejection> {
        let (now, usage, packing) = {
            let store = self.engine.lock();
            (store.keyspace.now, store.keyspace.usage, Packing::new(&store.server.config))
        };
        let mut reader = rdb::Reader::new(source).map_err(rejection)?;
        reader.pack_as(packing);
        let (mut batch, mut max_reserved_keys) = (Batch::default(), self.total / MIN_BYTES_PER_KEY);
        while let Some(record) = reader.next_record().map_err(rejection)? {
            match record {
                Record::Key(key, _)
                    if key
                        .expires_at
                        .zip(self.drop_expired_by)
                        .is_some_and(|(at, now)| at < now) =>
                {
                    batch.expired += 1
                }
                Record::Key(key, value) => {
                    batch.entries.push((key.db, entry(key, value, usage, now)))
                }
                Record::Function(code) => batch.libraries.push(code.to_vec()),
                Record::ModuleNotes(module) => tracing::warn!(
                    "The notes of the module {} are left out, with any index or setting in them",
                    shown(module)
                ),
                Record::Aux { name: AUX_SHARD, value } => batch.shard = Some(value.to_vec()),
                Record::Aux { name, value } => {
                    self.replication.read_aux(name, value);
                    self.drop_expired_by.take_if(|_| self.replication.has_history());
                    continue;
                }
                Record::DatabaseSize { db, keys, .. } => {
                    let keys = keys.min(max_reserved_keys);
                    max_reserved_keys -= keys;
                    self.engine.lock().keyspace.reserve(db, keys as usize);
                    continue;
                }
            }
            if batch.entries.len() >= BATCH || !self.delay.is_zero() {
                batch.position = reader.offset();
                let next = Batch { entries: Vec::with_capacity(BATCH), ..Batch::default() };
                if !deliver(std::mem::replace(&mut batch, next)) {
                    return Ok(0);
                }
                std::thread::sleep(self.delay);
            }
        }
        if self.stands_alone {
            reader.expect_end().map_err(rejection)?;
        }
        deliver(Batch { position: reader.offset(), ..batch });
        Ok(reader.offset())
    }
}

impl LoadTarget for Loader<'_> {
    fn begin_file(&mut self, done: u64, total: u64) {
        (self.replay, self.done, self.total) = (Replay::default(), done, total);
        self.engine.lock().server.persistence.loading_mut().set_total(total);
        if total >= MIN_SIZE_FOR_THREADS {
            self.pages.get_or_insert_with(PagePrefaulter::start);
        }
    }

    fn snapshot(&mut self, source: Reader) -> Result<u64, Rejection> {
        let (engine, done, merge) = (self.engine, self.done, self.merge);
        let insert = move |batch| insert(&mut engine.lock(), batch, done, merge);
        let (decoded, inserted) = if self.total < MIN_SIZE_FOR_THREADS {
            let mut inserted = Ok(());
            let decoded = self.decode(source, |batch| {
                inserted = insert(batch);
                inserted.is_ok()
            });
            (decoded, inserted)
        } else {
            std::thread::scope(|scope| {
                let (sender, batches) = mpsc::sync_channel(64);
                // Loading a library runs its code.
                let inserter = std::thread::Builder::new()
                    .stack_size(durablestore_lua::STACK_SIZE)
                    .spawn_scoped(scope, move || batches.into_iter().try_for_each(insert))
                    .expect("a thread can be started");
                let decoded = self.decode(source, move |batch| sender.send(batch).is_ok());
                (decoded, inserter.join().expect("inserting does not panic"))
            })
        };
        self.engine.lock().keyspace.fit();
        inserted.and(decoded)
    }

    fn commands(
        &mut self,
        commands: &Commands,
        bytes: &[u8],
        position: u64,
    ) -> Result<(), Rejection> {
        let mut commands = commands.iter(bytes).peekable();
        while let Some(&(first, _)) = commands.peek() {
            let count = if self.delay.is_zero() { BATCH / 2 } else { 1 };
            let mut store = self.engine.lock();
            while store.awaits_memory() {
                MutexGuard::unlocked(&mut store, || std::thread::sleep(MEMORY_POLL_INTERVAL));
            }
            store.server.persistence.loading_mut().reach(self.done + position + first as u64);
            store.keyspace.prefetch(self.replay.db(), |note| {
                commands.clone().take(count).filter_map(|(_, args)| args.get(1)).for_each(note)
            });
            for (start, args) in commands.by_ref().take(count) {
                if let Some(second) = marked_second(&args) {
                    self.replication.second = second;
                }
                if let Some(state) = marked_shard_state(&args) {
                    let position = position + start as u64;
                    store.load_shard_state(state).map_err(|reason| Rejection {
                        position,
                        reason,
                        damaged: true,
                    })?;
                }
                self.replay.run(&mut store, args.clone()).map_err(|error| Rejection {
                    position: position + start as u64,
                    reason: format!("the command '{}' gives: {error}", shown(args.at(0))),
                    damaged: false,
                })?;
            }
            drop(store);
            self.replication.db = self.replay.db();
            std::thread::sleep(self.delay);
        }
        Ok(())
    }

    fn batch(&mut self, span: Range<Offset>, bytes: &[u8]) {
        self.replication.read_batch(span, bytes);
    }

    fn note(&mut self, note: &str) {
        self.replication.read_note(note);
    }

    fn edited(&mut self) {
        self.replication.lose_history();
    }
}

fn entry(key: Key, value: Loaded, usage: Usage, now: UnixMillis) -> Entry {
    let entry = plain_entry(key, value);
    usage.restore(&entry, key.idle, key.frequency, now);
    entry
}

fn insert(store: &mut Store, batch: Batch, done: u64, merge: bool) -> Result<(), Rejection> {
    let Batch { entries, libraries, shard, expired, position } = batch;
    let refuse = |reason, damaged| Err(Rejection { position, reason, damaged });
    let progress = store.server.persistence.loading_mut();
    progress.reach(done + position);
    progress.count_keys(entries.len() as u64, expired);
    if let Some(Err(reason)) = shard.map(|state| store.load_shard_state(&state)) {
        return refuse(reason, true);
    }
    for code in libraries {
        let command: durablestore_base::resp::OwnedArgs =
            [&b"FUNCTION"[..], b"LOAD", b"REPLACE", &code].into_iter().collect();
        if let Err(error) = Replay::default().run(store, command.args()) {
            return refuse(format!("a function library gives: {error}"), false);
        }
    }
    let databases = store.keyspace.database_count();
    // Prefetch, because another thread has written the entries and their buckets are scattered in
    // memory.
    entries.iter().for_each(|(_, entry)| entry.prefetch());
    if let Some(&(db, _)) = entries.first().filter(|(db, _)| *db < databases) {
        store.keyspace.prefetch(db, |note| entries.iter().for_each(|(_, entry)| note(entry.key())));
    }
    for (db, entry) in entries {
        if db >= databases {
            return refuse(
                format!("it uses database {db}, and the setting 'databases' is {databases}"),
                false,
            );
        }
        if let Some(old) = store.keyspace.load(db, entry).filter(|_| !merge) {
            return refuse(format!("the key '{}' appears twice", shown(old.key())), true);
        }
    }
    Ok(())
}

pub fn rejection(error: rdb::Error) -> Rejection {
    let key = error.key.map(|key| format!("key '{}': ", shown(&key))).unwrap_or_default();
    Rejection {
        position: error.offset,
        reason: format!("{key}{}", error.problem),
        damaged: !error.problem.is_unsupported(),
    }
}
