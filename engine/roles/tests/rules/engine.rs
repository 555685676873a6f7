//! A simulated machine with a volume, and a minimal model of the engine around the real
//! [`Instance`].

use crate::logs::{Logs, Tip};
use crate::network::{Clock, Endpoint, Environment, Event, Message, Transition};
use durablestore_roles::{
    Address, AddressedOrder, Heartbeat, HeartbeatAck, Instance, InstanceRecord, Order, Position,
    QuorumConfig, Report, Role,
};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

const LINK_TIMEOUT: Duration = Duration::from_secs(1);
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Default)]
pub struct Volume {
    pub record: InstanceRecord,
    /// `written` survives a crash of the process, and `synced` survives a power cut.
    pub written: Option<Tip>,
    pub synced: Option<Tip>,
}

impl Volume {
    /// A sync that began before a full sync replaced the log changes nothing.
    fn mark_synced(&mut self, logs: &Logs, log: Tip) {
        if logs.holds(self.written, log) && !logs.holds(self.synced, log) {
            self.synced = Some(log);
        }
    }
}

pub struct Machine {
    pub name: String,
    pub endpoint: Endpoint,
    pub port: u16,
    pub volume: Volume,
    pub process: Option<Process>,
    /// `None` while the power is off.
    pub clock: Option<Clock>,
    /// The last orders to reach this machine, which the network may repeat at any time.
    pub orders: VecDeque<AddressedOrder>,
    /// When the next process starts, if none is running.
    pub starts_at: Duration,
    /// Whether Kubernetes knows of this machine. A machine whose pod was force-deleted keeps
    /// running unlisted.
    pub is_listed: bool,
    /// Whether the machine runs the engine of release 0.1.0, which has no mode and no in-sync set.
    pub is_released: bool,
}

pub struct Process {
    pub instance: Instance,
    run: u64,
    clock: Clock,
    loaded_at: Duration,
    /// The record that the disk is working on.
    saving: Option<InstanceRecord>,
    /// The log that is synced before that record is written.
    saving_log: Option<Tip>,
    /// Since when the disk has been working on the log.
    syncing_since: Option<Duration>,
    is_released: bool,
    /// The order for the successor, which is sent once the record is saved.
    takeover_order: Option<AddressedOrder>,
    role_state: RoleState,
}

/// The state that lasts for one role in one epoch.
#[derive(Default)]
struct RoleState {
    of: (u64, Role),
    /// An ID that models the connections made in this role.
    link: u64,

    last_serial: u64,
    is_ahead: bool,

    /// The offset of its first write as the primary.
    marker: Option<u64>,
    since: Duration,
    committed: u64,
    /// The revision of its terms, and the length of the log when it took them.
    terms_since: (u64, u64),
    followers: BTreeMap<String, Follower>,
    /// The revision under which writes are paused for a handover, and since when.
    pause: Option<(u64, Duration)>,
}

struct Follower {
    heard: Duration,
    written: u64,
    synced: u64,
}

impl Machine {
    pub fn new(name: String, endpoint: Endpoint, is_released: bool) -> Self {
        let (port, volume, process, clock, orders, starts_at) = Default::default();
        Self {
            name,
            endpoint,
            port,
            volume,
            process,
            clock,
            orders,
            starts_at,
            is_listed: true,
            is_released,
        }
    }

    pub fn handle(&mut self, event: Event, env: &mut Environment) {
        if self.process.is_none() && self.is_listed && env.now >= self.starts_at {
            self.start(env);
        }
        if let Event::Arrival(Endpoint::Operator(_) | Endpoint::Machine(_), Message::Order(order)) =
            &event
        {
            self.orders.push_front(order.clone());
            self.orders.truncate(8);
        }
        let Self { process: Some(process), volume, endpoint, .. } = self else { return };
        let now = env.read(process.clock);
        let mut engine = Engine { process, volume, endpoint: *endpoint, env, now };
        engine.handle(event);
        // Instances are told apart by name alone, so the rules do not cover a second replica under one.
        if !self.is_listed && *engine.process.instance.role() != Role::Primary {
            self.process = None;
        }
    }

    /// A record that was being saved may or may not have reached the volume.
    pub fn kill(&mut self, env: &mut Environment) {
        let Some(Process { saving, saving_log, .. }) = self.process.take() else { return };
        if let Some(record) = saving.filter(|_| env.rng.bool()) {
            self.volume.record = record;
            saving_log.into_iter().for_each(|log| self.volume.mark_synced(&env.logs, log));
        }
    }

