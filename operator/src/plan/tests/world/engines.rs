//! Engines that run the real rules over a list of writes, and the client that makes the writes.
//!
//! The image `misreads` gives another digest, `crashes` does not start, and `released` knows no
//! mode.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use durablestore_roles::{
    AddressedOrder, Digest, Instance, InstanceRecord, Order, Position, QuorumConfig, Report, Role,
};
use serde_json::json;

use super::World;
use crate::engine::{EngineError, EngineState};
use crate::resources::secret::text;
use crate::resources::{config_map, internal_secret, pod};
use crate::settings::{self, MAX_MEMORY, SettingValues};

#[derive(Clone, Default)]
pub struct Disk {
    /// In rising order.
    pub writes: Vec<u64>,
    pub position: Option<Position>,
    record: InstanceRecord,
}

#[derive(Clone)]
pub struct Process {
    pub state: EngineState,
    pub seals: BTreeSet<String>,
    /// The error that the engine answers with, in place of its state.
    pub error: Option<EngineError>,
    /// The kubelet is stopping the engine, though its pod has not been deleted.
    pub is_stopping: bool,
    /// When it last had all the writes of the outside server.
    caught_up_with: Option<Duration>,
    rules: Instance,
    /// The parts of the engine's report that `engine/roles` does not know.
    pub facts: Report,
    /// When each replica last had every write. `led_since` is when this engine became the primary.
    in_sync_at: BTreeMap<String, Duration>,
    led_since: Duration,
    /// How many more ticks its clients take to leave, once it has been told to drain.
    draining: Option<u64>,
    annotations: Option<BTreeMap<String, String>>,
    /// A former primary relays for a while, even if it has been told to stop.
    lingers_until: Duration,
}

impl Process {
    /// 1 for a replica that has every write.
    fn holding(&self) -> impl Fn(&str) -> u64 {
        |replica| self.facts.in_sync.contains(replica).into()
    }
}

impl World {
    pub(super) fn start(&mut self, name: &str) {
        if self.image(name) == "crashes" {
            return self.crash(name, json!({"exitCode": 1, "message": "no such setting"}));
        }
        let defaults = [
            ("maxmemory", "0"),
            ("hz", "10"),
            ("script-timeout", "300"),
            ("sentinel-port", "0"),
            ("masterauth", ""),
            ("masteruser", ""),
            ("source-tls-name", ""),
            ("source-host", ""),
            ("source-ca-cert", ""),
        ];
        let mut settings =
            SettingValues::from(defaults.map(|(name, value)| (name.into(), value.into())));
        let max_memory = pod::max_memory(self.objects(name).pod.as_ref().unwrap());
        settings.extend(max_memory.map(|it| (MAX_MEMORY.into(), it.to_string())));
        let file = settings::Config::from_file(self.stored(config_map::FILE_KEY));
        settings.extend(file.given().map(|(setting, value)| (setting.name.into(), value.into())));
        settings.extend(self.api.config_map.clone().unwrap().data.unwrap());

        self.serial += 1;
        let record = self.disks.entry(name.into()).or_default().record.clone();
        let process = Process {
            state: EngineState { settings: settings.into(), ..EngineState::default() },
            error: None,
            is_stopping: false,
            caught_up_with: None,
            annotations: None,
            seals: BTreeSet::new(),
            rules: Instance::start(name.into(), self.serial.to_string(), record, self.api.now),
            facts: Report::default(),
            in_sync_at: BTreeMap::new(),
            led_since: self.api.now,
            draining: None,
            lingers_until: Duration::ZERO,
        };
        self.processes.insert(name.into(), process);
        self.refresh_files(name);
    }

    /// Has the engine read its mounted files again. The kubelet refreshes them at once only if the
    /// pod's annotations have changed.
    pub(super) fn refresh_files(&mut self, name: &str) {
        let annotations = self.objects(name).pod.as_ref().unwrap().metadata.annotations.clone();
        let digest = self.api.internal.as_ref().map(internal_secret::users_digest);
        let users = self.api.internal.as_ref().and_then(|it| text(it, internal_secret::USERS_KEY));
        let error = users.filter(|it| it.contains("+@unknown")).map(|_| "no such category".into());
        let process = self.process(name);
        if std::mem::replace(&mut process.annotations, annotations.clone()) != annotations {
            (process.state.users_digest, process.state.users_error) = (digest, error);
        }
    }

    pub(super) fn ask(&self, name: &str) -> Option<Result<EngineState, EngineError>> {
        let process = self.processes.get(name)?;
        if self.cut_off.contains(name) {
            return Some(Err(EngineError::Unreachable("timed out".into())));
        }
        let state = EngineState { report: self.report(name), ..process.state.clone() };
        Some(process.error.clone().map_or(Ok(state), Err))
    }

