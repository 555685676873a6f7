//! Who leads: the arbiter's decision for a store, and the labels that bring clients there.

use std::collections::BTreeMap;

use durablestore_api::{ACCEPT_LOSS_ANNOTATION, EventReason, StoreReason};
use durablestore_roles::arbiter::{self, Decision, Event, Loss, Seen, Situation, Waiting, Wish};
use durablestore_roles::{Address, Consent, Ledger, Terms};
use kube::ResourceExt;

use super::survey::{Standing, Survey};
use super::{
    Finding, Memory, Plan, Step, bootstrap, capacity, digests, health, kept, succession, waiting,
};
use crate::blueprint::Blueprint;
use crate::engine::{EngineError, EngineState};
use crate::resources::{CLIENT_PORT, pod};
use crate::write::ApiWrite;

pub(super) fn arbitrate(
    plan: &mut Plan,
    survey: &Survey,
    blueprint: Option<&Blueprint>,
    memory: &mut Memory,
) {
    let has_credentials = bootstrap::provide_credentials(plan, survey);
    let wish = wish(plan, survey, blueprint, memory);
    let instances: BTreeMap<_, _> =
        survey.instances.iter().map(|it| (it.name.to_owned(), seen(it))).collect();
    let situation = Situation {
        ledger: &survey.ledger,
        instances: &instances,
        wish: &wish,
        now: survey.seen.now,
    };
    match arbiter::decide(&situation, &mut memory.arbiter) {
        Decision::Record(ledger, event) => {
            announce(plan, survey, &ledger, event, memory);
            if ledger.epoch > 0 {
                plan.next.primary = ledger.primary.clone();
            }
            plan.next.ledger = Some(ledger);
        }
        Decision::Send { orders, waiting } => {
            if has_credentials || wish.import.is_none() {
                let orders = orders
                    .into_iter()
                    .map(|(instance, envelope)| Step::Order { instance, envelope });
                plan.steps.splice(..0, orders);
            }
            match (waiting, &wish.import) {
                (Some(Waiting::ForCutOver), Some(server)) => {
                    plan.findings.push(bootstrap::finding(survey, server))
                }
                (Some(waiting), _) => return waiting::explain(plan, survey, &waiting, memory),
                (None, _) => {}
            }
        }
    }
    if wish.import.is_none() || survey.ledger.store_id.is_empty() {
        let ledger = plan.next.ledger.as_ref().unwrap_or(&survey.ledger);
        plan.findings.extend(unsettled(survey, ledger, blueprint));
    }
}

fn wish(
    plan: &mut Plan,
    survey: &Survey,
    blueprint: Option<&Blueprint>,
    memory: &mut Memory,
) -> Wish {
    let (store, terms) = (&survey.seen.store, survey.ledger.current_terms());
    let members = survey.staying().filter(|it| {
        let may_join = it.is_current
            && !it.is_lost()
            && !it.is_terminating()
            && capacity::has_room(survey, it);
        terms.is_none() || it.is_member || (may_join && digests::admit(plan, survey, it, memory))
    });
    let members = members.map(|instance| instance.name.to_owned()).collect();
    let stopping = survey.instances.iter().filter(|instance| instance.is_terminating());
    let mode = blueprint.map(|blueprint| blueprint.mode).or(terms.and_then(|terms| terms.mode));
    Wish {
        store_id: store.uid().unwrap_or_default(),
        members,
        stopping: stopping.map(|instance| instance.name.to_owned()).collect(),
        superseded: kept::superseded(plan, survey),
        mode: mode.unwrap_or(store.spec.replication.mode),
        sync_replicas: sync_replicas(survey, terms, blueprint),
        primary: succession::choose(plan, survey, blueprint, memory),
        import: bootstrap::server(plan, survey, memory),
        // Without the log, an engine that is killed may rightly come back with nothing.
        may_start_empty: !store.spec.persistence.aof.enabled,
        consent: store.annotations().get(ACCEPT_LOSS_ANNOTATION).and_then(|it| Consent::parse(it)),
    }
}

