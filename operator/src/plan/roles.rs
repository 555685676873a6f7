//! Who leads: asks the arbiter in `engine/roles` for its decision, and turns that into steps and
//! status.

use super::part::PlanPart;
use super::view::{InstanceView, StoreView};
use super::{
    Finding, Step, Timers, access, capacity, desired, election, eviction, follow, handover, health,
    kept_volumes, restore, role_events, source_login, standby,
};
use crate::engine::{EngineError, EngineState};
use crate::resources::CLIENT_PORT;
use crate::validated_spec::ValidatedSpec;
use durablestore_api::{FollowSource, KeptVolume, StoreReason};
use durablestore_roles::arbiter::{self, Decision, InstanceStatus, Situation, Waiting};
use durablestore_roles::{Address, Ledger, QuorumConfig};
use std::collections::BTreeMap;

/// Who leads after this pass, and the parts of the status that follow from that.
pub(super) struct Roles<'a> {
    /// The arbiter's orders, which come before every other step.
    pub orders: Vec<Step>,
    pub part: PlanPart,
    pub ledger: Option<Ledger>,
    /// Whether `ledger` differs from the one that was observed.
    pub changes_ledger: bool,
    pub primary: Option<String>,
    /// The successor of a handover, if this pass records that it has taken over.
    pub new_primary: Option<&'a str>,
    pub kept_volumes: Vec<KeptVolume>,
    pub following: Option<FollowSource>,
    pub loss_to_accept: Option<String>,
}

pub(super) fn decide<'a>(
    view: &'a StoreView,
    spec: Option<&ValidatedSpec>,
    kept_volumes: Vec<KeptVolume>,
    timers: &mut Timers,
) -> Roles<'a> {
    // A pause, or a spec that cannot be used, stops neither the lease nor a failover.
    if (spec.is_none() && view.ledger.epoch == 0) || restore::is_pending(view) {
        return Roles::unchanged(view, kept_volumes);
    }
    let too_old = standby::check_engines(view).filter(|_| view.ledger.epoch == 0);
    match too_old.or(spec.and_then(|spec| access::start_obstacle(view, spec))) {
        Some(finding) => Roles { part: finding.into(), ..Roles::unchanged(view, kept_volumes) },
        None => arbitrate(view, spec, kept_volumes, timers),
    }
}

fn arbitrate<'a>(
    view: &'a StoreView,
    spec: Option<&ValidatedSpec>,
    kept_volumes: Vec<KeptVolume>,
    timers: &mut Timers,
) -> Roles<'a> {
    let credentials = source_login::provide(view);
    let (standby_finding, promotion_loss) = standby::assess(view, timers);
    let has_credentials = credentials.as_ref().is_ok_and(Vec::is_empty);
    let (members, admissions) = desired::members(view, timers);
    let (successor, handover_findings) = handover::choose(view, spec, timers);
    let import = follow::import(view, timers);
    let desired = desired::build(view, spec, members, successor, import.server, &kept_volumes);
    let instances: BTreeMap<_, _> =
        view.instances.iter().map(|it| (it.name.to_owned(), arbiter_input(it))).collect();
    let situation = Situation {
        ledger: &view.ledger,
        instances: &instances,
        desired: &desired,
        now: view.seen.now,
    };
    let (roles, waiting) = match arbiter::decide(&situation, &mut timers.arbiter) {
        Decision::Record(ledger, event) => {
            (record(view, ledger, event, kept_volumes, timers), None)
        }
        Decision::Send { orders, waiting } => {
            // An engine is told to follow the outside server only once it can sign in there.
            let orders = orders.into_iter().filter(|_| has_credentials || desired.import.is_none());
            let orders = orders.map(|(instance, envelope)| Step::Order { instance, envelope });
            (Roles { orders: orders.collect(), ..Roles::unchanged(view, kept_volumes) }, waiting)
        }
    };

    let is_importing = desired.import.is_some() && !view.ledger.store_id.is_empty();
    let ledger = roles.ledger.as_ref().unwrap_or(&view.ledger);
    let unsettled = unsettled(view, ledger, spec).filter(|_| !is_importing);
    let (findings, loss_to_accept) = match (waiting, &desired.import) {
        (Some(Waiting::ForCutOver), Some(server)) => {
            (PlanPart::from(follow::finding(view, server)) + unsettled, None)
        }
        (Some(waiting), _) => {
            let explanation = election::explain(view, &waiting, timers);
            (explanation.finding.into(), explanation.loss_to_accept)
        }
        (None, _) => (unsettled.into(), None),
    };
    let before_decision = PlanPart::from(credentials)
        + admissions
        + capacity::findings(view)
        + handover_findings
        + import.event
        + standby::check_engines(view)
        + standby_finding
        + eviction::order(view, spec);
    Roles {
        part: before_decision + roles.part + findings,
        following: import.following,
        loss_to_accept: loss_to_accept.or(import.loss_to_accept).or(promotion_loss),
        ..roles
    }
}

