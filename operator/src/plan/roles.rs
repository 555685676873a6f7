//! Who leads: asks the arbiter in `engine/roles` for its decision, and turns that into steps and status.

use std::collections::BTreeMap;

use durablestore_api::{KeptVolume, Source, StoreReason};
use durablestore_roles::arbiter::{self, Decision, Seen, Situation, Waiting};
use durablestore_roles::{Address, Ledger};

use super::part::PlanPart;
use super::survey::{Standing, Survey};
use super::{
    Finding, Memory, Step, access, bootstrap, capacity, desired, health, kept, restore,
    role_events, succession, waiting,
};
use crate::blueprint::Blueprint;
use crate::engine::{EngineError, EngineState};
use crate::resources::CLIENT_PORT;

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
    pub following: Option<Source>,
    pub loss_to_accept: Option<String>,
}

pub(super) fn decide<'a>(
    survey: &'a Survey,
    blueprint: Option<&Blueprint>,
    kept_volumes: Vec<KeptVolume>,
    memory: &mut Memory,
) -> Roles<'a> {
    // A pause, or a spec that cannot be used, stops neither the lease nor a failover.
    if (blueprint.is_none() && survey.ledger.epoch == 0) || restore::is_pending(survey) {
        return Roles::unchanged(survey, kept_volumes);
    }
    match blueprint.and_then(|blueprint| access::start_obstacle(survey, blueprint)) {
        Some(finding) => Roles { part: finding.into(), ..Roles::unchanged(survey, kept_volumes) },
        None => arbitrate(survey, blueprint, kept_volumes, memory),
    }
}

fn arbitrate<'a>(
    survey: &'a Survey,
    blueprint: Option<&Blueprint>,
    kept_volumes: Vec<KeptVolume>,
    memory: &mut Memory,
) -> Roles<'a> {
    let credentials = bootstrap::provide_credentials(survey);
    let has_credentials = credentials.as_ref().is_ok_and(Vec::is_empty);
    let (members, admissions) = desired::members(survey, memory);
    let (successor, handover_findings) = succession::choose(survey, blueprint, memory);
    let import = bootstrap::import(survey, memory);
    let wish = desired::build(survey, blueprint, members, successor, import.server, &kept_volumes);
    let instances: BTreeMap<_, _> =
        survey.instances.iter().map(|it| (it.name.to_owned(), seen(it))).collect();
    let situation = Situation {
        ledger: &survey.ledger,
        instances: &instances,
        wish: &wish,
        now: survey.seen.now,
    };
    let (roles, waiting) = match arbiter::decide(&situation, &mut memory.arbiter) {
        Decision::Record(ledger, event) => {
            (record(survey, ledger, event, kept_volumes, memory), None)
        }
        Decision::Send { orders, waiting } => {
            // An engine is told to follow the outside server only once it can sign in there.
            let orders = orders.into_iter().filter(|_| has_credentials || wish.import.is_none());
            let orders = orders.map(|(instance, envelope)| Step::Order { instance, envelope });
            (Roles { orders: orders.collect(), ..Roles::unchanged(survey, kept_volumes) }, waiting)
        }
    };

    let is_importing = wish.import.is_some() && !survey.ledger.store_id.is_empty();
    let ledger = roles.ledger.as_ref().unwrap_or(&survey.ledger);
    let unsettled = unsettled(survey, ledger, blueprint).filter(|_| !is_importing);
    let (findings, loss_to_accept) = match (waiting, &wish.import) {
        (Some(Waiting::ForCutOver), Some(server)) => {
            (PlanPart::from(bootstrap::finding(survey, server)) + unsettled, None)
        }
        (Some(waiting), _) => {
            let explanation = waiting::explain(survey, &waiting, memory);
            (explanation.finding.into(), explanation.loss_to_accept)
        }
        (None, _) => (unsettled.into(), None),
    };
    let before_decision = PlanPart::from(credentials)
        + admissions
        + capacity::findings(survey)
        + handover_findings
        + import.event;
    Roles {
        part: before_decision + roles.part + findings,
        following: import.following,
        loss_to_accept: loss_to_accept.or(import.loss_to_accept),
        ..roles
    }
}

impl Roles<'_> {
    fn unchanged(survey: &Survey, kept_volumes: Vec<KeptVolume>) -> Self {
        Self {
            orders: Vec::new(),
            part: PlanPart::default(),
            ledger: survey.status.ledger.clone(),
            changes_ledger: false,
            primary: survey.status.primary.clone(),
            new_primary: None,
            kept_volumes,
            following: survey.status.following.clone(),
            loss_to_accept: None,
        }
    }
}

/// The result of a pass in which the arbiter has a new ledger to record.
fn record<'a>(
    survey: &'a Survey,
    ledger: Ledger,
    event: arbiter::Event,
    kept_volumes: Vec<KeptVolume>,
    memory: &mut Memory,
) -> Roles<'a> {
    if matches!(event, arbiter::Event::HandoverWithdrawn { .. }) {
        memory.attempted(succession::task(survey));
    }
    let (kept_volumes, warning) = match &event {
        arbiter::Event::Elected { primary, loss } => {
            kept::after_election(survey, kept_volumes, primary, loss.as_ref())
        }
        _ => (kept_volumes, None),
    };
    let primary = if ledger.epoch > 0 { &ledger.primary } else { &survey.status.primary }.clone();
    Roles {
        part: PlanPart::from(warning) + role_events::describe(survey, &ledger, event),
        changes_ledger: ledger != survey.ledger,
        ledger: Some(ledger),
        new_primary: survey.ledger.successor().filter(|name| primary.as_deref() == Some(name)),
        primary,
        ..Roles::unchanged(survey, kept_volumes)
    }
}

fn seen(instance: &Standing) -> Seen {
    let host = instance.pod.and_then(|pod| pod.status.as_ref()?.pod_ip.clone());
    let is_stuck = |pod| {
        health::refuses_to_start(pod)
            || health::obstacle(pod).is_some_and(|it| it.reason != StoreReason::Crashing)
    };
    match (&instance.seen.engine, host) {
        (Some(Ok(EngineState { report, .. })), Some(host)) => Seen::Answering {
            address: Address { name: instance.name.into(), host, port: CLIENT_PORT },
            report: Box::new(report.clone()),
        },
        _ if instance.is_lost() || instance.pod.is_some_and(is_stuck) => Seen::Silent,
        (None | Some(Err(EngineError::NotListening)), _) => Seen::Starting,
        _ => Seen::Silent,
    }
}

/// Why a store that the arbiter is not waiting for has yet to settle under this ledger.
fn unsettled(survey: &Survey, ledger: &Ledger, blueprint: Option<&Blueprint>) -> Option<Finding> {
    let (Some(leader), Some(terms), Some(primary)) =
        (survey.leader, ledger.current_terms(), &ledger.primary)
    else {
        return Some(Finding::waiting(StoreReason::Electing, "A primary is being chosen."));
    };
    if let Some(to) = ledger.successor().or((*primary != leader.name).then_some(primary)) {
        return Some(Finding::waiting(
            StoreReason::HandingOver,
            format!("{} is handing over to {to}.", leader.name),
        ));
    }
    let is_settled = *ledger == survey.ledger
        && ledger.terms.len() == 1
        && leader.revision == terms.revision
        && survey.staying().all(|instance| instance.is_member)
        && blueprint.is_none_or(|blueprint| blueprint.sync_replicas == terms.sync_replicas);
    let message =
        "The members, or the number of synchronous replicas, are not yet as they will be.";
    (!is_settled).then(|| Finding::waiting(StoreReason::ChangingMembers, message))
}
