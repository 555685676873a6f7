//! Decisions for a store that has a primary: updating its terms, renewing its lease, pointing
//! replicas at it, handing its role over, and detecting that it has failed.

use super::{
    ArbiterTimers, Decision, Event, InstanceStatus, Situation, Waiting, election, fenced_set,
    held_for, members,
};
use crate::{Change, Ledger, Order, QuorumConfig, Report, Role};
use std::time::Duration;

/// How long nobody may have heard from a primary before it is replaced.
const PRIMARY_SILENCE_TIMEOUT: Duration = Duration::from_secs(2);
/// The same under a short lease. A pause of one second, and the interval of the heartbeats, stay under it.
const SHORT_SILENCE_TIMEOUT: Duration = Duration::from_millis(1500);
/// A replica that was paused itself has not heard from the primary either, so it gets this long to do so.
const MIN_MISSING_TIME: Duration = Duration::from_millis(200);
/// How long to wait for a restarting primary that may hold the only copy of some writes.
const RESTART_TIMEOUT: Duration = Duration::from_secs(120);
/// How long a primary's volume may be stalled before a replica replaces the primary.
const STALL_TIMEOUT_MILLIS: u64 = 10_000;
/// The operator renews a lease that has less than this left. Heartbeats from replicas normally keep
/// the lease longer than this.
const RENEW_BELOW_MILLIS: u64 = 2000;

pub(super) fn decide(situation: &Situation, name: &str, timers: &mut ArbiterTimers) -> Decision {
    let ledger = situation.ledger;
    let successor = ledger.successor().and_then(|name| situation.report(name));
    if let Some(report) = successor.filter(|it| leads(it, ledger.epoch + 1)) {
        let (to, epoch) = (report.name.clone(), report.epoch);
        let next = Ledger {
            epoch,
            primary: Some(to.clone()),
            elected_run: Some(report.run.clone()),
            change: None,
            ..ledger.clone()
        };
        return Decision::Record(next, Event::HandedOver { to });
    }
    let is_elected = |report: &Report| {
        (report.epoch, &report.role) == (ledger.epoch, &Role::Fenced)
            && ledger.elected_run.as_ref() == Some(&report.run)
    };
    let Some(primary) =
        situation.report(name).filter(|it| leads(it, ledger.epoch) || is_elected(it))
    else {
        return replace(situation, name, timers);
    };
    timers.missing_since = None;
    timers.last_offset = primary.position.map(|position| position.offset);
    // Only a primary that was the sole member keeps leading after a restart. If it lost the tail of
    // its log, it is now writing to positions that a new member may already hold, and no later
    // election could rank the two logs.
    let has_restarted = ledger.elected_run.as_ref().is_some_and(|run| *run != primary.run);
    if has_restarted && ledger.terms.iter().any(|terms| terms.members.len() > 1) {
        return depose(situation, format!("{name} has restarted"));
    }
    // This includes a replica that is not a member. Such a replica cannot win, but it also needs a
    // new epoch before it follows again.
    let is_ahead = |report: &&Report| report.is_ahead && report.epoch == ledger.epoch;
    if let Some(replica) = situation.reports().find(is_ahead) {
        return depose(situation, format!("{name} has lost writes that {} holds", replica.name));
    }
    if primary.stalled_millis >= STALL_TIMEOUT_MILLIS && could_elect(situation).is_ok() {
        return depose(situation, format!("the volume of {name} has stalled"));
    }
    let terms = ledger.current_terms().expect("a ledger with a primary has terms");
    match next_ledger(situation, primary, terms) {
        Some((next, event)) => Decision::Record(next, event),
        None => Decision::Send { orders: orders(situation, primary, terms), waiting: None },
    }
}

fn leads(report: &Report, epoch: u64) -> bool {
    report.role == Role::Primary && report.epoch == epoch
}

fn depose(situation: &Situation, reason: String) -> Decision {
    Decision::Record(election::begin(situation), Event::ElectionBegan { reason: Some(reason) })
}

fn could_elect(situation: &Situation) -> Result<(), Waiting> {
    fenced_set::check_electable(situation, &election::begin(situation))
}

