//! Changes of role and of history, and what each means for clients, replicas and the commit point.

use super::{ALL_COMMITTED, Membership};
use crate::session::SessionId;
use crate::state::{Server, Store};
use durablestore_base::Offset;
use durablestore_base::command::{CommandError, CommandResult};
use durablestore_roles::shards::SourceCluster;
use durablestore_storage::commit::marks::UNTIMED;
use durablestore_storage::commit::{
    Backlog, Conditions, Era, History, RecoveredReplicationState, StreamPosition, random_id,
};
use std::time::Instant;

const UNBLOCKED: CommandError = CommandError::new(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

#[expect(clippy::large_enum_variant, reason = "a server has only one")]
pub enum Role {
    Primary,
    Replica(Upstream),
    /// An instance of a store that is neither a primary nor a replica.
    Unassigned,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrimaryAddress {
    pub host: String,
    pub port: u16,
    /// Set if this is the primary of the instance's own store.
    pub epoch: Option<u64>,
}

/// A replica's view of its primary.
pub struct Upstream {
    pub source: PrimaryAddress,
    pub state: LinkState,
    /// Why the link is not up.
    pub error: Option<String>,
    /// The replica refuses to follow, because that would drop writes which the primary should have.
    pub is_ahead: bool,
    /// The primary's writes wait for this replica to sync them.
    pub is_sync_awaited: bool,
    /// The primary's writes wait for this replica to log them, though perhaps not to sync them.
    pub is_awaited: bool,
    /// The primary's commit point, as far as it is known.
    pub committed: Offset,
    pub received_bytes: u64,
    pub last_heard: Instant,
    /// `None` if the link has never been up.
    pub down_since: Option<Instant>,
    /// For an instance that follows an outside server: it holds every write that the server had at
    /// this time.
    pub caught_up_with: Option<Instant>,
    /// Why the outside server's offset cannot be read.
    pub offset_error: Option<String>,
    /// How many bytes of the outside server's stream the instance lacks.
    pub lag_bytes: Option<u64>,
    /// On a shard: what the outside server says of its cluster.
    pub source_cluster: Option<Box<SourceCluster>>,
    /// The ID of a standby's source, once that is known to share the standby's data.
    pub source_store: Option<String>,
    /// The replication ID of a standby's source, if the standby would lose writes by following it.
    pub conflict: Option<String>,
    /// Set if the primary leads a standby.
    pub standby: Option<durablestore_roles::StandbyAck>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkState {
    Down,
    Connecting,
    Syncing,
    Up,
}

impl Role {
    pub fn upstream(&self) -> Option<&Upstream> {
        if let Self::Replica(upstream) = self { Some(upstream) } else { None }
    }

    pub fn upstream_mut(&mut self) -> Option<&mut Upstream> {
        if let Self::Replica(upstream) = self { Some(upstream) } else { None }
    }

    /// Whether this is a replica whose link is down, so that its data may be stale.
    pub fn is_cut_off(&self) -> bool {
        self.upstream().is_some_and(|upstream| upstream.state != LinkState::Up)
    }
}

impl Server {
    /// Becomes the primary, of a store in `epoch` if that is given.
    pub fn lead(&mut self, epoch: Option<u64>) {
        self.enter(Role::Primary);
        self.backups.await_archiver();
        if epoch.is_some() || !self.replication.history.is_empty() {
            self.begin_era(random_id(), epoch);
        }
    }

    pub fn follow(&mut self, source: PrimaryAddress) {
        tracing::info!(host = source.host, port = source.port, "Following a primary");
        if self.replication.is_primary() {
            self.demote_standalone();
        }
        self.replication.promoted_at = Offset(0);
        // What was not committed before stays so, until the new primary says otherwise. The server that an
        // instance imports from, or that a standby follows, sends no frames.
        let is_outside = self.replication.membership.is_some() && source.epoch.is_none();
        let committed =
            if is_outside { ALL_COMMITTED } else { self.replication.conditions.replicated };
        self.enter(Role::Replica(Upstream {
            source,
            committed,
            state: LinkState::Down,
            error: None,
            is_ahead: false,
            caught_up_with: None,
            offset_error: None,
            lag_bytes: None,
            source_cluster: None,
            source_store: None,
            conflict: None,
            standby: None,
            is_sync_awaited: false,
            is_awaited: false,
            received_bytes: 0,
            last_heard: Instant::now(),
            down_since: None,
        }));
    }

    pub(super) fn stand_by(&mut self) {
        self.enter(Role::Unassigned);
    }

    #[inline]
    pub fn withholds_stale_data(&self) -> bool {
        !self.config.replica_serve_stale_data && self.replication.role.is_cut_off()
    }

    /// Fails if a primary must refuse writes now.
    #[inline]
    pub fn check_writable(&self) -> CommandResult {
        if let Some(refusal) = self.persistence.write_refusal() {
            return Err(refusal.into());
        }
        let (wanted, lag) = (self.config.min_replicas_to_write, self.config.min_replicas_max_lag);
        if wanted > 0 && lag > 0 && self.replication.replicas.heard_within(lag) < wanted {
            return Err(CommandError::new("NOREPLICAS Not enough good replicas to write."));
        }
        Ok(())
    }

    /// `None` while the stream has no history.
    pub fn stream_position(&self) -> Option<StreamPosition> {
        let history = Some(&self.replication.history).filter(|history| !history.is_empty())?;
        // A replica's data may lag, so its own clock does not date the data.
        let is_dated_here = self.replication.is_primary() && self.stream.second != UNTIMED;
        let second =
            if is_dated_here { self.stream.present() } else { self.stream.marked_second() };
        let (offset, db) = (self.stream.offset(), self.stream.db());
        Some(StreamPosition { history: history.clone(), offset, db, second })
    }

    /// Drops the history of data that no longer follows from the stream. After this, only a full
    /// sync can join the server to another's stream.
    pub fn discard_history(&mut self) {
        if !self.replication.history.is_empty() {
            let epoch = self.replication.history.current().map(|era| era.epoch);
            self.set_history(History::default());
            self.replication.backlog = Backlog::empty_at(self.stream.offset());
            if self.replication.is_primary() {
                self.begin_era(random_id(), epoch);
            }
        }
    }

    /// Gives a stream that has never been replicated its first era, and with it a backlog.
    pub fn ensure_history(&mut self) {
        if self.replication.history.is_empty() && self.replication.is_primary() {
            self.begin_era(self.process.run_id().into(), None);
        }
    }

    pub(super) fn begin_era(&mut self, id: String, epoch: Option<u64>) {
        let mut history = self.replication.history.clone();
        let epoch = epoch.or(history.current().map(|era| era.epoch)).unwrap_or(0);
        history.begin(Era { id, epoch, start: self.stream.offset() });
        self.set_history(history);
        self.stream.restart();
    }

    /// Changes the history. Replicas are disconnected, so that they learn the new one when they
    /// reconnect.
    pub fn set_history(&mut self, history: History) {
        if self.replication.history != history {
            self.flush_stream();
            self.drop_replicas();
            self.persistence.note_history(&history);
            let this = &mut self.replication;
            this.backlog.push(&[], self.stream.offset());
            (this.has_lost_history, this.history) = (history.is_empty(), history);
        }
    }

    /// Gives the commit gate the conditions that writes must meet in the present role.
    pub fn update_gate(&mut self) {
        let this = &mut self.replication;
        let conditions = match (&this.role, &this.membership) {
            (Role::Unassigned, _) => Conditions::NEVER,
            // A demoted primary has become a replica, and its last writes may not be committed yet.
            (role, Some(membership))
                if matches!(role, Role::Primary) || membership.is_leading() =>
            {
                membership.conditions(&this.replicas, &self.config)
            }
            (Role::Replica(upstream), _) => {
                Conditions { replicated: upstream.committed, ..Conditions::NONE }
            }
            (Role::Primary, _) => Conditions {
                replicated: this
                    .replicas
                    .synced_by(self.config.sync_replicas)
                    .max(this.promoted_at),
                ..Conditions::NONE
            },
        };
        let before = std::mem::replace(&mut this.conditions, conditions);
        // Set the fsync policy first, so that nothing is committed under the old policy and the new
        // conditions.
        let has_sync_replicas = this
            .membership
            .as_ref()
            .map_or(self.config.sync_replicas > 0, Membership::has_sync_replicas);
        self.persistence.set_syncs_every_write(this.leads() && has_sync_replicas);
        this.gate.require(conditions);
        if !before.has_lease() && conditions.has_lease() {
            self.sessions.wake_all();
        }
    }

    fn enter(&mut self, role: Role) {
        self.flush_stream();
        self.drop_replicas();
        let this = &mut self.replication;
        (this.role, this.serial) = (role, this.serial + 1);
        this.end_commit_wait();
        self.update_gate();
        self.replication.notifiers.notify_all();
        self.sessions.wake_all();
    }

    /// For a standalone primary that becomes a replica. Disconnects the clients that could be told
    /// of a write that the synchronous replicas never got, and unblocks the commands that wait to
    /// write.
    fn demote_standalone(&mut self) {
        let committed = self.commit.reached();
        if self.config.sync_replicas > 0 && committed < self.stream.last_effect() {
            self.sessions.kill_where(|session, mailbox| {
                session.last_write > committed || mailbox.unsent() > 0
            });
        }
        let sessions = self.sessions.iter().map(|(session, _)| session);
        let blocked: Vec<SessionId> = sessions
            .filter(|it| it.blocked.as_ref().is_some_and(|it| it.writes(self.commands)))
            .map(|it| it.id)
            .collect();
        for id in blocked {
            self.unblock(id, Some(UNBLOCKED));
        }
    }

    /// Goes on with the stream that was loaded, which ends at `offset`.
    pub fn resume_stream(&mut self, mut recovered: RecoveredReplicationState, offset: Offset) {
        if recovered.db >= self.config.databases || offset < recovered.snapshot_offset() {
            recovered.lose_history();
            recovered.db = 0;
        }
        self.stream.resume_at(offset, recovered.db, recovered.second);
        let this = &mut self.replication;
        (this.history, this.has_lost_history, this.backlog) = recovered.into_parts();
        this.backlog.push(&[], offset);
    }
}

impl Store {
    /// Whether there is any key or function library.
    pub fn has_data(&self) -> bool {
        self.keyspace.sizes().next().is_some() || self.server.scripts.library_counts().0 > 0
    }

    /// Continues the stream from data that has just been loaded in place of the old data.
    pub fn resume_at_position(&mut self, mut place: StreamPosition) {
        let Self { keyspace, server, .. } = self;
        place.db = place.db.min(keyspace.database_count() - 1);
        keyspace.forget_all_writes();
        server.sessions.forget_offsets();
        server.tracking.everything_changed(&mut server.sessions);
        server.sessions.deliver(Offset(0));
        (0..keyspace.database_count()).for_each(|db| server.waiters.database_changed(db));
        server.stream.resume_at(place.offset, place.db, place.second);
        server.persistence.unarchived_mut().set_archived_to(Offset(0));
        let this = &mut server.replication;
        (this.history, this.has_lost_history) = (place.history, false);
        (this.backlog, this.asked_at) = (Backlog::empty_at(place.offset), Offset(0));
        this.membership.iter_mut().for_each(|it| it.restart_stream_at(place.offset));
        self.withhold_uncommitted();
    }
}
