//! How far the replicas and an upgrade have come, for the status.

use std::time::Duration;

use durablestore_api::{EventReason, StoreReason, UpgradeStatus, UpgradeStep};

use super::roster::Roster;
use super::survey::{Standing, Survey};
use super::{Finding, Memory};
use crate::blueprint::Blueprint;
use crate::event::Event;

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

#[derive(Default)]
pub(super) struct UpgradeProgress {
    /// The value of `status.upgrade`.
    pub status: Option<UpgradeStatus>,
    pub finding: Option<Finding>,
    pub event: Option<Event>,
}

/// Works out how far an upgrade has come, from the roster and the findings of this pass.
pub(super) fn assess(
    survey: &Survey,
    blueprint: Option<&Blueprint>,
    roster: &Roster,
    findings: &[Finding],
) -> UpgradeProgress {
    let before = survey.status.upgrade.as_ref();
    let unchanged = || UpgradeProgress { status: before.cloned(), ..UpgradeProgress::default() };
    let Some(blueprint) = blueprint.filter(|_| survey.ledger.epoch > 0) else { return unchanged() };
    // A spec that names no storage class means the primary's, which is not known during an election.
    if survey.primary().is_none() && before.is_some() {
        return unchanged();
    }
    let revision = blueprint.revision();
    let outdated = survey.staying().find(|instance| !instance.is_current);
    let is_removing = has(findings, &[StoreReason::Draining, StoreReason::Removing]);
    if outdated.is_none() && !(before.is_some() && is_removing) {
        let note = format!("Every instance is of revision {revision}.");
        let event = before.map(|_| Event::normal(EventReason::UpgradeFinished, note));
        return UpgradeProgress { event, ..UpgradeProgress::default() };
    }
    let before = before.filter(|before| before.revision == revision);
    let message = outdated.map(|outdated| {
        let why = blueprint.inputs.difference_from(outdated.inputs.as_ref());
        format!("The store is moving to revision {revision}, as {why}.")
    });
    let started = message.clone().filter(|_| before.is_none());
    let step = step(survey, blueprint, roster, findings).or(before.map(|before| before.step));
    UpgradeProgress {
        status: Some(UpgradeStatus { revision, step: step.unwrap_or(UpgradeStep::Starting) }),
        finding: message.map(|message| Finding::waiting(StoreReason::Upgrading, message)),
        event: started.map(|note| Event::normal(EventReason::UpgradeStarted, note)),
    }
}

/// The step that the upgrade is in, or `None` between two steps.
fn step(
    survey: &Survey,
    blueprint: &Blueprint,
    roster: &Roster,
    findings: &[Finding],
) -> Option<UpgradeStep> {
    use StoreReason::*;
    let members = survey.sound().filter(|instance| instance.is_member).count();
    let has_handed_over =
        survey.primary().is_some_and(|it| it.is_current) && members >= blueprint.instances;
    [
        (has_handed_over, UpgradeStep::Draining),
        (has(findings, &[HandingOver, HandoverFailed]), UpgradeStep::HandingOver),
        (has(findings, &[AwaitingApproval]), UpgradeStep::AwaitingApproval),
        (has(findings, &[Snapshotting]), UpgradeStep::Snapshotting),
        (roster.entries.len() > survey.instances.len(), UpgradeStep::Starting),
        (survey.sound().any(|instance| instance.report.is_none()), UpgradeStep::Starting),
        (has(findings, &[ComparingDigests, DigestMismatch]), UpgradeStep::ComparingDigests),
        (has(findings, &[Syncing, SyncStalled]), UpgradeStep::Syncing),
        (has(findings, &[Draining, Removing]), UpgradeStep::Draining),
    ]
    .into_iter()
    .find_map(|(holds, step)| holds.then_some(step))
}

fn has(findings: &[Finding], reasons: &[StoreReason]) -> bool {
    findings.iter().any(|finding| reasons.contains(&finding.reason))
}
