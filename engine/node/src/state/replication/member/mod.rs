//! The server as an instance of a store. [`Membership`] runs the rules of `durablestore_roles`, and
//! the server takes the role that they decide.

mod delays;
mod handover;
mod heartbeat;
mod report;
mod routing;
mod standby;

pub use delays::STALL_TIMEOUT;
pub use handover::{HandoverState, LISTENERS_TIMEOUT};
pub use routing::Route;

use super::{PrimaryAddress, Replicas};
use crate::session::{SessionId, SessionKind};
use crate::state::{Phase, Store};
use delays::Delays;
use durablestore_base::Offset;
use durablestore_base::command::{CommandError, err};
use durablestore_base::time::{UnixMillis, since_boot};
use durablestore_config::{AppendFsync, Config};
use durablestore_roles as rules;
use durablestore_roles::{AddressedOrder, Digest, Instance, InstanceRecord, Order};
use durablestore_storage::commit::Conditions;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

/// Invariant: `instance` changes in memory before it is saved. The server takes a role only once
/// the role's epoch is on the volume, and gives a role up at once.
pub struct Membership {
    instance: Instance,
    /// The epoch in which the server is the primary, if it is.
    leading_in: Option<u64>,
    /// The end of the `PING` that opens that epoch. The stream before it is from earlier epochs.
    inherited: Offset,
    /// The revision of the quorum config, and the offset at which this primary took it.
    terms_since: (u64, Offset),
    is_secured: bool,
    delays: Delays,
    /// The epoch whose primary is known to have every acknowledged write that this instance has.
    superseded_in: Option<u64>,
    handover: Option<Handover>,
    /// Sessions that subscribe, block or watch, and have yet to reach the successor. All other
    /// sessions wait for them.
    awaited_listeners: BTreeSet<SessionId>,
    /// When this instance last began to lead after another.
    succeeded_at: Option<Instant>,
    /// The instance has been told to stop, and is moving its clients away first.
    is_stopping: bool,
    /// Until when a stopping primary waits for a successor to be started.
    stays_until: Instant,
    /// The sessions that this instance relays are to be closed.
    is_draining: bool,
    /// The other instances whose heartbeats say that they are draining.
    draining: BTreeSet<String>,
    unserved_since: Option<UnixMillis>,
    digest: Option<Digest>,
    digest_begun_at: Option<Offset>,
    standby: Option<standby::StandbyState>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Handover {
    Preparing,
    /// Applications' commands are held.
    Holding,
}

/// Work that an order calls for and that needs a task of its own.
pub enum OrderedWork {
    HandOver,
    Digest,
}

impl Membership {
    /// `record` is what the volume holds from earlier runs.
    pub fn new(config: &Config, run: &str, record: InstanceRecord) -> Self {
        Self {
            instance: Instance::start(
                config.instance_name.clone(),
                run.into(),
                record,
                since_boot(),
            ),
            leading_in: None,
            inherited: Offset(0),
            terms_since: Default::default(),
            is_secured: false,
            delays: Delays::new(),
            superseded_in: None,
            handover: None,
            awaited_listeners: BTreeSet::new(),
            succeeded_at: None,
            is_stopping: false,
            stays_until: Instant::now(),
            is_draining: false,
            draining: BTreeSet::new(),
            unserved_since: None,
            digest: None,
            digest_begun_at: None,
            standby: None,
        }
    }

    #[inline]
    pub fn is_holding(&self) -> bool {
        self.handover == Some(Handover::Holding)
    }

    /// Whether subscribers may still be on their way here from the former primary.
    pub fn may_lack_listeners(&self) -> bool {
        self.succeeded_at.is_some_and(|then| then.elapsed() < LISTENERS_TIMEOUT)
    }

    pub fn is_superseded(&self) -> bool {
        self.superseded_in == Some(self.instance.epoch())
    }

    pub fn is_leading(&self) -> bool {
        self.leading_in.is_some()
    }

