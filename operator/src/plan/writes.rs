//! Whether a write through the Service would be acknowledged now, and the causes that nothing else names.

use durablestore_api::StoreReason;
use durablestore_roles::{Report, Terms};
use k8s_openapi::api::core::v1::Pod;

use super::survey::{Standing, Survey};
use super::{Finding, Plan, health};
use crate::engine::EngineState;
use crate::resources::pod;

/// A volume that has taken nothing for this long has stalled.
const STALL_MILLIS: u64 = 4000;

pub(super) fn has_stalled(report: &Report) -> bool {
    report.stalled_millis >= STALL_MILLIS
}

pub(super) fn assess(plan: &mut Plan, survey: &Survey) {
    // A write that fails has a finding of its own, with the remedy.
    let has_failed = |engine: &EngineState| engine.refuses_writes() || engine.aof_rewrite_failed;
    let stalled = survey.staying().filter(|it| it.report.is_some_and(has_stalled));
    for instance in stalled.filter(|it| !it.engine.is_some_and(has_failed)) {
        let message =
            format!("The volume of {} has stalled: a write to it does not finish.", instance.name);
        plan.findings.insert(0, Finding::stalled(StoreReason::VolumeStalled, message));
    }
    let (Some(leader), Some(terms)) = (survey.leader, survey.ledger.current_terms()) else {
        return;
    };
    let primary = &survey.instances[0];
    let is_restarting =
        plan.findings.iter().any(|finding| finding.reason == StoreReason::Restarting);
    let Some(pod) = primary.pod.filter(|_| !is_restarting && !primary.is_terminating()) else {
        return;
    };
    if has_stalled(leader) || !health::check(pod, primary.seen.engine.as_ref()).is_empty() {
        return;
    }
    match obstacle(survey, leader, terms, pod) {
        None => plan.serving = true,
        Some(finding) => plan.findings.push(finding),
    }
}

fn obstacle(survey: &Survey, leader: &Report, terms: &Terms, pod: &Pod) -> Option<Finding> {
    let name = &leader.name;
    let replicas =
        survey.instances.iter().filter(|it| it.is_member && it.is_in_sync && !it.is_primary);
    // One that answers passes its clients on.
    let takes_clients_in_vain = |it: &Standing| {
        let is_listed = |pod| pod::is_marked_primary(pod) && health::is_ready(pod);
        !it.is_primary
            && it.report.is_none()
            && !it.is_terminating()
            && it.pod.is_some_and(is_listed)
    };
    if let Some(obstacle) = &leader.write_obstacle {
        let said = format!("{name} takes no writes: {}.", obstacle.trim_end_matches('.'));
        Some(match obstacle.starts_with("OOM") {
            true => Finding::stalled(
                StoreReason::OutOfMemory,
                format!(
                    "{said} Delete keys, or raise spec.resources.limits.memory or the maxmemory in spec.config."
                ),
            ),
            false => Finding::waiting(StoreReason::RefusingWrites, said),
        })
    } else if leader.lease_millis == Some(0) {
        Some(Finding::waiting(
            StoreReason::RefusingWrites,
            format!("The lease of {name} is being renewed."),
        ))
    } else if replicas.count() < terms.copies() {
        Some(Finding::waiting(
            StoreReason::AwaitingReplicas,
            "Writes wait until enough replicas are in sync.",
        ))
    } else if survey.seen.ours(&survey.seen.service).is_none()
        || !pod::is_marked_primary(pod)
        || survey.instances.iter().any(takes_clients_in_vain)
    {
        Some(Finding::waiting(
            StoreReason::MovingService,
            format!("The Service does not lead to {name} alone yet."),
        ))
    } else {
        None
    }
}
