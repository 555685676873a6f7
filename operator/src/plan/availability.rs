//! Whether a write through the Service would be acknowledged now, and the obstacles that no other
//! stage reports.

use durablestore_api::StoreReason;
use durablestore_roles::{QuorumConfig, Report};
use k8s_openapi::api::core::v1::Pod;

use super::view::{InstanceView, StoreView};
use super::{Finding, health};
use crate::engine::EngineState;
use crate::resources::pod;

/// A volume has stalled when a write to it has not finished for this long.
const STALL_TIMEOUT_MILLIS: u64 = 4000;

pub(super) fn has_stalled(report: &Report) -> bool {
    report.stalled_millis >= STALL_TIMEOUT_MILLIS
}

pub(super) struct Availability {
    /// Whether a write through the Service would be acknowledged.
    pub serving: bool,
    pub stalled_volumes: Vec<Finding>,
    /// Why a healthy primary takes no writes.
    pub obstacle: Option<Finding>,
}

/// `findings` are those of the other stages, which say whether a pod is about to be restarted.
pub(super) fn assess(view: &StoreView, findings: &[Finding]) -> Availability {
    let stalled_volumes = stalled_volumes(view);
    let is_restarting = findings.iter().any(|finding| finding.reason == StoreReason::Restarting);
    let Some((leader, terms, pod)) = healthy_primary(view).filter(|_| !is_restarting) else {
        return Availability { serving: false, stalled_volumes, obstacle: None };
    };
    let obstacle = obstacle(view, leader, terms, pod);
    Availability { serving: obstacle.is_none(), stalled_volumes, obstacle }
}

fn stalled_volumes(view: &StoreView) -> Vec<Finding> {
    // A write that fails has a finding of its own, with the remedy.
    let has_failed = |engine: &EngineState| engine.refuses_writes() || engine.aof_rewrite_failed;
    let is_stalled = |it: &&InstanceView| {
        !it.is_leaving && it.report.is_some_and(has_stalled) && !it.engine.is_some_and(has_failed)
    };
    let finding = |instance: &InstanceView| {
        let message =
            format!("The volume of {} has stalled: a write to it does not finish.", instance.name);
        Finding::stalled(StoreReason::VolumeStalled, message)
    };
    view.instances.iter().rev().filter(is_stalled).map(finding).collect()
}

fn healthy_primary<'a>(view: &'a StoreView) -> Option<(&'a Report, &'a QuorumConfig, &'a Pod)> {
    let (leader, terms) = (view.leader?, view.ledger.current_terms()?);
    let primary = &view.instances[0];
    let pod = primary.pod.filter(|_| !primary.is_terminating())?;
    let is_healthy =
        !has_stalled(leader) && health::check(pod, primary.seen.engine.as_ref()).is_empty();
    is_healthy.then_some((leader, terms, pod))
}

fn obstacle(view: &StoreView, leader: &Report, terms: &QuorumConfig, pod: &Pod) -> Option<Finding> {
    let name = &leader.name;
    let replicas =
        view.instances.iter().filter(|it| it.is_member && it.is_in_sync && !it.is_primary);
    // A former primary that still has the label is harmless while it answers, because it relays its
    // clients.
    let is_dead_endpoint = |it: &InstanceView| {
        let is_listed = |pod| pod::is_labelled_primary(pod) && health::is_ready(pod);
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
    } else if view.seen.ours(&view.seen.service).is_none()
        || !pod::is_labelled_primary(pod)
        || view.instances.iter().any(is_dead_endpoint)
    {
        Some(Finding::waiting(
            StoreReason::MovingService,
            format!("The Service does not lead to {name} alone yet."),
        ))
    } else {
        None
    }
}
