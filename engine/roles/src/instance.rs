//! One engine's side of the rules.
//!
//! A change takes effect in memory at once. The caller then writes the [unsaved](Instance::unsaved)
//! record to the volume and calls [`Instance::mark_saved`]. Only then may anyone rely on the
//! change.

use crate::lease::Lease;
use crate::{
    Address, AddressedOrder, HandoverFailure, Heartbeat, HeartbeatAck, LEASE, Mode, Order,
    PROTOCOL, Position, QuorumConfig, Report, Role, Token,
};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// What an instance keeps on its volume.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(default)]
pub struct InstanceRecord {
    /// The instance that wrote the record. An instance with another name, such as one on a copy of
    /// the volume, ignores `duty`.
    pub name: String,
    pub store: Option<String>,
    pub epoch: u64,
    pub duty: PersistedRole,
}

/// The role that an instance resumes after a restart.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum PersistedRole {
    /// No role. A primary with other members also saves this, because a restart may lose a tail of
    /// the log that they hold. Such a primary leads again only after an election.
    #[default]
    None,
    LeadAlone(QuorumConfig),
    Follow(Address),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RoleError {
    #[error("this instance belongs to another store")]
    OtherStore,
    #[error("this instance has restarted since")]
    OtherRun,
    #[error("the request does not fit this instance's role in epoch {0}")]
    Outdated(u64),
    #[error("{0}")]
    Unfit(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Instance {
    name: String,
    run: String,
    store: Option<String>,
    epoch: u64,
    role: Role,
    /// Set while the role is `Primary`.
    leader_state: Option<LeaderState>,
    /// The record on the volume. `None` when the data must be synced again, even if the record is
    /// unchanged.
    saved: Option<InstanceRecord>,
    /// Whether an earlier record may still be on its way to the volume, where it would overwrite
    /// `saved`.
    has_stale_save: bool,
    /// The run and the token of the primary's last `HeartbeatAck`, which the next heartbeat echoes.
    last_ack: Option<(String, Token)>,
    /// When the primary last answered a heartbeat.
    primary_heard: Option<Duration>,
    /// The last time at which this instance may have helped another to a lease. An earlier process may
    /// have done so until this one started.
    last_support: Duration,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct LeaderState {
    terms: QuorumConfig,
    lease: Lease,
    successor: Option<Address>,
    failed_handover: Option<HandoverFailure>,
}

impl Instance {
    /// `record` is the record that was read from the volume.
    pub fn start(name: String, run: String, record: InstanceRecord, now: Duration) -> Self {
        let role = if record.name == name { record.duty.clone() } else { PersistedRole::None };
        let (role, leader_state) = match role {
            PersistedRole::None => (Role::Idle, None),
            PersistedRole::LeadAlone(terms) => {
                (Role::Primary, Some(LeaderState { terms, ..LeaderState::default() }))
            }
            PersistedRole::Follow(primary) => (Role::Replica(primary), None),
        };
        Self {
            store: record.store.clone(),
            epoch: record.epoch,
            saved: Some(record),
            has_stale_save: false,
            last_ack: None,
            primary_heard: None,
            last_support: now,
            name,
            run,
            role,
            leader_state,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn store(&self) -> Option<&str> {
        self.store.as_deref()
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    pub fn role(&self) -> &Role {
        &self.role
    }

    pub fn terms(&self) -> Option<&QuorumConfig> {
        self.leader_state.as_ref().map(|leader_state| &leader_state.terms)
    }

    /// The replica that this primary has been ordered to hand over to.
    pub fn successor(&self) -> Option<&Address> {
        self.leader_state.as_ref()?.successor.as_ref()
    }

    /// The record to write to the volume, if any. A fenced instance must also sync all of its data.
    pub fn unsaved(&self) -> Option<InstanceRecord> {
        let record = self.record();
        let is_saved = !self.has_stale_save && self.saved.as_ref() == Some(&record);
        (self.store.is_some() && !is_saved).then_some(record)
    }

    fn record(&self) -> InstanceRecord {
        let duty = match (&self.role, self.terms()) {
            (Role::Replica(primary), _) => PersistedRole::Follow(primary.clone()),
            (_, Some(terms)) if terms.members.len() == 1 => PersistedRole::LeadAlone(terms.clone()),
            _ => PersistedRole::None,
        };
        let (name, store) = (self.name.clone(), self.store.clone());
        InstanceRecord { name, store, epoch: self.epoch, duty }
    }

    /// Whether a record may be saved only once the log has met the fsync policy as far as it has been
    /// [sent](Self::sends_ahead_to). An instance that leads again after a restart must not have lost writes
    /// that a former member holds.
    pub fn saves_after_log(&self) -> bool {
        matches!(self.record().duty, PersistedRole::LeadAlone(_))
    }

    /// Whether the replica may be sent writes that this primary has yet to sync, so that the two syncs
    /// overlap. A power cut can then leave the replica ahead. That is safe only if a restart leads to an
    /// election, and is worth it only if writes wait for the replica.
    pub fn sends_ahead_to(&self, name: &str) -> bool {
        let is_awaited = |terms: &QuorumConfig| terms.copies() > 0 && terms.is_in_sync(name);
        let restarts_idle = |saved: &InstanceRecord| saved.duty == PersistedRole::None;
        self.terms().is_some_and(is_awaited)
            && !self.has_stale_save
            && self.saved.as_ref().is_some_and(restarts_idle)
    }

    /// Notes that `record` is on the volume. The caller writes one record at a time.
    pub fn mark_saved(&mut self, record: InstanceRecord) {
        (self.saved, self.has_stale_save) = (Some(record), false);
    }

    /// Whether a restart would bring the instance back in this epoch. Until then, the instance
    /// neither leads nor follows.
    pub fn epoch_is_saved(&self) -> bool {
        self.saved.as_ref().is_some_and(|saved| saved.epoch == self.epoch)
    }

    /// The time before which this instance may acknowledge writes and answer reads.
    pub fn lease_end(&self) -> Duration {
        let leader_state = self.leader_state.as_ref().filter(|_| self.epoch_is_saved());
        leader_state.map_or(Duration::ZERO, |leader_state| {
            leader_state.lease.end(&self.name, &leader_state.terms)
        })
    }

    /// The offset up to which an election would find the writes. `held` returns the offset of the
    /// named replica: what the replica has synced if `sync_replicas` is set, and otherwise what has
    /// met the fsync policy.
    pub fn witnessed(&self, held: impl Fn(&str) -> u64) -> u64 {
        let Some(terms) = self.terms() else { return 0 };
        let Some(index) = terms.witnesses().checked_sub(1) else { return u64::MAX };
        let replicas = terms.in_sync().filter(|name| **name != self.name);
        let mut offsets: Vec<_> = replicas.map(|name| held(name)).collect();
        offsets.sort_unstable();
        offsets.into_iter().nth_back(index).unwrap_or(0)
    }

    /// The offset up to which replies may be sent. While too few replicas are in sync, the offset
    /// is at most `inherited`, the end of this epoch's first byte. Data from earlier epochs can
    /// then still be read, but no new write is acknowledged.
    pub fn replicated(&self, held: impl Fn(&str) -> u64, inherited: u64) -> u64 {
        let lacks_replicas = self.terms().is_some_and(|terms| terms.witnesses() < terms.copies());
        self.witnessed(held).min(if lacks_replicas { inherited } else { u64::MAX })
    }

    /// A report with the fields that these rules know. The caller fills in the rest.
    pub fn report(&self, position: Option<Position>, now: Duration) -> Report {
        let lease_end = Some(self.lease_end()).filter(|end| *end < Duration::MAX);
        let millis_since = |then: Duration| now.saturating_sub(then).as_millis() as u64;
        let renewals = self.leader_state.iter().flat_map(|it| it.lease.renewals());
        Report {
            name: self.name.clone(),
            protocol: PROTOCOL,
            store: self.store.clone(),
            run: self.run.clone(),
            token: Token::at(now),
            epoch: self.epoch,
            role: self.role.clone(),
            saved: self.unsaved().is_none(),
            position,
            revision: self.terms().map_or(0, |terms| terms.revision),
            lease_millis: lease_end
                .map(|end| end.saturating_sub(now).as_nanos().div_ceil(1_000_000) as u64),
            failed_handover: self.leader_state.as_ref().and_then(|it| it.failed_handover.clone()),
            has_short_lease: self.terms().is_some_and(|terms| terms.short_lease),
            renewed_millis: renewals
                .map(|(name, then)| (name.clone(), millis_since(*then)))
                .collect(),
            primary_heard_millis: self.primary_heard.map(millis_since),
            supported_millis: millis_since(self.last_support),
            ..Report::default()
        }
    }

    /// Applies an order. `position` is the position of this instance's data. A refused order
    /// changes nothing.
    pub fn obey(
        &mut self,
        addressed: &AddressedOrder,
        position: Option<Position>,
        now: Duration,
    ) -> Result<(), RoleError> {
        self.check_store(&addressed.store)?;
        if addressed.run != self.run {
            return Err(RoleError::OtherRun);
        }
        let was_saving = self.unsaved().is_some();
        match &addressed.order {
            Order::Fence { epoch } => self.fence(*epoch)?,
            Order::Lead { epoch, terms, token } => {
                self.require(*epoch == self.epoch)?;
                self.require(matches!(self.role, Role::Fenced | Role::Primary))?;
                let lease = if terms.short_lease { Duration::ZERO } else { LEASE };
                self.lead(*epoch, terms, *token, lease, now)?;
            }
            Order::Follow { epoch, primary, .. } => self.follow(*epoch, primary)?,
            Order::HandOver { epoch, revision, to } => self.plan_handover(*epoch, *revision, to)?,
            Order::TakeOver { epoch, terms, position: given, token, lease_millis } => {
                self.require(*epoch == self.epoch + 1 && matches!(self.role, Role::Replica(_)))?;
                if position != Some(*given) {
                    return Err(RoleError::Unfit(
                        "this instance lacks some of the primary's writes",
                    ));
                }
                self.lead(*epoch, terms, *token, Duration::from_millis(*lease_millis), now)?;
            }
            Order::Import { host, port } => {
                self.require(self.epoch == 0)?;
                self.enter(0, Role::Importing { host: host.clone(), port: *port });
            }
            Order::Digest | Order::Stay { .. } => self.require(self.role == Role::Primary)?,
            Order::Drain => self.require(self.role != Role::Primary)?,
        }
        self.has_stale_save = was_saving;
        self.store.get_or_insert_with(|| addressed.store.clone());
        Ok(())
    }

    /// Gives the primary's role up to the instance that sent the report `successor`. The caller
    /// must have stopped writes, and the successor must have synced them all. Send the returned
    /// order only after the new record is saved.
    pub fn give_up(
        &mut self,
        successor: &Report,
        position: Position,
        now: Duration,
    ) -> Result<AddressedOrder, RoleError> {
        let address = self.successor().filter(|address| address.name == successor.name).cloned();
        let address = address.ok_or(RoleError::Unfit("the handover was withdrawn"))?;
        let order = Order::TakeOver {
            epoch: self.epoch + 1,
            terms: self.terms().expect("only a primary has a successor").clone(),
            position,
            token: successor.token,
            lease_millis: self.lease_end().saturating_sub(now).min(LEASE).as_millis() as u64,
        };
        self.enter(self.epoch + 1, Role::Replica(address));
        self.last_support = now;
        let store = self.store.clone().expect("a primary belongs to a store");
        Ok(AddressedOrder { store, run: successor.run.clone(), order })
    }

    /// Abandons the handover that was ordered under this revision. The same order is refused from
    /// now on.
    pub fn abandon_handover(&mut self, revision: u64, reason: String) {
        if let Some(leader_state) =
            self.leader_state.as_mut().filter(|it| it.terms.revision == revision)
        {
            leader_state.successor = None;
            leader_state.failed_handover = Some(HandoverFailure { revision, reason });
        }
    }

    /// The heartbeat to send to the primary now, if this instance follows one.
    pub fn heartbeat(&self) -> Option<Heartbeat> {
        let follows = matches!(self.role, Role::Replica(_)) && self.epoch_is_saved();
        let store = self.store.clone().filter(|_| follows)?;
        let (name, vouch) = (self.name.clone(), self.last_ack.clone());
        Some(Heartbeat { store, name, epoch: self.epoch, vouch, draining: false })
    }

    /// Answers a replica's heartbeat. On a primary, an echoed token renews the lease.
    pub fn acknowledge_heartbeat(
        &mut self,
        heartbeat: &Heartbeat,
        now: Duration,
    ) -> Result<HeartbeatAck, RoleError> {
        if self.store.as_ref() != Some(&heartbeat.store) {
            return Err(RoleError::OtherStore);
        }
        self.require(self.epoch_is_saved())?;
        match (&self.role, &mut self.leader_state) {
            (Role::Replica(primary), _) if heartbeat.epoch < self.epoch => {
                Ok(HeartbeatAck::Moved { epoch: self.epoch, primary: primary.clone() })
            }
            (_, Some(leader_state)) if heartbeat.epoch == self.epoch => {
                if let Some((run, token)) = &heartbeat.vouch
                    && *run == self.run
                    && token.0 <= Token::at(now).0
                {
                    leader_state.lease.renew(&heartbeat.name, *token);
                }
                Ok(HeartbeatAck::Primary {
                    run: self.run.clone(),
                    token: Token::at(now),
                    is_synchronous: leader_state.terms.sync_replicas > 0,
                    is_awaited: leader_state.terms.mode == Some(Mode::Synchronous),
                    is_stalled: false,
                    standby: None,
                })
            }
            _ => Err(RoleError::Outdated(self.epoch)),
        }
    }

    /// Handles the primary's answer to a heartbeat that this instance sent in `epoch`.
    pub fn receive_heartbeat_ack(
        &mut self,
        epoch: u64,
        ack: &HeartbeatAck,
        now: Duration,
    ) -> Result<(), RoleError> {
        self.require(epoch == self.epoch && matches!(self.role, Role::Replica(_)))?;
        self.primary_heard = Some(now);
        self.last_support = self.last_support.max(now);
        match ack {
            HeartbeatAck::Primary { run, token, .. } => self.last_ack = Some((run.clone(), *token)),
            HeartbeatAck::Moved { epoch, primary } => self.follow(*epoch, primary)?,
        }
        Ok(())
    }

    /// Whether this replica, whose data is at `own`, may drop writes that its primary lacks. Writes
    /// of earlier epochs may be dropped, because an election has decided against them. A primary
    /// that lacks writes of its own epoch has lost them, so the replica keeps those.
    pub fn may_diverge_from(&self, own: Position) -> bool {
        own.epoch < self.epoch
    }

    fn fence(&mut self, epoch: u64) -> Result<(), RoleError> {
        let has_no_role = matches!(self.role, Role::Idle | Role::Fenced);
        self.require(epoch > self.epoch || (epoch == self.epoch && has_no_role))?;
        if (epoch, &Role::Fenced) != (self.epoch, &self.role) {
            self.enter(epoch, Role::Fenced);
            self.saved = None;
        }
        Ok(())
    }

    fn lead(
        &mut self,
        epoch: u64,
        terms: &QuorumConfig,
        token: Token,
        lease: Duration,
        now: Duration,
    ) -> Result<(), RoleError> {
        if !terms.has(&self.name) || token.0 > Token::at(now).0 {
            return Err(RoleError::Unfit("the terms or the token are not this instance's"));
        }
        self.require(self.terms().is_none_or(|own| own.revision <= terms.revision))?;
        self.enter(epoch, Role::Primary);
        let leader_state = self.leader_state.get_or_insert_default();
        if leader_state.terms != *terms {
            leader_state.lease.change_terms(terms, leader_state.terms.short_lease);
            (leader_state.terms, leader_state.successor) = (terms.clone(), None);
        }
        leader_state.lease.grant(token, lease.min(LEASE));
        Ok(())
    }

    fn follow(&mut self, epoch: u64, primary: &Address) -> Result<(), RoleError> {
        self.require(epoch > self.epoch || (epoch == self.epoch && self.role != Role::Primary))?;
        if primary.name == self.name {
            return Err(RoleError::Unfit("an instance cannot follow itself"));
        }
        self.enter(epoch, Role::Replica(primary.clone()));
        Ok(())
    }

    fn plan_handover(&mut self, epoch: u64, revision: u64, to: &Address) -> Result<(), RoleError> {
        let outdated = RoleError::Outdated(self.epoch);
        let leader_state = self.leader_state.as_mut().filter(|leader_state| {
            let has_failed = |failure: &HandoverFailure| failure.revision == revision;
            leader_state.terms.revision == revision
                && !leader_state.failed_handover.as_ref().is_some_and(has_failed)
        });
        let leader_state = leader_state.filter(|_| epoch == self.epoch).ok_or(outdated)?;
        if to.name == self.name || !leader_state.terms.has(&to.name) {
            return Err(RoleError::Unfit("the successor must be another member"));
        }
        leader_state.successor = Some(to.clone());
        Ok(())
    }

    fn enter(&mut self, epoch: u64, role: Role) {
        if (epoch, &role) != (self.epoch, &self.role) {
            (self.epoch, self.role, self.leader_state, self.last_ack) = (epoch, role, None, None);
        }
    }

    fn check_store(&self, store: &str) -> Result<(), RoleError> {
        self.store().is_none_or(|own| own == store).then_some(()).ok_or(RoleError::OtherStore)
    }

    fn require(&self, holds: bool) -> Result<(), RoleError> {
        holds.then_some(()).ok_or(RoleError::Outdated(self.epoch))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_says_that_the_lease_has_ended_only_once_it_has() {
        let mut instance =
            Instance::start("a".into(), "run".into(), InstanceRecord::default(), Duration::ZERO);
        let terms =
            QuorumConfig { members: vec!["a".into(), "b".into()], ..QuorumConfig::default() };
        for order in [Order::Fence { epoch: 1 }, Order::Lead { epoch: 1, terms, token: Token(0) }] {
            let addressed = AddressedOrder { store: "store".into(), run: "run".into(), order };
            instance.obey(&addressed, Some(Position::default()), Duration::ZERO).unwrap();
            instance.unsaved().into_iter().for_each(|record| instance.mark_saved(record));
        }
        let left = |now| instance.report(None, now).lease_millis;
        assert_eq!([left(LEASE - Duration::from_micros(1)), left(LEASE)], [Some(1), Some(0)]);
    }
}
