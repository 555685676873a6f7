//! Decisions about one instance's pod.
//!
//! An instance keeps the inputs that it was made with, also through a new pod, and a change of the
//! spec brings a new instance. The exception is a store with no primary to copy from.

use std::time::Duration;

use durablestore_api::StoreReason;
use k8s_openapi::api::core::v1::Pod;

use super::ensure::check_name;
use super::part::PlanPart;
use super::survey::{Standing, Survey};
use super::{Finding, Memory, Step, health, progress, restore, volume};
use crate::blueprint::{Blueprint, Inputs};
use crate::resources::filling::Filling;
use crate::resources::{self, pod};
use crate::write::ApiWrite;

/// How long an upgrade's new pod may lack a node, and how long a running engine, before that is a stall.
const NODE_PATIENCE: Duration = Duration::from_secs(15);
const START_PATIENCE: Duration = Duration::from_secs(300);

/// Plans one instance's volume claim and pod. `can_mount` says that the Secrets and the ConfigMap are
/// the store's. Without them a pod that stopped could not come back, so a running pod is only watched.
pub(super) fn converge(
    survey: &Survey,
    instance: &Standing,
    blueprint: &Blueprint,
    can_mount: bool,
    memory: &mut Memory,
) -> PlanPart {
    let (seen, name) = (survey.seen, instance.name);
    let inputs = inputs(survey, instance, blueprint);
    let (filling, restoring) = match seen.store.has_had_a_primary() {
        true => (Filling { snapshot: instance.seed.clone(), ..Filling::default() }, None),
        false => match restore::prepare(survey, instance, blueprint) {
            Ok(prepared) => prepared,
            Err(not_yet) => return not_yet,
        },
    };
    let claim = volume::provide(survey, instance, blueprint, &inputs, &filling);
    let can_start = can_mount && claim.is_usable;

    // A pod records its claim's class and its Secrets' versions, so it is made one pass after they are.
    let new_pod = || {
        let (claim, version) =
            (instance.volume.filter(|_| can_start)?, seen.secret_versions(&inputs)?);
        let pod = pod::new(blueprint, name, &inputs, resources::volume::class(claim), &version);
        Some(filling.pod(pod, blueprint))
    };
    let part = PlanPart::from(restoring)
        + claim.part
        + converge_pod(survey, instance, &inputs, new_pod, memory);
    PlanPart { findings: in_context(survey, instance, part.findings, memory), ..part }
}

/// `new_pod` gives the pod that the instance should have, or `None` if that cannot be started yet.
fn converge_pod(
    survey: &Survey,
    instance: &Standing,
    inputs: &Inputs,
    new_pod: impl FnOnce() -> Option<Pod>,
    memory: &mut Memory,
) -> PlanPart {
    let name = instance.name;
    if let Err(finding) = check_name(survey.seen, &instance.seen.pod) {
        return finding.into();
    }
    let Some(pod) = instance.pod else {
        return PlanPart::from(new_pod().as_ref().map(ApiWrite::create)) + health::starting(name);
    };
    if health::has_ended(pod) {
        return PlanPart::from(ApiWrite::delete(pod, "it has stopped for good"))
            + health::starting(name);
    }
    if let Some(why) = reason_to_restart(survey, instance, inputs)
        && let Some(new) = new_pod()
    {
        let message = format!("Pod {name} is being replaced, as {why}.");
        return PlanPart::from(ApiWrite::restart(pod, new, why))
            + Finding::waiting(StoreReason::Restarting, message);
    }
    PlanPart::from(progress::sync(survey, instance, memory))
        + health::check(pod, instance.seen.engine.as_ref())
}

/// Adjusts an instance's findings to what is about to happen to it: a rebuild, its removal or an upgrade.
fn in_context(
    survey: &Survey,
    instance: &Standing,
    mut findings: Vec<Finding>,
    memory: &mut Memory,
) -> Vec<Finding> {
    let name = instance.name;
    if let Some(defect) = instance.defect {
        let message = format!("{name} is being rebuilt, as {defect}.");
        return vec![Finding::waiting(StoreReason::Rebuilding, message)];
    }
    // The instance is about to be retired, and the spec that it failed under is gone.
    if !instance.is_current && !instance.holds_data && survey.leader.is_some() {
        return Vec::new();
    }
    if survey.status.upgrade.is_some() && !instance.holds_data && instance.seen.engine.is_none() {
        let waited = memory.held(format!("{name} has no engine"));
        for finding in &mut findings {
            let timeout = match finding.reason {
                StoreReason::Unschedulable => NODE_PATIENCE,
                _ => START_PATIENCE,
            };
            finding.stalled |= waited >= timeout;
        }
    }
    findings
}

/// Plans the pods' labels and annotations, apart from the role labels, which must never wait for them.
/// It skips a pod that an earlier step writes, since a second write would name a version that is gone.
pub(super) fn update_metadata<'a>(
    survey: &Survey,
    blueprint: &Blueprint,
    earlier_steps: impl Iterator<Item = &'a Step> + Clone,
) -> Vec<ApiWrite> {
    let update = |instance: &Standing| {
        let is_written = earlier_steps.clone().any(|step| step.writes("Pod", instance.name));
        let old = instance.pod.filter(|_| !is_written && !instance.is_terminating())?;
        let versions = instance.inputs.as_ref().and_then(|it| survey.seen.secret_versions(it));
        ApiWrite::converge(Some(old), &pod::marked(blueprint, old, &versions.unwrap_or_default()))
    };
    survey.staying().filter_map(update).collect()
}

/// What its pod is to be made from.
fn inputs(survey: &Survey, instance: &Standing, blueprint: &Blueprint) -> Inputs {
    let mut wanted = blueprint.inputs.clone();
    let Some(own) = instance.inputs.clone() else { return wanted };
    if survey.ledger.epoch == 0 {
        return wanted;
    }
    let is_stranded = survey.leader.is_none() && instance.holds_data && instance.engine.is_none();
    let Some(obstacle) = instance.pod.filter(|_| is_stranded).and_then(health::obstacle) else {
        return own;
    };
    // The image is changed in place only where it may be at fault, and never for one that is on trial.
    let is_on_trial = survey.staying().any(|it| {
        !it.holds_data && it.inputs.as_ref().is_some_and(|inputs| inputs.image == wanted.image)
    });
    let lacks_a_node = obstacle.reason == StoreReason::Unschedulable;
    // Nothing can say now whether the data fits under a lower limit, so that waits for an upgrade unless it
    // may be the remedy.
    let present = instance.pod.and_then(pod::memory_limit).unwrap_or(u64::MAX);
    let may_help = lacks_a_node || instance.pod.is_some_and(health::runs_out_of_memory);
    if wanted.memory_limit().is_some_and(|limit| limit < present) && !may_help {
        (wanted.requests, wanted.limits) = (own.requests, own.limits);
    }
    if lacks_a_node || is_on_trial { Inputs { image: own.image, ..wanted } } else { wanted }
}

fn reason_to_restart(
    survey: &Survey,
    instance: &Standing,
    inputs: &Inputs,
) -> Option<&'static str> {
    let own = instance.inputs.as_ref();
    let is_upgraded_instead = own.is_none() && survey.ledger.epoch > 0;
    (own != Some(inputs) && !is_upgraded_instead).then(|| inputs.difference_from(own))
}
