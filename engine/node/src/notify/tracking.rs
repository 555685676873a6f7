//! Client-side caching: remembers who has read which key, and tells them when it changes.
//!
//! As in Redis, keys are known by name alone, whatever their database, and a client that has left is
//! forgotten only when one of its keys changes.

use crate::session::{Session, SessionId, Sessions};
use durablestore_base::resp::Reply;
use durablestore_data::dict::{Keyed, Table};
use foldhash::HashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

type Name = Box<[u8]>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
pub enum TrackingMode {
    /// Every key that the client reads.
    #[default]
    Reads,
    OptIn,
    OptOut,
    /// Every key with one of the client's prefixes, read or not.
    Broadcast,
}

/// One client's `CLIENT TRACKING` options.
#[derive(Default)]
pub struct Tracker {
    pub mode: TrackingMode,
    /// The ID that the client gave for `REDIRECT`. It may be an ID from another instance.
    pub redirect: Option<SessionId>,
    pub redirect_is_broken: bool,
    /// For an imported session: until this time, the target of its redirection may still be on its
    /// way here.
    pub target_is_due_by: Option<Instant>,
    /// The client is not told of its own writes.
    pub no_loop: bool,
    pub prefixes: BTreeSet<Name>,
    /// `CLIENT CACHING` has been given for the client's next command.
    pub caching: bool,
}

#[derive(Clone)]
struct Readers(Name, BTreeSet<SessionId>);

impl Keyed for Readers {
    fn key(&self) -> &[u8] {
        &self.0
    }
}

/// Invariant: `broadcast_to` and `redirects` index exactly the prefixes and the redirections in
/// `trackers`, and `pairs` is the number of IDs in `readers`.
#[derive(Default)]
pub struct Tracking {
    trackers: HashMap<SessionId, Tracker>,
    /// The clients for each prefix, by the prefix's length.
    broadcast_to: BTreeMap<usize, HashMap<Name, BTreeSet<SessionId>>>,
    /// Each target of a redirection, with the client that redirects to it.
    redirects: BTreeSet<(SessionId, SessionId)>,
    readers: Table<Readers>,
    pairs: usize,
    /// For each client and prefix, the keys that the running unit has changed.
    pending: BTreeMap<(SessionId, Name), BTreeSet<Name>>,
}

