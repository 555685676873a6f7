//! Checking a new instance before it counts.
//!
//! One that is made differently from the primary becomes a member only once both have the same digest
//! at the same offset. Only a member can be handed the role or win an election, so a version that
//! misreads the data is never promoted.

use std::time::Duration;

use durablestore_api::StoreReason;
use durablestore_roles::{Order, Report};

use super::survey::{Standing, Survey};
use super::{Finding, Memory, Plan, Step};

/// How long digests are waited for before they are asked for again.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) fn are_needed(survey: &Survey, instance: &Standing) -> bool {
    survey.primary().is_some_and(|primary| primary.inputs != instance.inputs)
}

/// Whether an instance that is not a member yet may become one. If not, plans to find out.
pub(super) fn admit(
    plan: &mut Plan,
    survey: &Survey,
    instance: &Standing,
    memory: &mut Memory,
) -> bool {
    let (Some(leader), Some(report)) = (survey.leader, instance.report) else { return false };
    if !are_needed(survey, instance) {
        return true;
    }
    let (name, primary) = (instance.name, &leader.name);
    let is_due = memory.is_due(task(leader, report), PATIENCE);
    match leader
        .digest
        .as_ref()
        .zip(report.digest.as_ref())
        .filter(|(a, b)| a.position == b.position)
    {
        Some((old, new)) if old.value == new.value => return true,
        Some((old, _)) => {
            let message = format!(
                "At offset {}, the data of {name} differs from that of {primary}, so it will not be \
                 promoted. Set the spec back.",
                old.position.offset
            );
            plan.findings.push(Finding::stalled(StoreReason::DigestMismatch, message));
        }
        None if instance.is_in_sync => {
            if is_due {
                plan.steps.push(survey.order(leader, Order::Digest));
            }
            let message = format!("Comparing the data of {name} with that of {primary}.");
            plan.findings.push(Finding::waiting(StoreReason::ComparingDigests, message));
        }
        None => {}
    }
    false
}

/// Starts the wait for digests, if the finished plan still asks for them.
pub(super) fn note_request(plan: &Plan, survey: &Survey, memory: &mut Memory) {
    let asks = |step: &Step| matches!(step, Step::Order { envelope, .. } if envelope.order == Order::Digest);
    let Some(leader) = survey.leader.filter(|_| plan.steps.iter().any(asks)) else { return };
    for report in survey.staying().filter(|it| it.is_in_sync).filter_map(|it| it.report) {
        memory.attempted(task(leader, report));
    }
}

fn task(leader: &Report, replica: &Report) -> String {
    format!("digests of {} and {}", leader.run, replica.run)
}
