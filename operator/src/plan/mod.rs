//! The planner: from an observation of a store to the steps to take, and the status to record after them.
//!
//! Nothing here awaits or reads a clock. Each stage reads the [`Survey`] and returns what it has decided,
//! and [`plan`] puts the results together. The stages share only the [`Memory`].
//!
//! Steps are taken in order and stop at the first write that fails, and the operator may die between
//! any two, so each prefix of a plan must be safe. Steps follow only from the status as it was observed:
//! a new ledger or roster is acted on by the next pass, once the API server has accepted it.

mod access;
mod bootstrap;
mod capacity;
pub mod deletion;
mod desired;
mod digests;
mod ensure;
mod finding;
mod health;
mod instance;
mod kept;
mod labels;
mod memory;
mod objects;
mod observation;
mod part;
mod progress;
mod removal;
mod restore;
mod restored;
mod risks;
mod role_events;
mod roles;
mod roster;
mod seeding;
mod settings;
mod status;
mod step;
mod succession;
mod survey;
#[cfg(test)]
mod tests;
mod validation;
mod volume;
mod waiting;
mod writes;

use durablestore_api::DurableStoreStatus;

pub use self::finding::Finding;
pub use self::memory::Memory;
use self::objects::Objects;
pub use self::observation::{
    Instance, Observation, backup_name, instance_names, kept_names, secret_names, snapshot_names,
    source,
};
pub use self::step::Step;
use self::survey::Survey;
use crate::event::Event;

pub struct Plan {
    pub steps: Vec<Step>,
    /// Why the store will not be Ready once the steps are taken.
    pub findings: Vec<Finding>,
    /// Whether a write through the Service would be acknowledged, whatever the findings are.
    pub serving: bool,
    /// The message of `VolumeFilling`, if a volume is filling up.
    pub filling: Option<String>,
    /// The status to record, apart from its conditions.
    pub next: DurableStoreStatus,
    /// The events to publish once that status is recorded.
    pub events: Vec<Event>,
}

pub fn plan(seen: &Observation, memory: &mut Memory) -> Plan {
    memory.begin_pass(seen.now);
    let image = validation::image_in_use(seen);
    let validated = validation::validate(seen, image.as_deref());
    let blueprint = validated.as_ref().ok();
    let survey = Survey::new(seen, blueprint, memory);

    let (kept_volumes, released) = kept::review(&survey);
    let restored = restored::assess(&survey);
    let (filling, filling_event) = volume::check_free_space(&survey);
    let roles = roles::decide(&survey, blueprint, kept_volumes, memory);
    let labels = labels::assign(&survey, roles.new_primary);
    let guard = deletion::guard(seen);
    let objects = match blueprint {
        Some(blueprint) => {
            let earlier_steps = Vec::from_iter(labels.steps.iter().chain(&guard));
            objects::converge(&survey, blueprint, &roles, &earlier_steps, memory)
        }
        None => Objects::unchanged(&survey),
    };

    // What keeps an engine from running comes first, because it causes the rest.
    let mut findings = objects.part.findings;
    findings.extend(validated.as_ref().err().cloned());
    findings.extend(roles.part.findings);
    let availability = writes::assess(&survey, &findings);
    findings.splice(..0, availability.stalled_volumes);
    findings.extend(availability.obstacle);
    let upgrade = progress::assess(&survey, blueprint, &objects.roster, &findings);
    findings.extend(upgrade.finding);

    let steps = match (roles.changes_ledger, roles.new_primary) {
        (false, _) => {
            let in_order = [
                roles.orders,
                released.steps,
                roles.part.steps,
                labels.steps,
                guard,
                objects.part.steps,
            ];
            in_order.into_iter().flatten().collect()
        }
        // The handover has happened already and the old primary may be about to exit, so the Service
        // moves before the ledger is recorded.
        (true, Some(_)) => labels.steps,
        // No step may hold up a new ledger, or follow from the ledger that it replaces.
        (true, None) => Vec::new(),
    };
    digests::start_timers(&survey, &steps, memory);

    let events = (released.events.into_iter())
        .chain(restored.events)
        .chain(filling_event)
        .chain(roles.part.events)
        .chain(objects.part.events)
        .chain(upgrade.event);
    let ledger = roles.ledger.as_ref().unwrap_or(&survey.ledger);
    let next = DurableStoreStatus {
        image,
        instances: Some(labels.pods),
        in_sync: Some(labels.in_sync),
        selector: Some(labels::selector(&seen.store)),
        risks: risks::assess(&survey, ledger, objects.tls_only),
        ledger: roles.ledger,
        primary: roles.primary,
        kept_volumes: roles.kept_volumes,
        following: roles.following,
        loss_to_accept: roles.loss_to_accept,
        access: objects.access,
        tls_only: objects.tls_only,
        roster: objects.roster.entries,
        last_ordinal: objects.roster.last_ordinal,
        seed: objects.roster.seeding.seed,
        upgrade_snapshots: objects.roster.seeding.upgrade_snapshots,
        upgrade: upgrade.status,
        restored_from: restored.source,
        bootstrap_ignored: restored.is_bootstrap_ignored,
        ..survey.status.clone()
    };
    let (findings, serving) = (finding::ranked(findings), availability.serving);
    Plan { steps, findings, serving, filling, next, events: events.collect() }
}
