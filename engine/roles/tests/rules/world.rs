//! One store with all that is around it, moved on one event at a time.

use crate::engine::Machine;
use crate::network::{Event, Outside, Party};
use crate::operator::{Api, Operator, View};
use crate::oracle;
use durablestore_roles::Mode;
use std::collections::BTreeMap;
use std::time::Duration;

const TICK: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct World {
    pub outside: Outside,
    pub api: Api,
    pub machines: Vec<Machine>,
    pub operators: [Operator; 2],
    pub most_members: usize,
    /// New instances run the engine of release 0.1.0.
    pub runs_release: bool,
    /// A frozen process handles nothing until then, and its clock runs on.
    pub thaws: BTreeMap<Party, Duration>,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut world = Self::default();
        world.outside.rng.seed(seed);
        world.outside.is_traced = std::env::var_os("ROLES_TRACE").is_some();
        world.api.desired.store_id = "store".into();
        let size = world.outside.rng.choice([1, 2, 2, 3, 3, 3, 4, 5]).unwrap();
        world.most_members = size as usize + world.outside.rng.usize(1..=2);
        world.runs_release = world.outside.rng.u8(..4) == 0;
        (0..size).for_each(|_| world.add_instance());
        // Half of the stores have the default settings.
        world.outside.always_syncs = true;
        if world.runs_release || world.outside.rng.u8(..3) == 0 {
            world.api.desired.sync_replicas = world.outside.rng.u32(..size.min(3));
            world.outside.always_syncs = world.outside.rng.u8(..3) == 0;
            if world.outside.rng.bool() {
                world.api.desired.mode = Mode::Asynchronous;
            }
        }
        for (index, operator) in world.operators.iter_mut().enumerate() {
            let runs = index == 0 || world.outside.rng.bool();
            operator.restart(if runs { Duration::ZERO } else { Duration::MAX }, &mut world.outside);
            world.outside.schedule(Duration::ZERO, Party::Operator(index), Event::Tick);
        }
        world
    }

    pub fn add_instance(&mut self) {
        let name = format!("i{}", self.machines.len());
        self.api.desired.members.insert(name.clone());
        self.add_machine(name);
    }

    pub fn add_machine(&mut self, name: String) {
        let party = Party::Machine(self.machines.len());
        self.machines.push(Machine::new(name, party, self.runs_release));
        self.outside.schedule(self.outside.now, party, Event::Tick);
    }

    pub fn listed(&self) -> impl Iterator<Item = &Machine> + Clone {
        self.machines.iter().filter(|machine| machine.is_listed)
    }

    pub fn lease_holder(&self) -> Option<usize> {
        self.machines.iter().position(|machine| machine.holds_lease(&self.outside))
    }

    /// Whether the condition came to hold in time.
    pub fn run_until(
        &mut self,
        patience: Duration,
        mut holds: impl FnMut(&mut Self) -> bool,
    ) -> bool {
        let deadline = self.outside.now + patience;
        while !holds(self) {
            if self.outside.now >= deadline {
                return false;
            }
            self.step();
        }
        true
    }

    pub fn step(&mut self) {
        let (party, event) = self.outside.next_event();
        let Self { outside, api, machines, operators, thaws, .. } = self;
        if let Some(&thaw) = thaws.get(&party).filter(|thaw| **thaw > outside.now) {
            let at = thaw + outside.up_to(Duration::from_millis(5));
            return outside.schedule(at, party, event);
        }
        let is_gone =
            |index: usize| !machines[index].is_listed && machines[index].process.is_none();
        if matches!(party, Party::Machine(index) if is_gone(index)) {
            return outside.routes.retain(|_, owner| *owner != party);
        }
        if matches!(event, Event::Tick) {
            let at = outside.now + TICK + outside.up_to(TICK / 4);
            outside.schedule(at, party, Event::Tick);
        }
        match (party, event) {
            (Party::Machine(index), event) => machines[index].handle(event, outside),
            (Party::Operator(index), event) => {
                operators[index].handle(event, &View { party, api, machines }, outside);
            }
            (Party::Api, Event::Arrival(from, message)) => {
                let election = Some(api.ledger.clone()).filter(|ledger| ledger.is_electing());
                if let (true, Some(election)) = (api.handle(from, message, outside), election) {
                    oracle::check_election(self, &election);
                }
                self.remove_spare_instances();
            }
            (Party::Api, event) => unreachable!("{event:?}"),
        }
        oracle::check(self);
    }

    /// As the operator does, as early as the ledger allows.
    pub fn remove_spare_instances(&mut self) {
        let Api { ledger, desired, .. } = &self.api;
        for machine in self.machines.iter_mut().filter(|_| ledger.primary.is_some()) {
            let name = &machine.name;
            if machine.is_listed && !desired.members.contains(name) && !ledger.counts_on(name) {
                self.outside.trace(format_args!("{name} is removed"));
                (machine.is_listed, machine.process) = (false, None);
            }
        }
    }
}