/// Handles a primary that is not seen to lead. An election begins only if it could be won, because
/// an election also stops a healthy primary that the operator merely cannot reach.
fn replace(situation: &Situation, name: &str, timers: &mut ArbiterTimers) -> Decision {
    let ledger = situation.ledger;
    let missing_for = held_for(&mut timers.missing_since, situation);
    let heard_ago = situation
        .reports()
        .filter(|report| report.name != name && matches!(report.role, Role::Replica(_)))
        .filter_map(|report| report.primary_heard_millis.map(Duration::from_millis))
        .min();
    let may_be_alone =
        ledger.terms.iter().any(|terms| terms.witnesses() == 0) && situation.given_up().is_empty();
    let is_loading = situation.answer(name).is_some_and(|report| report.loading);
    // If no replica has heard from the primary, the replicas have restarted too, as after a power
    // cut.
    let may_be_starting =
        situation.instances.get(name) == Some(&InstanceStatus::Starting) || heard_ago.is_none();

    let is_short = ledger.terms.iter().all(|terms| terms.short_lease);
    let timeout = if is_short { SHORT_SILENCE_TIMEOUT } else { PRIMARY_SILENCE_TIMEOUT };

    let reason = match situation.report(name) {
        Some(report) if report.epoch > ledger.epoch && missing_for < PRIMARY_SILENCE_TIMEOUT => {
            return Decision::wait(Waiting::ForInstance(ledger.successor().unwrap_or(name).into()));
        }
        Some(report) if report.epoch > ledger.epoch => format!("nobody took over from {name}"),
        Some(report) if report.position.is_none() => format!("{name} has come back with no data"),
        Some(_) => format!("{name} has restarted"),
        None if may_be_alone
            && (is_loading || (may_be_starting && missing_for < RESTART_TIMEOUT)) =>
        {
            return Decision::wait(Waiting::ForRestart(name.into()));
        }
        None if heard_ago.unwrap_or(missing_for) < timeout || missing_for < MIN_MISSING_TIME => {
            return Decision::wait(Waiting::ForInstance(name.into()));
        }
        None => format!("{name} does not answer"),
    };
    match could_elect(situation) {
        Ok(()) => depose(situation, reason),
        Err(waiting) => Decision::wait(waiting),
    }
}

/// The next change to the ledger of a store whose primary leads.
fn next_ledger(
    situation: &Situation,
    primary: &Report,
    terms: &QuorumConfig,
) -> Option<(Ledger, Event)> {
    let Situation { ledger, desired, .. } = situation;
    let mut next = (*ledger).clone();
    let is_current = primary.role == Role::Primary && primary.revision == terms.revision;
    if let Some(Change { successor: Some(to), withdrawn, .. }) = &ledger.change {
        if *withdrawn {
            next.change = None;
            return is_current.then_some((next, Event::HandoverEnded));
        }
        let failure = primary.failed_handover.clone().filter(|it| it.revision == terms.revision);
        if failure.is_none() && desired.primary.as_ref() == Some(to) && primary.in_sync.contains(to)
        {
            return None;
        }
        next.revise(terms.clone());
        next.change.as_mut()?.withdrawn = true;
        let failure = failure.map(|failure| failure.reason);
        return Some((next, Event::HandoverWithdrawn { to: to.clone(), failure }));
    }

    let desired_quorum = members::desired_quorum(situation, primary, terms);
    if desired_quorum != *terms {
        next.revise(desired_quorum);
        next.elected_run = Some(primary.run.clone());
        return Some((next, Event::TermsChanged));
    }
    if !(is_current && primary.saved && primary.secured) {
        return None;
    }
    if ledger.terms.len() > 1 {
        next.terms = vec![terms.clone()];
        return Some((next, Event::TermsSecured));
    }
    let to = desired
        .primary
        .clone()
        .filter(|to| terms.is_in_sync(to) && primary.in_sync.contains(to))?;
    next.change = Some(Change { successor: Some(to.clone()), ..Change::default() });
    Some((next, Event::HandoverBegan { to }))
}

fn orders(
    situation: &Situation,
    primary: &Report,
    terms: &QuorumConfig,
) -> Vec<(String, crate::AddressedOrder)> {
    let ledger = situation.ledger;
    let epoch = ledger.epoch;
    let mut orders = Vec::new();
    let is_current = primary.role == Role::Primary && primary.revision == terms.revision;
    let runs_low = primary.lease_millis.is_some_and(|left| left < RENEW_BELOW_MILLIS);
    if !is_current || !primary.saved || (runs_low && !terms.short_lease) {
        let order = Order::Lead { epoch, terms: terms.clone(), token: primary.token };
        orders.push(situation.order(primary, order));
    }
    let successor = ledger.change.as_ref().filter(|change| !change.withdrawn);
    if let Some(to) = successor.and_then(|change| situation.address(change.successor.as_ref()?)) {
        let order = Order::HandOver { epoch, revision: terms.revision, to: to.clone() };
        orders.push(situation.order(primary, order));
    }
    let address = situation.address(&primary.name).expect("it has answered");
    let role = Role::Replica(address.clone());
    for report in situation.reports().filter(|it| it.name != primary.name && it.epoch <= epoch) {
        if (report.epoch, &report.role) != (epoch, &role) {
            let has_acknowledged_writes = situation.desired.superseded.contains(&report.name);
            let order = Order::Follow { epoch, primary: address.clone(), has_acknowledged_writes };
            orders.push(situation.order(report, order));
        }
    }
    orders
}
