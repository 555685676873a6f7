//! One simulated store and its environment, advanced one event at a time.

use crate::engine::Machine;
use crate::network::{Endpoint, Environment, Event};
use crate::operator::{Api, Operator, View};
use crate::oracle;
use durablestore_roles::Mode;
use std::collections::BTreeMap;
use std::time::Duration;

const TICK_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct World {
    pub env: Environment,
    pub api: Api,
    pub machines: Vec<Machine>,
    pub operators: [Operator; 2],
    pub max_members: usize,
    /// New instances run the engine of release 0.1.0.
    pub runs_release: bool,
    /// A frozen process handles no event before this time, while its clock keeps running.
    pub frozen_until: BTreeMap<Endpoint, Duration>,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut world = Self::default();
        world.env.rng.seed(seed);
        world.env.is_traced = std::env::var_os("ROLES_TRACE").is_some();
        world.api.desired.store_id = "store".into();
        let size = world.env.rng.choice([1, 2, 2, 3, 3, 3, 4, 5]).unwrap();
        world.max_members = size as usize + world.env.rng.usize(1..=2);
        world.runs_release = world.env.rng.u8(..4) == 0;
        (0..size).for_each(|_| world.add_instance());
        // Half of the stores have the default settings.
        world.env.always_syncs = true;
        if world.runs_release || world.env.rng.u8(..3) == 0 {
            world.api.desired.sync_replicas = world.env.rng.u32(..size.min(3));
            world.env.always_syncs = world.env.rng.u8(..3) == 0;
            if world.env.rng.bool() {
                world.api.desired.mode = Mode::Asynchronous;
            }
        }
        for (index, operator) in world.operators.iter_mut().enumerate() {
            let runs = index == 0 || world.env.rng.bool();
            operator.restart(if runs { Duration::ZERO } else { Duration::MAX }, &mut world.env);
            world.env.schedule(Duration::ZERO, Endpoint::Operator(index), Event::Tick);
        }
        world
    }

    pub fn add_instance(&mut self) {
        let name = format!("i{}", self.machines.len());
        self.api.desired.members.insert(name.clone());
        self.add_machine(name);
    }

    pub fn add_machine(&mut self, name: String) {
        let endpoint = Endpoint::Machine(self.machines.len());
        self.machines.push(Machine::new(name, endpoint, self.runs_release));
        self.env.schedule(self.env.now, endpoint, Event::Tick);
    }

    pub fn listed(&self) -> impl Iterator<Item = &Machine> + Clone {
        self.machines.iter().filter(|machine| machine.is_listed)
    }

    pub fn lease_holder(&self) -> Option<usize> {
        self.machines.iter().position(|machine| machine.holds_lease(&self.env))
    }

    /// Runs until `holds` is true, and returns whether that happened within `timeout`.
    pub fn run_until(
        &mut self,
        timeout: Duration,
        mut holds: impl FnMut(&mut Self) -> bool,
    ) -> bool {
        let deadline = self.env.now + timeout;
        while !holds(self) {
            if self.env.now >= deadline {
                return false;
            }
            self.step();
        }
        true
    }

    pub fn step(&mut self) {
        let (endpoint, event) = self.env.next_event();
        if endpoint == Endpoint::Operator(0) && matches!(event, Event::Tick) {
            oracle::check_short_lease(self);
        }
        let Self { env, api, machines, operators, frozen_until, .. } = self;
        if let Some(&resume_at) =
            frozen_until.get(&endpoint).filter(|resume_at| **resume_at > env.now)
        {
            let at = resume_at + env.up_to(Duration::from_millis(5));
            return env.schedule(at, endpoint, event);
        }
        let is_gone =
            |index: usize| !machines[index].is_listed && machines[index].process.is_none();
        if matches!(endpoint, Endpoint::Machine(index) if is_gone(index)) {
            return env.routes.retain(|_, owner| *owner != endpoint);
        }
        if matches!(event, Event::Tick) {
            let at = env.now + TICK_INTERVAL + env.up_to(TICK_INTERVAL / 4);
            env.schedule(at, endpoint, Event::Tick);
        }
        match (endpoint, event) {
            (Endpoint::Machine(index), event) => machines[index].handle(event, env),
            (Endpoint::Operator(index), event) => {
                operators[index].handle(event, &View { endpoint, api, machines }, env);
            }
            (Endpoint::Api, Event::Arrival(from, message)) => {
                let election = Some(api.ledger.clone()).filter(|ledger| ledger.is_electing());
                if let (true, Some(election)) = (api.handle(from, message, env), election) {
                    oracle::check_election(self, &election);
                }
                self.remove_unwanted_instances();
            }
            (Endpoint::Api, event) => unreachable!("{event:?}"),
        }
        oracle::check(self);
    }

    /// Removes the instances that are no longer desired as soon as the ledger allows, as the
    /// operator does.
    pub fn remove_unwanted_instances(&mut self) {
        let Api { ledger, desired, .. } = &self.api;
        for machine in self.machines.iter_mut().filter(|_| ledger.primary.is_some()) {
            let name = &machine.name;
            if machine.is_listed && !desired.members.contains(name) && !ledger.counts_on(name) {
                self.env.trace(format_args!("{name} is removed"));
                (machine.is_listed, machine.process) = (false, None);
            }
        }
    }
}
