//! How far the replicas and an upgrade have come, for the status.

use std::time::Duration;

use durablestore_api::{EventReason, StoreReason, UpgradeStatus, UpgradeStep};

use super::survey::{Standing, Survey};
use super::{Finding, Memory, Plan};
use crate::blueprint::Blueprint;

/// How long a replica that is behind may receive nothing.
const SYNC_PATIENCE: Duration = Duration::from_secs(30);

/// Why a replica that answers is not in sync.
pub(super) fn sync(survey: &Survey, instance: &Standing, memory: &mut Memory) -> Option<Finding> {
    let (name, primary) = (instance.name, &survey.leader?.name);
    let report = instance.report.filter(|_| !instance.is_in_sync)?;
    if report.store.as_ref().is_some_and(|store| *store != survey.ledger.store_id) {
        let message = format!(
            "The volume of {name} belongs to another store. Delete its claim to have it rebuilt."
        );
        return Some(Finding::stalled(StoreReason::ForeignVolume, message));
    }
    if memory.held(format!("{name} has received {} bytes", report.received_bytes)) < SYNC_PATIENCE {
        return Some(Finding::waiting(
            StoreReason::Syncing,
            format!("{name} is catching up with {primary}."),
        ));
    }
    let why = report.link_error.as_deref().unwrap_or("nothing arrives").trim_end_matches('.');
    Some(Finding::stalled(
        StoreReason::SyncStalled,
        format!("{name} cannot catch up with {primary}: {why}."),
    ))
}

pub(super) fn assess(plan: &mut Plan, survey: &Survey, blueprint: Option<&Blueprint>) {
    let Some(blueprint) = blueprint.filter(|_| survey.ledger.epoch > 0) else { return };
    let (revision, before) = (blueprint.revision(), plan.next.upgrade.take());
    let outdated = survey.staying().find(|instance| !instance.is_current);
    let is_removing = has(plan, &[StoreReason::Draining, StoreReason::Removing]);
    // In an election, there is no primary to say what class a spec that names none stands for.
    if survey.primary().is_none() && before.is_some() {
        plan.next.upgrade = before;
        return;
    }
    if outdated.is_none() && !(before.is_some() && is_removing) {
        if before.is_some() {
            plan.tell(
                EventReason::UpgradeFinished,
                format!("Every instance is of revision {revision}."),
            );
        }
        return;
    }
    let before = before.filter(|before| before.revision == revision);
    if let Some(outdated) = outdated {
        let why = blueprint.inputs.difference_from(outdated.inputs.as_ref());
        let message = format!("The store is moving to revision {revision}, as {why}.");
        if before.is_none() {
            plan.tell(EventReason::UpgradeStarted, message.clone());
        }
        plan.findings.push(Finding::waiting(StoreReason::Upgrading, message));
    }
    let step = step(plan, survey, blueprint).or(before.map(|before| before.step));
    plan.next.upgrade =
        Some(UpgradeStatus { revision, step: step.unwrap_or(UpgradeStep::Starting) });
}

/// The first finding gives the reason. A handover says more than its cause, and the ledger's own
/// small steps say less than anything else.
pub(super) fn rank(findings: &mut Vec<Finding>) {
    findings.sort_by_key(|finding| finding.reason != StoreReason::HandingOver);
    if findings.len() > 1 {
        findings.retain(|finding| finding.reason != StoreReason::ChangingMembers);
    }
}

/// `None` between two steps.
fn step(plan: &Plan, survey: &Survey, blueprint: &Blueprint) -> Option<UpgradeStep> {
    let members = survey.sound().filter(|instance| instance.is_member).count();
    let has_handed_over =
        survey.primary().is_some_and(|it| it.is_current) && members >= blueprint.instances;
    [
        (has_handed_over, UpgradeStep::Draining),
        (
            has(plan, &[StoreReason::HandingOver, StoreReason::HandoverFailed]),
            UpgradeStep::HandingOver,
        ),
        (has(plan, &[StoreReason::AwaitingApproval]), UpgradeStep::AwaitingApproval),
        (has(plan, &[StoreReason::Snapshotting]), UpgradeStep::Snapshotting),
        (plan.next.roster.len() > survey.instances.len(), UpgradeStep::Starting),
        (survey.sound().any(|instance| instance.report.is_none()), UpgradeStep::Starting),
        (
            has(plan, &[StoreReason::ComparingDigests, StoreReason::DigestMismatch]),
            UpgradeStep::ComparingDigests,
        ),
        (has(plan, &[StoreReason::Syncing, StoreReason::SyncStalled]), UpgradeStep::Syncing),
        (has(plan, &[StoreReason::Draining, StoreReason::Removing]), UpgradeStep::Draining),
    ]
    .into_iter()
    .find_map(|(holds, step)| holds.then_some(step))
}

fn has(plan: &Plan, reasons: &[StoreReason]) -> bool {
    plan.findings.iter().any(|finding| reasons.contains(&finding.reason))
}
