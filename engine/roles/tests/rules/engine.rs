//! A machine with a volume, and an engine reduced to what it owes the shipped [`Instance`].

use crate::logs::Tip;
use crate::network::{Clock, Event, Message, MonotonicTime, Outside, Party};
use durablestore_roles::{
    Address, AddressedOrder, Heartbeat, HeartbeatAck, Instance, Order, Position, QuorumConfig,
    Record, Report, Role,
};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

const LINK_TIMEOUT: Duration = Duration::from_secs(1);
const HANDOVER_DEADLINE: Duration = Duration::from_secs(2);

#[derive(Clone, Default)]
pub struct Volume {
    pub record: Record,
    /// It survives the process, and `synced` survives a power cut.
    pub written: Option<Tip>,
    pub synced: Option<Tip>,
}

pub struct Machine {
    pub name: String,
    pub party: Party,
    pub port: u16,
    pub volume: Volume,
    pub process: Option<Process>,
    /// `None` while the power is off.
    pub clock: Option<Clock>,
    /// The last orders to reach it, which the network may repeat at any time.
    pub orders: VecDeque<AddressedOrder>,
    /// When a process starts, if there is none.
    pub starts_at: Duration,
    /// Whether Kubernetes knows of it. One whose pod was deleted by force runs on unlisted.
    pub is_listed: bool,
    /// It runs the engine of release 0.1.0, which knows no mode and no in-sync set.
    pub is_released: bool,
}

pub struct Process {
    pub instance: Instance,
    run: u64,
    clock: Clock,
    loaded_at: Duration,
    /// The record that the disk is working on.
    saving: Option<Record>,
    /// Since when the disk has been working on the log.
    syncing_since: Option<Duration>,
    is_released: bool,
    /// The order for its successor, which waits for the record.
    parting: Option<AddressedOrder>,
    tenure: Tenure,
}

