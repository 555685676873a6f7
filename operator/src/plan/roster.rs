//! Which instances a store has. Scaling, upgrading and rebuilding are all one rule: add a sound
//! instance while there are too few, and retire the worst while there are too many.
//!
//! A replacement is in sync before the instance that it replaces is retired, so the store never has
//! fewer copies than before. The primary is never retired: it hands over first.

use durablestore_api::{EventReason, Names, RosterEntry, STORE_LABEL, StoreReason};

use super::survey::{Standing, Survey};
use super::{Finding, Memory, Plan, removal, seeding};
use crate::blueprint::Blueprint;

/// Writes down the instances that were observed.
pub(super) fn record(plan: &mut Plan, survey: &Survey) {
    let names = Names::of(&survey.seen.store);
    let entry = |it: &Standing| RosterEntry {
        name: it.name.into(),
        seed: it.seed.clone().filter(|_| !it.is_member),
        provisioned: it.is_provisioned,
        leaving: it.is_leaving,
    };
    plan.next.roster = survey.instances.iter().map(entry).collect();
    plan.next.roster.sort_by_key(|entry| names.ordinal(&entry.name));
    let ordinals =
        survey.seen.instances.keys().chain(survey.seen.kept.keys()).map(|it| names.ordinal(it));
    plan.next.last_ordinal = ordinals.max().flatten().max(plan.next.last_ordinal);
    plan.next.selector = Some(format!("{STORE_LABEL}={}", names.store));
}

pub(super) fn revise(plan: &mut Plan, survey: &Survey, blueprint: &Blueprint, memory: &mut Memory) {
    let (wanted, staying) = (blueprint.instances, survey.staying().count());
    let is_removing =
        survey.instances.iter().fold(false, |any, it| removal::is_awaited(it, memory) | any);
    if survey.leader.is_none() {
        return;
    }
    if staying != wanted && survey.staying().all(Standing::is_sound) {
        plan.findings.push(Finding::waiting(
            StoreReason::Scaling,
            format!("The store is to have {wanted} in all."),
        ));
    }
    if survey.ledger.change.is_some() || plan.next.ledger.as_ref() != Some(&survey.ledger) {
        return;
    }
    seeding::tend(plan, survey, blueprint, memory);
    let casualty = seeding::casualty(plan, survey, memory)
        .map(|it| (it, "it does not start from the snapshot"));
    if let Some((instance, why)) = casualty.or_else(|| to_retire(survey, blueprint)) {
        let entries = plan.next.roster.iter_mut();
        entries.filter(|entry| entry.name == instance.name).for_each(|entry| entry.leaving = true);
        plan.findings.push(removal::finding(instance));
        return plan.tell(
            EventReason::InstanceRetired,
            format!("{} is to be removed, as {why}.", instance.name),
        );
    }
    // There is room for one more than the spec asks for, besides those that are of no use.
    let ordinal = plan.next.last_ordinal.unwrap_or(0) + 1;
    let working = survey.staying().filter(|instance| instance.defect.is_none()).count();
    if sound(survey, blueprint).len() < wanted
        && (working < wanted || (working == wanted && !is_removing))
        && seeding::lets_add(plan, survey, blueprint, ordinal)
    {
        let name = blueprint.names.instance(ordinal);
        plan.tell(EventReason::InstanceAdded, format!("{name} is to start as a replica."));
        let seed = seeding::source(plan, &name);
        plan.next.roster.push(RosterEntry { name, seed, provisioned: false, leaving: false });
        plan.next.last_ordinal = Some(ordinal);
    }
}

/// A primary whose claim has been deleted hands over by itself, if the store has replicas.
fn sound<'a>(survey: &'a Survey, blueprint: &Blueprint) -> Vec<&'a Standing<'a>> {
    survey.sound().filter(|it| !it.is_doomed() || blueprint.instances == 1).collect()
}

fn to_retire<'a>(
    survey: &'a Survey,
    blueprint: &Blueprint,
) -> Option<(&'a Standing<'a>, &'static str)> {
    let replicas = survey.staying().filter(|instance| !instance.is_primary);
    let outdated = |it: &Standing| blueprint.inputs.difference_from(it.inputs.as_ref());
    if let Some(lost) = replicas.clone().find(|instance| instance.is_lost()) {
        return Some((lost, "its volume is lost"));
    }
    // It was started for a spec that has been changed since, and nothing depends on it.
    if let Some(stale) = replicas.clone().find(|it| !it.is_current && !it.is_member) {
        return Some((stale, outdated(stale)));
    }
    if survey.staying().count() <= blueprint.instances {
        return None;
    }
    let node = |it: &Standing<'a>| it.pod?.spec.as_ref()?.node_name.as_ref();
    let neighbours =
        |it: &Standing<'a>| survey.staying().filter(|other| node(other) == node(it)).count();
    let worst = replicas.max_by_key(|it| {
        let fitness = (it.defect.is_some(), !it.is_current, !it.is_member, !it.is_in_sync);
        (fitness, neighbours(it), blueprint.names.ordinal(it.name))
    })?;
    let sound = sound(survey, blueprint);
    if worst.is_sound() {
        return (sound.len() > blueprint.instances)
            .then_some((worst, "the store has more than it needs"));
    }
    let ready = sound.iter().filter(|it| it.is_member && it.is_in_sync).count();
    let is_replaced = ready >= sound.len().min(blueprint.instances);
    is_replaced.then(|| (worst, worst.defect.unwrap_or_else(|| outdated(worst))))
}