    fn report(&self, name: &str) -> Report {
        let process = &self.processes[name];
        let Report {
            secured,
            in_sync,
            stalled_millis,
            write_obstacle,
            link_is_up,
            link_error,
            received_bytes,
            relayed,
            digest,
            standby,
            ..
        } = process.facts.clone();
        let known = process.rules.report(self.disks[name].position, self.api.now);
        let loading = process.state.loading;
        let members = process.rules.terms().into_iter().flat_map(|terms| &terms.members);
        let behind = members.chain(&in_sync).filter(|it| *it != name).map(|replica| {
            let since = process.in_sync_at.get(replica).unwrap_or(&process.led_since);
            (replica.clone(), (self.api.now - *since.max(&process.led_since)).as_millis() as u64)
        });
        Report {
            protocol: (self.image(name) != "released").into(),
            behind_millis: behind.collect(),
            stalled_millis,
            write_obstacle,
            secured,
            in_sync,
            link_is_up,
            link_error,
            received_bytes,
            relayed,
            digest,
            standby,
            loading,
            stopping: process.is_stopping,
            caught_up_millis: process
                .caught_up_with
                .map(|then| (self.api.now - then).as_millis() as u64),
            ..known
        }
    }

    /// Delivers an order, and returns whether it changed more than the lease.
    pub(super) fn deliver(&mut self, name: &str, envelope: &AddressedOrder) -> bool {
        let (position, now) = (self.disks[name].position, self.api.now);
        let essence = |rules: &Instance| {
            (
                rules.epoch(),
                rules.role().clone(),
                rules.terms().cloned(),
                rules.successor().cloned(),
            )
        };
        let rules = self.rules(name);
        let before = essence(rules);
        if rules.obey(envelope, position, now).is_err() {
            return false;
        }
        let has_changed = essence(rules) != before;
        self.save(name);
        match envelope.order {
            Order::Drain => _ = self.process(name).draining.get_or_insert(2),
            Order::Digest => self.take_digests(name),
            Order::Stay { seconds } => {
                self.process(name).lingers_until = now + Duration::from_secs(seconds);
                return false;
            }
            _ => return has_changed,
        }
        true
    }

    fn take_digests(&mut self, primary: &str) {
        let replicas = self.process(primary).facts.in_sync.clone();
        for name in replicas.iter().map(String::as_str).chain([primary]) {
            let disk = &self.disks[name];
            let value =
                format!("{} {}", disk.writes.iter().sum::<u64>(), self.image(name) == "misreads");
            let digest = Digest { position: disk.position.unwrap(), value };
            self.process(name).facts.digest = Some(digest);
        }
    }

    /// Tells the engine to stop. It first waits a moment to hear from the operator.
    pub(super) fn stop(&mut self, name: &str) {
        let now = self.api.now;
        let process = self.process(name);
        (process.is_stopping, process.lingers_until) = (true, now + Duration::from_secs(5));
    }

    pub(super) fn delays_exit(&self, name: &str) -> bool {
        let Some(Process { rules, facts, lingers_until, .. }) = self.processes.get(name) else {
            return false;
        };
        let has_successor =
            |terms: &QuorumConfig| facts.in_sync.iter().any(|replica| terms.has(replica));
        rules.terms().is_some_and(has_successor) || self.api.now < *lingers_until
    }

    pub(super) fn run_engines(&mut self) {
        let is_loaded = |(_, it): &(&String, &Process)| !it.state.loading;
        let names: Vec<_> =
            self.processes.iter().filter(is_loaded).map(|(name, _)| name.clone()).collect();
        for name in &names {
            self.hand_over(name);
        }
        for name in &names {
            let now = self.api.now;
            let process = self.process(name);
            process.facts.in_sync.clear();
            if process.rules.terms().is_none() {
                process.led_since = now;
            }
        }
        for name in &names {
            self.follow(name);
        }
        let leaders: Vec<_> = names.iter().filter(|name| self.has_lease(name)).collect();
        assert!(leaders.len() <= 1, "{leaders:?} hold the lease at once");
        self.write();
        for name in &names {
            let process = self.process(name);
            process.facts.secured = process.rules.witnessed(process.holding()) > 0;
            process.draining = process.draining.map(|ticks| ticks.saturating_sub(1));
            if process.draining == Some(0) {
                process.facts.relayed = 0;
            }
        }
    }

