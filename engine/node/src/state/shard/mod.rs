//! The state of an instance of a shard under the store's lock: which slots it owns, and its part in a
//! move. [`durablestore_roles::shards`] has the rules, and `tasks::shard` does the I/O.

mod departed;
mod export;
mod import;
mod outbox;
mod purge;
mod redirect;

pub use departed::Departed;
pub use export::SlotExport;
pub use import::{RefusedCopy, SlotImport};
pub use outbox::{Batch, Delivery, Outbox, Sending};

use super::persistence::Aof;
use super::{Phase, Server, Store};
use durablestore_base::Offset;
use durablestore_base::command::{CommandError, err};
use durablestore_config::AppendFsync;
use durablestore_roles::shards::{
    MoveError, MoveProgress, Progress, ShardReport, ShardState, Slot, SlotMap, SlotSet, slot_of,
};
use durablestore_storage::commit::marks::shard_mark;
use std::time::{Duration, Instant};

/// A source that has released the slots may redirect clients before its word reaches the target.
const AWAIT_SOURCE_TIMEOUT: Duration = Duration::from_millis(2500);

/// Invariant: `state` changes only together with a record in the stream, or by reading one.
pub struct Sharding {
    state: ShardState,
    /// These two follow from `state`.
    map: SlotMap,
    owned: SlotSet,
    /// The data has never come with a state of this shard.
    is_new: bool,
    /// The state may be long out of date, as one from a dump with no log after it is.
    is_unverified: bool,
    /// Rises with each change of `state`.
    version: u64,
    /// The `version` that no failover can take back, and the replication role's serial at that time.
    settled: Option<(u64, u64)>,
    /// The move whose slots have been released, and whose requests no longer wait for its target.
    handed_over: Option<u64>,
    /// The move whose release is taking so long to settle that requests for its slots are refused.
    stalled: Option<u64>,
    /// Until when requests for the slots of a complete copy wait for the source's word.
    awaits_source_until: Option<Instant>,
    pub refused: Option<RefusedCopy>,
    /// Clients may be blocked on, or subscribed to, slots that the shard no longer owns.
    has_stray_listeners: bool,
    /// The shard is about to be deleted, and drains its applications' connections.
    is_retiring: bool,
    /// The slots that may hold keys which are to be deleted, highest first.
    to_purge: Vec<Slot>,
    pub export: Option<SlotExport>,
    pub import: Option<SlotImport>,
    pub progress: MoveProgress,
    pub outbox: Outbox,
    pub departed: Departed,
}

impl Sharding {
    pub fn new(id: &str) -> Self {
        Self {
            state: ShardState::new(id),
            map: SlotMap::default(),
            owned: SlotSet::default(),
            is_new: true,
            is_unverified: false,
            version: 0,
            settled: None,
            handed_over: None,
            stalled: None,
            awaits_source_until: None,
            refused: None,
            has_stray_listeners: false,
            is_retiring: false,
            to_purge: Vec::new(),
            export: None,
            import: None,
            progress: MoveProgress::default(),
            outbox: Outbox::default(),
            departed: Departed::default(),
        }
    }

    pub fn id(&self) -> &str {
        &self.state.id
    }

    pub fn state(&self) -> &ShardState {
        &self.state
    }

    /// The map as clients see it.
    pub fn map(&self) -> &SlotMap {
        &self.map
    }

    #[inline]
    pub fn owned(&self) -> &SlotSet {
        &self.owned
    }

    /// The state as a snapshot stores it.
    pub fn saved_state(&self) -> Option<Vec<u8>> {
        (!self.is_new).then(|| serde_json::to_vec(&self.state).expect("it is plain data"))
    }

    /// On a primary: the slots whose requests wait, because they are changing hands.
    #[inline]
    pub fn held(&self) -> Option<&SlotSet> {
        let moving = self.state.map.moving.as_ref()?;
        let is_held = match &self.export {
            Some(export) => export.is_holding(),
            None => {
                self.awaits_source_until.is_some()
                    || (self.is_handing_over() && self.stalled != Some(moving.id))
            }
        };
        is_held.then_some(&moving.slots)
    }

    /// Whether the shard has released slots, and may not yet send clients to their target.
    fn is_handing_over(&self) -> bool {
        self.state.has_flipped()
            && self.state.outgoing().is_some_and(|it| self.handed_over != Some(it.id))
    }

    /// Whether the shard has a hidden copy that may be the only one, so that it must not be flushed.
    #[inline]
    pub fn guards_copy(&self) -> bool {
        self.state.progress == Progress::Complete
    }

    #[inline]
    pub fn is_retiring(&self) -> bool {
        self.is_retiring
    }

    /// Whether a move is using, or is about to use, the one snapshot that can run at a time.
    pub fn is_moving(&self) -> bool {
        self.export.is_some() || self.import.is_some()
    }

