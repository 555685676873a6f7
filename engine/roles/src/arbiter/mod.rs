//! The operator's side of the rules: from the ledger and what the instances report, the next step.
//!
//! The caller owes three things:
//!
//! - A new ledger is recorded by compare-and-swap against the one that it was decided from.
//! - Orders are sent only if the stored ledger, read *after* the reports were, is the one that they
//!   were decided from. An operator that has been overtaken then renews no lease past an election.
//! - `now` is read after the reports were.

mod election;
mod fenced_set;
mod leading;
mod members;

pub use members::MAX_LAG;

use crate::{Address, AddressedOrder, Consent, Ledger, Mode, Order, Report};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub struct Situation<'a> {
    pub ledger: &'a Ledger,
    /// Every instance that has a pod or a volume, by name.
    pub instances: &'a BTreeMap<String, InstanceStatus>,
    pub desired: &'a Desired,
    pub now: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum InstanceStatus {
    Answering {
        address: Address,
        report: Box<Report>,
    },
    /// Its process is known not to run, and is expected back: its pod is being made, or its port
    /// refuses connections.
    Starting,
    /// It did not answer, or will not come back.
    Silent,
}

/// What the spec asks for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Desired {
    /// The identity to give a store whose volumes have none.
    pub store_id: String,
    /// The instances to keep. Each becomes a member once it is in sync, and any other but the
    /// primary stops being one.
    pub members: BTreeSet<String>,
    /// Those that have been told to stop. No write should come to wait for them.
    pub stopping: BTreeSet<String>,
    /// Those that are known to hold no acknowledged write that the primary lacks.
    pub superseded: BTreeSet<String>,
    pub mode: Mode,
    pub sync_replicas: u32,
    /// The instance to hand over to. It also wins a tie in an election.
    pub primary: Option<String>,
    /// A server to follow for now. It counts only until the first election.
    pub import: Option<(String, u16)>,
    /// Members may rightly come back with no data. The newest then leads, even if it is empty.
    pub may_start_empty: bool,
    pub consent: Option<Consent>,
}

/// The arbiter's timers for one store. Losing them only makes it wait again.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ArbiterTimers {
    /// Since when the primary of this epoch has not been seen to lead.
    missing_since: Option<(u64, Duration)>,
    /// Since when, in the election of this epoch, no former primary has been able to renew its lease.
    denied_since: Option<(u64, Duration)>,
    /// How far a primary had written when it was last seen to lead.
    last_offset: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Decision {
    /// Record this, then decide again.
    Record(Ledger, Event),
    /// Send these, each to the instance named. There are none for a settled store.
    Send { orders: Vec<(String, AddressedOrder)>, waiting: Option<Waiting> },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    /// The store has its identity.
    Founded,
    /// `reason` is `None` for the first.
    ElectionBegan {
        reason: Option<String>,
    },
    /// There is no `loss` if the winner holds every acknowledged write that any volume kept.
    Elected {
        primary: String,
        loss: Option<Loss>,
    },
    TermsChanged,
    /// Earlier terms have been dropped.
    TermsSecured,
    HandoverBegan {
        to: String,
    },
    /// `failure` is `None` if it was no longer desired.
    HandoverWithdrawn {
        to: String,
        failure: Option<String>,
    },
    /// The primary has confirmed that it stays.
    HandoverEnded,
    HandedOver {
        to: String,
    },
}

/// What an election may have dropped.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Loss {
    /// Those that may hold it.
    pub absent: Vec<String>,
    /// How much of the stream the former primary was seen to have, and the winner lacks.
    pub least_bytes: Option<u64>,
    /// A person accepted it. Otherwise the settings did.
    pub was_accepted: bool,
}

/// The members that an election does not have with their data.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Absent {
    /// Those of them that were in sync.
    pub needed: Vec<String>,
    pub all: Vec<String>,
}

/// Why the store has no primary that is known to lead.
#[derive(Clone, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub enum Waiting {
    #[error("waiting for {0} to answer")]
    ForInstance(String),
    #[error("{0} is starting, and may hold writes that no replica has")]
    ForRestart(String),
    #[error("the volume of {0} belongs to another store")]
    OtherStore(String),
    #[error("too few instances are in reach to be sure that the former primary has stopped")]
    ForMajority(Absent),
    #[error("the instances in reach may lack acknowledged writes")]
    ForWitnesses(Absent),
    #[error("no instance in reach holds the store's data")]
    ForData(Absent),
    #[error("waiting for the former primary's lease to end")]
    ForLease,
    #[error("the store follows an outside server")]
    ForCutOver,
}

pub fn decide(situation: &Situation, timers: &mut ArbiterTimers) -> Decision {
    match &situation.ledger.primary {
        Some(primary) => leading::decide(situation, primary, timers),
        None if situation.ledger.is_electing() => election::decide(situation, timers),
        None => election::initialize(situation),
    }
}

impl Decision {
    fn wait(reason: Waiting) -> Self {
        Self::Send { orders: Vec::new(), waiting: Some(reason) }
    }
}

impl Situation<'_> {
    /// The instances whose writes a person has given up, under this very ledger.
    fn given_up(&self) -> &[String] {
        let consent =
            self.desired.consent.as_ref().filter(|consent| consent.holds_for(self.ledger));
        consent.map_or(&[], |consent| &consent.given_up)
    }

    /// The instances that can take orders from this store.
    fn reports(&self) -> impl Iterator<Item = &Report> + Clone {
        self.instances.keys().filter_map(|name| self.report(name))
    }

    fn report(&self, name: &str) -> Option<&Report> {
        let is_ours = |store: &String| *store == self.ledger.store_id;
        self.answer(name).filter(|it| !it.loading && it.store.as_ref().is_none_or(is_ours))
    }

    /// An answer under another name comes from whoever has the instance's former address.
    fn answer(&self, name: &str) -> Option<&Report> {
        match self.instances.get(name)? {
            InstanceStatus::Answering { report, .. } if report.name == name => Some(report),
            _ => None,
        }
    }

    fn address(&self, name: &str) -> Option<&Address> {
        match self.instances.get(name)? {
            InstanceStatus::Answering { address, .. } => Some(address),
            _ => None,
        }
    }

    fn order(&self, to: &Report, order: Order) -> (String, AddressedOrder) {
        let store = self.ledger.store_id.clone();
        (to.name.clone(), AddressedOrder { store, run: to.run.clone(), order })
    }
}

/// How long a condition has held in this epoch, given that it holds now.
fn held_for(timer: &mut Option<(u64, Duration)>, situation: &Situation) -> Duration {
    let epoch = situation.ledger.epoch;
    timer.take_if(|(since_epoch, _)| *since_epoch != epoch);
    situation.now.saturating_sub(timer.get_or_insert((epoch, situation.now)).1)
}
