//! The replicas that this server sends the stream to, and how far each has come.
//!
//! A replica with replicas of its own keeps this state too.

mod sync;

pub use sync::{StreamLimit, SyncPlan};

use crate::session::SessionId;
use crate::state::Server;
use crate::state::persistence::ExportReader;
use durablestore_base::Offset;
use durablestore_storage::commit::StreamPosition;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::{Duration, Instant};

/// A replica is reported as close behind while it has everything that was written this long ago. That is
/// only one condition for being in sync in the ledger, which the arbiter decides by `MAX_LAG`.
const MAX_CLOSE_BEHIND_LAG: Duration = Duration::from_secs(5);

/// Invariant: no replica counts as having more of the stream than it was sent, and a member of the store
/// is listed once.
#[derive(Default)]
pub struct Replicas(BTreeMap<SessionId, Replica>);

impl Replicas {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Replica> {
        self.0.values()
    }

    pub fn online(&self) -> impl Iterator<Item = &Replica> {
        self.iter()
            .filter(|replica| matches!(replica.stage, SyncStage::Online) && !replica.is_backup)
    }

    /// How many have applied the stream up to `offset`, and how many have synced it.
    pub fn having(&self, offset: Offset) -> (usize, usize) {
        let count = |how_far: fn(&Replica) -> Option<Offset>| {
            self.online().filter(|replica| how_far(replica) >= Some(offset)).count()
        };
        (count(|replica| replica.acked), count(|replica| replica.synced))
    }

    pub fn any_behind(&self, offset: Offset) -> bool {
        let is_behind = |replica: &Replica| replica.heard.is_some() && replica.acked < Some(offset);
        self.iter().any(|replica| matches!(replica.stage, SyncStage::Online) && is_behind(replica))
    }

    pub(super) fn any_without_frames(&self) -> bool {
        self.iter().any(|replica| replica.told_commit.is_none() && !replica.is_backup)
    }

    /// Whether a replica holds writes that are committed, and has yet to be told so.
    pub fn any_unaware_of(&self, committed: Offset) -> bool {
        self.online()
            .any(|it| it.told_commit.is_some_and(|told| Some(told) < it.acked.min(Some(committed))))
    }

    pub fn heard_within(&self, seconds: u64) -> usize {
        self.online().filter(|replica| replica.lag() <= seconds).count()
    }

    /// The highest offset that `count` replicas have synced.
    pub(super) fn synced_by(&self, count: usize) -> Offset {
        let Some(index) = count.checked_sub(1) else { return Offset(u64::MAX) };
        let mut synced: Vec<_> =
            self.online().filter_map(|it| Some((it.synced?, (&it.host, it.port)))).collect();
        synced.sort_unstable();
        // A replica that has reconnected may still be listed with its dead link, so count each
        // address once.
        let mut counted = BTreeSet::new();
        let mut distinct = synced.into_iter().rev().filter(|(_, address)| counted.insert(*address));
        distinct.nth(index).map_or(Offset(0), |(offset, _)| offset)
    }

    pub fn named(&self, name: &str) -> Option<&Replica> {
        self.online().find(|replica| replica.name.as_deref() == Some(name))
    }

    pub(super) fn close_behind(&self) -> impl Iterator<Item = &str> {
        let is_close = |replica: &&Replica| {
            replica.caught_up_at.is_some_and(|then| then.elapsed() < MAX_CLOSE_BEHIND_LAG)
        };
        self.online().filter(is_close).filter_map(|replica| replica.name.as_deref())
    }

    pub(super) fn min_sent(&self) -> Option<Offset> {
        self.iter().filter_map(|replica| replica.sent).min()
    }

    pub fn get(&self, id: SessionId) -> Option<&Replica> {
        self.0.get(&id)
    }

    pub fn get_mut(&mut self, id: SessionId) -> Option<&mut Replica> {
        self.0.get_mut(&id)
    }
}

pub struct Replica {
    host: String,
    port: u16,
    name: Option<String>,
    is_valkey: bool,
    is_backup: bool,
    wants_stream: bool,
    stage: SyncStage,
    /// How far the stream has been sent or spooled. `None` until the replica's snapshot has begun.
    sent: Option<Offset>,
    /// The bytes of the replica's spool that count against its output limit.
    spooled: usize,
    /// The commit point that the replica was last sent. `None` if it takes no frames.
    told_commit: Option<Offset>,
    acked: Option<Offset>,
    /// `None` if the replica has no log, or does not report its synced offset.
    synced: Option<Offset>,
    /// `None` for a replica that came by `SYNC`, which never acknowledges.
    heard: Option<Instant>,
    /// An offset that the replica has yet to reach, and when the stream ended there.
    goal: (Offset, Instant),
    /// The time of the last goal that the replica reached. The replica has every write from before
    /// then.
    caught_up_at: Option<Instant>,
    over_soft_limit_since: Option<Instant>,
}

