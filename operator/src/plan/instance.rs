//! Decisions about one instance's pod.
//!
//! An instance keeps the inputs that it was made with, also through a new pod, and a change of the
//! spec brings a new instance. The exception is a store with no primary to copy from.

use std::time::Duration;

use durablestore_api::StoreReason;

use super::survey::{Standing, Survey};
use super::{Finding, Memory, Plan, Step, health, progress, restore, volume};
use crate::blueprint::{Blueprint, Inputs};
use crate::resources::filling::Filling;
use crate::resources::{self, pod};
use crate::write::ApiWrite;

/// How long an upgrade's new pod may lack a node, and how long a running engine, before that is a stall.
const NODE_PATIENCE: Duration = Duration::from_secs(15);
const START_PATIENCE: Duration = Duration::from_secs(300);

/// `supplied` says that the Secret and the ConfigMap are the store's to mount. Without them a pod that
/// stopped could not come back, so the one that runs is only watched.
pub(super) fn run(
    plan: &mut Plan,
    survey: &Survey,
    instance: &Standing,
    blueprint: &Blueprint,
    supplied: bool,
    memory: &mut Memory,
) {
    let (seen, name, first) = (survey.seen, instance.name, plan.findings.len());
    let inputs = inputs(survey, instance, blueprint);
    let filling = match seen.store.has_had_a_primary() {
        true => Some(Filling { snapshot: instance.seed.clone(), ..Filling::default() }),
        false => restore::prepare(plan, survey, instance, blueprint),
    };
    let Some(filling) = filling else { return };
    let supplied =
        volume::provide(plan, survey, instance, blueprint, &inputs, &filling) && supplied;
    // A pod records its claim's class and its Secrets' versions, so it comes one pass after they do.
    let new_pod = || {
        let (claim, version) =
            (instance.volume.filter(|_| supplied)?, seen.secret_versions(&inputs)?);
        let pod = pod::new(blueprint, name, &inputs, resources::volume::class(claim), &version);
        Some(filling.pod(pod, blueprint))
    };
    match instance.pod {
        _ if !plan.may_use(seen, &instance.seen.pod) => {}
        None => {
            plan.steps
                .extend(new_pod().and_then(|pod| ApiWrite::converge(None, &pod).map(Step::Write)));
            plan.findings.push(health::starting(name));
        }
        Some(pod) if health::has_ended(pod) => {
            plan.steps.push(Step::Write(ApiWrite::delete(pod, "it has stopped for good")));
            plan.findings.push(health::starting(name));
        }
        Some(pod) => match reason_to_restart(survey, instance, &inputs)
            .and_then(|why| Some((why, new_pod()?)))
        {
            Some((why, new)) => {
                plan.steps.push(ApiWrite::restart(pod, new, why).into());
                plan.findings.push(Finding::waiting(
                    StoreReason::Restarting,
                    format!("Pod {name} is being replaced, as {why}."),
                ));
            }
            None => {
                plan.findings.extend(progress::sync(survey, instance, memory));
                plan.findings.extend(health::check(pod, instance.seen.engine.as_ref()));
            }
        },
    }

    if let Some(defect) = instance.defect {
        plan.findings.truncate(first);
        plan.findings.push(Finding::waiting(
            StoreReason::Rebuilding,
            format!("{name} is being rebuilt, as {defect}."),
        ));
    } else if !instance.is_current && !instance.holds_data && survey.leader.is_some() {
        // It is about to be retired, and the spec that it failed under is gone.
        plan.findings.truncate(first);
    } else if plan.next.upgrade.is_some() && !instance.holds_data && instance.seen.engine.is_none()
    {
        let waited = memory.held(format!("{name} has no engine"));
        for finding in &mut plan.findings[first..] {
            let patience = if finding.reason == StoreReason::Unschedulable {
                NODE_PATIENCE
            } else {
                START_PATIENCE
            };
            finding.stalled |= waited >= patience;
        }
    }
}

/// Plans for the pods' other metadata, apart from their roles, which must never wait for it.
pub(super) fn mark(plan: &mut Plan, survey: &Survey, blueprint: &Blueprint) {
    for instance in survey.staying().filter(|instance| !instance.is_terminating()) {
        let versions = instance.inputs.as_ref().and_then(|it| survey.seen.secret_versions(it));
        // A second write in one pass would be for a version that is gone.
        let is_written = |step: &Step| {
            step.target().is_some_and(|it| it.resource.kind == "Pod" && it.name == instance.name)
        };
        if let Some(old) = instance.pod.filter(|_| !plan.steps.iter().any(is_written)) {
            let new = pod::marked(blueprint, old, &versions.unwrap_or_default());
            plan.steps.extend(ApiWrite::converge(Some(old), &new).map(Step::Write));
        }
    }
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
