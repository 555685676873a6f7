//! Taking a retired instance away: out of the ledger, out of the Services, drained, then deleted.
//!
//! Its volume is deleted only while a primary leads, once no election could need the instance, and
//! unless it is [kept](super::kept).

use std::time::Duration;

use durablestore_api::StoreReason;
use durablestore_roles::Order;

use super::survey::{Standing, Survey};
use super::{Finding, Memory, Plan, Step, kept};
use crate::resources::{pod, volume};
use crate::write::ApiWrite;

/// Time for every node to stop sending new connections to a pod that has left the Services.
const SETTLING: Duration = Duration::from_secs(3);
/// How long its clients then get to reach the end of a request.
const DRAINING: Duration = Duration::from_secs(60);
/// Its files are not needed, so it gets no time to write a snapshot.
const GRACE_SECONDS: u32 = 15;
/// The objects on a node that is gone stay until the node is deleted.
const PATIENCE: Duration = Duration::from_secs(120);

pub(super) fn carry_out(plan: &mut Plan, survey: &Survey, memory: &mut Memory) {
    for instance in survey.instances.iter().filter(|instance| instance.is_leaving) {
        let may_go = survey.leader.is_some() && !instance.holds_data;
        if may_go && !is_drained(plan, survey, instance, memory) {
            let message = format!("Waiting for the clients of {} to move.", instance.name);
            plan.findings.push(Finding::waiting(StoreReason::Draining, message));
            continue;
        }
        if is_awaited(instance, memory) {
            plan.findings.push(finding(instance));
        }
        if !may_go {
            continue;
        }
        let why = "its instance has been retired";
        if let Some(pod) = instance.pod.filter(|_| !instance.is_terminating()) {
            plan.steps.push(ApiWrite::delete_with_grace(pod, GRACE_SECONDS, why).into());
        }
        let is_kept = kept::keep(plan, instance);
        let claim = instance.volume.filter(|_| !instance.is_doomed() && !is_kept);
        plan.steps.extend(claim.map(|claim| Step::Write(ApiWrite::delete(claim, why))));
        if instance.pod.is_none() && instance.volume.is_none_or(|it| is_kept && volume::is_kept(it))
        {
            plan.next.roster.retain(|entry| entry.name != instance.name);
        }
    }
}

/// Whether it is leaving, and the store is still to wait for that.
pub(super) fn is_awaited(instance: &Standing, memory: &mut Memory) -> bool {
    let is_deleted = instance.is_terminating() || (instance.pod.is_none() && instance.is_doomed());
    instance.is_leaving
        && !(is_deleted && memory.held(format!("{} lingers", instance.name)) >= PATIENCE)
}

pub(super) fn finding(instance: &Standing) -> Finding {
    Finding::waiting(StoreReason::Removing, format!("{} is being removed.", instance.name))
}

fn is_drained(plan: &mut Plan, survey: &Survey, instance: &Standing, memory: &mut Memory) -> bool {
    let (Some(pod), Some(report)) = (instance.pod, instance.report) else { return true };
    if instance.is_terminating() {
        return true;
    }
    if pod::is_marked_in_sync(pod) {
        return false;
    }
    let unlisted_for = memory.held(format!("{} is out of the Services", instance.name));
    if unlisted_for < SETTLING {
        return false;
    }
    if report.relayed == 0 || unlisted_for >= SETTLING + DRAINING {
        return true;
    }
    plan.steps.push(survey.order(report, Order::Drain));
    false
}