    /// A flush is not limited to slots, so an attempt at a move cannot go on after one.
    pub(super) fn note_flush(&mut self) {
        self.export.iter_mut().for_each(|export| export.fail("the source was flushed"));
        self.import = None;
    }

    /// A primary has let this instance continue from its data, so the state is that of the stream.
    #[inline]
    pub fn note_followed(&mut self) {
        self.is_unverified = false;
    }
}

impl Server {
    /// As `INFO` and `HELLO` give it.
    pub fn mode(&self) -> &'static str {
        if self.shard.is_some() { "cluster" } else { "standalone" }
    }

    /// Only for code that runs on a shard.
    pub fn sharding(&mut self) -> &mut Sharding {
        self.shard.as_mut().expect("this is a shard")
    }

    #[inline]
    pub fn slot_export(&self) -> Option<&SlotExport> {
        self.shard.as_ref()?.export.as_ref()
    }

    /// Begins to drain the applications' connections, and returns how many are still open.
    pub fn retire_shard(&mut self) -> Result<usize, CommandError> {
        let has_left = |shard: &&mut Box<Sharding>| shard.map.shard(shard.id()).is_none();
        let shard = self.shard.as_mut().filter(has_left);
        shard
            .ok_or_else(|| err!("only a shard that has left its slot map can retire"))?
            .is_retiring = true;
        self.sessions.wake_all();
        Ok(self.sessions.iter().filter(|(session, _)| self.drains(session)).count())
    }

    /// Whether this is a shard that does not own the key.
    #[inline]
    pub fn is_foreign(&self, key: &[u8]) -> bool {
        self.shard.as_ref().is_some_and(|shard| !shard.owned.contains(slot_of(key)))
    }

    /// The version of the shard's state and the role's serial, unless that state is known to be
    /// [irrevocable](Self::is_irrevocable).
    pub fn unsettled_shard_state(&self) -> Option<(u64, u64)> {
        let shard = self.shard.as_ref()?;
        Some((shard.version, self.replication.serial())).filter(|it| shard.settled != Some(*it))
    }

    pub fn note_settled_shard_state(&mut self, state: (u64, u64)) {
        self.sharding().settled = Some(state);
    }

    /// Whether no restart or election can take back the stream up to `offset`. Weaker settings accept
    /// the loss of the last writes, but not of whole slots or of their ownership, so under them this
    /// asks for more than the commit point.
    pub fn is_irrevocable(&self, offset: Offset) -> bool {
        let are_replicas_safe = || {
            let membership = self.replication.membership();
            let Some(terms) = membership.and_then(|it| it.instance().terms()) else { return true };
            let has_it = |name: &String| {
                let replica = self.replication.replicas().named(name);
                *name == self.config.instance_name
                    || replica.and_then(|it| it.durable_offset()) >= Some(offset)
            };
            (terms.is_synchronous() && self.syncs_every_write()) || terms.in_sync().all(has_it)
        };
        self.persistence.ensure_synced(offset)
            && self.commit.reached() >= offset
            && are_replicas_safe()
    }

    /// Has the replicas sync what [`Self::is_irrevocable`] will wait for, and returns its offset.
    pub fn begin_settling(&mut self) -> Offset {
        let terms = self.replication.membership().and_then(|it| it.instance().terms());
        let is_strict = terms.is_none_or(|it| it.is_synchronous() && self.syncs_every_write());
        if !is_strict && self.replication.may_write() {
            self.ask_for_acks();
        }
        self.flush_stream();
        self.stream.offset()
    }

    fn syncs_every_write(&self) -> bool {
        self.persistence.aof() == Aof::On
            && !self.config.no_appendfsync_on_rewrite
            && self.config.appendfsync == AppendFsync::Always
    }
}

impl Store {
    /// Takes a state that was read from a file or from the primary. Another shard's state is ignored,
    /// as is any state on a server that is no shard.
    pub fn load_shard_state(&mut self, json: &[u8]) -> Result<(), String> {
        let Some(shard) = &self.server.shard else { return Ok(()) };
        let state: ShardState = serde_json::from_slice(json)
            .map_err(|error| format!("the shard's state is malformed: {error}"))?;
        if state.id == shard.id() {
            self.set_shard_state(state);
        }
        Ok(())
    }

    /// Forgets the state together with the data that it belongs to.
    pub fn clear_shard_state(&mut self) {
        if let Some(id) = self.server.shard.as_ref().map(|shard| shard.id().to_owned()) {
            self.set_shard_state(ShardState::new(&id));
            let shard = self.server.sharding();
            (shard.is_new, shard.is_unverified, shard.import) = (true, false, None);
        }
    }

    /// Call this at the start and in an election. With no log, the newest data that is left may be old.
    pub fn doubt_unlogged_shard_state(&mut self) {
        if self.server.persistence.aof() == Aof::Off {
            self.doubt_shard_state();
        }
    }