impl Tracking {
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.trackers.is_empty()
    }

    pub fn get(&self, id: SessionId) -> Option<&Tracker> {
        self.trackers.get(&id)
    }

    pub fn get_mut(&mut self, id: SessionId) -> Option<&mut Tracker> {
        self.trackers.get_mut(&id)
    }

    pub fn start(&mut self, id: SessionId, tracker: Tracker) {
        self.unlist(id);
        for prefix in &tracker.prefixes {
            let of_its_length = self.broadcast_to.entry(prefix.len()).or_default();
            of_its_length.entry(prefix.clone()).or_default().insert(id);
        }
        self.redirects.extend(tracker.redirect.map(|target| (target, id)));
        self.trackers.insert(id, tracker);
    }

    pub fn stop(&mut self, id: SessionId) {
        self.unlist(id);
        if self.trackers.remove(&id).is_some() && self.is_idle() {
            (self.readers, self.pairs) = Default::default();
        }
    }

    /// The clients that redirect to the session by any of its IDs.
    pub fn redirecting_to(&self, session: &Session) -> Vec<SessionId> {
        let of = |id| self.redirects.range((id, SessionId(0))..=(id, SessionId(u64::MAX)));
        session.ids().flat_map(of).map(|(_, client)| *client).collect()
    }

    pub fn client_count(&self) -> usize {
        self.trackers.len()
    }

    /// The keys, the pairs of a key and a client, and the prefixes.
    pub fn counts(&self) -> [usize; 3] {
        [self.readers.len(), self.pairs, self.broadcast_to.values().map(HashMap::len).sum()]
    }

    pub fn remember(&mut self, id: SessionId, key: &[u8]) {
        let is_new = match self.readers.get_mut(key) {
            Some(readers) => readers.1.insert(id),
            None => self.readers.insert(Readers(key.into(), [id].into())).is_none(),
        };
        self.pairs += usize::from(is_new);
    }

    /// Invalidates keys at random until no more than `limit` are remembered. Zero is no limit.
    pub fn shrink_to(&mut self, sessions: &mut Sessions, limit: usize) {
        while limit > 0 && self.readers.len() > limit {
            let key = self.readers.random().expect("it is not empty").0.clone();
            self.invalidate_readers(sessions, &key, None);
        }
    }

    pub fn key_changed(&mut self, sessions: &mut Sessions, key: &[u8], by: Option<SessionId>) {
        for (&len, of_that_length) in self.broadcast_to.range(..=key.len()) {
            for &id in of_that_length.get(&key[..len]).into_iter().flatten() {
                if !(by == Some(id) && self.trackers[&id].no_loop) {
                    self.pending.entry((id, key[..len].into())).or_default().insert(key.into());
                }
            }
        }
        self.invalidate_readers(sessions, key, by);
    }

    pub fn everything_changed(&mut self, sessions: &mut Sessions) {
        (self.readers, self.pairs) = Default::default();
        self.trackers.iter_mut().for_each(|(&id, tracker)| tracker.send(sessions, id, Reply::null));
    }

    #[inline]
    pub fn end_unit(&mut self, sessions: &mut Sessions) {
        while let Some(((id, _), keys)) = self.pending.pop_first() {
            if let Some(tracker) = self.trackers.get_mut(&id) {
                tracker.send(sessions, id, |reply| reply.bulks(keys.iter()));
            }
        }
    }

    /// Takes a client out of the indexes of redirections and prefixes.
    fn unlist(&mut self, id: SessionId) {
        let Some(tracker) = self.trackers.get(&id) else { return };
        if let Some(target) = tracker.redirect {
            self.redirects.remove(&(target, id));
        }
        for prefix in &tracker.prefixes {
            let of_its_length = self.broadcast_to.get_mut(&prefix.len()).expect("it was listed");
            let clients = of_its_length.get_mut(prefix).expect("it was listed");
            clients.remove(&id);
            if clients.is_empty() {
                of_its_length.remove(prefix);
            }
        }
        self.broadcast_to.retain(|_, prefixes| !prefixes.is_empty());
    }

    fn invalidate_readers(&mut self, sessions: &mut Sessions, key: &[u8], by: Option<SessionId>) {
        for id in self.readers.remove(key).into_iter().flat_map(|readers| readers.1) {
            self.pairs -= 1;
            let wants = |tracker: &&mut Tracker| {
                tracker.mode != TrackingMode::Broadcast && !(tracker.no_loop && by == Some(id))
            };
            if let Some(tracker) = self.trackers.get_mut(&id).filter(wants) {
                tracker.send(sessions, id, |reply| reply.bulks([key].iter()));
            }
        }
    }
}

impl Tracker {
    /// Whether the client caches what the running command reads.
    pub fn caches(&self) -> bool {
        match self.mode {
            TrackingMode::Reads => true,
            TrackingMode::OptIn => self.caching,
            TrackingMode::OptOut => !self.caching,
            TrackingMode::Broadcast => false,
        }
    }

    pub fn send(
        &mut self,
        sessions: &mut Sessions,
        id: SessionId,
        write_keys: impl FnOnce(&mut Reply),
    ) {
        let target = self.redirect.map_or(id, |target| sessions.resolve(target));
        let listens = self.redirect.is_some()
            && sessions.get(target).is_some_and(|session| !session.subscriptions.is_empty());
        let exists = sessions.post(target, |reply| write_invalidation(reply, listens, write_keys));
        let is_due = self.target_is_due_by.is_some_and(|time| Instant::now() < time);
        if let Some(named) = self.redirect.filter(|_| !exists && !is_due) {
            self.redirect_is_broken = true;
            sessions.post(id, |reply| {
                if reply.is_resp3() {
                    reply.push(2);
                    reply.named("tracking-redir-broken").integer(named.0 as i64);
                }
            });
        }
    }
}

/// RESP2 has no pushes, so there a message can go only to a connection that `listens` to channels.
pub fn write_invalidation(reply: &mut Reply, listens: bool, write_keys: impl FnOnce(&mut Reply)) {
    let heading: &[&str] =
        if reply.is_resp3() { &["invalidate"] } else { &["message", "__redis__:invalidate"] };
    if reply.is_resp3() || listens {
        reply.push(heading.len() + 1);
        heading.iter().for_each(|part| reply.bulk(part));
        write_keys(reply);
    }
}
