//! The state of replication under the store's lock: the role, the stream's history and backlog, the
//! replicas, and an instance's membership in a store. The `tasks` layer does the I/O, and reads
//! this state again each time it takes the lock.

mod failover;
mod member;
mod replicas;
mod report;
mod role;
mod uncommitted;

pub use failover::Failover;
pub use member::{HandoverState, LISTENERS_TIMEOUT, Membership, OrderedWork, Route, STALL_TIMEOUT};
pub use replicas::{Replica, Replicas, StreamLimit, SyncPlan};
pub use role::{LinkState, PrimaryAddress, Role, Upstream};
pub use uncommitted::ALL_COMMITTED;

use super::{Phase, Server, Store};
use durablestore_base::Offset;
use durablestore_storage::commit::marks::MAX_MARK_INTERVAL;
use durablestore_storage::commit::{Backlog, CommitPoint, Conditions, Gate, History, SpanKind};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// Invariant: two servers that have the same era in their [`History`] hold the same stream up to the
/// end of that era, or up to the lower of their offsets.
pub struct Replication {
    gate: Arc<Gate>,
    notifiers: Arc<Notifiers>,
    /// Empty until there has been a replica, a primary or an epoch. No backlog is kept until then.
    history: History,
    /// The data had a history, and no longer follows from it.
    has_lost_history: bool,
    backlog: Backlog,
    role: Role,
    /// Rises with each change of role, so that the tasks of the former role see that they must end.
    serial: u64,
    /// The conditions that the gate was last given.
    conditions: Conditions,
    commit_wait: Option<uncommitted::CommitWait>,
    /// The writes up to here are from before this primary was promoted, and wait for no replica.
    promoted_at: Offset,
    replicas: Replicas,
    /// Fewer replicas keep up than the store's `syncReplicas`, so writes wait before they are run.
    lacks_replicas: bool,
    failover: Option<Failover>,
    /// `None` on a server that is not an instance of a store.
    membership: Option<Membership>,
    /// Where the last request for acknowledgements ends.
    asked_at: Offset,
    pinged: Instant,
}

#[derive(Default)]
pub struct Notifiers {
    pub role: Notify,
    /// Notified when a replica acknowledges, and on a change of role.
    pub acks: Notify,
}

impl Notifiers {
    fn notify_all(&self) {
        self.role.notify_waiters();
        self.acks.notify_waiters();
    }
}

