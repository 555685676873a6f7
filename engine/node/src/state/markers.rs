//! A shard's part in the [markers](durablestore_roles::shards::Marker) of its cluster: the hold on its
//! commit point, and the backups that wait for a marker to begin their snapshots at.

use super::persistence::{Export, ExportReader, export};
use super::{InfoFields, Phase, Server};
use durablestore_base::Offset;
use durablestore_data::keyspace::Keyspace;
use durablestore_roles::shards::{
    HOLD_TIMEOUT, Marker, MarkerAnswer, MarkerOrder, MarkerStep, ShardState,
};
use durablestore_storage::commit::StreamPosition;
use durablestore_storage::commit::marks::marker_mark;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, oneshot};

/// How long a snapshot waits to be delivered, and how long a probe keeps rewrites back.
const COORDINATOR_TIMEOUT: Duration = Duration::from_secs(2);

/// Invariant: the commit gate is held exactly while `hold` is set.
#[derive(Default)]
pub struct Markers {
    hold: Option<Hold>,
    /// By the backups' names.
    waiting: BTreeMap<String, WaitingBackup>,
    /// Notified when a hold begins.
    hold_begun: Arc<Notify>,
    logged: u64,
    holds: u64,
    last_hold: Duration,
    longest_hold: Duration,
    /// How many of the markers that this shard coordinates have been left out in a row, and why the
    /// last was.
    missed: Option<(u64, String)>,
}

struct Hold {
    round: String,
    offset: Offset,
    since: Instant,
    /// The role in which the hold began.
    serial: u64,
}

struct WaitingBackup {
    reply: oneshot::Sender<Result<MarkedSnapshot, String>>,
    begun: Option<BegunSnapshot>,
}

/// Dropping this cancels the snapshot.
struct BegunSnapshot {
    round: String,
    since: Instant,
    position: StreamPosition,
    data: ExportReader,
    marker: Option<Marker>,
}

/// A shard's RDB data as it was at a marker that all shards have logged.
pub struct MarkedSnapshot {
    pub marker: Marker,
    pub position: StreamPosition,
    pub data: ExportReader,
}

impl Markers {
    pub fn hold_begun(&self) -> Arc<Notify> {
        self.hold_begun.clone()
    }

    /// When [`Server::end_overdue_marker`] has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        let begun = self.waiting.values().filter_map(|it| it.begun.as_ref());
        let snapshots = begun.map(|it| it.since + COORDINATOR_TIMEOUT);
        snapshots.chain(self.hold.as_ref().map(|it| it.since + HOLD_TIMEOUT)).min()
    }

    /// Has a backup wait for a marker, until the receiver is dropped.
    pub fn add_backup(&mut self, name: &str) -> oneshot::Receiver<Result<MarkedSnapshot, String>> {
        self.fail_backup(name, "another backup of this name has begun");
        let (reply, receiver) = oneshot::channel();
        self.waiting.insert(name.into(), WaitingBackup { reply, begun: None });
        receiver
    }

    pub fn fail_backup(&mut self, name: &str, reason: &str) {
        if let Some(backup) = self.waiting.remove(name) {
            drop(backup.reply.send(Err(reason.into())));
        }
    }

    pub fn waiting_backups(&mut self) -> Vec<String> {
        self.waiting.retain(|_, it| !it.reply.is_closed());
        self.waiting.keys().cloned().collect()
    }

    /// Returns whether that is news.
    pub fn note_error(&mut self, error: Option<String>) -> bool {
        let before = self.missed.take().map_or(0, |(count, _)| count);
        self.missed = error.map(|error| (before + 1, error));
        (before > 0) != self.missed.is_some()
    }

    pub fn report(&self, out: &mut InfoFields) {
        out.add("markers", self.logged);
        out.add("marker_holds", self.holds);
        out.add("marker_hold_last_usec", self.last_hold.as_micros());
        out.add("marker_hold_max_usec", self.longest_hold.as_micros());
        if let Some((count, error)) = &self.missed {
            out.add("markers_missed", count);
            out.add("marker_error", error);
        }
    }

    fn backup(&mut self, order: &MarkerOrder) -> Result<Option<&mut WaitingBackup>, &'static str> {
        let Some(name) = &order.backup else { return Ok(None) };
        let backup = self.waiting.get_mut(name).filter(|it| !it.reply.is_closed());
        backup.map(Some).ok_or("it has not been asked for that backup")
    }

    fn begun(&mut self, round: &str) -> Option<&mut Option<BegunSnapshot>> {
        let mut all = self.waiting.values_mut().map(|it| &mut it.begun);
        all.find(|begun| begun.as_ref().is_some_and(|it| it.round == round))
    }

    fn deliver(&mut self, order: &MarkerOrder) -> Option<()> {
        let begun = self.begun(&order.round)?.take()?;
        let BegunSnapshot { marker, position, data, .. } = begun;
        let snapshot = MarkedSnapshot { marker: marker?, position, data };
        self.waiting.remove(order.backup.as_ref()?)?.reply.send(Ok(snapshot)).ok()
    }
}

