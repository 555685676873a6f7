//! Choosing a primary: raise the epoch on the instances, wait out the lease, promote the most advanced.

use super::fenced_set::{self, FencedSet};
use super::{Absent, ArbiterTimers, Decision, Event, Loss, Situation, Waiting, held_for, members};
use crate::{Change, LEASE, Ledger, Order, QuorumConfig, Report, Role, SHORT_LEASE};
use std::time::Duration;

/// What an election waits beyond the end of a lease, for clocks that run at different rates.
const CLOCK_MARGIN: Duration = Duration::from_millis(100);

/// Starts a new ledger. The volumes may be older than the ledger, and the former primary is
/// unknown, so every instance must answer.
pub(super) fn initialize(situation: &Situation) -> Decision {
    let Situation { ledger, instances, desired, .. } = situation;
    let mut reports = Vec::new();
    for name in
        instances.keys().chain(desired.members.iter().filter(|it| !instances.contains_key(*it)))
    {
        match situation.answer(name) {
            Some(report) if !report.loading || !ledger.store_id.is_empty() => reports.push(report),
            _ if desired.import.is_some() && !ledger.store_id.is_empty() => {}
            _ => return Decision::wait(Waiting::ForInstance(name.clone())),
        }
    }
    if ledger.store_id.is_empty() {
        let oldest = reports.iter().find_map(|report| report.store.clone());
        let store_id = oldest.unwrap_or_else(|| desired.store_id.clone());
        return Decision::Record(Ledger { store_id, ..Ledger::default() }, Event::Founded);
    }
    let is_foreign = |it: &&&Report| it.store.as_ref().is_some_and(|id| *id != ledger.store_id);
    if let Some(report) = reports.iter().find(is_foreign) {
        return Decision::wait(Waiting::OtherStore(report.name.clone()));
    }
    let highest = reports.iter().map(|report| report.epoch).max().unwrap_or(0);
    if let Some((host, port)) = desired.import.clone().filter(|_| highest == 0) {
        let role = Role::Importing { host: host.clone(), port };
        let order = |report| situation.order(report, Order::Import { host: host.clone(), port });
        let orders = situation.reports().filter(|report| report.role != role).map(order).collect();
        return Decision::Send { orders, waiting: Some(Waiting::ForCutOver) };
    }
    let members: Vec<_> = situation.reports().map(|report| report.name.clone()).collect();
    if let Some(missing) = instances.keys().chain(&desired.members).find(|it| !members.contains(it))
    {
        return Decision::wait(Waiting::ForInstance(missing.clone()));
    }
    if members.is_empty() {
        return Decision::wait(Waiting::ForData(Absent::default()));
    }
    // A handover that is under way may yet use the next epoch.
    let epoch = if highest == 0 { 1 } else { highest + 2 };
    let mut next = Ledger { epoch, change: Some(Change::default()), ..(*ledger).clone() };
    let (mode, sync_replicas) = (members::mode(situation, &members, None), desired.sync_replicas);
    let standby = super::switchover::initial(desired);
    next.revise(QuorumConfig { members, sync_replicas, mode, standby, ..QuorumConfig::default() });
    Decision::Record(next, Event::ElectionBegan { reason: None })
}

/// Returns the ledger for an election that deposes the primary. Once it is recorded, no operator
/// renews that primary's lease.
pub(super) fn begin(situation: &Situation) -> Ledger {
    let (ledger, given_up) = (situation.ledger, situation.given_up().to_vec());
    let deposed: Vec<_> =
        ledger.primary.as_deref().into_iter().chain(ledger.successor()).map(String::from).collect();
    Ledger {
        // The successor of a pending handover may use the next epoch, so the election skips it.
        epoch: ledger.epoch + deposed.len() as u64,
        primary: None,
        elected_run: None,
        change: Some(Change { deposed, given_up, ..Change::default() }),
        ..ledger.clone()
    }
}