    /// Call this when a full sync has replaced the stream with one that ends at `offset`.
    pub(super) fn restart_stream_at(&mut self, offset: Offset) {
        (self.inherited, self.terms_since.1) = (offset, offset);
    }

    fn stop_leading(&mut self) {
        (self.leading_in, self.standby) = (None, None);
    }

    pub(super) fn leads_in(&self, epoch: u64) -> bool {
        self.leading_in == Some(epoch)
    }

    pub(super) fn conditions(&self, replicas: &Replicas, config: &Config) -> Conditions {
        let replicated = self.instance.replicated(self.held(replicas, config), self.inherited.0);
        Conditions { replicated: Offset(replicated), lease_end: self.instance.lease_end() }
    }

    /// Whether `syncReplicas` is above zero, so that every write is synced whatever the fsync
    /// policy is.
    pub(super) fn has_sync_replicas(&self) -> bool {
        self.instance.terms().is_some_and(|terms| terms.sync_replicas > 0)
    }

    /// Gives, for a replica's name, how much of the stream it holds as durably as a write requires.
    fn held(&self, replicas: &Replicas, config: &Config) -> impl Fn(&str) -> u64 {
        let (has_sync_replicas, always_syncs) = (self.has_sync_replicas(), always_syncs(config));
        move |name| match replicas.named(name) {
            None => 0,
            Some(replica) if has_sync_replicas => replica.synced().0,
            Some(replica) if always_syncs => replica.durable_offset().unwrap_or_default().0,
            Some(replica) => replica.acked().unwrap_or_default().0,
        }
    }

    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    pub fn instance_mut(&mut self) -> &mut Instance {
        &mut self.instance
    }

    pub fn is_draining(&self) -> bool {
        self.is_draining
    }

    pub fn is_handing_over(&self) -> bool {
        self.handover.is_some()
    }

    pub fn set_stopping(&mut self, is_stopping: bool) {
        self.is_stopping = is_stopping;
    }

    pub fn stay_for(&mut self, time: Duration) {
        self.stays_until = Instant::now() + time;
    }

    pub fn is_staying(&self) -> bool {
        Instant::now() < self.stays_until
    }

    pub fn begin_draining(&mut self) {
        self.is_draining = true;
    }

    pub fn digest_begun_at(&self) -> Option<Offset> {
        self.digest_begun_at
    }

    pub fn note_digest_begun(&mut self, offset: Offset) {
        self.digest_begun_at = Some(offset);
    }

    pub fn set_digest(&mut self, digest: Digest) {
        self.digest = Some(digest);
    }
}

impl Store {
    /// The server must be an instance of a store.
    pub fn membership(&mut self) -> &mut Membership {
        self.server.replication.membership.as_mut().expect("it is an instance of a store")
    }

    /// Brings the server's role in line with the [`Instance`]. Call this after any change to the
    /// instance.
    pub fn reconcile_role(&mut self) {
        let this = self.membership();
        let (epoch, may_act) = (this.instance.epoch(), this.instance.epoch_is_saved());
        let (leads, source) = match this.instance.role().clone() {
            rules::Role::Primary => (may_act, None),
            rules::Role::Replica(to) if may_act && !this.is_holding() => {
                (false, Some(PrimaryAddress { host: to.host, port: to.port, epoch: Some(epoch) }))
            }
            rules::Role::Importing { host, port } => {
                (false, Some(PrimaryAddress { host, port, epoch: None }))
            }
            _ => (false, None),
        };
        if this.leading_in.is_some_and(|led| !leads || led != epoch) {
            this.stop_leading();
            tracing::warn!("This instance is deposed. Its clients are disconnected");
            self.server.sessions.kill_where(|session, _| session.kind == SessionKind::Application);
            self.server.stand_by();
        }
        let current = self.server.replication.role.upstream().map(|upstream| &upstream.source);
        match source {
            _ if leads => self.lead_in(epoch),
            _ if source.as_ref() == current => {}
            Some(source) => self.server.follow(source),
            None => self.server.stand_by(),
        }
        self.server.update_delays();
        self.server.update_gate();
        self.server.replication.notifiers.notify_all();
    }