    pub fn address(&self) -> Address {
        Address { name: self.name.clone(), host: String::new(), port: self.port }
    }

    pub fn run(&self) -> Option<String> {
        self.process.as_ref().map(|process| process.run.to_string())
    }

    pub fn instance(&self) -> Option<&Instance> {
        self.process.as_ref().map(|process| &process.instance)
    }

    pub fn holds_lease(&self, env: &Environment) -> bool {
        self.process.as_ref().is_some_and(|it| {
            *it.instance.role() == Role::Primary && env.read(it.clock) < it.instance.lease_end()
        })
    }

    /// What the running process would say now of its role and its lease.
    pub fn report(&self, env: &Environment) -> Option<Report> {
        self.process.as_ref().map(|it| it.instance.report(None, env.read(it.clock)))
    }

    fn start(&mut self, env: &mut Environment) {
        // Addresses are few, so that an address often passes to another instance.
        if env.routes.get(&self.port) != Some(&self.endpoint) || env.rng.bool() {
            env.routes.retain(|_, endpoint| *endpoint != self.endpoint);
            let free: Vec<_> = (1..).filter(|it| !env.routes.contains_key(it)).take(2).collect();
            self.port = free[env.rng.usize(..2)];
            env.routes.insert(self.port, self.endpoint);
        }
        let (run, clock) = (env.unique(), *self.clock.get_or_insert_with(|| env.new_clock()));
        let instance = Instance::start(
            self.name.clone(),
            run.to_string(),
            self.volume.record.clone(),
            env.read(clock),
        );
        env.trace(format_args!("{} starts on {:?}", self.name, self.volume.record));
        if let Some(terms) = instance.terms() {
            env.oracle.begins_to_lead(&self.name, instance.epoch(), terms.members.len() == 1);
            env.count("restart as the only member");
        }
        let of = (instance.epoch(), instance.role().clone());
        self.process = Some(Process {
            role_state: RoleState { of, link: env.unique(), ..RoleState::default() },
            clock,
            loaded_at: env.read(clock) + env.up_to(Duration::from_millis(500)),
            saving: None,
            saving_log: None,
            syncing_since: None,
            is_released: self.is_released,
            takeover_order: None,
            instance,
            run,
        });
    }
}

/// A process while it handles one event. `now` is by its own clock.
struct Engine<'a> {
    process: &'a mut Process,
    volume: &'a mut Volume,
    endpoint: Endpoint,
    env: &'a mut Environment,
    now: Duration,
}