impl Roles<'_> {
    fn unchanged(view: &StoreView, kept_volumes: Vec<KeptVolume>) -> Self {
        Self {
            orders: Vec::new(),
            part: PlanPart::default(),
            ledger: view.status.ledger.clone(),
            changes_ledger: false,
            primary: view.status.primary.clone(),
            new_primary: None,
            kept_volumes,
            following: view.status.following.clone(),
            loss_to_accept: None,
        }
    }
}

/// The result of a pass in which the arbiter has a new ledger to record.
fn record<'a>(
    view: &'a StoreView,
    ledger: Ledger,
    event: arbiter::Event,
    kept_volumes: Vec<KeptVolume>,
    timers: &mut Timers,
) -> Roles<'a> {
    if matches!(event, arbiter::Event::HandoverWithdrawn { .. }) {
        timers.attempted(handover::timer_key(view));
    }
    let (kept_volumes, warning) = match &event {
        arbiter::Event::Elected { primary, loss } => {
            kept_volumes::after_election(view, kept_volumes, primary, loss.as_ref())
        }
        _ => (kept_volumes, None),
    };
    let primary = if ledger.epoch > 0 { &ledger.primary } else { &view.status.primary }.clone();
    Roles {
        part: PlanPart::from(warning) + role_events::describe(view, &ledger, event),
        changes_ledger: ledger != view.ledger,
        ledger: Some(ledger),
        new_primary: view.ledger.successor().filter(|name| primary.as_deref() == Some(name)),
        primary,
        ..Roles::unchanged(view, kept_volumes)
    }
}

fn arbiter_input(instance: &InstanceView) -> InstanceStatus {
    let host = instance.pod.and_then(|pod| pod.status.as_ref()?.pod_ip.clone());
    let is_stuck = |pod| {
        health::refuses_to_start(pod)
            || health::obstacle(pod).is_some_and(|it| it.reason != StoreReason::Crashing)
    };
    match (&instance.seen.engine, host) {
        (Some(Ok(EngineState { report, .. })), Some(host)) => InstanceStatus::Answering {
            address: Address { name: instance.name.into(), host, port: CLIENT_PORT },
            report: Box::new(report.clone()),
        },
        _ if instance.is_lost() || instance.pod.is_some_and(is_stuck) => InstanceStatus::Silent,
        (None | Some(Err(EngineError::NotListening)), _) => InstanceStatus::Starting,
        _ => InstanceStatus::Silent,
    }
}

/// Returns a finding if an election, a handover or a change of members is still under way in this
/// ledger.
fn unsettled(view: &StoreView, ledger: &Ledger, spec: Option<&ValidatedSpec>) -> Option<Finding> {
    let (Some(leader), Some(terms), Some(primary)) =
        (view.leader, ledger.current_terms(), &ledger.primary)
    else {
        return Some(Finding::waiting(StoreReason::Electing, "A primary is being chosen."));
    };
    if let Some(to) = ledger.successor().or((*primary != leader.name).then_some(primary)) {
        return Some(Finding::waiting(
            StoreReason::HandingOver,
            format!("{} is handing over to {to}.", leader.name),
        ));
    }
    // A change of only the lease's length makes no difference to clients.
    let is_same = |it: &QuorumConfig| {
        terms.agrees_with(&QuorumConfig { short_lease: terms.short_lease, ..it.clone() })
    };
    let is_settled = *ledger == Ledger { terms: ledger.terms.clone(), ..view.ledger.clone() }
        && ledger.terms.iter().chain(&view.ledger.terms).all(is_same)
        && view.ledger.terms.iter().any(|it| it.revision == leader.revision)
        && view.staying().all(|instance| instance.is_member)
        && spec.is_none_or(|spec| spec.sync_replicas == terms.sync_replicas);
    let message = "The store's members or its number of synchronous replicas are changing.";
    (!is_settled).then(|| Finding::waiting(StoreReason::ChangingMembers, message))
}
