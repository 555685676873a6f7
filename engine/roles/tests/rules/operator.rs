//! An operator reduced to what it owes the shipped arbiter, and the API server that holds the ledger.

use crate::engine::Machine;
use crate::network::{Clock, Event, Message, MonotonicTime, Outside, Party};
use durablestore_roles::arbiter::{
    self, ArbiterTimers, Decision, Desired, InstanceStatus, Situation, Waiting,
};
use durablestore_roles::{AddressedOrder, Ledger};
use std::collections::BTreeMap;
use std::time::Duration;

/// How long it waits for reports, or for the API server.
const TIMEOUT: Duration = Duration::from_millis(400);

#[derive(Default)]
pub struct Api {
    pub ledger: Ledger,
    pub version: u64,
    pub desired: Desired,
}

#[derive(Default)]
pub struct Operator {
    /// It does not run before then.
    pub starts_at: Duration,
    pub waiting: Option<Waiting>,
    clock: Clock,
    memory: ArbiterTimers,
    /// Its cache, which is stale while it cannot reach the API server.
    cached: Option<(u64, Ledger, Desired)>,
    round: u64,
    round_began: Duration,
    instances: BTreeMap<String, InstanceStatus>,
    step: Step,
}

#[derive(Default)]
enum Step {
    #[default]
    Resting,
    /// With the number of reports still to come.
    Asking(usize),
    Confirming(Vec<(String, AddressedOrder)>),
    Swapping,
}

/// What an operator can look at while it handles an event.
pub struct View<'a> {
    pub party: Party,
    pub api: &'a Api,
    pub machines: &'a [Machine],
}

impl Api {
    /// Whether the ledger has changed.
    pub fn handle(&mut self, from: Party, message: Message, outside: &mut Outside) -> bool {
        let before = self.version;
        let round = match message {
            Message::Swap { round, version, ledger } if version == self.version => {
                outside.trace(format_args!("{from:?} records {ledger:?}"));
                outside.oracle.records(&self.ledger, &ledger);
                if let Some(terms) = ledger.current_terms().filter(|it| !it.out_of_sync.is_empty())
                {
                    let is_alone = terms.replicas_in_sync() == 0;
                    outside.count(if is_alone {
                        "primary alone in sync"
                    } else {
                        "replica out of sync"
                    });
                }
                (self.ledger, self.version) = (*ledger, version + 1);
                round
            }
            Message::Swap { round, .. } => {
                outside.count("swap lost to another operator");
                round
            }
            Message::ReadVersion { round } => round,
            other => unreachable!("{other:?}"),
        };
        outside.send(Party::Api, from, Message::Version { round, version: self.version });
        self.version != before
    }
}

impl Operator {
    pub fn restart(&mut self, at: Duration, outside: &mut Outside) {
        *self = Self { starts_at: at, clock: outside.new_clock(), ..Self::default() };
    }

    pub fn handle(&mut self, event: Event, view: &View, outside: &mut Outside) {
        if outside.now < self.starts_at {
            return;
        }
        let is_late = outside.now > self.round_began + TIMEOUT;
        match (event, &mut self.step) {
            (Event::Tick, Step::Resting) => self.ask(view, outside),
            (Event::Tick, Step::Asking(_)) if is_late => self.decide(view, outside),
            (Event::Tick, _) if outside.now > self.round_began + 3 * TIMEOUT => {
                self.ask(view, outside)
            }
            (Event::Arrival(_, Message::Report { round, name, report }), Step::Asking(left))
                if round == self.round =>
            {
                let Some(machine) = listed(view, &name) else { return };
                self.instances
                    .insert(name, InstanceStatus::Answering { address: machine.address(), report });
                *left -= 1;
                if *left == 0 {
                    self.decide(view, outside);
                }
            }
            (Event::Arrival(_, Message::Version { round, version }), _) if round == self.round => {
                match std::mem::take(&mut self.step) {
                    Step::Confirming(orders) => self.send(orders, version, view, outside),
                    _ => self.ask(view, outside),
                }
            }
            _ => {}
        }
    }

