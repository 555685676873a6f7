//! The decisions: from an observation to the steps to take, and the status to record after them.
//!
//! Nothing here awaits or reads a clock. Steps are taken in order and stop at the first write that
//! fails, and the operator may die between any two, so each prefix of a plan must be safe. Steps
//! follow only from the status as it was observed: a new ledger or roster is acted on by the next pass,
//! once the API server has accepted it.

mod access;
mod bootstrap;
mod capacity;
pub mod deletion;
mod digests;
mod health;
mod instance;
mod kept;
mod memory;
mod observation;
mod progress;
mod removal;
mod restore;
mod restored;
mod risks;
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
mod volume;
mod waiting;
mod writes;

use durablestore_api::{DurableStoreStatus, EventReason, PAUSED_ANNOTATION, StoreReason};
use kube::Resource;
use serde::Serialize;

use self::survey::Survey;
use crate::blueprint::{Blueprint, Inputs, InvalidSpec};
use crate::event::Event;
use crate::resources::ownership::{Ownership, ownership};
use crate::resources::{self, budget, config_map, service};
use crate::write::{ApiWrite, Target, Verb};

pub use self::memory::Memory;
pub use self::observation::{
    Instance, Observation, backup_name, instance_names, kept_names, secret_names, snapshot_names,
    source,
};
pub use self::step::Step;

#[derive(Default)]
pub struct Plan {
    pub steps: Vec<Step>,
    /// Why the store will not be Ready once the steps are taken.
    pub findings: Vec<Finding>,
    /// A write through the Service would be acknowledged, whatever else is amiss.
    pub serving: bool,
    /// Says which volume is filling up, if one is.
    pub filling: Option<String>,
    /// The status to record, apart from its conditions.
    pub next: DurableStoreStatus,
    /// To be published once it is recorded.
    pub events: Vec<Event>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    /// Waiting will not help: somebody has to act.
    pub stalled: bool,
    pub reason: StoreReason,
    /// Holds nothing that changes by itself, such as a count or a time, since each change is a write.
    pub message: String,
}

impl Finding {
    pub fn waiting(reason: StoreReason, message: impl Into<String>) -> Self {
        Self { stalled: false, reason, message: message.into() }
    }

    pub fn stalled(reason: StoreReason, message: impl Into<String>) -> Self {
        Self { stalled: true, reason, message: message.into() }
    }
}

pub fn plan(seen: &Observation, memory: &mut Memory) -> Plan {
    memory.begin_pass(seen.now);
    let mut plan = Plan { next: seen.store.status.clone().unwrap_or_default(), ..Plan::default() };
    let blueprint = plan.blueprint(seen);
    let blueprint = blueprint
        .inspect_err(|error| {
            plan.findings.push(Finding::stalled(StoreReason::InvalidSpec, error.to_string()))
        })
        .ok()
        .filter(|_| !seen.store.is_paused());
    if seen.store.is_paused() {
        let message =
            format!("Reconciling is paused until the annotation {PAUSED_ANNOTATION} is removed.");
        plan.findings = vec![Finding::waiting(StoreReason::Paused, message)];
    }
    let survey = Survey::new(seen, blueprint.as_ref(), memory);
    roster::record(&mut plan, &survey);
    kept::review(&mut plan, &survey);
    restored::record(&mut plan, &survey);
    volume::watch_room(&mut plan, &survey);
    plan.next.loss_to_accept = None;

    // A pause, or a spec that cannot be used, stops neither the lease nor a failover.
    if (blueprint.is_some() || survey.ledger.epoch > 0)
        && !restore::is_pending(&survey)
        && !blueprint.as_ref().is_some_and(|it| access::delays_start(&mut plan, &survey, it))
    {
        roles::arbitrate(&mut plan, &survey, blueprint.as_ref(), memory);
    }
    let of_roles = std::mem::take(&mut plan.findings);
    let before_labels = plan.steps.len();
    roles::label(&mut plan, &survey);
    let labels = before_labels..plan.steps.len();
    deletion::guard(&mut plan, seen);
    if let Some(blueprint) = &blueprint {
        plan.pursue(&survey, blueprint, memory);
    }
    // What keeps an engine from running comes first, being the cause of the rest.
    plan.findings.extend(of_roles);
    writes::assess(&mut plan, &survey);
    risks::assess(&mut plan, &survey);
    progress::assess(&mut plan, &survey, blueprint.as_ref());
    progress::rank(&mut plan.findings);

    // Nothing may hold up a new ledger, or follow from the one that it replaces. Only after a handover
    // does the Service move first: that has happened already, and the old primary may be about to exit.
    if plan.next.ledger.as_ref().is_some_and(|ledger| *ledger != survey.ledger) {
        let kept = if roles::heir(&plan, &survey).is_some() { labels } else { 0..0 };
        plan.steps = plan.steps.drain(kept).collect();
        seeding::hold_on(&mut plan, &survey);
    }
    digests::note_request(&plan, &survey, memory);
    plan
}