/// A store that is in use goes on writing until it has the replicas for a higher number. The number is
/// never lowered for want of them.
fn sync_replicas(survey: &Survey, terms: Option<&Terms>, blueprint: Option<&Blueprint>) -> u32 {
    let present = terms.map_or(0, |terms| terms.sync_replicas);
    let wanted = blueprint.map_or(present, |blueprint| blueprint.sync_replicas);
    let replicas = survey.staying().filter(|it| it.is_member && it.is_in_sync && !it.is_primary);
    let is_new = terms.is_none() && survey.primary().is_none();
    if is_new || replicas.count() >= wanted as usize { wanted } else { present.min(wanted) }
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

fn announce(plan: &mut Plan, survey: &Survey, next: &Ledger, event: Event, memory: &mut Memory) {
    let primary = survey.ledger.primary.as_deref().unwrap_or_default();
    match event {
        Event::Founded
        | Event::ElectionBegan { reason: None }
        | Event::TermsSecured
        | Event::HandoverEnded => {}
        Event::ElectionBegan { reason: Some(reason) } => {
            plan.warn(EventReason::ElectionBegan, format!("Electing a primary, as {reason}."));
        }
        Event::Elected { primary, loss } => {
            kept::note(plan, survey, &primary, loss.as_ref());
            plan.tell(
                EventReason::Elected,
                format!("{primary} is the primary of epoch {}.", next.epoch),
            );
            loss.into_iter().for_each(|loss| announce_loss(plan, &primary, &loss));
        }
        Event::TermsChanged => {
            let terms = next.current_terms().expect("they have changed");
            let joins = |it: &&Standing| !it.is_member && terms.has(it.name);
            for new in survey.staying().filter(joins).filter(|it| digests::are_needed(survey, it)) {
                plan.tell(
                    EventReason::DigestsMatch,
                    format!("{} has the same data as {primary}.", new.name),
                );
            }
            announce_terms(plan, survey.ledger.current_terms().expect("it has a primary"), terms);
        }
        Event::HandoverBegan { to } => {
            plan.tell(EventReason::HandoverBegan, format!("{primary} is to hand over to {to}."))
        }
        Event::HandoverWithdrawn { to, failure } => {
            memory.attempted(succession::task(survey));
            let why =
                failure.unwrap_or_else(|| "it is no longer wanted, or no longer in sync".into());
            plan.warn(
                EventReason::HandoverWithdrawn,
                format!("{primary} does not hand over to {to}: {why}."),
            );
        }
        Event::HandedOver { to } => {
            plan.tell(
                EventReason::HandedOver,
                format!("{to} has taken over from {primary}, in epoch {}.", next.epoch),
            );
        }
    }
}

fn announce_loss(plan: &mut Plan, winner: &str, loss: &Loss) {
    let (reason, why) = match loss.was_accepted {
        true => (EventReason::LossAccepted, "The loss was accepted"),
        false => (EventReason::WritesMayBeLost, "The store's settings accept such a loss"),
    };
    let amount = match loss.least_bytes {
        None => "How much that is, is not known yet".into(),
        Some(0) => "None is known to be missing so far".into(),
        Some(bytes) => format!("That is at least {bytes} bytes of the log"),
    };
    let absent = loss.absent.join(" or ");
    plan.warn(
        reason,
        format!("{winner} may lack acknowledged writes that {absent} had. {amount}. {why}."),
    );
}

fn announce_terms(plan: &mut Plan, old: &Terms, new: &Terms) {
    if (&old.members, old.sync_replicas) != (&new.members, new.sync_replicas) {
        let (members, count) = (new.members.join(", "), new.sync_replicas);
        plan.tell(
            EventReason::MembersChanged,
            format!("The members are {members}, and syncReplicas is {count}."),
        );
    }
    match new.mode {
        same if same == old.mode => {}
        Some(mode) => plan.tell(EventReason::ModeChanged, format!("Replication is {mode:?}.")),
        None => plan.warn(
            EventReason::ModeChanged,
            "The store fails over as release 0.1.0 does, since an instance runs that.".into(),
        ),
    }
    for name in old.members.iter().filter(|name| new.has(name)) {
        match (old.is_in_sync(name), new.is_in_sync(name)) {
            (true, false) => {
                plan.warn(EventReason::OutOfSync, format!("Writes no longer wait for {name}."))
            }
            (false, true) => plan.tell(EventReason::InSync, format!("{name} is in sync.")),
            _ => {}
        }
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

/// The instance whose taking over this plan records.
pub(super) fn heir<'a>(plan: &Plan, survey: &'a Survey) -> Option<&'a str> {
    survey.ledger.successor().filter(|name| plan.next.primary.as_deref() == Some(name))
}

/// The primary is first, so a Service gains its new pod before it loses the old one.
pub(super) fn label(plan: &mut Plan, survey: &Survey) {
    let deposed = survey.ledger.change.as_ref().map_or(&[][..], |change| &change.deposed);
    let (mut pods, mut readers) = (0, 0);
    let primary = heir(plan, survey).or(survey.primary().map(|primary| primary.name));
    let mut instances = Vec::from_iter(&survey.instances);
    instances.sort_by_key(|instance| Some(instance.name) != primary);
    for instance in instances {
        let Some(old) = instance.pod else { continue };
        let is_primary = Some(instance.name) == primary;
        let in_sync = match (survey.leader, survey.ledger.epoch) {
            _ if is_primary => true,
            _ if instance.is_leaving => false,
            (Some(_), _) => instance.is_member && instance.is_in_sync,
            (None, 0) => instance.report.is_some_and(bootstrap::is_following),
            // Reads go on through a failover, from the replicas that were last known to be in sync.
            (None, _) => {
                pod::is_marked_in_sync(old) && !deposed.iter().any(|it| it == instance.name)
            }
        };
        let new = pod::cast(old.clone(), is_primary, in_sync);
        plan.steps.extend(ApiWrite::converge(Some(old), &new).map(Step::Write));
        pods += 1;
        let is_known = survey.leader.is_some() || instance.report.is_some();
        readers +=
            i32::from(in_sync && is_known && health::is_ready(old) && !instance.is_terminating());
    }
    (plan.next.instances, plan.next.in_sync) = (Some(pods), Some(readers));
}
