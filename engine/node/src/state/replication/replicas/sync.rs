//! Syncs a replica: chooses a partial or a full sync, and gives its task the snapshot and the backlog.

use super::{Replica, SyncStage};
use crate::session::{Handshake, Session, SessionId, SessionKind};
use crate::state::persistence::{Export, ExportReader, export};
use crate::state::{Counter, Server, Store};
use crate::transport::FrameHeader;
use durablestore_base::Offset;
use durablestore_base::command::{CommandError, err};
use durablestore_storage::commit::{History, StreamPosition};
use std::ops::Range;
use std::time::Instant;

/// What a replica is to be sent.
pub struct SyncPlan {
    pub handshake: Handshake,
    pub is_psync: bool,
    /// A standby or an archiver is sent only committed writes, so that a failover here takes none back. So is
    /// the replica of a replica.
    pub takes_commits: bool,
    pub resumes: Option<(History, Offset)>,
}

/// How far a replica may be sent the stream now.
pub struct StreamLimit {
    /// The replica may be sent what this server has written and not yet synced.
    pub is_ahead: bool,
    /// Set for a replica that takes frames.
    pub header: Option<FrameHeader>,
}

impl Server {
    /// Makes a session a replica. `from` is the replication ID and the offset that `PSYNC` gave,
    /// and is `None` for `SYNC`.
    pub fn add_replica(
        &mut self,
        session: &mut Session,
        from: Option<(&str, Option<Offset>)>,
    ) -> Result<SyncPlan, CommandError> {
        let mut handshake = session.handshake.as_deref().cloned().unwrap_or_default();
        // These may be sent the stream from the log's files, which has no frames.
        handshake.takes_frames &= !handshake.is_backup && !handshake.is_standby;
        if handshake.marked_backup.is_some() && !handshake.wants_only_snapshot {
            return Err(err!("a snapshot at a marker needs REPLCONF rdb-only"));
        }
        let this = &self.replication;
        let has_stream = match this.leads() {
            true => this.is_primary() || !this.history.is_empty(),
            false => this.role.upstream().is_some() && !this.role.is_cut_off(),
        };
        let is_archiver = handshake.is_backup && !handshake.wants_only_snapshot && this.leads();
        let takes_commits = (handshake.is_standby || is_archiver) && this.membership.is_some();
        if !has_stream || (takes_commits && !this.leads()) {
            return Err(CommandError::new(
                "NOMASTERLINK Can't SYNC while not connected with my master",
            ));
        }
        if let Some((_, epoch)) = handshake.member
            && !this.membership.as_ref().is_some_and(|membership| membership.leads_in(epoch))
        {
            return Err(err!("this instance does not lead in epoch {epoch}"));
        }
        let takes_commits = takes_commits || !this.leads();
        self.backups.has_served_a_standby |= handshake.is_standby;
        self.flush_stream();
        self.ensure_history();
        let name = handshake.member.clone().map(|(name, _)| name);
        let may_read_log = (handshake.is_backup || handshake.is_standby) && self.logs_stream();
        let this = &mut self.replication;
        // Drop a reconnecting member's old link, which may have died unnoticed, so that the member
        // counts once.
        for (id, _) in
            this.replicas.0.extract_if(.., |_, other| name.is_some() && other.name == name)
        {
            self.sessions.kill(id);
        }
        let shared =
            from.and_then(|(id, offset)| offset.filter(|&at| this.history.includes(id, at)));
        let resumes_at = shared.filter(|&offset| this.backlog.reaches(offset));
        let in_log = shared.filter(|&offset| may_read_log && offset < this.backlog.span().start);
        let stats = &mut self.stats;
        if handshake.is_backup {
            // The sync counters are about replicas, so backup tools are left out.
        } else if resumes_at.or(in_log).is_some() {
            stats.add(Counter::PartialSyncs, 1);
        } else {
            stats.add(Counter::FullSyncs, 1);
            stats.add(
                Counter::RefusedPartialSyncs,
                u64::from(from.is_some_and(|(id, _)| id != "?")),
            );
        }
        let own_host = session.peer.address.rsplit_once(':').map_or("", |(host, _)| host);
        let host =
            handshake.host.clone().unwrap_or_else(|| own_host.trim_matches(['[', ']']).into());
        tracing::info!(
            host,
            port = handshake.port,
            is_partial = resumes_at.is_some(),
            "A replica asks for the stream"
        );
        let replica = Replica {
            host,
            port: handshake.port,
            name,
            // DurableStore replicas also send a Valkey version, in case their primary is a Valkey.
            is_valkey: handshake.is_valkey && !handshake.takes_history,
            is_backup: handshake.is_backup,
            wants_stream: !handshake.wants_only_snapshot,
            stage: if resumes_at.or(in_log).is_some() {
                SyncStage::Online
            } else if handshake.marked_backup.is_some() {
                // It must not be offered the snapshot of another replica.
                SyncStage::Receiving
            } else {
                SyncStage::AwaitsSnapshot
            },
            sent: resumes_at,
            spooled: 0,
            told_commit: handshake.takes_frames.then_some(Offset(0)),
            acked: None,
            synced: None,
            heard: from.map(|_| Instant::now()),
            goal: (this.gate.logged().reached(), Instant::now()),
            caught_up_at: None,
            over_soft_limit_since: None,
        };
        this.replicas.0.insert(session.id, replica);
        session.kind = SessionKind::Replica;
        let resumes = resumes_at.or(in_log).map(|offset| (this.history.clone(), offset));
        Ok(SyncPlan { handshake, is_psync: from.is_some(), takes_commits, resumes })
    }