impl Plan {
    /// A store that names no image or class stays on those that it has, whatever the defaults have become.
    fn blueprint(&mut self, seen: &Observation) -> Result<Blueprint, InvalidSpec> {
        let first = seen.primary().or(seen.instances.values().next());
        let running = first.and_then(|it| Inputs::of(seen.ours(&it.pod)?));
        let is_known = seen.primary().is_some() || self.next.epoch() == 0;
        if let Some(inputs) = running.clone().filter(|_| is_known) {
            self.next.image = Some(inputs.image);
        }
        let image = self.next.image.as_ref().unwrap_or(&seen.default_image);
        let class = seen.primary().and_then(|it| resources::volume::class(seen.ours(&it.volume)?));
        let mut blueprint =
            Blueprint::new(&seen.store, image, class, seen.config_in_force().as_ref())?;
        // Taking the request for a restart away asks for no other.
        let restart = &mut blueprint.inputs.restart;
        *restart = restart.take().or(running
            .or_else(|| Inputs::of(seen.ours(&first?.volume)?))
            .and_then(|it| it.restart));
        Ok(blueprint)
    }

    fn pursue(&mut self, survey: &Survey, blueprint: &Blueprint, memory: &mut Memory) {
        let seen = survey.seen;
        let secret = access::keep_secrets(self, survey, blueprint);
        let tls = access::tls_on_port(self, survey, blueprint);
        let append_only = settings::append_only_at_next_start(self, survey, blueprint);
        let config_map = settings::is_known(survey, blueprint)
            && self.keep(seen, &seen.config_map, |old| {
                config_map::build(blueprint, append_only, tls, old)
            });
        self.keep(seen, &seen.service, |old| service::primary(blueprint, old));
        self.keep(seen, &seen.read_service, |old| service::read(blueprint, old));
        if secret && config_map {
            settings::configure(self, survey, blueprint, tls);
        }

        removal::carry_out(self, survey, memory);
        for instance in survey.staying() {
            instance::run(self, survey, instance, blueprint, secret && config_map, memory);
        }
        // Last, so that one of these that is refused holds up nothing else.
        instance::mark(self, survey, blueprint);
        access::keep_policy(self, seen, blueprint);
        if blueprint.instances > 1 || seen.ours(&seen.budget).is_some() {
            self.keep(seen, &seen.budget, |old| budget::build(blueprint, old));
        }
        volume::resize(self, survey, blueprint);
        kept::mark(self, survey);

        roster::revise(self, survey, blueprint, memory);
        // A new store that cannot have all of its names makes nothing, so that it leaves nothing behind.
        if !seen.store.has_had_a_primary()
            && self.findings.iter().any(|finding| finding.reason == StoreReason::NameTaken)
        {
            self.steps.retain(|step| {
                !matches!(step, Step::Write(ApiWrite { verb: Verb::Create(_), .. }))
            });
        }
        let mistakes = blueprint.settings.mistakes.iter();
        self.findings
            .extend(mistakes.map(|mistake| Finding::stalled(StoreReason::InvalidConfig, mistake)));
        let mistakes =
            blueprint.pod_extras.mistakes.iter().chain(&blueprint.service_extras.mistakes);
        self.findings
            .extend(mistakes.map(|mistake| Finding::stalled(StoreReason::InvalidSpec, mistake)));
    }

    fn tell(&mut self, reason: EventReason, note: String) {
        self.events.push(Event::normal(reason, note));
    }

    fn warn(&mut self, reason: EventReason, note: String) {
        self.events.push(Event::warning(reason, note));
    }

    /// Plans to make or mend one object, and returns whether the store will have it.
    fn keep<K>(
        &mut self,
        seen: &Observation,
        existing: &Option<K>,
        build: impl FnOnce(Option<&K>) -> K,
    ) -> bool
    where
        K: Resource<DynamicType = ()> + PartialEq + Serialize,
    {
        let usable = self.may_use(seen, existing);
        if usable {
            self.steps.extend(
                ApiWrite::converge(existing.as_ref(), &build(existing.as_ref())).map(Step::Write),
            );
        }
        usable
    }

    /// Whether the name is free, or held by an object of this store that is staying. If not, says why.
    fn may_use<K: Resource<DynamicType = ()>>(
        &mut self,
        seen: &Observation,
        existing: &Option<K>,
    ) -> bool {
        let Some(object) = existing else { return true };
        let target = Target::of(object);
        self.findings.push(match ownership(object, &seen.store) {
            Ownership::Ours if object.meta().deletion_timestamp.is_none() => return true,
            Ownership::Ours | Ownership::Predecessor => {
                Finding::waiting(StoreReason::Terminating, format!("Waiting for the old {target} to go."))
            }
            Ownership::Foreign => Finding::stalled(
                StoreReason::NameTaken,
                format!("{target} exists and is not this store's. Remove it, or give the store another name."),
            ),
        });
        false
    }
}