/// What lasts as long as one role in one epoch.
#[derive(Default)]
struct Tenure {
    of: (u64, Role),
    /// Stands for its connections.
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
    pub fn new(name: String, party: Party, is_released: bool) -> Self {
        let (port, volume, process, clock, orders, starts_at) = Default::default();
        Self {
            name,
            party,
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

    pub fn handle(&mut self, event: Event, outside: &mut Outside) {
        if self.process.is_none() && self.is_listed && outside.now >= self.starts_at {
            self.start(outside);
        }
        if let Event::Arrival(Party::Operator(_) | Party::Machine(_), Message::Order(order)) =
            &event
        {
            self.orders.push_front(order.clone());
            self.orders.truncate(8);
        }
        let Self { process: Some(process), volume, party, .. } = self else { return };
        let now = outside.read(process.clock);
        let mut engine = Engine { process, volume, party: *party, outside, now };
        engine.handle(event);
        // Instances are told apart by name alone, so the rules do not cover a second replica under one.
        if !self.is_listed && *engine.process.instance.role() != Role::Primary {
            self.process = None;
        }
    }

    /// A record that was being saved may or may not have reached the volume.
    pub fn kill(&mut self, outside: &mut Outside) {
        let saving = self.process.take().and_then(|process| process.saving);
        if let Some(record) = saving.filter(|_| outside.rng.bool()) {
            self.volume.record = record;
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

    pub fn holds_lease(&self, outside: &Outside) -> bool {
        self.process.as_ref().is_some_and(|it| {
            *it.instance.role() == Role::Primary && outside.read(it.clock) < it.instance.lease_end()
        })
    }

    fn start(&mut self, outside: &mut Outside) {
        // Addresses are few, so that one often passes to another instance.
        if outside.routes.get(&self.port) != Some(&self.party) || outside.rng.bool() {
            outside.routes.retain(|_, party| *party != self.party);
            let free: Vec<_> =
                (1..).filter(|it| !outside.routes.contains_key(it)).take(2).collect();
            self.port = free[outside.rng.usize(..2)];
            outside.routes.insert(self.port, self.party);
        }
        let (run, clock) =
            (outside.unique(), *self.clock.get_or_insert_with(|| outside.new_clock()));
        let instance =
            Instance::start(self.name.clone(), run.to_string(), self.volume.record.clone());
        outside.trace(format_args!("{} starts on {:?}", self.name, self.volume.record));
        if let Some(terms) = instance.terms() {
            outside.oracle.begins_to_lead(&self.name, instance.epoch(), terms.members.len() == 1);
            outside.count("restart as the only member");
        }
        let of = (instance.epoch(), instance.role().clone());
        self.process = Some(Process {
            tenure: Tenure { of, link: outside.unique(), ..Tenure::default() },
            clock,
            loaded_at: outside.read(clock) + outside.up_to(Duration::from_millis(500)),
            saving: None,
            syncing_since: None,
            is_released: self.is_released,
            parting: None,
            instance,
            run,
        });
    }
}

/// A process while it handles one event. `now` is by its own clock.
struct Engine<'a> {
    process: &'a mut Process,
    volume: &'a mut Volume,
    party: Party,
    outside: &'a mut Outside,
    now: Duration,
}

impl Engine<'_> {
    fn handle(&mut self, event: Event) {
        match event {
            Event::Arrival(from, Message::Ask { round, name }) => {
                let report = Box::new(self.report());
                self.outside.send(self.party, from, Message::Report { round, name, report });
            }
            _ if self.now < self.process.loaded_at => return,
            Event::Tick => self.tick(),
            Event::Arrival(from, message) => self.receive(from, message),
            Event::Saved { run, record, log } if run == self.process.run => {
                log.into_iter().for_each(|log| self.mark_synced(log));
                (self.volume.record, self.process.saving) = (record.clone(), None);
                self.process.instance.mark_saved(record);
            }
            Event::Synced { run, log } if run == self.process.run => {
                self.process.syncing_since = None;
                self.mark_synced(log);
            }
            Event::Saved { .. } | Event::Synced { .. } => {}
        }
        if self.now >= self.process.loaded_at {
            self.take_up_role();
            self.commit();
            self.save();
        }
    }

    fn receive(&mut self, from: Party, message: Message) {
        let is_linked = |link| link == self.process.tenure.link;
        match message {
            Message::Order(envelope) => self.obey(&envelope),
            Message::Report { round, report, .. } if is_linked(round) => self.hand_over(&report),
            Message::Heartbeat { greeting, link, written, synced } => {
                let Ok(welcome) = self.process.instance.welcome(&greeting, self.now) else {
                    return;
                };
                if matches!(welcome, HeartbeatAck::Primary { .. }) {
                    self.note_follower(&greeting, written, synced);
                }
                // Replicas are sent only what has met the fsync policy.
                let log = if self.outside.always_syncs {
                    self.volume.synced
                } else {
                    self.volume.written
                };
                let (serial, epoch) = (self.outside.unique(), greeting.epoch);
                let message = Message::HeartbeatAck { welcome, link, serial, epoch, log };
                self.outside.send(self.party, from, message);
            }
            Message::HeartbeatAck { welcome, link, serial, epoch, log } if is_linked(link) => {
                let is_heard = self.process.instance.hear(epoch, &welcome, self.now).is_ok();
                let is_next = is_heard && serial > self.process.tenure.last_serial;
                if let (true, HeartbeatAck::Primary { .. }, Some(log)) = (is_next, welcome, log) {
                    self.process.tenure.last_serial = serial;
                    self.follow(log);
                }
            }
            _ => {}
        }
    }

    fn obey(&mut self, envelope: &AddressedOrder) {
        let (position, epoch) = (self.position(), self.process.instance.epoch());
        let mut envelope = envelope.clone();
        if let Order::Lead { terms, .. } | Order::TakeOver { terms, .. } = &mut envelope.order
            && self.process.is_released
        {
            (terms.mode, terms.out_of_sync) = Default::default();
        }
        let outcome = self.process.instance.obey(&envelope, position, self.now);
        let name = self.process.instance.name();
        self.outside.trace(format_args!("{name} gets {:?}: {outcome:?}", envelope.order));
        assert!(self.process.instance.epoch() >= epoch, "an epoch fell: that of {name}");
        match (outcome, &envelope.order) {
            (Ok(()), Order::TakeOver { epoch, .. }) => {
                self.outside.oracle.takes_over(&self.outside.logs, *epoch, self.volume.written);
            }
            (Ok(()), Order::Lead { .. }) => self.outside.oracle.passed_on = None,
            (Ok(()), Order::HandOver { .. }) if self.process.tenure.pause.is_none() => {
                self.outside.exposed = Some((MonotonicTime::HandoverOrdered, self.party));
            }
            _ => {}
        }
    }

    fn tick(&mut self) {
        let Process { instance, tenure, .. } = &mut *self.process;
        if let (Some(greeting), Role::Replica(primary)) = (instance.greeting(), instance.role()) {
            let Volume { written, synced, .. } = *self.volume;
            if !self.outside.routes.contains_key(&primary.port) {
                greet_a_stranger(&greeting);
            }
            let message = Message::Heartbeat { greeting, link: tenure.link, written, synced };
            self.outside.dial(self.party, primary.port, message);
        }
        if let (Some(to), Some(terms)) = (instance.successor(), instance.terms()) {
            let ask = Message::Ask { round: tenure.link, name: to.name.clone() };
            self.outside.dial(self.party, to.port, ask);
            let (revision, since) = *tenure.pause.get_or_insert((terms.revision, self.now));
            if self.now > since + HANDOVER_DEADLINE {
                instance.abandon_handover(revision, "the deadline passed".into());
                self.outside.count("handover timed out");
            }
        } else if tenure.marker.is_some() && self.now < instance.lease_end() {
            self.write();
        }
        if let Some(log) = self.volume.written.filter(|it| Some(*it) != self.volume.synced)
            && self.process.syncing_since.is_none()
        {
            self.process.syncing_since = Some(self.now);
            self.outside.use_disk(self.party, Event::Synced { run: self.process.run, log });
        }
    }

    fn write(&mut self) {
        let epoch = self.process.instance.epoch();
        for _ in 0..self.outside.rng.u32(1..=3) {
            self.volume.written = Some(self.outside.logs.append(self.volume.written, epoch));
        }
    }

    /// Takes some more of the primary's log, or all of it in place of its own.
    fn follow(&mut self, log: Tip) {
        let Outside { logs, rng, weather, .. } = &mut *self.outside;
        let instance = &self.process.instance;
        self.process.tenure.is_ahead = false;
        match self.volume.written {
            Some(own) if logs.holds(Some(log), own) => {
                let lengths = logs.position(own).offset..=logs.position(log).offset;
                let len = match rng.f64() < weather.lag {
                    true if rng.bool() => *lengths.start(),
                    true => rng.u64(lengths),
                    false => *lengths.end(),
                };
                self.volume.written = logs.cut(Some(log), len);
            }
            Some(own) if !instance.may_diverge_from(logs.position(own)) => {
                self.process.tenure.is_ahead = true;
                self.outside.count("replica ahead");
            }
            own => {
                if let Some(own) = own {
                    let is_ruled_on = logs.position(own).epoch < instance.epoch();
                    assert!(is_ruled_on, "a replica diverged silently: {}", instance.name());
                    self.outside.count("diverged tail dropped");
                }
                (self.volume.written, self.volume.synced) = (Some(log), Some(log));
            }
        }
    }

    fn note_follower(&mut self, greeting: &Heartbeat, written: Option<Tip>, synced: Option<Tip>) {
        let logs = &self.outside.logs;
        if written.is_some_and(|tip| logs.holds(self.volume.written, tip)) {
            let follower =
                Follower { heard: self.now, written: logs.len(written), synced: logs.len(synced) };
            self.process.tenure.followers.insert(greeting.name.clone(), follower);
        }
    }

    fn hand_over(&mut self, successor: &Report) {
        let Some(position) = self.position() else { return };
        let Process { instance, tenure, parting, .. } = &mut *self.process;
        let follower = tenure.followers.get(&successor.name);
        if tenure.pause.is_some() && follower.is_some_and(|it| it.synced == position.offset) {
            let lease = instance.lease_end().saturating_sub(self.now);
            *parting = instance.give_up(successor, position, self.now).ok();
            if parting.is_some() {
                let end = self.outside.now.saturating_add(lease);
                self.outside.oracle.passed_on = Some((instance.epoch(), end));
            }
        }
    }

    fn take_up_role(&mut self) {
        let Process { instance, tenure, .. } = &mut *self.process;
        if (tenure.of.0, &tenure.of.1) != (instance.epoch(), instance.role()) {
            let of = (instance.epoch(), instance.role().clone());
            let position = self.volume.written.map(|tip| self.outside.logs.position(tip));
            self.outside.trace(format_args!("{} is {of:?} at {position:?}", instance.name()));
            if of.1 == Role::Primary {
                self.outside.oracle.begins_to_lead(instance.name(), of.0, false);
            }
            let moment = match of.1 {
                Role::Primary => MonotonicTime::Leading,
                Role::Fenced => MonotonicTime::Fenced,
                _ => MonotonicTime::Following,
            };
            self.outside.exposed = Some((moment, self.party));
            *tenure =
                Tenure { of, link: self.outside.unique(), since: self.now, ..Tenure::default() };
        }
        let Some(terms) = instance.terms() else { return };
        tenure.pause.take_if(|(of, _)| *of != terms.revision || instance.successor().is_none());
        if tenure.terms_since.0 != terms.revision {
            tenure.terms_since = (terms.revision, self.outside.logs.len(self.volume.written));
            self.outside.exposed.get_or_insert((MonotonicTime::TermsTaken, self.party));
        }
        if tenure.marker.is_none() && instance.epoch_is_saved() {
            let lease = instance.lease_end().saturating_sub(self.now);
            self.outside.oracle.check_first_lease(instance.epoch(), self.outside.now, lease);
            tenure.marker = Some(self.outside.logs.len(self.volume.written) + 1);
            self.write();
        }
    }

    /// Whether a write counts only once it is synced.
    fn needs_sync(&self) -> bool {
        let terms = self.process.instance.terms();
        self.outside.always_syncs || terms.is_some_and(|terms| terms.sync_replicas > 0)
    }

    fn held(&self, name: &str) -> u64 {
        let follower = self.process.tenure.followers.get(name);
        follower.map_or(0, |it| if self.needs_sync() { it.synced } else { it.written })
    }

    /// How much of the log up to `offset` is safe here too. Older writes count only with one of its own.
    fn own_offset(&self, offset: u64) -> Option<u64> {
        let own = if self.needs_sync() { self.volume.synced } else { self.volume.written };
        let offset = offset.min(self.outside.logs.len(own));
        (offset >= self.process.tenure.marker?).then_some(offset)
    }

    /// The marker stands for reads of what came before it, and the rest for writes.
    fn commit(&mut self) {
        let Process { instance, tenure, .. } = &*self.process;
        let (Some(terms), Some(marker)) = (instance.terms(), tenure.marker) else { return };
        let offset = self.own_offset(instance.replicated(|name| self.held(name), marker));
        let is_new = |offset: &u64| *offset > tenure.committed && self.now < instance.lease_end();
        let Some(offset) = offset.filter(is_new) else { return };
        let copies = terms.members.iter().filter(|name| self.held(name) >= offset).count();
        if offset > marker {
            assert!(copies >= terms.sync_replicas as usize, "a write has too few copies");
            self.outside.oracle.writes += 1;
            self.outside.count(if terms.copies() > 0 { "synchronous write" } else { "write" });
        } else if copies < terms.sync_replicas as usize {
            self.outside.count("read with too few replicas");
        }
        let write = self.outside.logs.cut(self.volume.written, offset).unwrap();
        self.outside.oracle.acknowledges(instance.epoch(), write, terms);
        self.process.tenure.committed = offset;
    }

    fn save(&mut self) {
        let Process { instance, saving: saving @ None, parting, run, .. } = &mut *self.process
        else {
            return;
        };
        *saving = instance.unsaved();
        if let Some(record) = saving.clone() {
            let log = self.volume.written.filter(|_| *instance.role() == Role::Fenced);
            self.outside.use_disk(self.party, Event::Saved { run: *run, record, log });
        } else if let (Some(envelope), Role::Replica(to)) = (parting.take(), instance.role()) {
            self.outside.dial(self.party, to.port, Message::Order(envelope));
        }
    }

    /// A sync that began before a full sync replaced the log changes nothing.
    fn mark_synced(&mut self, log: Tip) {
        let logs = &self.outside.logs;
        if logs.holds(self.volume.written, log) && !logs.holds(self.volume.synced, log) {
            self.volume.synced = Some(log);
        }
    }

    fn report(&self) -> Report {
        let Process { instance, tenure, loaded_at, .. } = &*self.process;
        let close = tenure.followers.iter().filter(|(_, it)| self.now < it.heard + LINK_TIMEOUT);
        let members = instance.terms().into_iter().flat_map(|terms| &terms.members);
        let millis_since = |then: Duration| (self.now - then).as_millis() as u64;
        let behind = members.chain(tenure.followers.keys()).map(|name| {
            let heard = tenure.followers.get(name).map_or(tenure.since, |it| it.heard);
            (name.clone(), millis_since(heard))
        });
        let witnessed = self.own_offset(instance.witnessed(|name| self.held(name)));
        Report {
            protocol: (!self.process.is_released).into(),
            loading: self.now < *loaded_at,
            // Doubled, so that the longest delay of a disk outlasts the arbiter's patience.
            stalled_millis: self.process.syncing_since.map_or(0, |since| 2 * millis_since(since)),
            behind_millis: behind.collect(),
            secured: witnessed.is_some_and(|offset| offset >= tenure.terms_since.1),
            in_sync: close.map(|(name, _)| name.clone()).collect(),
            is_ahead: tenure.is_ahead,
            ..instance.report(self.position(), self.now)
        }
    }

    fn position(&self) -> Option<Position> {
        self.volume.written.map(|tip| self.outside.logs.position(tip))
    }
}

/// An address that is nobody's here has gone to another store's primary, in the same epoch.
fn greet_a_stranger(greeting: &Heartbeat) {
    let terms = QuorumConfig { members: vec!["stranger".into()], ..QuorumConfig::default() };
    let record = Record {
        name: "stranger".into(),
        store: Some("another store".into()),
        epoch: greeting.epoch,
        duty: durablestore_roles::PersistedRole::LeadAlone(terms),
    };
    let mut stranger = Instance::start(record.name.clone(), String::new(), record);
    assert!(stranger.welcome(greeting, Duration::ZERO).is_err(), "a replica joined another store");
}
