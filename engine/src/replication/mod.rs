//! Replication in Redis's protocol, on both sides, and an instance's part in a store.
//!
//! [`Replication`] is the state under the store's lock. The tasks in `primary/`, `replica/` and
//! `member/` do the I/O, and look at that state again each time they take the lock.
//!
//! Invariant: two servers that have the same era in their [`History`] hold the same stream up to
//! the end of that era, or up to the lower of their offsets.

mod backlog;
mod history;
mod member;
mod primary;
mod proving;
mod remote;
mod replica;
mod report;
mod resync;
mod role;
mod spool;
mod trail;

#[cfg(test)]
pub use history::Era;
pub use history::{History, Place, random_id};
pub use member::{Inheritance, Membership, RECORD_FILE, Route, obey, prepare_to_leave};
pub use primary::{Failover, FailoverOptions, Feed, Handshake, Replicas, fail_over, feed};
pub use remote::Remote;
pub use replica::{Applier, Failure};
pub use resync::{Resync, Transfer};
pub use role::{LinkState, Role, Source, Upstream};
pub use trail::Trail;

use crate::log::marks::LONGEST_MARK_INTERVAL;
use crate::log::{Conditions, Gate, Offset, Piece};
use crate::store::{Engine, Phase, Server, Store};
use backlog::Backlog;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// Whatever a task waits for is looked at this often, even if no bell rings.
const LOOK_EVERY: Duration = Duration::from_millis(100);

pub struct Replication {
    pub gate: Arc<Gate>,
    pub bells: Arc<Bells>,
    /// Empty until there has been a replica, a primary or an epoch. Till then no backlog is kept.
    pub history: History,
    /// The data had a history, and no longer follows from it.
    has_lost_history: bool,
    backlog: Backlog,
    pub role: Role,
    /// Rises with each change of role, which ends the tasks of the last.
    serial: u64,
    /// What the gate was last told.
    conditions: Conditions,
    pub replicas: Replicas,
    /// Fewer replicas keep up than the store's `syncReplicas`, so writes wait before they are run.
    pub lacks_replicas: bool,
    pub failover: Option<Failover>,
    /// `None` for a server that is no instance of a store.
    pub membership: Option<Membership>,
    /// Where the last request for acknowledgements ends.
    asked_at: Offset,
    pinged: Instant,
}

#[derive(Default)]
pub struct Bells {
    pub role: Notify,
    /// It rings for a change of role too.
    pub acks: Notify,
}

impl Bells {
    fn ring(&self) {
        self.role.notify_waiters();
        self.acks.notify_waiters();
    }
}

/// Waits until `check`, which is tried whenever the bell rings, gives something. It is tried
/// [beside a busy script](Engine::visit) too.
pub async fn until<T>(
    engine: &Engine,
    bell: &Notify,
    mut check: impl FnMut(&mut Store) -> Option<T>,
) -> T {
    loop {
        let rung = bell.notified();
        if let Some(found) = check(&mut engine.visit()) {
            return found;
        }
        drop(tokio::time::timeout(LOOK_EVERY, rung).await);
    }
}

/// Takes up the role that the settings or the volume give, once the data is loaded.
pub fn start(engine: &Arc<Engine>, store: &mut Store) {
    spool::remove_leftovers(&store.server.config.dir);
    if store.server.replication.membership.is_some() {
        if store.membership().instance.store().is_none() {
            // The epochs in data that was restored or adopted are another store's.
            store.server.set_history(store.server.replication.history.clone().without_epochs());
        }
        store.server.stand_by();
        store.follow_rules();
        tokio::spawn(member::keep_record(engine.clone()));
    } else if let Some((host, port)) = store.server.config.replicaof.clone() {
        store.server.follow(Source { host, port, epoch: None });
    } else {
        store.server.lead(None);
    }
    store.flush_effects();
    tokio::spawn(replica::supervise(engine.clone()));
}

