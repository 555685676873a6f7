//! The environment of the simulated processes: true time, the event queue, and a network that
//! loses, repeats, delays and reorders messages.

use crate::logs::{Logs, Tip};
use crate::oracle::Oracle;
use durablestore_roles::{AddressedOrder, Heartbeat, HeartbeatAck, InstanceRecord, Ledger, Report};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

/// The longest that a message or a disk is held up. It is well over the lease.
pub const MAX_DELAY: Duration = Duration::from_secs(8);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Endpoint {
    Api,
    Operator(usize),
    Machine(usize),
}

#[derive(Clone, Debug)]
pub enum Message {
    /// `round` ties the answer to the question, as a connection would.
    Ask {
        round: u64,
        name: String,
    },
    Report {
        round: u64,
        name: String,
        report: Box<Report>,
    },
    Order(AddressedOrder),
    Heartbeat {
        heartbeat: Heartbeat,
        link: u64,
        written: Option<Tip>,
        synced: Option<Tip>,
    },
    /// This message also models the replication stream, up to `log`. A link delivers `serial`s in
    /// order.
    HeartbeatAck {
        ack: HeartbeatAck,
        link: u64,
        serial: u64,
        epoch: u64,
        log: Option<Tip>,
    },
    Swap {
        round: u64,
        version: u64,
        ledger: Box<Ledger>,
    },
    ReadVersion {
        round: u64,
    },
    Version {
        round: u64,
        version: u64,
    },
}

#[derive(Clone, Debug)]
pub enum Event {
    Tick,
    Arrival(Endpoint, Message),
    /// The disk has finished with a record, or with the log up to a write.
    Saved {
        run: u64,
        record: InstanceRecord,
        log: Option<Tip>,
    },
    Synced {
        run: u64,
        log: Tip,
    },
}

/// The chances, for each message or write to a disk, that it goes wrong.
#[derive(Clone, Copy, Debug, Default)]
pub struct FaultRates {
    pub loss: f64,
    pub repeat: f64,
    pub delay: f64,
    pub disk_stall: f64,
    /// The chance that a replica falls behind the stream.
    pub lag: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transition {
    TermsRecorded,
    TermsTaken,
    HandoverRecorded,
    HandoverOrdered,
    WinnerRecorded,
    Fenced,
    Leading,
    Following,
    /// A primary has sent a replica a write that it has not synced.
    SentAhead,
}

/// One direction of a partition.
#[derive(Clone, Copy)]
pub struct Partition {
    pub until: Duration,
    /// Whether messages that are sent during the partition arrive when it heals, as over TCP.
    pub holds_messages: bool,
}

/// A monotonic clock, which starts with its machine and runs up to 1% fast or slow.
#[derive(Clone, Copy, Default)]
pub struct Clock {
    started: Duration,
    per_mille: u32,
}

#[derive(Default)]
pub struct Environment {
    pub now: Duration,
    pub rng: Rng,
    pub fault_rates: FaultRates,
    /// The fsync policy is `always`.
    pub always_syncs: bool,
    pub cuts: BTreeMap<(Endpoint, Endpoint), Partition>,
    /// The machine that has each address, by its port.
    pub routes: BTreeMap<u16, Endpoint>,
    pub logs: Logs,
    pub oracle: Oracle,
    pub counts: BTreeMap<&'static str, u64>,
    /// The transition that has just happened and the endpoint that made it, for injecting a fault
    /// right after it.
    pub last_transition: Option<(Transition, Endpoint)>,
    pub is_traced: bool,
    queue: BTreeMap<(Duration, u64), (Endpoint, Event)>,
    serial: u64,
}

impl Environment {
    pub fn schedule(&mut self, at: Duration, endpoint: Endpoint, event: Event) {
        let serial = self.unique();
        self.queue.insert((at, serial), (endpoint, event));
    }

    /// Moves time on to the next event.
    pub fn next_event(&mut self) -> (Endpoint, Event) {
        let ((at, _), next) = self.queue.pop_first().expect("the operators always have a tick due");
        self.now = at;
        next
    }

    pub fn send(&mut self, from: Endpoint, to: Endpoint, message: Message) {
        let departure = match self.cut(from, to) {
            Some(Partition { holds_messages: false, .. }) => return,
            Some(cut) => cut.until,
            None => self.now,
        };
        if self.chance(self.fault_rates.repeat) {
            let at = departure + self.up_to(MAX_DELAY);
            self.schedule(at, to, Event::Arrival(from, message.clone()));
        }
        if !self.chance(self.fault_rates.loss) {
            let at = departure + self.latency(self.fault_rates.delay);
            self.schedule(at, to, Event::Arrival(from, message));
        }
    }

    /// Sends to whichever machine has the address now.
    pub fn dial(&mut self, from: Endpoint, port: u16, message: Message) {
        if let Some(&to) = self.routes.get(&port) {
            self.send(from, to, message);
        }
    }

    pub fn cut(&self, from: Endpoint, to: Endpoint) -> Option<Partition> {
        self.cuts.get(&(from, to)).copied().filter(|cut| cut.until > self.now)
    }

    pub fn use_disk(&mut self, endpoint: Endpoint, event: Event) {
        let at = self.now + self.latency(self.fault_rates.disk_stall);
        self.schedule(at, endpoint, event);
    }

    pub fn new_clock(&mut self) -> Clock {
        Clock { started: self.now, per_mille: self.rng.u32(990..=1010) }
    }

    pub fn read(&self, clock: Clock) -> Duration {
        (self.now - clock.started) * clock.per_mille / 1000
    }

    pub fn unique(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.rng.f64() < probability
    }

    pub fn up_to(&mut self, max: Duration) -> Duration {
        Duration::from_micros(self.rng.u64(1..=max.as_micros() as u64))
    }

    pub fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    pub fn trace(&self, what: fmt::Arguments) {
        if self.is_traced {
            println!("{:8.3} {what}", self.now.as_secs_f64());
        }
    }

    fn latency(&mut self, chance_of_long: f64) -> Duration {
        let max = match self.chance(chance_of_long) {
            true if self.rng.bool() => MAX_DELAY,
            true => Duration::from_secs(1),
            false => Duration::from_millis(10),
        };
        self.up_to(max)
    }
}
