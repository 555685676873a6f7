//! What an election can conclude from the instances that are fenced: whether the former primary has
//! stopped, whether the fenced instances hold every acknowledged write, and which of them wins.

use super::{Absent, Situation, Waiting};
use crate::{Ledger, QuorumConfig, Report};
use std::collections::BTreeSet;
use std::time::Duration;

/// A volume counts as working while it has been stalled for less than this.
const MAX_HEALTHY_STALL_MILLIS: u64 = 2000;

/// Checks that the election in `ledger` could be won if every instance that answers, and whose
/// volume works, were fenced.
pub(super) fn check_electable(situation: &Situation, ledger: &Ledger) -> Result<(), Waiting> {
    let able = situation.reports().filter(|it| it.stalled_millis < MAX_HEALTHY_STALL_MILLIS);
    FencedSet { ledger, fenced: &Vec::from_iter(able) }.winner(situation).map(drop)
}

pub(super) struct FencedSet<'a> {
    pub ledger: &'a Ledger,
    pub fenced: &'a [&'a Report],
}

impl<'a> FencedSet<'a> {
    /// The instance to promote once the lease has ended.
    pub fn winner(&self, situation: &Situation) -> Result<&'a Report, Waiting> {
        let (desired, absent) = (situation.desired, self.absent());
        let is_accepted = self.is_accepted(situation, &absent);
        if !(self.has_everyone()
            || self.has_deposed_primaries()
            || self.denies_a_majority()
            || is_accepted)
        {
            return Err(Waiting::ForMajority(absent));
        }
        let terms = self.ledger.current_terms();
        let rank = |report: &&'a Report| {
            let name = &report.name;
            let is_in_sync = terms.is_some_and(|terms| terms.is_in_sync(name));
            let is_desired = desired.primary.as_ref() == Some(name);
            let (stays, led) = (desired.members.contains(name), self.deposed().contains(name));
            let tie = (is_in_sync, is_desired, stays, led, std::cmp::Reverse(name));
            (report.position, tie)
        };
        let members = self.fenced.iter().copied().filter(|it| self.ledger.counts_on(&it.name));
        let is_blank_standby =
            terms.and_then(|terms| terms.standby.as_ref()).is_some_and(crate::Standby::is_blank);
        let may_start_empty = desired.may_start_empty || is_blank_standby;
        let may_be_empty =
            self.has_everyone() && (may_start_empty || self.is_first() || is_accepted);
        let winner = members.max_by_key(rank).filter(|it| it.position.is_some() || may_be_empty);
        let Some(winner) = winner else { return Err(Waiting::ForData(absent)) };
        let is_all_there_is = may_start_empty && absent.needed.iter().all(|it| self.is_fenced(it));
        if self.meets_the_terms() || is_all_there_is || is_accepted {
            Ok(winner)
        } else {
            Err(Waiting::ForWitnesses(absent))
        }
    }

    /// Whether the winner can be promoted without waiting for the lease to end. While a member is
    /// missing the wait stays, because it also gives that member time to join the election.
    pub fn needs_no_wait(&self) -> bool {
        self.has_everyone() && (self.is_first() || self.has_deposed_primaries())
    }

    /// How long ago the former primary's lease was last renewed, if the fenced instances can tell. Only a
    /// majority renews a short lease, and every majority includes one of them.
    pub fn short_lease_age(&self) -> Option<Duration> {
        let Ledger { terms, .. } = self.ledger;
        let is_short = terms.iter().all(|terms| terms.short_lease);
        // A missing replica gets the time of a whole lease to join the election.
        let is_deposed = |name: &&String| matches!(self.deposed(), [only] if only == *name);
        let mut others = terms.iter().flat_map(|it| &it.members).filter(|it| !is_deposed(it));
        let has_the_others = others.all(|name| self.is_fenced(name));
        let ages = self.fenced.iter().map(|report| Duration::from_millis(report.supported_millis));
        ages.min().filter(|_| is_short && has_the_others)
    }

    /// Whether this is the ledger's first election. A new ledger knows nothing of earlier writes.
    pub fn is_first(&self) -> bool {
        self.deposed().is_empty()
    }

    /// Whether the most advanced fenced instance has every acknowledged write.
    pub fn holds_every_write(&self) -> bool {
        let is_covered = |terms: &QuorumConfig| {
            terms.is_synchronous() && self.unknown(terms) <= terms.witnesses()
        };
        self.is_first() || self.has_deposed_primaries() || self.ledger.terms.iter().all(is_covered)
    }

    /// Whether the fenced instances are enough for an election under the ledger's terms. Some terms
    /// require less than [`Self::holds_every_write`].
    pub fn meets_the_terms(&self) -> bool {
        let is_met = |terms: &QuorumConfig| match terms.mode {
            None if self.has_everyone() || !terms.is_synchronous() => true,
            Some(_) if !terms.is_synchronous() => self.unknown(terms) <= terms.replicas_in_sync(),
            _ => self.unknown(terms) <= terms.witnesses(),
        };
        self.holds_every_write() || self.ledger.terms.iter().all(is_met)
    }

    pub fn absent(&self) -> Absent {
        let terms = self.ledger.terms.iter();
        let absent = |names: Vec<&String>| {
            let names = names.into_iter().filter(|name| !self.is_witness(name));
            BTreeSet::from_iter(names.cloned()).into_iter().collect()
        };
        Absent {
            needed: absent(terms.clone().flat_map(QuorumConfig::in_sync).collect()),
            all: absent(terms.flat_map(|terms| &terms.members).collect()),
        }
    }

    pub fn is_witness(&self, name: &str) -> bool {
        self.fenced.iter().any(|report| report.name == name && report.position.is_some())
    }

    /// How many in-sync members are not fenced with their data, so that their writes are unknown.
    fn unknown(&self, terms: &QuorumConfig) -> usize {
        terms.in_sync().filter(|name| !self.is_witness(name)).count()
    }

    fn is_accepted(&self, situation: &Situation, absent: &Absent) -> bool {
        let recorded = self.ledger.change.iter().flat_map(|change| &change.given_up);
        let given_up: Vec<_> = recorded.chain(situation.given_up()).collect();
        !given_up.is_empty() && absent.all.iter().all(|name| given_up.contains(&name))
    }

    fn has_everyone(&self) -> bool {
        let mut members = self.ledger.terms.iter().flat_map(|terms| &terms.members);
        members.all(|name| self.is_fenced(name))
    }

    /// Whether every deposed primary is fenced with its data. An instance with an empty volume does
    /// not count, because the process that had the old volume may still run.
    fn has_deposed_primaries(&self) -> bool {
        !self.is_first() && self.deposed().iter().all(|name| self.is_witness(name))
    }

    fn denies_a_majority(&self) -> bool {
        let is_stopped = |name: &String| {
            if self.deposed().contains(name) { self.is_witness(name) } else { self.is_fenced(name) }
        };
        let unfenced =
            |terms: &QuorumConfig| terms.members.iter().filter(|it| !is_stopped(it)).count();
        !self.is_first() && self.ledger.terms.iter().all(|terms| unfenced(terms) < terms.majority())
    }

    fn deposed(&self) -> &[String] {
        self.ledger.change.as_ref().map_or(&[], |change| &change.deposed)
    }

    fn is_fenced(&self, name: &str) -> bool {
        self.fenced.iter().any(|report| report.name == name)
    }
}