    pub(super) fn doubt_shard_state(&mut self) {
        self.server.shard.iter_mut().for_each(|shard| shard.is_unverified = !shard.is_new);
    }

    /// Call this after a change of role. A primary with an unverified state owns nothing until the
    /// operator sends it the map.
    pub(super) fn drop_unverified_shard_state(&mut self) {
        let is_primary = self.server.replication.is_primary();
        if let Some(shard) = self.server.shard.as_mut().filter(|it| it.is_unverified && is_primary)
        {
            shard.is_unverified = false;
            let state = shard.state.forgotten();
            self.log_shard_state(state);
        }
    }

    /// Takes the operator's map, if it is newer. The server must be a primary that may write.
    pub fn accept_map(&mut self, map: &SlotMap) -> Result<(), CommandError> {
        map.check().map_err(|reason| err!("the map is not valid: {reason}"))?;
        let shard = self.server.sharding();
        let mut state = shard.state.clone();
        if !state.accept(map) {
            return Ok(());
        }
        // Data that was restored or adopted is not a move's leftover, and must not be purged as one.
        let foreign = self.keyspace.count_in_slots(&SlotSet::all().without(&state.owned()));
        if shard.is_new && foreign > 0 {
            return Err(err!(
                "this shard holds {foreign} keys of slots that its first map does not give it"
            ));
        }
        self.log_shard_state(state);
        Ok(())
    }

    /// Applies a rule to the state, and logs the result. The server must be a primary that may write.
    pub fn change_shard_state<T>(
        &mut self,
        rule: impl FnOnce(&mut ShardState) -> Result<T, MoveError>,
    ) -> Result<T, MoveError> {
        let mut state = self.server.sharding().state.clone();
        let outcome = rule(&mut state)?;
        if state != self.server.sharding().state {
            self.log_shard_state(state);
        }
        Ok(outcome)
    }

    pub fn shard_report(&self, known_epoch: u64) -> Option<ShardReport> {
        let (shard, space) = (self.server.shard.as_ref()?, self.server.upkeep.volume());
        Some(ShardReport {
            volume_used_bytes: space.map_or(0, |it| it.total.saturating_sub(it.free)),
            volume_bytes: space.map_or(0, |it| it.total),
            run: self.server.process.run_id().into(),
            keys: self.keyspace.count_in_slots(&shard.owned) as u64,
            is_purging: shard.to_purge.iter().any(|slot| self.keyspace.count_in_slot(*slot) > 0),
            used_bytes: self.data_memory() as u64,
            max_bytes: self.server.config.maxmemory as u64,
            moving: shard.state.outgoing().map(|_| shard.progress.clone()),
            ..shard.state.report(known_epoch)
        })
    }

    fn log_shard_state(&mut self, state: ShardState) {
        let json = serde_json::to_vec(&state).expect("it is plain data");
        self.server.stream.record(0, shard_mark(&json).iter());
        self.server.stream.end_unit();
        self.set_shard_state(state);
        self.flush_effects();
    }

    fn set_shard_state(&mut self, state: ShardState) {
        let now = (self.server.phase() != Phase::Loading).then(Instant::now);
        let shard = self.server.sharding();
        let move_id = |state: &ShardState| state.map.moving.as_ref().map(|it| it.id);
        if move_id(&state) != move_id(&shard.state) {
            shard.progress = MoveProgress::default();
        }
        shard.import.take_if(|import| state.check_import(import.attempt).is_err());
        let is_complete = state.progress == Progress::Complete;
        shard.awaits_source_until = is_complete.then(|| Instant::now() + AWAIT_SOURCE_TIMEOUT);
        shard.outbox.follow_map(&state.map, &state.id);
        shard.departed.follow_map(&shard.state.map, &state.map, &state.id, now);
        let owned = state.owned();
        shard.is_retiring &= state.map.shard(&state.id).is_none();
        shard.has_stray_listeners |= !shard.owned.without(&owned).is_empty();
        (shard.map, shard.owned, shard.state) = (state.effective_map(), owned, state);
        (shard.is_new, shard.version) = (false, shard.version + 1);
        self.plan_purge();
        self.apply_slot_limits();
        self.server.replication.notifiers().role.notify_waiters();
    }

    /// A shard's periodic work. Returns whether there is more to purge.
    pub fn tend_shard(&mut self) -> bool {
        let Some(shard) = &mut self.server.shard else { return false };
        if shard.awaits_source_until.take_if(|until| *until < Instant::now()).is_some() {
            self.apply_slot_limits();
        }
        self.fail_stuck_export();
        self.drop_abandoned_import();
        self.purge_some()
    }

    /// Brings the keyspace and the waiting clients up to date with what is owned and held.
    fn apply_slot_limits(&mut self) {
        let shard = self.server.sharding();
        self.keyspace.limit_slots(&shard.owned, shard.held());
        self.server.sessions.wake_all();
    }
}
