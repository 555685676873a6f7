//! The environment of the simulated processes: time in steps, and a network that loses, repeats,
//! delays and reorders messages.

use crate::seeds::Counts;
use durablestore_roles::shards::{Attempt, MapOrder, ShardReport, Slot, SlotMap};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::fmt;
use std::rc::Rc;

pub const MAX_SHARDS: usize = 5;
pub const KEY_COUNT: usize = 24;
/// The most steps for which a message is held up. Several moves fit in that time.
pub const MAX_DELAY: u64 = 150;

/// For each key, the number of the last write to it, or 0 if the key is absent.
pub type Keys = [u64; KEY_COUNT];

/// The keys are spread over all the slots.
pub fn slot_of_key(key: usize) -> Slot {
    (key * 701 + 100) as Slot
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    Api,
    Operator(usize),
    /// A shard's Service, which may still lead to a deposed primary.
    Service(usize),
    /// One run of a primary's process.
    Process(usize, u64),
}

/// The cluster's object.
#[derive(Clone, Debug, Default)]
pub struct Record {
    /// Rises with each change of the map.
    pub version: u64,
    /// Rises when the object is made anew.
    pub uid: u64,
    pub map: Rc<SlotMap>,
    pub wanted: usize,
}

#[derive(Clone, Debug)]
pub enum Message {
    Read,
    Record(Record),
    Swap {
        version: u64,
        map: Rc<SlotMap>,
    },
    /// The operator's second read of the record, and the orders that it sends if that is unchanged.
    Confirm {
        version: u64,
        orders: Vec<(usize, MapOrder)>,
    },
    Ask {
        uid: u64,
        known_epoch: u64,
    },
    Report {
        uid: u64,
        report: ShardReport,
    },
    Order(MapOrder),
    /// A request from the source of a move. Each attempt has a connection of its own.
    Import(Attempt, Stage, Box<Keys>),
    Done(Attempt, Stage),
    Acquire(Attempt),
    Witness(Attempt),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Begin,
    Copy,
    LastChanges,
}

/// The chances, for each message, that it goes wrong.
#[derive(Clone, Copy, Debug, Default)]
pub struct FaultRates {
    pub loss: f64,
    pub repeat: f64,
    pub delay: f64,
}

#[derive(Default)]
pub struct Environment {
    pub rng: Rng,
    pub now: u64,
    pub rates: FaultRates,
    pub counts: Counts,
    pub is_traced: bool,
    /// The shards whose state has changed in this step. Faults aim at them.
    pub changed: Vec<usize>,
    serial: u64,
    in_flight: BTreeMap<(u64, u64), (Address, Address, Message)>,
}

impl Environment {
    pub fn chance(&mut self, probability: f64) -> bool {
        self.rng.f64() < probability
    }

    /// A number that is higher than every earlier one.
    pub fn serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub fn count(&mut self, what: &'static str) {
        self.trace(format_args!("{what}"));
        *self.counts.entry(what).or_default() += 1;
    }

    pub fn trace(&self, what: fmt::Arguments) {
        if self.is_traced {
            println!("{:5} {what}", self.now);
        }
    }

    pub fn send(&mut self, from: Address, to: Address, message: Message) {
        if self.chance(self.rates.repeat) {
            self.schedule(MAX_DELAY, (from, to, message.clone()));
        }
        if !self.chance(self.rates.loss) {
            let longest = if self.chance(self.rates.delay) { MAX_DELAY } else { 1 };
            self.schedule(longest, (from, to, message));
        }
    }

    fn schedule(&mut self, longest: u64, envelope: (Address, Address, Message)) {
        let longest = (longest >> self.rng.u8(..3)).max(1);
        let key = (self.now + self.rng.u64(1..=longest), self.serial());
        self.in_flight.insert(key, envelope);
    }

    pub fn cut_imports(&mut self) {
        self.in_flight.retain(|_, (.., message)| !matches!(message, Message::Import(..)));
    }

    /// The sender, the receiver and the content of a message that is due.
    pub fn next_arrival(&mut self) -> Option<(Address, Address, Message)> {
        self.in_flight.first_entry().filter(|it| it.key().0 <= self.now).map(|it| it.remove())
    }
}