    /// For a replica that reads the log's files and is at `offset`: returns whether the backlog has
    /// the rest of the stream. Once the replica is within `near` bytes of the backlog, the backlog
    /// is no longer trimmed ahead of it. `None` if the replica has been dropped.
    pub fn join_backlog(&mut self, id: SessionId, offset: Offset, near: u64) -> Option<bool> {
        let this = &mut self.replication;
        let replica = this.replicas.0.get_mut(&id)?;
        let (start, has_joined) = (this.backlog.span().start, this.backlog.reaches(offset));
        if has_joined {
            replica.sent = Some(offset);
        } else if start.0.saturating_sub(offset.0) <= near {
            replica.sent.get_or_insert(start);
        }
        Some(has_joined)
    }

    /// The commit point that replicas are told of. It passes the end of the stream if that holds only
    /// notices, since a replica that has loaded its data cannot tell those from writes.
    pub fn commit_for_replicas(&self) -> Offset {
        let gate = &self.replication.gate;
        let committed = gate.settled_commit();
        if committed >= self.stream.last_effect() { gate.written().reached() } else { committed }
    }

    /// The terms of the next piece that a replica is sent. `None` if the replica has been dropped.
    pub fn stream_limit(&mut self, id: SessionId) -> Option<StreamLimit> {
        let committed = self.commit_for_replicas();
        let this = &mut self.replication;
        let wants_sync =
            this.membership.is_none() && this.is_primary() && self.config.sync_replicas > 0;
        let replica = this.replicas.0.get_mut(&id)?;
        let Some(told) = &mut replica.told_commit else {
            return Some(StreamLimit { is_ahead: false, header: None });
        };
        *told = committed;
        let is_ahead = match (&this.membership, &replica.name) {
            (Some(membership), Some(name)) => membership.instance().sends_ahead_to(name),
            _ => wants_sync && replica.synced.is_some(),
        };
        Some(StreamLimit { is_ahead, header: Some(FrameHeader { committed: *told, wants_sync }) })
    }

    /// Adds a part of the backlog to `bytes`. `None` if the replica has been dropped, since nothing is
    /// kept for it then.
    pub fn copy_backlog(
        &self,
        id: SessionId,
        span: Range<Offset>,
        bytes: &mut Vec<u8>,
    ) -> Option<()> {
        self.replication.replicas.get(id).map(|_| self.replication.backlog.copy(span, bytes))
    }

    /// The replica needs `span` of the backlog no longer. `spooled` counts against its output limit.
    pub fn mark_sent(&mut self, id: SessionId, span: Range<Offset>, spooled: usize) -> Option<()> {
        let replica = self.replication.replicas.0.get_mut(&id)?;
        (replica.sent, replica.spooled) = (Some(span.end), spooled);
        self.stats.add(Counter::StreamBytesSent, span.end.0 - span.start.0);
        self.trim_backlog();
        Some(())
    }
}

impl Store {
    /// Returns a replica's snapshot, once one can begin. All waiting replicas that take the same
    /// RDB format share it.
    pub fn snapshot_for(&mut self, id: SessionId) -> Option<(StreamPosition, ExportReader)> {
        let Self { keyspace, server, .. } = self;
        let is_for_valkey = server.replication.replicas.0.get(&id)?.is_valkey;
        let waits = |replica: &Replica| {
            matches!(replica.stage, SyncStage::AwaitsSnapshot) && replica.is_valkey == is_for_valkey
        };
        if waits(server.replication.replicas.0.get(&id)?) && server.may_export() {
            let place = server.stream_position()?;
            // A tool that reads the stream may not look in the snapshot for its database.
            server.stream.restart();
            let count = server.replication.replicas.iter().filter(|replica| waits(replica)).count();
            let with_digest =
                server.replication.replicas.iter().any(|it| waits(it) && it.is_backup);
            let exports =
                export(keyspace, server, Export::Rdb { is_for_valkey, with_digest }, count);
            let waiting =
                server.replication.replicas.0.values_mut().filter(|replica| waits(replica));
            for (replica, export) in waiting.zip(exports) {
                replica.sent = replica.wants_stream.then_some(place.offset);
                replica.stage = SyncStage::Offered(Box::new((place.clone(), export)));
            }
        }
        let stage = &mut server.replication.replicas.0.get_mut(&id)?.stage;
        match std::mem::replace(stage, SyncStage::Receiving) {
            SyncStage::Offered(offer) => Some(*offer),
            other => {
                *stage = other;
                None
            }
        }
    }
}
