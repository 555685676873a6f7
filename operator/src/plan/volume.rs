//! Decisions about the volumes of the instances that stay. None that has been bound is deleted here.

use durablestore_api::{ByteSize, EventReason, StoreReason, VOLUME_FILLING};

use super::survey::{Standing, Survey};
use super::{Finding, Plan, Step};
use crate::blueprint::{Blueprint, Inputs};
use crate::resources::filling::Filling;
use crate::resources::volume;
use crate::write::ApiWrite;

const FILLING_PERCENT: u64 = 80;

/// Plans for an instance to have its volume, and returns whether a pod may be started on it.
pub(super) fn provide(
    plan: &mut Plan,
    survey: &Survey,
    instance: &Standing,
    blueprint: &Blueprint,
    inputs: &Inputs,
    filling: &Filling,
) -> bool {
    let name = instance.name;
    // Clients would take an empty store for the real one.
    if instance.holds_data && instance.seen.volume.as_ref().is_none_or(volume::is_lost) {
        let message = format!(
            "PersistentVolumeClaim {name}, which held the data, is gone. Restore it with its labels, or delete the \
             store and apply it again to start empty."
        );
        let is_replaceable = survey.instances.iter().any(|it| it.holds_data && !it.is_lost());
        plan.findings.push(match is_replaceable {
            true => {
                Finding::waiting(StoreReason::Rebuilding, format!("The volume of {name} is lost."))
            }
            false => Finding::stalled(StoreReason::VolumeLost, message),
        });
        return false;
    }
    if instance.holds_data && instance.is_doomed() {
        let message =
            format!("PersistentVolumeClaim {name} has been deleted, and goes when the pod does.");
        plan.findings.push(match blueprint.instances {
            1 => Finding::stalled(
                StoreReason::VolumeDeleted,
                format!("{message} Raise spec.instances to move the data off it."),
            ),
            _ => Finding::waiting(StoreReason::Rebuilding, message),
        });
        return false;
    }
    if instance.is_lost() && survey.ledger.epoch > 0 {
        plan.findings.push(Finding::waiting(
            StoreReason::Rebuilding,
            format!("The volume of {name} is lost."),
        ));
        return false;
    }
    let bytes = size(survey, blueprint);
    if let Some(claim) =
        instance.volume.filter(|claim| !volume::is_bound(claim) && !instance.is_doomed())
    {
        let class = volume::class(claim);
        let is_first = !survey.seen.store.has_had_a_primary();
        // Later on, no class means the primary's, which is not known during an election.
        let wanted = blueprint.storage_class.as_deref();
        let differs = ((wanted.is_some() || is_first) && !volume::asks_for(claim, wanted))
            || volume::requested_bytes(claim) != Some(bytes);
        // A claim that somebody else has filled in, to restore a store, is not the operator's to make anew.
        let blank = volume::is_blank(claim) || filling.snapshot.is_some();
        if differs && blank && !instance.holds_data && (is_first || instance.is_current) {
            // Neither can be changed on a claim that is still pending, and such a claim holds nothing.
            plan.steps.push(Step::Write(ApiWrite::delete(
                claim,
                "it was never provisioned and spec.storage has changed",
            )));
            let message = format!("Making PersistentVolumeClaim {name} anew.");
            plan.findings.push(Finding::waiting(StoreReason::Provisioning, message));
            return false;
        }
        let class = class.map_or("the default class".into(), |class| format!("class {class:?}"));
        let message = format!("PersistentVolumeClaim {name} is waiting for a volume of {class}.");
        plan.findings.push(Finding::waiting(StoreReason::Provisioning, message));
    }
    plan.keep(survey.seen, &instance.seen.volume, |old| {
        filling.claim(volume::build(blueprint, name, inputs, bytes, old), old.is_none())
    })
}

/// A new volume must hold whatever the primary's does.
pub(super) fn size(survey: &Survey, blueprint: &Blueprint) -> u64 {
    let primary = survey.primary().and_then(|primary| volume::requested_bytes(primary.volume?));
    blueprint.volume_bytes.max(primary.unwrap_or(0))
}

/// Warns while there is still room for a rewrite to make more. The warning ends well below where it
/// begins, since each change is a write.
pub(super) fn watch_room(plan: &mut Plan, survey: &Survey) {
    let before = survey.seen.store.condition(VOLUME_FILLING).filter(|it| it.status == "True");
    let limit = if before.is_some() { FILLING_PERCENT - 5 } else { FILLING_PERCENT };
    let used = survey.staying().filter_map(|it| Some((it.name, it.engine?.volume_used_percent?)));
    plan.filling = match used.clone().find(|(_, percent)| *percent >= limit) {
        Some((name, _)) => Some(format!(
            "The volume of {name} has reached {FILLING_PERCENT}% full. Raise spec.storage.size before writes fail."
        )),
        None if used.count() < survey.staying().count() => before.map(|it| it.message.clone()),
        None => None,
    };
    if let Some(message) = plan.filling.clone().filter(|_| before.is_none()) {
        plan.warn(EventReason::VolumeFilling, message);
    }
}

pub(super) fn resize(plan: &mut Plan, survey: &Survey, blueprint: &Blueprint) {
    let (wanted, mut largest, mut is_growing) = (blueprint.volume_bytes, 0, false);
    for claim in survey.staying().filter(|it| !it.is_doomed()).filter_map(|it| it.volume) {
        let Some((requested, capacity)) =
            volume::requested_bytes(claim).zip(volume::capacity_bytes(claim))
        else {
            continue;
        };
        largest = largest.max(requested);
        // One of another class is about to be replaced, perhaps because it cannot grow.
        if wanted > capacity
            && blueprint.storage_class.as_deref().is_none_or(|it| volume::class(claim) == Some(it))
        {
            is_growing = true;
            if wanted > requested {
                plan.steps.extend(
                    ApiWrite::converge(Some(claim), &volume::grown(claim, wanted)).map(Step::Write),
                );
            }
        }
    }
    if wanted < largest {
        let size = ByteSize::quantity(largest).0;
        let message = format!(
            "spec.storage.size: a volume has {size} and cannot shrink. Set it to {size} or more."
        );
        plan.findings.push(Finding::stalled(StoreReason::VolumeCannotShrink, message));
    } else if is_growing {
        let size = ByteSize::quantity(wanted).0;
        plan.findings.push(Finding::waiting(
            StoreReason::VolumeGrowing,
            format!("The volumes are growing to {size}."),
        ));
    }
}
