//! Volumes that an election left behind, and that may hold writes which the store lacks.
//!
//! Such a volume is listed in the status until its instance has shown that it holds none, or a person
//! releases it. Its instance may be retired meanwhile, and the claim then stays with a label.

use durablestore_roles::Role;
use durablestore_roles::arbiter::Loss;
use kube::Resource;

use super::survey::{Standing, Survey};
use super::{Plan, Step, risks};
use crate::api::KeptVolume;
use crate::resources::volume;

/// Lists those that the election which this plan records has passed over.
pub(super) fn note(plan: &mut Plan, survey: &Survey, winner: &str, loss: Option<&Loss>) {
    let may_be_acknowledged = loss.is_some() || !risks::syncs_every_write(survey);
    let deposed = survey.ledger.change.iter().flat_map(|change| &change.deposed);
    let passed_over = deposed.chain(loss.iter().flat_map(|loss| &loss.absent));
    let position = survey.find(winner).and_then(|it| it.report?.position).unwrap_or_default();
    for name in passed_over.filter(|name| *name != winner) {
        match plan.next.kept_volumes.iter_mut().find(|kept| kept.name == *name) {
            Some(kept) if kept.may_be_acknowledged || !may_be_acknowledged => continue,
            _ => plan.next.kept_volumes.retain(|kept| kept.name != *name),
        }
        plan.next.kept_volumes.push(KeptVolume {
            name: name.clone(),
            epoch: survey.ledger.epoch,
            may_be_acknowledged,
            winner: Some(position),
            dropped_bytes: None,
        });
    }
}

/// Takes off the list what need not be kept any more. It comes before any order to follow.
pub(super) fn review(plan: &mut Plan, survey: &Survey) {
    let (seen, mut list) = (survey.seen, std::mem::take(&mut plan.next.kept_volumes));
    // Those of an earlier store of this name.
    for name in seen.kept.keys() {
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
                plan.steps.extend(claim.map(|claim| Step::delete(claim, "it has been released")));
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
    plan.steps.extend(Step::converge(Some(claim), &volume::kept(claim)));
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
        Some(own) if own.epoch == winner.epoch && own.offset <= winner.offset => true,
        Some(own) => {
            let bytes = own.offset.saturating_sub(winner.offset);
            kept.dropped_bytes = Some(bytes);
            plan.warn(
                "WritesDropped",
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
