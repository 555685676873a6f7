//! `WATCH`: a version for each key that someone is watching, raised by every change to it.

use super::Keyspace;
use foldhash::HashMap;

/// One session's watch on one key. The session must release it with [`Keyspace::unwatch`].
#[derive(Debug)]
pub struct Watch {
    pub db: usize,
    pub key: Box<[u8]>,
    version: u64,
}

impl Watch {
    /// Makes the watched key count as changed, so that `EXEC` aborts.
    pub fn mark_changed(&mut self) {
        self.version = u64::MAX;
    }
}

#[derive(Default)]
struct Watched {
    watchers: usize,
    version: u64,
}

#[derive(Default)]
pub struct Watches(HashMap<usize, HashMap<Box<[u8]>, Watched>>);

impl Watches {
    #[inline]
    pub fn touch(&mut self, db: usize, key: &[u8]) {
        if let Some(watched) = self.0.get_mut(&db).and_then(|keys| keys.get_mut(key)) {
            watched.version += 1;
        }
    }

    pub fn touch_where(&mut self, db: usize, is_affected: impl Fn(&[u8]) -> bool) {
        for (key, watched) in self.0.get_mut(&db).into_iter().flatten() {
            watched.version += u64::from(is_affected(key));
        }
    }
}

impl Keyspace {
    pub fn watch(&mut self, db: usize, key: &[u8]) -> Watch {
        // A key that has already expired is deleted now, so that its deletion does not count as a
        // change.
        self.db(db).begin_lookup(key);
        let watched = self.watches.0.entry(db).or_default().entry(key.into()).or_default();
        watched.watchers += 1;
        Watch { db, key: key.into(), version: watched.version }
    }

    /// Whether the key has changed or expired since the watch began.
    pub fn has_changed(&mut self, watch: &Watch) -> bool {
        self.db(watch.db).begin_lookup(&watch.key);
        self.watches.0[&watch.db][&watch.key].version != watch.version
    }

    /// Before `SWAPDB`, deletes from both databases the expired keys that are watched in either.
    /// Otherwise a watcher would see an expired key arrive and count that as a change.
    pub(super) fn expire_watched(&mut self, pair: [usize; 2]) {
        let watched = pair.iter().filter_map(|db| self.watches.0.get(db));
        for key in watched.flat_map(HashMap::keys).cloned().collect::<Vec<_>>() {
            for db in pair {
                self.db(db).expire_if_due(&key, usize::MAX);
            }
        }
    }

    pub fn unwatch(&mut self, watch: Watch) {
        let keys = self.watches.0.get_mut(&watch.db).expect("a watch is registered");
        let watched = keys.get_mut(&watch.key).expect("a watch is registered");
        watched.watchers -= 1;
        if watched.watchers == 0 {
            keys.remove(&watch.key);
        }
        if keys.is_empty() {
            self.watches.0.remove(&watch.db);
        }
    }

    pub fn watched_keys(&self) -> usize {
        self.watches.0.values().map(HashMap::len).sum()
    }
}