pub(super) fn decide(situation: &Situation, timers: &mut ArbiterTimers) -> Decision {
    let ledger = situation.ledger;
    let is_fenced = |report: &Report| report.epoch == ledger.epoch && report.role == Role::Fenced;
    let (fenced, unfenced): (Vec<_>, Vec<_>) =
        situation.reports().partition(|report| is_fenced(report) && report.saved);
    let fenced_set = FencedSet { ledger, fenced: &fenced };
    let outcome = fenced_set.winner(situation).and_then(|winner| {
        let has_waited = held_for(&mut timers.denied_since, situation) >= LEASE + CLOCK_MARGIN
            || fenced_set.short_lease_age().is_some_and(|age| age >= SHORT_LEASE + CLOCK_MARGIN);
        (has_waited || fenced_set.needs_no_wait()).then_some(winner).ok_or(Waiting::ForLease)
    });
    match outcome {
        Ok(winner) => {
            let offset = winner.position.map_or(0, |position| position.offset);
            let loss = (!fenced_set.holds_every_write()).then(|| Loss {
                absent: fenced_set.absent().needed,
                min_bytes: timers.last_offset.map(|last| last.saturating_sub(offset)),
                was_accepted: !fenced_set.meets_the_terms() && !situation.desired.may_start_empty,
            });
            let event = Event::Elected { primary: winner.name.clone(), loss };
            Decision::Record(promote(&fenced_set, winner), event)
        }
        Err(waiting) => {
            // Report a lasting obstacle only if it would remain once every answering instance is
            // fenced, because such a report asks a person to act.
            let waiting = match (fenced_set::check_electable(situation, ledger), unfenced.first()) {
                (Err(lasting), _) => lasting,
                (Ok(()), Some(report)) if waiting != Waiting::ForLease => {
                    Waiting::ForInstance(report.name.clone())
                }
                _ => waiting,
            };
            let fence = |report| situation.order(report, Order::Fence { epoch: ledger.epoch });
            // An instance that is still saving its fence answers no order until it has finished.
            let unasked = unfenced.into_iter().filter(|it| !is_fenced(it));
            Decision::Send { orders: unasked.map(fence).collect(), waiting: Some(waiting) }
        }
    }
}

/// Returns the ledger that names the winner as primary. Members that were not fenced with their
/// data become out of sync.
fn promote(fenced_set: &FencedSet, winner: &Report) -> Ledger {
    let (ledger, name) = (fenced_set.ledger, &winner.name);
    let mut next = Ledger {
        primary: Some(name.clone()),
        elected_run: Some(winner.run.clone()),
        change: None,
        ..ledger.clone()
    };
    let mut terms = ledger.current_terms().expect("the winner is a member").clone();
    // No replica follows the winner yet, so its first lease comes from the operator.
    terms.short_lease = false;
    if terms.mode.is_some() {
        let others = terms.members.iter().filter(|it| *it != name).cloned();
        let is_out = |it: &String| !terms.is_in_sync(it) || !fenced_set.is_witness(it);
        terms.out_of_sync = others.filter(is_out).collect();
        // The winner of an earlier such election may have restarted before it wrote anything.
        let has_led = |epoch| winner.position.is_some_and(|position| position.epoch >= epoch);
        if !fenced_set.holds_every_write() || !terms.lossy_epoch.is_none_or(has_led) {
            terms.lossy_epoch = Some(ledger.epoch);
        }
    }
    if !terms.has(name) {
        terms.members.push(name.clone());
    }
    // The existing terms do not say which other members hold the winner's writes. So until the next
    // terms are secured, only the winner counts as in sync.
    if terms.mode.is_some() && (fenced_set.is_first() || !fenced_set.meets_the_terms()) {
        let out_of_sync = terms.members.iter().filter(|it| *it != name).cloned().collect();
        next.revise(QuorumConfig { out_of_sync, ..terms.clone() });
    }
    if next.current_terms().is_none_or(|current| !current.agrees_with(&terms)) {
        next.revise(terms);
    }
    next
}
