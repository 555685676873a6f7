//! A minimal model of the operator around the real arbiter, and of the API server that holds the
//! ledger.

use crate::engine::Machine;
use crate::network::{Clock, Endpoint, Environment, Event, Message, Transition};
use durablestore_roles::arbiter::{
    self, ArbiterTimers, Decision, Desired, InstanceStatus, Situation, Waiting,
};
use durablestore_roles::{AddressedOrder, Ledger};
use std::collections::BTreeMap;
use std::time::Duration;

/// How long an operator waits for reports, or for the API server.
const REPLY_TIMEOUT: Duration = Duration::from_millis(400);

#[derive(Default)]
pub struct Api {
    pub ledger: Ledger,
    pub version: u64,
    pub desired: Desired,
}

#[derive(Default)]
pub struct Operator {
    /// The operator does not run before this time.
    pub starts_at: Duration,
    pub waiting: Option<Waiting>,
    clock: Clock,
    timers: ArbiterTimers,
    /// The operator's cache, which is stale while the API server is unreachable.
    cached: Option<(u64, Ledger, Desired)>,
    round: u64,
    round_began: Duration,
    instances: BTreeMap<String, InstanceStatus>,
    step: Step,
}

#[derive(Default)]
enum Step {
    #[default]
    Idle,
    /// With the number of reports still to come.
    Asking(usize),
    Confirming(Vec<(String, AddressedOrder)>),
    Swapping,
}

/// What an operator can look at while it handles an event.
pub struct View<'a> {
    pub endpoint: Endpoint,
    pub api: &'a Api,
    pub machines: &'a [Machine],
}

impl Api {
    /// Handles a request, and returns whether the ledger has changed.
    pub fn handle(&mut self, from: Endpoint, message: Message, env: &mut Environment) -> bool {
        let before = self.version;
        let round = match message {
            Message::Swap { round, version, ledger } if version == self.version => {
                env.trace(format_args!("{from:?} records {ledger:?}"));
                env.oracle.records(&self.ledger, &ledger);
                if let Some(terms) = ledger.current_terms().filter(|it| !it.out_of_sync.is_empty())
                {
                    let is_alone = terms.replicas_in_sync() == 0;
                    env.count(if is_alone {
                        "primary alone in sync"
                    } else {
                        "replica out of sync"
                    });
                }
                (self.ledger, self.version) = (*ledger, version + 1);
                round
            }
            Message::Swap { round, .. } => {
                env.count("swap lost to another operator");
                round
            }
            Message::ReadVersion { round } => round,
            other => unreachable!("{other:?}"),
        };
        env.send(Endpoint::Api, from, Message::Version { round, version: self.version });
        self.version != before
    }
}

impl Operator {
    pub fn restart(&mut self, at: Duration, env: &mut Environment) {
        *self = Self { starts_at: at, clock: env.new_clock(), ..Self::default() };
    }

    pub fn handle(&mut self, event: Event, view: &View, env: &mut Environment) {
        if env.now < self.starts_at {
            return;
        }
        let is_late = env.now > self.round_began + REPLY_TIMEOUT;
        match (event, &mut self.step) {
            (Event::Tick, Step::Idle) => self.ask(view, env),
            (Event::Tick, Step::Asking(_)) if is_late => self.decide(view, env),
            (Event::Tick, _) if env.now > self.round_began + 3 * REPLY_TIMEOUT => {
                self.ask(view, env)
            }
            (Event::Arrival(_, Message::Report { round, name, report }), Step::Asking(left))
                if round == self.round =>
            {
                let Some(machine) = listed(view, &name) else { return };
                self.instances
                    .insert(name, InstanceStatus::Answering { address: machine.address(), report });
                *left -= 1;
                if *left == 0 {
                    self.decide(view, env);
                }
            }
            (Event::Arrival(_, Message::Version { round, version }), _) if round == self.round => {
                match std::mem::take(&mut self.step) {
                    Step::Confirming(orders) => self.send(orders, version, view, env),
                    _ => self.ask(view, env),
                }
            }
            _ => {}
        }
    }

    fn ask(&mut self, view: &View, env: &mut Environment) {
        let Api { ledger, version, desired } = view.api;
        if env.cut(Endpoint::Api, view.endpoint).is_none() && !env.chance(env.fault_rates.delay) {
            self.cached = Some((*version, ledger.clone(), desired.clone()));
        }
        (self.round, self.round_began) = (env.unique(), env.now);
        self.instances.clear();
        for machine in view.machines.iter().filter(|machine| machine.is_listed) {
            let is_in_reach = env.cut(machine.endpoint, view.endpoint).is_none();
            let is_starting = machine.process.is_none() && is_in_reach;
            let name = machine.name.clone();
            self.instances.insert(
                name.clone(),
                if is_starting { InstanceStatus::Starting } else { InstanceStatus::Silent },
            );
            env.dial(view.endpoint, machine.port, Message::Ask { round: self.round, name });
        }
        self.step = Step::Asking(self.instances.len());
    }

    fn decide(&mut self, view: &View, env: &mut Environment) {
        self.step = Step::Idle;
        let Some((version, ledger, desired)) = &self.cached else { return };
        let now = env.read(self.clock);
        let situation = Situation { ledger, instances: &self.instances, desired, now };
        let round = self.round;
        match arbiter::decide(&situation, &mut self.timers) {
            Decision::Record(ledger, event) => {
                env.trace(format_args!("{:?} decides {event:?}", view.endpoint));
                let is_silent = |(name, seen): (&String, &InstanceStatus)| {
                    ledger.counts_on(name) && !matches!(seen, InstanceStatus::Answering { .. })
                };
                env.count(milestone(&event, self.instances.iter().any(is_silent)));
                let swap = Message::Swap { round, version: *version, ledger: Box::new(ledger) };
                env.send(view.endpoint, Endpoint::Api, swap);
                self.step = Step::Swapping;
                let endpoint = match &event {
                    arbiter::Event::Elected { primary, .. } => {
                        listed(view, primary).map(|it| it.endpoint)
                    }
                    _ => None,
                };
                env.last_transition = transition(&event)
                    .map(|transition| (transition, endpoint.unwrap_or(view.endpoint)));
            }
            Decision::Send { orders, waiting } => {
                if waiting != self.waiting {
                    env.trace(format_args!("{:?} waits: {waiting:?}", view.endpoint));
                }
                if matches!(waiting, Some(Waiting::ForWitnesses(_))) {
                    env.count("wait for an instance in sync");
                }
                self.waiting = waiting;
                if !orders.is_empty() {
                    env.send(view.endpoint, Endpoint::Api, Message::ReadVersion { round });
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
        env: &mut Environment,
    ) {
        if self.cached.as_ref().is_none_or(|(version, ..)| *version != stored) {
            return env.count("orders held back");
        }
        for (name, addressed) in orders {
            let InstanceStatus::Answering { address, .. } = &self.instances[&name] else {
                panic!("an order for {name}, which has not answered");
            };
            env.count("order");
            env.dial(view.endpoint, address.port, Message::Order(addressed));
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

fn transition(event: &arbiter::Event) -> Option<Transition> {
    use arbiter::Event::*;
    match event {
        TermsChanged | TermsSecured => Some(Transition::TermsRecorded),
        HandoverBegan { .. } | HandoverWithdrawn { .. } => Some(Transition::HandoverRecorded),
        Elected { .. } | HandedOver { .. } => Some(Transition::WinnerRecorded),
        Founded | ElectionBegan { .. } | HandoverEnded => None,
    }
}