    fn follow(&mut self, name: &str) {
        let now = self.api.now;
        let copy = match self.rules(name).role().clone() {
            Role::Importing { .. } if self.starved.contains(name) => return,
            Role::Importing { .. } => self.outside.clone().map(|writes| {
                self.process(name).caught_up_with = Some(now);
                let position = Position { epoch: 0, offset: writes.len() as u64 };
                (writes, Some(position))
            }),
            Role::Primary if self.is_standby(name) => self.outside.clone().map(|writes| {
                self.process(name).caught_up_with = Some(now);
                let position = Position { epoch: 1, offset: writes.len() as u64 };
                (writes, Some(position))
            }),
            Role::Replica(primary)
                if self.reaches(name, &primary.name)
                    && let Some(heartbeat) = self.rules(name).heartbeat() =>
            {
                if let Ok(ack) = self.rules(&primary.name).acknowledge_heartbeat(&heartbeat, now) {
                    self.rules(name).receive_heartbeat_ack(heartbeat.epoch, &ack, now).unwrap();
                    self.save(name);
                }
                let source = self.rules(&primary.name);
                let leads = source.terms().is_some() && source.epoch() == heartbeat.epoch;
                (leads && !self.starved.contains(name)).then(|| {
                    // The first tick of a link is spent catching up.
                    if self.process(name).facts.link_is_up || self.disks[name].position.is_some() {
                        self.process(&primary.name).facts.in_sync.insert(name.into());
                        self.process(&primary.name).in_sync_at.insert(name.into(), now);
                    }
                    let disk = &self.disks[&primary.name];
                    (disk.writes.clone(), disk.position)
                })
            }
            _ => None,
        };
        let error = self.link_error;
        let facts = &mut self.process(name).facts;
        (facts.link_is_up, facts.link_error) =
            (copy.is_some(), copy.is_none().then(|| error.into()));
        if let Some((writes, position)) = copy {
            facts.received_bytes += 1;
            let disk = self.disks.get_mut(name).unwrap();
            (disk.writes, disk.position) = (writes, position);
        }
    }

    fn hand_over(&mut self, name: &str) {
        let Some(to) = self.rules(name).successor().map(|address| address.name.clone()) else {
            return;
        };
        let (position, now) = (self.disks[name].position, self.api.now);
        if self.handovers_fail
            || position.is_none()
            || !self.reaches(name, &to)
            || self.disks[&to].position != position
        {
            let revision = self.rules(name).terms().unwrap().revision;
            return self.rules(name).abandon_handover(revision, "the replica fell behind".into());
        }
        let report = self.report(&to);
        let order = self.rules(name).give_up(&report, position.unwrap(), now).unwrap();
        self.save(name);
        self.process(name).facts.relayed = 3;
        self.process(name).lingers_until = now + Duration::from_secs(2);
        self.deliver(&to, &order);
    }

    /// One write, sent to the Service and relayed from there if need be.
    fn write(&mut self) {
        self.serial += 1;
        let write = self.serial;
        let entrance = self
            .endpoints(&self.api.service)
            .into_iter()
            .find(|it| self.processes.contains_key(it));
        let writer = entrance.map(|name| match self.processes[&name].rules.role() {
            Role::Replica(primary) if self.reaches(&name, &primary.name) => primary.name.clone(),
            _ => name,
        });
        let Some(name) = writer.filter(|name| self.has_lease(name) && !self.is_standby(name))
        else {
            return self.refused += 1;
        };

        let process = &self.processes[&name];
        let epoch = process.rules.epoch();
        for holder in process.facts.in_sync.iter().chain([&name]) {
            let disk = self.disks.get_mut(holder).unwrap();
            disk.writes.push(write);
            disk.position = Some(Position { epoch, offset: disk.writes.len() as u64 });
        }
        if self.is_replicated(&name) {
            self.acknowledged.push(write);
        } else {
            self.refused += 1;
        }
    }

    fn is_replicated(&self, name: &str) -> bool {
        let process = &self.processes[name];
        process.rules.replicated(process.holding(), 0) > 0
    }

    fn is_standby(&self, name: &str) -> bool {
        self.processes[name].rules.terms().is_some_and(|terms| terms.standby.is_some())
    }

    fn has_lease(&self, name: &str) -> bool {
        self.processes[name].rules.lease_end() > self.api.now
    }

    fn reaches(&self, from: &str, to: &str) -> bool {
        let runs = self.processes.get(to).is_some_and(|it| !it.state.loading);
        runs && !self.cut_off.contains(from) && !self.cut_off.contains(to)
    }

    fn rules(&mut self, name: &str) -> &mut Instance {
        &mut self.process(name).rules
    }

    fn save(&mut self, name: &str) {
        let works = self.process(name).facts.stalled_millis == 0;
        let Some(record) = self.rules(name).unsaved().filter(|_| works) else { return };
        self.rules(name).mark_saved(record.clone());
        let leads = *self.rules(name).role() == Role::Primary && !self.is_standby(name);
        let disk = self.disks.get_mut(name).unwrap();
        if leads {
            disk.position =
                Some(Position { epoch: record.epoch, offset: disk.writes.len() as u64 });
        }
        disk.record = record;
    }

    /// How many clients it relays.
    pub fn relayed(&self, name: &str) -> u64 {
        self.processes.get(name).map_or(0, |process| process.facts.relayed)
    }
}
