//! Comparing a new instance's data with the primary's before the instance becomes a member.
//!
//! An instance of another revision than the primary's becomes a member only once both have the same
//! digest at the same offset. Only a member can take over in a handover or win an election, so a
//! version that misreads the data is never promoted.

use std::time::Duration;

use durablestore_api::StoreReason;
use durablestore_roles::{Order, Report};

use super::part::PlanPart;
use super::view::{InstanceView, StoreView};
use super::{Finding, Step, Timers};

/// How long the operator waits for digests before it asks for them again.
const DIGEST_RETRY_INTERVAL: Duration = Duration::from_secs(10);

pub(super) fn are_needed(view: &StoreView, instance: &InstanceView) -> bool {
    view.primary().is_some_and(|primary| primary.pod_revision != instance.pod_revision)
}

/// Succeeds if an instance that is not a member yet may become one. Otherwise it returns the order
/// that asks for digests, if that is due, and the finding that says what is awaited.
pub(super) fn admit(
    view: &StoreView,
    instance: &InstanceView,
    timers: &mut Timers,
) -> Result<(), PlanPart> {
    let (Some(leader), Some(report)) = (view.leader, instance.report) else {
        return Err(PlanPart::default());
    };
    if !are_needed(view, instance) {
        return Ok(());
    }
    let (name, primary) = (instance.name, &leader.name);
    let is_due = timers.is_due(timer_key(leader, report), DIGEST_RETRY_INTERVAL);
    let digests = leader.digest.as_ref().zip(report.digest.as_ref());
    match digests.filter(|(old, new)| old.position == new.position) {
        Some((old, new)) if old.value == new.value => Ok(()),
        Some((old, _)) => {
            let message = format!(
                "At offset {}, the data of {name} differs from that of {primary}, so it will not be \
                 promoted. Set the spec back.",
                old.position.offset
            );
            Err(Finding::stalled(StoreReason::DigestMismatch, message).into())
        }
        None if instance.is_in_sync => {
            let order = is_due.then(|| view.order(leader, Order::Digest));
            let message = format!("Comparing the data of {name} with that of {primary}.");
            Err(PlanPart::from(order) + Finding::waiting(StoreReason::ComparingDigests, message))
        }
        None => Err(PlanPart::default()),
    }
}

/// Starts the retry timers, if the plan's final steps include the order for digests.
pub(super) fn start_timers(view: &StoreView, steps: &[Step], timers: &mut Timers) {
    let asks = |step: &Step| matches!(step, Step::Order { envelope, .. } if envelope.order == Order::Digest);
    let Some(leader) = view.leader.filter(|_| steps.iter().any(asks)) else { return };
    for report in view.staying().filter(|it| it.is_in_sync).filter_map(|it| it.report) {
        timers.attempted(timer_key(leader, report));
    }
}

fn timer_key(leader: &Report, replica: &Report) -> String {
    format!("digests of {} and {}", leader.run, replica.run)
}