    fn lead_in(&mut self, epoch: u64) {
        let this = self.membership();
        let is_new = this.leading_in.replace(epoch).is_none();
        // A restart must not make a promoted instance follow its source again.
        let is_promoted = this.standby.is_some() && this.instance.unsaved().is_none();
        let opens_term = match this.instance.terms().expect("it leads").standby.clone() {
            Some(terms) => {
                self.follow_source(terms, epoch);
                is_new
            }
            None if is_new || is_promoted => {
                this.standby = None;
                self.server.lead(Some(epoch));
                // The `PING` gives the epoch a byte of its own. Until that byte is committed, another
                // election could still drop the last writes of the epoch before, so no read may reveal
                // them.
                self.server.stream.notice(["PING"].iter());
                true
            }
            None => false,
        };
        if opens_term {
            tracing::info!(
                epoch,
                is_standby = self.server.standby().is_some(),
                "This instance leads"
            );
            self.server.backups.await_archiver();
            let terms = self.membership().instance.terms().expect("it leads");
            if terms.lossy_epoch == Some(epoch) {
                self.doubt_shard_state();
            }
            self.drop_unverified_shard_state();
            self.keyspace.block_reads_until(self.server.stream.offset());
            self.flush_effects();
            let inherited = self.server.stream.offset();
            let this = self.membership();
            (this.inherited, this.is_draining) = (inherited, false);
            this.delays.start_over();
            this.succeeded_at = (epoch > 1).then(Instant::now);
        }
        let offset = self.server.stream.offset();
        let this = self.membership();
        let revision = this.instance.terms().expect("it leads").revision;
        if is_new || revision != this.terms_since.0 {
            (this.terms_since, this.is_secured) = ((revision, offset), false);
        }
    }

    /// Applies an order to the instance and to the server's role. The caller must then wait for the
    /// record to be saved on the volume.
    pub fn apply_order(
        &mut self,
        envelope: &AddressedOrder,
    ) -> Result<Option<OrderedWork>, CommandError> {
        if self.server.phase() != Phase::Serving {
            return Err(CommandError::LOADING);
        }
        let position = self.server.position(&self.keyspace);
        let this = self.membership();
        let before = (this.instance.epoch(), this.instance.role().clone());
        this.instance
            .obey(envelope, position, since_boot())
            .map_err(|refusal| err!("the order is refused: {refusal}"))?;
        if before != (this.instance.epoch(), this.instance.role().clone()) {
            tracing::info!(epoch = this.instance.epoch(), role = ?this.instance.role(), "The role changes by order");
        }
        let mut work = None;
        match envelope.order {
            Order::HandOver { .. } if this.handover.is_none() => {
                this.handover = Some(Handover::Preparing);
                work = Some(OrderedWork::HandOver);
            }
            Order::Digest => work = Some(OrderedWork::Digest),
            Order::Stay { seconds } => {
                this.stay_for(Duration::from_secs(seconds.min(u32::MAX.into())))
            }
            Order::Drain => this.is_draining = true,
            Order::Follow { epoch, has_acknowledged_writes, .. } => {
                this.superseded_in = has_acknowledged_writes.then_some(epoch);
            }
            // The primary that these sessions are relayed to is deposed, and may be unreachable.
            Order::Fence { .. } => {
                self.doubt_unlogged_shard_state();
                self.server.sessions.kill_where(|session, _| session.kind == SessionKind::Relayed)
            }
            _ => {}
        }
        self.reconcile_role();
        Ok(work)
    }
}

fn always_syncs(config: &Config) -> bool {
    config.appendonly && config.appendfsync == AppendFsync::Always
}
