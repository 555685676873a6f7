//! Which instances a store has. Scaling, upgrading and rebuilding are all one rule: add an instance
//! while too few are healthy, and retire the worst while there are too many.
//!
//! A replacement is in sync before the instance that it replaces is retired, so the store never has
//! fewer copies than before. The primary is never retired: it hands over first.

use durablestore_api::{EventReason, Names, RosterEntry, StoreReason};

use super::part::PlanPart;
use super::seeding::{self, Seeding};
use super::view::{InstanceView, StoreView};
use super::{Finding, Timers, removal};
use crate::event::Event;
use crate::validated_spec::ValidatedSpec;

/// The parts of the status that list the instances, and what new ones are made from.
pub(super) struct Roster {
    pub entries: Vec<RosterEntry>,
    pub last_ordinal: Option<u32>,
    pub seeding: Seeding,
}

impl Roster {
    /// Lists the instances that were observed.
    pub fn observed(view: &StoreView) -> Self {
        let (seen, names) = (view.seen, Names::of(&view.seen.store));
        let entry = |it: &InstanceView| RosterEntry {
            name: it.name.into(),
            seed: it.seed.clone().filter(|_| !it.is_member),
            provisioned: it.is_provisioned,
            leaving: it.is_leaving,
        };
        let mut entries = Vec::from_iter(view.instances.iter().map(entry));
        entries.sort_by_key(|entry| names.ordinal(&entry.name));
        let ordinals = seen.instances.keys().chain(seen.kept.keys()).map(|it| names.ordinal(it));
        let last_ordinal = ordinals.max().flatten().max(view.status.last_ordinal);
        Self { entries, last_ordinal, seeding: Seeding::recorded(&view.status) }
    }

    pub fn without(mut self, removed: &[&str]) -> Self {
        self.entries.retain(|entry| !removed.contains(&&*entry.name));
        self
    }

    /// Adds an instance, and returns the events that announce it.
    fn add(&mut self, spec: &ValidatedSpec, ordinal: u32) -> Vec<Event> {
        let name = spec.names.instance(ordinal);
        let seed = self.seeding.usable().map(|seed| seed.name.clone());
        let mut events = vec![Event::normal(
            EventReason::InstanceAdded,
            format!("{name} is to start as a replica."),
        )];
        events.extend(seed.as_ref().map(|snapshot| {
            let note =
                format!("The volume of {name} is to be made from VolumeSnapshot {snapshot}.");
            Event::normal(EventReason::SeedingFromSnapshot, note)
        }));
        self.entries.push(RosterEntry { name, seed, provisioned: false, leaving: false });
        self.last_ordinal = Some(ordinal);
        events
    }
}

/// Returns the roster with at most one instance added or retired. It changes nothing without a
/// primary, or while the ledger is changing.
pub(super) fn revise(
    view: &StoreView,
    spec: &ValidatedSpec,
    mut roster: Roster,
    changes_ledger: bool,
    timers: &mut Timers,
) -> (Roster, PlanPart) {
    let wanted = spec.instances;
    // Every instance is asked, because a timer that a pass does not ask about is forgotten.
    let is_removing =
        view.instances.iter().fold(false, |any, it| removal::is_awaited(it, timers) | any);
    let mut part = PlanPart::default();
    if view.leader.is_none() {
        return (roster, part);
    }
    if view.staying().count() != wanted && view.staying().all(InstanceView::is_healthy) {
        part += Finding::waiting(
            StoreReason::Scaling,
            format!("The store is scaling to spec.instances, which is {wanted}."),
        );
    }
    if view.ledger.change.is_some() || changes_ledger {
        return (roster, part);
    }

    part += roster.seeding.advance(view, spec, timers);
    let failed_clone = seeding::failed_clone(view, timers);
    part += failed_clone.map(|instance| roster.seeding.abandon(view, instance));
    let failed_clone = failed_clone.map(|it| (it, "it does not start from the snapshot"));
    if let Some((instance, why)) = failed_clone.or_else(|| to_retire(view, spec)) {
        let entries = roster.entries.iter_mut();
        entries.filter(|entry| entry.name == instance.name).for_each(|entry| entry.leaving = true);
        let note = format!("{} is to be removed, as {why}.", instance.name);
        let event = Event::normal(EventReason::InstanceRetired, note);
        return (roster, part + removal::finding(instance) + event);
    }

    // The store may have one working instance more than the spec asks for. Defective ones do not
    // count.
    let working = view.staying().filter(|instance| instance.defect.is_none()).count();
    let has_room = working < wanted || (working == wanted && !is_removing);
    if healthy(view, spec).len() < wanted && has_room {
        let ordinal = roster.last_ordinal.unwrap_or(0) + 1;
        part += roster.seeding.begin(view, spec, ordinal);
        if !roster.seeding.is_awaited(view, spec) {
            part += roster.add(spec, ordinal);
        }
    }
    (roster, part)
}

/// The instances that count toward `spec.instances`. A primary whose claim has been deleted does
/// not count if the store has replicas, since it hands over to one of them.
fn healthy<'a>(view: &'a StoreView, spec: &ValidatedSpec) -> Vec<&'a InstanceView<'a>> {
    view.healthy().filter(|it| !it.is_claim_deleted() || spec.instances == 1).collect()
}

fn to_retire<'a>(
    view: &'a StoreView,
    spec: &ValidatedSpec,
) -> Option<(&'a InstanceView<'a>, &'static str)> {
    let replicas = view.staying().filter(|instance| !instance.is_primary);
    let outdated =
        |it: &InstanceView| spec.pod_revision.describe_change_from(it.pod_revision.as_ref());
    if let Some(lost) = replicas.clone().find(|instance| instance.is_lost()) {
        return Some((lost, "its volume is lost"));
    }
    // This replica was started for a spec that has changed since, and nothing depends on it.
    if let Some(stale) = replicas.clone().find(|it| !it.is_up_to_date && !it.is_member) {
        return Some((stale, outdated(stale)));
    }
    if view.staying().count() <= spec.instances {
        return None;
    }
    let node = |it: &InstanceView<'a>| it.pod?.spec.as_ref()?.node_name.as_ref();
    let neighbours =
        |it: &InstanceView<'a>| view.staying().filter(|other| node(other) == node(it)).count();
    let worst = replicas.max_by_key(|it| {
        let fitness = (it.defect.is_some(), !it.is_up_to_date, !it.is_member, !it.is_in_sync);
        (fitness, neighbours(it), spec.names.ordinal(it.name))
    })?;
    let healthy = healthy(view, spec);
    if worst.is_healthy() {
        return (healthy.len() > spec.instances)
            .then_some((worst, "the store has more than it needs"));
    }
    let ready = healthy.iter().filter(|it| it.is_member && it.is_in_sync).count();
    let is_replaced = ready >= healthy.len().min(spec.instances);
    is_replaced.then(|| (worst, worst.defect.unwrap_or_else(|| outdated(worst))))
}