impl Engine<'_> {
    fn handle(&mut self, event: Event) {
        match event {
            Event::Arrival(from, Message::Ask { round, name }) => {
                let report = Box::new(self.report());
                self.env.send(self.endpoint, from, Message::Report { round, name, report });
            }
            _ if self.now < self.process.loaded_at => return,
            Event::Tick => self.tick(),
            Event::Arrival(from, message) => self.receive(from, message),
            Event::Saved { run, record, log } if run == self.process.run => {
                log.into_iter().for_each(|log| self.volume.mark_synced(&self.env.logs, log));
                (self.volume.record, self.process.saving) = (record.clone(), None);
                self.process.instance.mark_saved(record);
            }
            Event::Synced { run, log } if run == self.process.run => {
                self.process.syncing_since = None;
                self.volume.mark_synced(&self.env.logs, log);
            }
            Event::Saved { .. } | Event::Synced { .. } => {}
        }
        if self.now >= self.process.loaded_at {
            self.sync_role_state();
            self.commit();
            self.save();
        }
    }

    fn receive(&mut self, from: Endpoint, message: Message) {
        let is_linked = |link| link == self.process.role_state.link;
        match message {
            Message::Order(addressed) => self.obey(&addressed),
            Message::Report { round, report, .. } if is_linked(round) => self.hand_over(&report),
            Message::Heartbeat { heartbeat, link, written, synced } => {
                let Ok(ack) = self.process.instance.acknowledge_heartbeat(&heartbeat, self.now)
                else {
                    return;
                };
                if matches!(ack, HeartbeatAck::Primary { .. }) {
                    self.note_follower(&heartbeat, written, synced);
                }
                let is_ahead = !self.process.is_released
                    && self.process.instance.sends_ahead_to(&heartbeat.name);
                let log = if is_ahead { self.volume.written } else { self.logged() };
                if log != self.logged() {
                    self.env.count("write sent ahead of its sync");
                    self.env.last_transition = Some((Transition::SentAhead, self.endpoint));
                }
                let (serial, epoch) = (self.env.unique(), heartbeat.epoch);
                let message = Message::HeartbeatAck { ack, link, serial, epoch, log };
                self.env.send(self.endpoint, from, message);
            }
            Message::HeartbeatAck { ack, link, serial, epoch, log } if is_linked(link) => {
                let is_heard =
                    self.process.instance.receive_heartbeat_ack(epoch, &ack, self.now).is_ok();
                let is_next = is_heard && serial > self.process.role_state.last_serial;
                if let (true, HeartbeatAck::Primary { .. }, Some(log)) = (is_next, ack, log) {
                    self.process.role_state.last_serial = serial;
                    self.follow(log);
                }
            }
            _ => {}
        }
    }

    fn obey(&mut self, addressed: &AddressedOrder) {
        let (position, epoch) = (self.position(), self.process.instance.epoch());
        let mut addressed = addressed.clone();
        if let Order::Lead { terms, .. } | Order::TakeOver { terms, .. } = &mut addressed.order
            && self.process.is_released
        {
            (terms.mode, terms.out_of_sync, terms.short_lease) = Default::default();
        }
        let outcome = self.process.instance.obey(&addressed, position, self.now);
        let name = self.process.instance.name();
        self.env.trace(format_args!("{name} gets {:?}: {outcome:?}", addressed.order));
        assert!(self.process.instance.epoch() >= epoch, "an epoch fell: that of {name}");
        match (outcome, &addressed.order) {
            (Ok(()), Order::TakeOver { epoch, .. }) => {
                self.env.oracle.takes_over(&self.env.logs, *epoch, self.volume.written);
            }
            (Ok(()), Order::Lead { .. }) => self.env.oracle.passed_on = None,
            (Ok(()), Order::HandOver { .. }) if self.process.role_state.pause.is_none() => {
                self.env.last_transition = Some((Transition::HandoverOrdered, self.endpoint));
            }
            _ => {}
        }
    }

    fn tick(&mut self) {
        let Process { instance, role_state, .. } = &mut *self.process;
        if let (Some(heartbeat), Role::Replica(primary)) = (instance.heartbeat(), instance.role()) {
            let Volume { written, synced, .. } = *self.volume;
            if !self.env.routes.contains_key(&primary.port) {
                check_other_store_refuses(&heartbeat);
            }
            let message = Message::Heartbeat { heartbeat, link: role_state.link, written, synced };
            self.env.dial(self.endpoint, primary.port, message);
        }
        if let (Some(to), Some(terms)) = (instance.successor(), instance.terms()) {
            let ask = Message::Ask { round: role_state.link, name: to.name.clone() };
            self.env.dial(self.endpoint, to.port, ask);
            let (revision, since) = *role_state.pause.get_or_insert((terms.revision, self.now));
            if self.now > since + HANDOVER_TIMEOUT {
                instance.abandon_handover(revision, "the deadline passed".into());
                self.env.count("handover timed out");
            }
        } else if role_state.marker.is_some() && self.now < instance.lease_end() {
            self.write();
        }
        if let Some(log) = self.volume.written.filter(|it| Some(*it) != self.volume.synced)
            && self.process.syncing_since.is_none()
        {
            self.process.syncing_since = Some(self.now);
            self.env.use_disk(self.endpoint, Event::Synced { run: self.process.run, log });
        }
    }

    fn write(&mut self) {
        let epoch = self.process.instance.epoch();
        for _ in 0..self.env.rng.u32(1..=3) {
            self.volume.written = Some(self.env.logs.append(self.volume.written, epoch));
        }
    }

    /// Replicates more of the primary's log, or replaces this replica's log with all of it.
    fn follow(&mut self, log: Tip) {
        let Environment { logs, rng, fault_rates, .. } = &mut *self.env;
        let instance = &self.process.instance;
        self.process.role_state.is_ahead = false;
        match self.volume.written {
            Some(own) if logs.holds(Some(log), own) => {
                let lengths = logs.position(own).offset..=logs.position(log).offset;
                let len = match rng.f64() < fault_rates.lag {
                    true if rng.bool() => *lengths.start(),
                    true => rng.u64(lengths),
                    false => *lengths.end(),
                };
                self.volume.written = logs.cut(Some(log), len);
            }
            Some(own) if !instance.may_diverge_from(logs.position(own)) => {
                self.process.role_state.is_ahead = true;
                self.env.count("replica ahead");
            }
            own => {
                if let Some(own) = own {
                    let is_ruled_on = logs.position(own).epoch < instance.epoch();
                    assert!(is_ruled_on, "a replica diverged silently: {}", instance.name());
                    self.env.count("diverged tail dropped");
                }
                (self.volume.written, self.volume.synced) = (Some(log), Some(log));
            }
        }
    }

    fn note_follower(&mut self, heartbeat: &Heartbeat, written: Option<Tip>, synced: Option<Tip>) {
        let logs = &self.env.logs;
        if written.is_some_and(|tip| logs.holds(self.volume.written, tip)) {
            let follower =
                Follower { heard: self.now, written: logs.len(written), synced: logs.len(synced) };
            self.process.role_state.followers.insert(heartbeat.name.clone(), follower);
        }
    }

    fn hand_over(&mut self, successor: &Report) {
        let Some(position) = self.position() else { return };
        let Process { instance, role_state, takeover_order, .. } = &mut *self.process;
        let follower = role_state.followers.get(&successor.name);
        if role_state.pause.is_some() && follower.is_some_and(|it| it.synced == position.offset) {
            let lease = instance.lease_end().saturating_sub(self.now);
            *takeover_order = instance.give_up(successor, position, self.now).ok();
            if takeover_order.is_some() {
                let end = self.env.now.saturating_add(lease);
                self.env.oracle.passed_on = Some((instance.epoch(), end));
            }
        }
    }

    fn sync_role_state(&mut self) {
        let Process { instance, role_state, .. } = &mut *self.process;
        if (role_state.of.0, &role_state.of.1) != (instance.epoch(), instance.role()) {
            let of = (instance.epoch(), instance.role().clone());
            let position = self.volume.written.map(|tip| self.env.logs.position(tip));
            self.env.trace(format_args!("{} is {of:?} at {position:?}", instance.name()));
            if of.1 == Role::Primary {
                self.env.oracle.begins_to_lead(instance.name(), of.0, false);
            }
            let transition = match of.1 {
                Role::Primary => Transition::Leading,
                Role::Fenced => Transition::Fenced,
                _ => Transition::Following,
            };
            self.env.last_transition = Some((transition, self.endpoint));
            *role_state =
                RoleState { of, link: self.env.unique(), since: self.now, ..RoleState::default() };
        }
        let Some(terms) = instance.terms() else { return };
        role_state.pause.take_if(|(of, _)| *of != terms.revision || instance.successor().is_none());
        if role_state.terms_since.0 != terms.revision {
            role_state.terms_since = (terms.revision, self.env.logs.len(self.volume.written));
            self.env.last_transition.get_or_insert((Transition::TermsTaken, self.endpoint));
        }
        if role_state.marker.is_none() && instance.epoch_is_saved() {
            let lease = instance.lease_end().saturating_sub(self.now);
            self.env.oracle.check_first_lease(instance.epoch(), self.env.now, lease);
            role_state.marker = Some(self.env.logs.len(self.volume.written) + 1);
            self.write();
        }
    }

    /// The part of the log that has met the fsync policy.
    fn logged(&self) -> Option<Tip> {
        if self.env.always_syncs { self.volume.synced } else { self.volume.written }
    }

    /// Whether a write counts only once it is synced.
    fn needs_sync(&self) -> bool {
        let terms = self.process.instance.terms();
        self.env.always_syncs || terms.is_some_and(|terms| terms.sync_replicas > 0)
    }

    fn held(&self, name: &str) -> u64 {
        let follower = self.process.role_state.followers.get(name);
        follower.map_or(0, |it| if self.needs_sync() { it.synced } else { it.written })
    }

    /// How much of the log up to `offset` is also safe on this primary. Writes of earlier epochs
    /// count only once a write of this epoch is safe.
    fn own_offset(&self, offset: u64) -> Option<u64> {
        let own = if self.needs_sync() { self.volume.synced } else { self.volume.written };
        let offset = offset.min(self.env.logs.len(own));
        (offset >= self.process.role_state.marker?).then_some(offset)
    }

    /// Advances the commit point. Committing the marker models reads of earlier epochs' data, and
    /// committing later offsets models writes.
    fn commit(&mut self) {
        let Process { instance, role_state, .. } = &*self.process;
        let (Some(terms), Some(marker)) = (instance.terms(), role_state.marker) else { return };
        let offset = self.own_offset(instance.replicated(|name| self.held(name), marker));
        let is_new =
            |offset: &u64| *offset > role_state.committed && self.now < instance.lease_end();
        let Some(offset) = offset.filter(is_new) else { return };
        let copies = terms.members.iter().filter(|name| self.held(name) >= offset).count();
        if offset > marker {
            assert!(copies >= terms.sync_replicas as usize, "a write has too few copies");
            self.env.oracle.writes += 1;
            self.env.count(if terms.copies() > 0 { "synchronous write" } else { "write" });
        } else if copies < terms.sync_replicas as usize {
            self.env.count("read with too few replicas");
        }
        let write = self.env.logs.cut(self.volume.written, offset).unwrap();
        self.env.oracle.acknowledges(instance.epoch(), write, terms);
        self.process.role_state.committed = offset;
    }

    fn save(&mut self) {
        let Process { instance, saving: saving @ None, saving_log, takeover_order, run, .. } =
            &mut *self.process
        else {
            return;
        };
        *saving = instance.unsaved();
        if let Some(record) = saving.clone() {
            let needs_log = *instance.role() == Role::Fenced
                || (instance.saves_after_log() && self.env.always_syncs);
            let log = self.volume.written.filter(|_| needs_log);
            *saving_log = log;
            self.env.use_disk(self.endpoint, Event::Saved { run: *run, record, log });
        } else if let (Some(addressed), Role::Replica(to)) =
            (takeover_order.take(), instance.role())
        {
            self.env.dial(self.endpoint, to.port, Message::Order(addressed));
        }
    }

    fn report(&self) -> Report {
        let Process { instance, role_state, loaded_at, .. } = &*self.process;
        let close =
            role_state.followers.iter().filter(|(_, it)| self.now < it.heard + LINK_TIMEOUT);
        let members = instance.terms().into_iter().flat_map(|terms| &terms.members);
        let millis_since = |then: Duration| (self.now - then).as_millis() as u64;
        let behind = members.chain(role_state.followers.keys()).map(|name| {
            let heard = role_state.followers.get(name).map_or(role_state.since, |it| it.heard);
            (name.clone(), millis_since(heard))
        });
        let witnessed = self.own_offset(instance.witnessed(|name| self.held(name)));
        let own = instance.report(self.position(), self.now);
        Report {
            protocol: (!self.process.is_released).into(),
            loading: self.now < *loaded_at,
            // Doubled, so that the longest delay of a disk outlasts the arbiter's stall timeout.
            stalled_millis: self.process.syncing_since.map_or(0, |since| 2 * millis_since(since)),
            behind_millis: behind.collect(),
            secured: witnessed.is_some_and(|offset| offset >= role_state.terms_since.1),
            in_sync: close.map(|(name, _)| name.clone()).collect(),
            is_ahead: role_state.is_ahead,
            supported_millis: if self.process.is_released { 0 } else { own.supported_millis },
            ..own
        }
    }

    fn position(&self) -> Option<Position> {
        self.volume.written.map(|tip| self.env.logs.position(tip))
    }
}

/// Models an unused address that has passed to another store's primary in the same epoch. That
/// primary must refuse the heartbeat.
fn check_other_store_refuses(heartbeat: &Heartbeat) {
    let terms = QuorumConfig { members: vec!["stranger".into()], ..QuorumConfig::default() };
    let record = InstanceRecord {
        name: "stranger".into(),
        store: Some("another store".into()),
        epoch: heartbeat.epoch,
        duty: durablestore_roles::PersistedRole::LeadAlone(terms),
    };
    let mut other_primary =
        Instance::start(record.name.clone(), String::new(), record, Duration::ZERO);
    assert!(
        other_primary.acknowledge_heartbeat(heartbeat, Duration::ZERO).is_err(),
        "a replica joined another store"
    );
}