impl Replication {
    pub fn new(gate: Arc<Gate>) -> Self {
        Self {
            gate,
            notifiers: Arc::default(),
            history: History::default(),
            has_lost_history: false,
            backlog: Backlog::default(),
            role: Role::Primary,
            serial: 0,
            conditions: Conditions::NONE,
            commit_wait: None,
            promoted_at: Offset(0),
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

    /// Whether this server is a primary, or leads the instances of a standby.
    #[inline]
    pub fn leads(&self) -> bool {
        self.is_primary() || self.membership.as_ref().is_some_and(|it| it.standby().is_some())
    }

    /// Whether this server may add writes of its own to the stream.
    #[inline]
    pub fn may_write(&self) -> bool {
        self.is_primary()
            && self.failover.is_none()
            && !self.membership.as_ref().is_some_and(Membership::is_holding)
    }

    /// The backlog does not count against `maxmemory`, or each eviction would grow it and cause
    /// more evictions.
    pub fn backlog_memory(&self) -> usize {
        self.backlog.memory_usage()
    }

    pub fn notifiers(&self) -> &Arc<Notifiers> {
        &self.notifiers
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn role(&self) -> &Role {
        &self.role
    }

    pub fn serial(&self) -> u64 {
        self.serial
    }

    pub fn replicas(&self) -> &Replicas {
        &self.replicas
    }

    pub fn lacks_replicas(&self) -> bool {
        self.lacks_replicas
    }

    pub fn failover(&self) -> Option<Failover> {
        self.failover
    }

    pub fn membership(&self) -> Option<&Membership> {
        self.membership.as_ref()
    }

    /// How far the stream has met the fsync policy here.
    pub fn logged(&self) -> &CommitPoint {
        self.gate.logged()
    }

    pub fn gate(&self) -> &Gate {
        &self.gate
    }

    pub(super) fn has_lease(&self) -> bool {
        self.conditions.has_lease()
    }

    pub fn upstream_mut(&mut self) -> Option<&mut Upstream> {
        self.role.upstream_mut()
    }

    pub fn replicas_mut(&mut self) -> &mut Replicas {
        &mut self.replicas
    }

    /// Makes the server an instance of a store. Call this before loading the data.
    pub fn join(&mut self, membership: Membership) {
        self.membership = Some(membership);
    }
}

impl Server {
    /// Hands the effects so far to the log writer and the replicas. No unit may be open.
    pub fn flush_stream(&mut self) {
        if self.config.sync_replicas > 0
            && self.stream.last_effect() > self.replication.asked_at
            && self.replication.replicas.any_without_frames()
        {
            // Frames tell the other replicas that they are synchronous.
            self.ask_for_acks();
        }
        let Self { stream, persistence, replication, shard, commands, .. } = self;
        let mut export = shard.as_mut().and_then(|shard| shard.export.as_mut());
        let is_replicated = !replication.history.is_empty();
        stream.drain(|piece, bytes, end| {
            if is_replicated && piece != SpanKind::Preface {
                replication.backlog.push(bytes, end);
            }
            persistence.append(piece, bytes, end);
            if let Some(export) = export.as_mut().filter(|_| piece == SpanKind::Effects) {
                export.note_effects(commands, bytes);
            }
        });
        if is_replicated {
            self.trim_backlog();
        }
    }

    /// Sends replicas a command that changes no data.
    pub fn notify_replicas<A: AsRef<[u8]>>(&mut self, command: impl ExactSizeIterator<Item = A>) {
        if self.replication.may_write() && !self.replication.replicas.is_empty() {
            self.stream.notice(command);
        }
    }

    /// Sends `REPLCONF GETACK`, so that every replica reports its offset at once. A DurableStore
    /// replica also syncs its log.
    pub fn ask_for_acks(&mut self) {
        let this = &self.replication;
        if this.is_primary() && !this.replicas.is_empty() && this.asked_at < self.stream.offset() {
            self.stream.notice(["REPLCONF", "GETACK", "*"].iter());
            self.replication.asked_at = self.stream.offset();
        }
    }

    /// Replication's periodic work: pings, time marks and timeouts. The caller must flush the
    /// effects.
    pub fn tick_replication(&mut self, now: Instant) {
        if self.phase() == Phase::Stopping {
            return;
        }
        let period = Duration::from_secs(self.config.repl_ping_replica_period);
        if now - self.replication.pinged >= period
            && self.pause().is_none()
            && self.phase() == Phase::Serving
        {
            self.replication.pinged = now;
            self.notify_replicas(["PING"].iter());
        }
        if self.phase() == Phase::Serving && self.may_expire_or_evict() {
            let has_readers = !self.replication.replicas.is_empty();
            let period = MAX_MARK_INTERVAL.min(period.as_secs() as i64);
            self.stream.close_second(has_readers.then_some(period));
        }
        self.drop_failing_replicas(now);
        self.update_delays();
        self.drop_unserved_clients();
        self.time_out_commit_wait(now);
    }

    fn trim_backlog(&mut self) {
        let this = &mut self.replication;
        // The backlog is also kept for a replica that will be made from a seal, but only within a
        // connected replica's output limit, and only while the container has memory to spare.
        // Otherwise that replica gets a full sync.
        let limit = self.config.client_output_buffer_limit.replica.hard as u64;
        let kept = this.backlog.span();
        let fits = |from: &Offset| {
            *from >= kept.start
                && (limit == 0 || kept.end.0.saturating_sub(from.0) <= limit)
                && durablestore_data::memory::is_far_from_limit()
        };
        let sealed = self.backups.seals().stream_needed_from().filter(fits);
        let needed = this.replicas.min_sent().into_iter().chain(sealed).min();
        this.backlog.trim(self.config.repl_backlog_size, needed);
    }
}

impl Store {
    /// Takes up the role that the settings or the volume give, once the data is loaded. `may_be_ahead` is for
    /// a replica outside a store, whose files may end in writes that its primary had not committed.
    pub fn assume_initial_role(&mut self, may_be_ahead: bool) {
        if self.server.replication.membership.is_some() {
            if self.membership().instance().store().is_none() {
                // The epochs in data that was restored or adopted are another store's.
                self.server.set_history(self.server.replication.history.clone().without_epochs());
            }
            self.server.stand_by();
            self.withhold_uncommitted();
            self.reconcile_role();
        } else if let Some((host, port)) = self.server.config.replicaof.clone() {
            self.server.follow(PrimaryAddress { host, port, epoch: None });
            if may_be_ahead {
                self.server.set_primary_commit(Offset(0));
                self.withhold_uncommitted();
            }
        } else {
            self.server.lead(None);
            self.drop_unverified_shard_state();
        }
        self.flush_effects();
    }
}
