//! Whether the primary should hand its role over, and to whom.

use std::time::Duration;

use durablestore_api::{PROMOTE_ANNOTATION, StoreReason, UpgradeMode};

use super::survey::{Standing, Survey};
use super::{Finding, Memory, Plan, access, capacity, health};
use crate::blueprint::Blueprint;
use crate::engine::EngineState;

/// Each attempt pauses writes, so one that failed is not repeated at once.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);

/// The timer that a failed handover sets.
pub(super) fn task(survey: &Survey) -> String {
    format!("handover in epoch {}", survey.ledger.epoch)
}

pub(super) fn choose(
    plan: &mut Plan,
    survey: &Survey,
    blueprint: Option<&Blueprint>,
    memory: &mut Memory,
) -> Option<String> {
    let is_due = memory.is_due(task(survey), PAUSE_AFTER_FAILURE);
    capacity::report(plan, survey);
    let (primary, leader) = (survey.primary()?, survey.leader?);
    let upgrade = &survey.seen.store.spec.upgrade;
    let is_approved = upgrade.mode == UpgradeMode::Automatic
        || upgrade.approved_revision == blueprint.map(Blueprint::revision);
    let is_forced = primary.is_terminating()
        || primary.is_doomed()
        || primary.engine.is_some_and(EngineState::refuses_writes);

    let asked = survey.seen.store.asked_to_lead().filter(|name| *name != primary.name);
    let willing = asked.and_then(|name| consider(plan, survey, name));

    // The one that has been named keeps its place. An upgrade that is not approved is a last resort.
    let rank = |it: &&Standing| {
        (
            survey.ledger.successor() != Some(it.name),
            !capacity::has_room(survey, it),
            it.is_current != is_approved,
            it.name.to_owned(),
        )
    };
    let fit = survey.staying().filter(|it| !it.is_primary && can_lead(it));
    let fit = fit.filter(|it| primary.is_terminating() || capacity::has_room(survey, it));
    let best = fit.filter(|it| is_forced || it.is_current).min_by_key(rank);
    let successor = willing.or(best)?.name;
    if !is_forced && !access::allows_handover(survey, blueprint, successor) {
        return None;
    }

    if !is_forced && willing.is_none() {
        let blueprint = blueprint.filter(|_| !primary.is_current)?;
        if survey.sound().filter(|it| it.is_member && it.is_in_sync).count() < blueprint.instances {
            return None;
        }
        if !is_approved {
            let message = format!(
                "{successor} is ready to take over. Set spec.upgrade.approvedRevision to {} to let it.",
                blueprint.revision()
            );
            plan.findings.push(Finding::waiting(StoreReason::AwaitingApproval, message));
            return None;
        }
    }
    if let Some(failure) = &leader.failed_handover {
        let reason = failure.reason.trim_end_matches('.');
        let message =
            format!("{} could not hand over, and will try again: {reason}.", primary.name);
        plan.findings.push(Finding::stalled(StoreReason::HandoverFailed, message));
    }
    (is_due || primary.is_terminating()).then(|| successor.into())
}

/// The instance that somebody has asked for, if it can lead. If not, says why.
fn consider<'a>(plan: &mut Plan, survey: &'a Survey, name: &str) -> Option<&'a Standing<'a>> {
    let remedy = format!("Remove the annotation {PROMOTE_ANNOTATION} to withdraw the request.");
    plan.findings.push(match survey.staying().find(|instance| instance.name == name) {
        Some(instance) if !capacity::has_room(survey, instance) => Finding::stalled(
            StoreReason::CannotPromote,
            format!("{name} has too little memory for the data. {remedy}"),
        ),
        Some(instance) if can_lead(instance) => return Some(instance),
        Some(_) => Finding::waiting(
            StoreReason::CannotPromote,
            format!("{name} is not in sync, or not sound. {remedy}"),
        ),
        None => Finding::stalled(
            StoreReason::CannotPromote,
            format!("The store has no instance {name:.64}. {remedy}"),
        ),
    });
    None
}

/// The Service leads only to a pod that is Ready.
fn can_lead(instance: &Standing) -> bool {
    instance.is_member
        && instance.is_in_sync
        && instance.defect.is_none()
        && instance.engine.is_some_and(|engine| !engine.refuses_writes())
        && instance.pod.is_some_and(health::is_ready)
        && !instance.is_terminating()
}