impl Server {
    /// The shard's state at the end of its stream, if it may log a marker now.
    pub fn marking_state(&self) -> Result<&ShardState, &'static str> {
        let shard = self.shard.as_ref().ok_or("it is not a shard")?;
        if !self.replication.is_primary() || !self.replication.has_lease() {
            return Err("it does not lead");
        }
        let may_write = self.phase() == Phase::Serving
            && self.may_expire_or_evict()
            && self.persistence.write_refusal().is_none();
        if may_write { Ok(shard.state()) } else { Err("it takes no writes now") }
    }

    /// Fails unless a backup may wait here for a marker.
    pub fn check_marks_backups(&self) -> Result<(), &'static str> {
        match self.shard.is_some() && self.replication.is_primary() {
            true => Ok(()),
            false => Err("only the primary of a shard takes a snapshot at a marker"),
        }
    }

    /// The caller must flush the effects.
    pub fn take_marker_step(
        &mut self,
        keyspace: &mut Keyspace,
        order: MarkerOrder,
    ) -> Result<MarkerAnswer, &'static str> {
        if self.shard.as_ref().is_none_or(|shard| shard.state().id != order.to) {
            return Err("its address leads to another server");
        }
        match &order.step {
            &MarkerStep::Probe { reserve } => return self.answer_probe(&order, reserve),
            &MarkerStep::Hold { epoch } => return self.hold(keyspace, &order, epoch),
            MarkerStep::Confirm(marker) => self.confirm(&order.round, marker.clone())?,
            MarkerStep::Abort => self.abort(&order.round),
            MarkerStep::Deliver => self.markers.deliver(&order).ok_or("its snapshot has ended")?,
        }
        Ok(MarkerAnswer::Done)
    }

    pub fn end_overdue_marker(&mut self, now: Instant) {
        if let Some(hold) = self.markers.hold.as_ref().filter(|it| now >= it.since + HOLD_TIMEOUT) {
            self.abort(&hold.round.clone());
        }
        for backup in self.markers.waiting.values_mut() {
            backup.begun.take_if(|it| now >= it.since + COORDINATOR_TIMEOUT);
        }
    }

    fn answer_probe(
        &mut self,
        order: &MarkerOrder,
        reserve: bool,
    ) -> Result<MarkerAnswer, &'static str> {
        self.marking_state()?;
        if self.markers.backup(order)?.is_none() {
            return Ok(MarkerAnswer::Done);
        }
        if reserve {
            self.persistence.defer_automatic_jobs(Instant::now() + COORDINATOR_TIMEOUT);
        }
        Ok(if self.may_export() { MarkerAnswer::Done } else { MarkerAnswer::Busy })
    }

    fn hold(
        &mut self,
        keyspace: &mut Keyspace,
        order: &MarkerOrder,
        epoch: u64,
    ) -> Result<MarkerAnswer, &'static str> {
        let state = self.marking_state()?;
        let news = (state.map.epoch > epoch || state.has_flipped()).then(|| state.clone());
        if self.markers.hold.is_some() {
            return Err("it is holding for another marker");
        }
        let (round, since) = (order.round.clone(), Instant::now());
        if self.markers.backup(order)?.is_some() {
            if !self.may_export() {
                return Err("it has begun another snapshot");
            }
            self.ensure_history();
            let position = self.stream_position().expect("a primary has a history");
            let kind = Export::Rdb { is_for_valkey: false, with_digest: true };
            let data = export(keyspace, self, kind, 1).remove(0);
            let begun = BegunSnapshot { round: round.clone(), since, position, data, marker: None };
            if let Some(backup) = self.markers.backup(order)? {
                backup.begun = Some(begun);
            }
        }
        let (offset, serial) = (self.stream.offset(), self.replication.serial());
        self.replication.gate().hold(Some(offset));
        self.markers.hold = Some(Hold { round, offset, since, serial });
        self.markers.hold_begun.notify_waiters();
        Ok(MarkerAnswer::Holding(news))
    }

    fn confirm(&mut self, round: &str, marker: Marker) -> Result<(), &'static str> {
        let hold = self.markers.hold.as_ref().filter(|it| it.round == round);
        let &Hold { offset, serial, .. } = hold.ok_or("its hold has timed out")?;
        // With a lease in the same role, no other instance has acknowledged a write up to now.
        let has_led = serial == self.replication.serial() && self.marking_state().is_ok();
        if has_led && !marker.slots.is_empty() {
            let marker = Marker { offset: offset.0, ..marker };
            self.stream.log_mark(marker_mark(&marker).iter());
            self.markers.logged += 1;
            if let Some(Some(begun)) = self.markers.begun(round) {
                begun.marker = Some(marker);
            }
            self.release_hold();
        } else {
            self.abort(round);
        }
        if has_led { Ok(()) } else { Err("it has stopped leading") }
    }

    fn abort(&mut self, round: &str) {
        self.markers.begun(round).map(Option::take);
        if self.markers.hold.as_ref().is_some_and(|it| it.round == round) {
            self.release_hold();
        }
    }

    fn release_hold(&mut self) {
        let Some(hold) = self.markers.hold.take() else { return };
        self.replication.gate().hold(None);
        self.markers.holds += 1;
        self.markers.last_hold = hold.since.elapsed();
        self.markers.longest_hold = self.markers.longest_hold.max(self.markers.last_hold);
    }
}