impl Replication {
    pub fn new(gate: Arc<Gate>) -> Self {
        Self {
            gate,
            bells: Arc::default(),
            history: History::default(),
            has_lost_history: false,
            backlog: Backlog::default(),
            role: Role::Primary,
            serial: 0,
            conditions: Conditions::NONE,
            replicas: Replicas::default(),
            lacks_replicas: false,
            failover: None,
            membership: None,
            asked_at: Offset(0),
            pinged: Instant::now(),
        }
    }

    #[inline]
    pub fn is_primary(&self) -> bool {
        matches!(self.role, Role::Primary)
    }

    /// Whether the stream may grow by this server's own doing.
    #[inline]
    pub fn may_write(&self) -> bool {
        self.is_primary()
            && self.failover.is_none()
            && !self.membership.as_ref().is_some_and(Membership::is_holding)
    }

    /// It does not count against `maxmemory`, or evicting would call for more evicting.
    pub fn backlog_memory(&self) -> usize {
        self.backlog.memory_usage()
    }
}

impl Server {
    /// Hands the effects so far to the log writer and the replicas. No unit may be open.
    pub fn flush_log(&mut self) {
        if self.config.sync_replicas > 0 && self.log.last_effect() > self.replication.asked_at {
            // Only a store's replicas know that they are synchronous without being asked.
            self.ask_for_acks();
        }
        let Self { log, persistence, replication, .. } = self;
        let is_replicated = !replication.history.is_empty();
        log.drain(|piece, bytes, end| {
            if is_replicated && piece != Piece::Preface {
                replication.backlog.push(bytes, end);
            }
            persistence.append(piece, bytes, end);
        });
        if is_replicated {
            self.trim_backlog();
        }
    }

    /// Sends replicas a command that changes no data.
    pub fn notify_replicas<A: AsRef<[u8]>>(&mut self, command: impl ExactSizeIterator<Item = A>) {
        if self.replication.may_write() && !self.replication.replicas.is_empty() {
            self.log.notice(command);
        }
    }

    /// Has every replica say at once how far it is, and sync if it is one of ours.
    pub fn ask_for_acks(&mut self) {
        let this = &self.replication;
        if this.is_primary() && !this.replicas.is_empty() && this.asked_at < self.log.offset() {
            self.log.notice(["REPLCONF", "GETACK", "*"].iter());
            self.replication.asked_at = self.log.offset();
        }
    }

    /// The work that time brings on. The effects are yet to be flushed.
    pub fn tend_replication(&mut self, now: Instant) {
        if self.phase() == Phase::Stopping {
            return;
        }
        let period = Duration::from_secs(self.config.repl_ping_replica_period);
        if now - self.replication.pinged >= period
            && self.pause.is_none()
            && self.phase() == Phase::Serving
        {
            self.replication.pinged = now;
            self.notify_replicas(["PING"].iter());
        }
        if self.phase() == Phase::Serving && self.may_write_unasked() {
            let has_readers = !self.replication.replicas.is_empty();
            let period = LONGEST_MARK_INTERVAL.min(period.as_secs() as i64);
            self.log.close_second(has_readers.then_some(period));
        }
        self.drop_failing_replicas(now);
        self.look_at_delays();
        self.drop_unserved_clients();
    }

    fn trim_backlog(&mut self) {
        let this = &mut self.replication;
        // A replica that is yet to be made from a seal is given no more room than one that is there,
        // and none that the container lacks. It then gets a full sync.
        let limit = self.config.client_output_buffer_limit.replica.hard as u64;
        let kept = this.backlog.span();
        let fits = |from: &Offset| {
            *from >= kept.start
                && (limit == 0 || kept.end.0.saturating_sub(from.0) <= limit)
                && crate::memory::is_far_from_limit()
        };
        let sealed = self.backups.seals.stream_needed_from().filter(fits);
        let needed = this.replicas.least_sent().into_iter().chain(sealed).min();
        this.backlog.trim(self.config.repl_backlog_size, needed);
    }
}
