//! The planner: from an observation of a store to the steps to take, and the status to record after
//! them.
//!
//! Nothing here awaits or reads a clock. Each stage reads the [`StoreView`] and returns what it has
//! decided, and [`plan`] puts the results together. The stages share only the [`Timers`].
//!
//! Steps are taken in order and stop at the first write that fails, and the operator may die
//! between any two, so each prefix of a plan must be safe. Steps follow only from the status as it
//! was observed: a new ledger or roster is acted on by the next pass, once the API server has
//! accepted it.

mod access;
mod availability;
mod capacity;
mod certificates;
pub mod deletion;
mod desired;
mod digests;
mod election;
mod ensure;
mod eviction;
mod finding;
mod follow;
mod handover;
mod health;
mod instance;
mod kept_volumes;
mod labels;
mod lag;
mod objects;
mod observation;
mod part;
mod progress;
mod removal;
mod resize;
pub mod restore;
mod restore_status;
mod risks;
mod role_events;
mod roles;
mod roster;
mod seeding;
mod settings;
mod source_login;
mod spread;
mod standby;
mod status;
mod step;
#[cfg(test)]
mod tests;
mod timers;
mod validation;
mod view;
mod volume;
mod volume_size;

use self::objects::Objects;
use self::view::StoreView;
use crate::conditions::ConditionState;
use crate::event::Event;
use durablestore_api::DurableStoreStatus;

pub use self::finding::Finding;
pub use self::observation::{
    Observation, ObservedInstance, backup_name, instance_names, kept_names, last_ordinal,
    needs_all_snapshots, secret_names, snapshot_names,
};
pub use self::step::Step;
pub use self::timers::Timers;

pub struct Plan {
    pub steps: Vec<Step>,
    /// Why the store will not be Ready once the steps are taken.
    pub findings: Vec<Finding>,
    /// Whether a write through the Service would be acknowledged, whatever the findings are.
    pub serving: bool,
    /// The message of `VolumeFilling`, if a volume is filling up.
    pub volume_filling: Option<String>,
    pub spread: Option<ConditionState>,
    /// The status to record, apart from its conditions.
    pub next: DurableStoreStatus,
    /// The events to publish once that status is recorded.
    pub events: Vec<Event>,
}

pub fn plan(seen: &Observation, timers: &mut Timers) -> Plan {
    timers.begin_pass(seen.now);
    let image = validation::image_in_use(seen);
    let validated = validation::validate(seen, image.as_deref());
    let spec = validated.as_ref().ok();
    let view = StoreView::new(seen, spec, timers);

    let (kept_volumes, released) = kept_volumes::review(&view);
    let restored = restore_status::assess(&view);
    let (volume_filling, volume_event) = volume_size::check_free_space(&view);
    let roles = roles::decide(&view, spec, kept_volumes, timers);
    let labels = labels::assign(&view, roles.new_primary);
    let protection = deletion::protect_data(seen);
    let objects = match spec {
        Some(spec) => {
            let earlier_steps = Vec::from_iter(labels.steps.iter().chain(&protection));
            objects::converge(&view, spec, &roles, &earlier_steps, timers)
        }
        None => Objects::unchanged(&view),
    };

    // What keeps an engine from running comes first, because it causes the rest.
    let mut findings = objects.part.findings;
    findings.extend(validated.as_ref().err().cloned());
    findings.extend(roles.part.findings);
    let availability = availability::assess(&view, &findings);
    findings.splice(..0, availability.stalled_volumes);
    findings.extend(availability.obstacle);
    let upgrade = progress::assess(&view, spec, &objects.roster, &findings);
    findings.extend(upgrade.finding);

    let steps = match (roles.changes_ledger, roles.new_primary) {
        (false, _) => {
            let in_order = [
                roles.orders,
                released.steps,
                roles.part.steps,
                labels.steps,
                protection,
                objects.part.steps,
            ];
            in_order.into_iter().flatten().collect()
        }
        // The handover has happened already and the old primary may be about to exit, so the
        // Service moves before the ledger is recorded.
        (true, Some(_)) => labels.steps,
        // No step may hold up a new ledger, or follow from the ledger that it replaces.
        (true, None) => Vec::new(),
    };
    digests::start_timers(&view, &steps, timers);

    let events = (released.events.into_iter())
        .chain(restored.events)
        .chain(volume_event)
        .chain(roles.part.events)
        .chain(objects.part.events)
        .chain(upgrade.event);
    let ledger = roles.ledger.as_ref().unwrap_or(&view.ledger);
    let next = DurableStoreStatus {
        image,
        instances: Some(labels.pods),
        in_sync: Some(labels.in_sync),
        selector: Some(labels::selector(&seen.store)),
        risks: risks::assess(&view, ledger, objects.tls_only),
        ledger: roles.ledger,
        primary: roles.primary,
        kept_volumes: roles.kept_volumes,
        following: roles.following,
        source_cluster: follow::source_cluster(&view),
        standby: seen.store.standby_source().cloned(),
        lag: lag::assess(&view, timers),
        assigned_ids: seen.assigned_ids,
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
        ..view.status.clone()
    };
    let serving = availability.serving && seen.store.standby_terms().is_none();
    let findings = finding::ranked(findings);
    Plan {
        steps,
        findings,
        serving,
        volume_filling,
        spread: objects.spread,
        next,
        events: events.collect(),
    }
}