enum SyncStage {
    AwaitsSnapshot,
    /// Another replica's task has begun a shared snapshot, and this replica's task has yet to take
    /// its reader.
    Offered(Box<(StreamPosition, ExportReader)>),
    Receiving,
    Online,
}

impl Replica {
    pub(super) fn synced(&self) -> Offset {
        self.synced.unwrap_or_default()
    }

    /// The synced offset, or for a replica that reports none, the applied offset.
    pub fn durable_offset(&self) -> Option<Offset> {
        self.synced.or(self.acked)
    }

    pub(super) fn caught_up_at(&self) -> Option<Instant> {
        self.caught_up_at
    }

    /// An upper bound on how long the replica has lacked a part of the stream, which ends at `end`.
    pub fn behind_for(&self, end: Offset) -> Duration {
        let since = self.caught_up_at.unwrap_or(self.goal.1);
        if self.acked >= Some(end) { Duration::ZERO } else { since.elapsed() }
    }

    /// The seconds since the replica was last heard from.
    pub fn lag(&self) -> u64 {
        self.heard.map_or(0, |heard| heard.elapsed().as_secs())
    }

    pub fn host(&self) -> &str {
        &self.host
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn is_backup(&self) -> bool {
        self.is_backup
    }

    pub fn acked(&self) -> Option<Offset> {
        self.acked
    }

    /// For a replica that was to resume from the log's files, when those do not reach back far
    /// enough.
    pub fn fall_back_to_snapshot(&mut self) {
        (self.stage, self.sent) = (SyncStage::AwaitsSnapshot, None);
    }

    /// Call this once the replica has been sent its whole snapshot.
    pub fn mark_online(&mut self) {
        self.stage = SyncStage::Online;
    }

    pub fn note_heard(&mut self) {
        self.heard = self.heard.map(|_| Instant::now());
    }
}

/// The replica's line in `INFO`.
impl fmt::Display for Replica {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let state = match self.stage {
            SyncStage::AwaitsSnapshot | SyncStage::Offered(_) => "wait_bgsave",
            SyncStage::Receiving => "send_bulk",
            SyncStage::Online => "online",
        };
        let (host, port, offset) = (&self.host, self.port, self.acked.unwrap_or_default());
        write!(out, "ip={host},port={port},state={state},offset={offset},lag={}", self.lag())
    }
}

impl Server {
    pub fn remove_replica(&mut self, id: SessionId) {
        if let Some(replica) = self.replication.replicas.0.remove(&id) {
            tracing::info!(host = replica.host, port = replica.port, "A replica has left");
        }
    }

    pub fn drop_replicas(&mut self) {
        for id in std::mem::take(&mut self.replication.replicas.0).into_keys() {
            self.sessions.kill(id);
        }
    }

    /// Drops the replicas that have gone silent, and those that are past their output buffer limit.
    pub(super) fn drop_failing_replicas(&mut self, now: Instant) {
        let (limit, min_limit) =
            (self.config.client_output_buffer_limit.replica, self.config.repl_backlog_size);
        let mut overflowing = Vec::new();
        for (&id, replica) in &mut self.replication.replicas.0 {
            let unsent = replica
                .sent
                .map_or(0, |sent| self.stream.offset().0.saturating_sub(sent.0) as usize);
            let is_over =
                |limit: usize| limit > 0 && unsent + replica.spooled > limit.max(min_limit);
            let since = &mut replica.over_soft_limit_since;
            *since = is_over(limit.soft).then(|| since.unwrap_or(now));
            if is_over(limit.hard)
                || since.is_some_and(|since| (now - since).as_secs() > limit.soft_seconds)
            {
                overflowing.push(id);
            } else if matches!(replica.stage, SyncStage::Online)
                && replica.lag() > self.config.repl_timeout
                && self.sessions.kill(id)
            {
                tracing::warn!(host = replica.host, "A replica has been silent for repl-timeout");
            }
        }
        overflowing.into_iter().for_each(|id| self.drop_for_output(id));
    }

    pub fn record_ack(&mut self, id: SessionId, acked: Offset, synced: Option<Offset>) {
        let (now, this) = (Instant::now(), &mut self.replication);
        let Some(replica) = this.replicas.0.get_mut(&id) else { return };
        // A replica cannot have more than it was sent, whatever it reports.
        let Some(sent) = replica.sent else { return };
        replica.acked = Some(acked.min(sent));
        replica.synced = synced.map(|synced| synced.min(sent));
        if acked >= replica.goal.0 {
            // Writes that this server has not logged yet are not sent, so a replica does not lag
            // for lack of them.
            let end = this.gate.logged().reached();
            replica.caught_up_at = Some(if acked >= end { now } else { replica.goal.1 });
            replica.goal = (end, now);
        }
        this.notifiers.acks.notify_waiters();
        self.update_gate();
    }
}
