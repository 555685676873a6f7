//! Volumes that an election left behind, and that may hold writes which the store lacks.
//!
//! Such a volume is listed in the status until its instance has shown that it holds none, or a person
//! releases it. Its instance may be retired meanwhile, and the claim then stays with a label.

use std::collections::BTreeSet;

use durablestore_api::{EventReason, KeptVolume};
use durablestore_roles::Role;
use durablestore_roles::arbiter::Loss;
use kube::Resource;

use super::survey::{Standing, Survey};
use super::{Plan, Step, risks};
use crate::resources::volume;
use crate::write::ApiWrite;

/// Lists those that the election which this plan records has passed over.
pub(super) fn note(plan: &mut Plan, survey: &Survey, winner: &str, loss: Option<&Loss>) {
    let deposed = survey.ledger.change.as_ref().map_or(&[][..], |change| &change.deposed);
    let members = survey.instances.iter().filter(|it| it.holds_data);
    let (present, absent): (Vec<_>, Vec<_>) = members.partition(|it| it.report.is_some());
    // Unless every write is synced, one that has restarted may have lost some with its power.
    let has_restarted =
        |it: &&Standing| it.report.is_some_and(|it| it.primary_heard_millis.is_none());
    let may_be_acknowledged =
        loss.is_some() || (!risks::syncs_every_write(survey) && present.iter().any(has_restarted));
    if deposed.is_empty() {
        return warn_of_used_volumes(plan, &present);
    }
    let absent = absent.iter().filter(|_| may_be_acknowledged).map(|it| it.name);
    let passed_over = deposed.iter().map(String::as_str).chain(absent);
    let position = survey.find(winner).and_then(|it| it.report?.position).unwrap_or_default();
    for name in passed_over.filter(|name| *name != winner) {
        match plan.next.kept_volumes.iter_mut().find(|kept| kept.name == name) {
            Some(kept) if kept.may_be_acknowledged || !may_be_acknowledged => continue,
            _ => plan.next.kept_volumes.retain(|kept| kept.name != name),
        }
        plan.next.kept_volumes.push(KeptVolume {
            name: name.into(),
            epoch: survey.ledger.epoch,
            may_be_acknowledged,
            winner: Some(position),
            dropped_bytes: None,
        });
    }
}

/// A ledger that starts anew cannot know which volumes the earlier store had.
fn warn_of_used_volumes(plan: &mut Plan, present: &[&Standing]) {
    if present.iter().any(|it| it.report.and_then(|it| it.position).is_some_and(|it| it.epoch > 0))
    {
        let names = Vec::from_iter(present.iter().map(|it| it.name)).join(", ");
        plan.warn(
            EventReason::VolumesTakenBack,
            format!("The store starts from the newest data of {names}. It lacks any write that only another volume had."),
        );
    }
}

/// The instances whose own writes, if they have any, were never acknowledged.
pub(super) fn superseded(plan: &Plan, survey: &Survey) -> BTreeSet<String> {
    let is_in_doubt = |name: &str| {
        plan.next.kept_volumes.iter().any(|kept| kept.name == name && kept.may_be_acknowledged)
    };
    let names = survey.instances.iter().map(|instance| instance.name);
    names.filter(|name| !is_in_doubt(name)).map(String::from).collect()
}

/// Notes on each claim whether it is in doubt, which a store that is applied again must know too.
pub(super) fn mark(plan: &mut Plan, survey: &Survey) {
    let superseded = superseded(plan, survey);
    for instance in survey.instances.iter().filter(|it| !it.is_doomed()) {
        // A second write in one pass would be for a version that is gone.
        let is_written = |step: &Step| {
            let target = step.target().filter(|it| it.resource.kind == "PersistentVolumeClaim");
            target.is_some_and(|it| it.name == instance.name)
        };
        if let Some(claim) = instance.volume.filter(|_| !plan.steps.iter().any(is_written)) {
            let marked = volume::in_doubt(claim, !superseded.contains(instance.name));
            plan.steps.extend(ApiWrite::converge(Some(claim), &marked).map(Step::Write));
        }
    }
}

/// Takes off the list what need not be kept any more. It comes before any order to follow.
pub(super) fn review(plan: &mut Plan, survey: &Survey) {
    let (seen, mut list) = (survey.seen, std::mem::take(&mut plan.next.kept_volumes));
    // Those of an earlier store of this name.
    let marked = seen.instances.iter().filter(|(_, instance)| {
        survey.ledger.epoch == 0 && instance.volume.as_ref().is_some_and(volume::is_in_doubt)
    });
    for name in seen.kept.keys().chain(marked.map(|(name, _)| name)) {
        if !list.iter().any(|kept| kept.name == *name) {
            let name = name.clone();
            list.push(KeptVolume { name, may_be_acknowledged: true, ..KeptVolume::default() });
        }
    }
    list.retain_mut(|kept| match survey.find(&kept.name) {
        Some(_) if seen.store.releases(kept) => false,
        Some(instance) => instance.volume.is_some() && !is_cleared(plan, instance, kept),
        None => {
            let claim = seen.kept.get(&kept.name).and_then(|claim| seen.ours(claim));
            let claim = claim.filter(|claim| claim.meta().deletion_timestamp.is_none());
            if seen.store.releases(kept) && !seen.store.is_paused() {
                plan.steps.extend(
                    claim.map(|claim| Step::Write(ApiWrite::delete(claim, "it has been released"))),
                );
            }
            claim.is_some()
        }
    });
    plan.next.kept_volumes = list;
}

/// Plans for the claim of a retired instance to stay, if it is listed. Returns whether it is.
pub(super) fn keep(plan: &mut Plan, instance: &Standing) -> bool {
    let is_listed = plan.next.kept_volumes.iter().any(|kept| kept.name == instance.name);
    let Some(claim) = instance.volume.filter(|_| is_listed && !instance.is_doomed()) else {
        return false;
    };
    plan.steps.extend(ApiWrite::converge(Some(claim), &volume::kept(claim)).map(Step::Write));
    true
}

fn is_cleared(plan: &mut Plan, instance: &Standing, kept: &mut KeptVolume) -> bool {
    let Some((report, winner)) = instance.report.zip(kept.winner) else { return false };
    if !kept.may_be_acknowledged {
        return instance.is_in_sync;
    }
    // Once it has followed, whatever it had besides is set aside, and its position says nothing of that.
    match report.position {
        _ if kept.dropped_bytes.is_some() => false,
        None => report.epoch < kept.epoch || report.role == Role::Fenced,
        Some(own) if own.epoch >= kept.epoch => false,
        // What it has of an earlier epoch, an earlier election has ruled on.
        Some(own) if own <= winner => true,
        Some(own) => {
            let bytes = own.offset.saturating_sub(winner.offset);
            kept.dropped_bytes = Some(bytes);
            plan.warn(
                EventReason::WritesDropped,
                format!(
                    "The election of epoch {} dropped {bytes} bytes of the log of {}. They stay on its \
                     volume, from which `kubectl durablestore export` copies them.",
                    kept.epoch, kept.name
                ),
            );
            false
        }
    }
}