    fn ask(&mut self, view: &View, outside: &mut Outside) {
        let Api { ledger, version, desired } = view.api;
        if outside.cut(Party::Api, view.party).is_none() && !outside.chance(outside.weather.delay) {
            self.cached = Some((*version, ledger.clone(), desired.clone()));
        }
        (self.round, self.round_began) = (outside.unique(), outside.now);
        self.instances.clear();
        for machine in view.machines.iter().filter(|machine| machine.is_listed) {
            let is_in_reach = outside.cut(machine.party, view.party).is_none();
            let is_starting = machine.process.is_none() && is_in_reach;
            let name = machine.name.clone();
            self.instances.insert(
                name.clone(),
                if is_starting { InstanceStatus::Starting } else { InstanceStatus::Silent },
            );
            outside.dial(view.party, machine.port, Message::Ask { round: self.round, name });
        }
        self.step = Step::Asking(self.instances.len());
    }

    fn decide(&mut self, view: &View, outside: &mut Outside) {
        self.step = Step::Resting;
        let Some((version, ledger, desired)) = &self.cached else { return };
        let now = outside.read(self.clock);
        let situation = Situation { ledger, instances: &self.instances, desired, now };
        let round = self.round;
        match arbiter::decide(&situation, &mut self.memory) {
            Decision::Record(ledger, event) => {
                outside.trace(format_args!("{:?} decides {event:?}", view.party));
                let is_silent = |(name, seen): (&String, &InstanceStatus)| {
                    ledger.counts_on(name) && !matches!(seen, InstanceStatus::Answering { .. })
                };
                outside.count(milestone(&event, self.instances.iter().any(is_silent)));
                let swap = Message::Swap { round, version: *version, ledger: Box::new(ledger) };
                outside.send(view.party, Party::Api, swap);
                self.step = Step::Swapping;
                let party = match &event {
                    arbiter::Event::Elected { primary, .. } => {
                        listed(view, primary).map(|it| it.party)
                    }
                    _ => None,
                };
                outside.exposed =
                    moment(&event).map(|moment| (moment, party.unwrap_or(view.party)));
            }
            Decision::Send { orders, waiting } => {
                if waiting != self.waiting {
                    outside.trace(format_args!("{:?} waits: {waiting:?}", view.party));
                }
                if matches!(waiting, Some(Waiting::ForWitnesses(_))) {
                    outside.count("wait for an instance in sync");
                }
                self.waiting = waiting;
                if !orders.is_empty() {
                    outside.send(view.party, Party::Api, Message::ReadVersion { round });
                    self.step = Step::Confirming(orders);
                }
            }
        }
    }

    fn send(
        &self,
        orders: Vec<(String, AddressedOrder)>,
        stored: u64,
        view: &View,
        outside: &mut Outside,
    ) {
        if self.cached.as_ref().is_none_or(|(version, ..)| *version != stored) {
            return outside.count("orders held back");
        }
        for (name, envelope) in orders {
            let InstanceStatus::Answering { address, .. } = &self.instances[&name] else {
                panic!("an order for {name}, which has not answered");
            };
            outside.count("order");
            outside.dial(view.party, address.port, Message::Order(envelope));
        }
    }
}

fn listed<'a>(view: &View<'a>, name: &str) -> Option<&'a Machine> {
    view.machines.iter().find(|machine| machine.is_listed && machine.name == name)
}

fn milestone(event: &arbiter::Event, lacks_a_member: bool) -> &'static str {
    match event {
        arbiter::Event::Elected { loss: Some(loss), .. } if loss.was_accepted => "loss accepted",
        arbiter::Event::ElectionBegan { reason: Some(why) } if why.ends_with("stalled") => {
            "stalled volume"
        }
        arbiter::Event::Elected { .. } if lacks_a_member => "election without every member",
        arbiter::Event::Elected { .. } => "election",
        arbiter::Event::HandedOver { .. } => "handover",
        arbiter::Event::HandoverWithdrawn { .. } => "handover withdrawn",
        arbiter::Event::TermsSecured => "terms secured",
        _ => "other change to the ledger",
    }
}

fn moment(event: &arbiter::Event) -> Option<MonotonicTime> {
    use arbiter::Event::*;
    match event {
        TermsChanged | TermsSecured => Some(MonotonicTime::TermsRecorded),
        HandoverBegan { .. } | HandoverWithdrawn { .. } => Some(MonotonicTime::HandoverRecorded),
        Elected { .. } | HandedOver { .. } => Some(MonotonicTime::WinnerRecorded),
        Founded | ElectionBegan { .. } | HandoverEnded => None,
    }
}
