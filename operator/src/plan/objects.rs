//! Bringing a store's Kubernetes objects, and its engines' settings, in line with its spec.

use durablestore_api::{AccessStatus, StoreReason};

use super::ensure::ensure;
use super::part::PlanPart;
use super::roles::Roles;
use super::roster::{self, Roster};
use super::survey::Survey;
use super::{
    Finding, Memory, Observation, Step, access, instance, kept, removal, settings, volume,
};
use crate::blueprint::Blueprint;
use crate::resources::{budget, config_map, service};
use crate::write::{ApiWrite, Verb};

pub(super) struct Objects {
    pub part: PlanPart,
    pub access: AccessStatus,
    pub tls_only: bool,
    pub roster: Roster,
}

impl Objects {
    /// The result for a store that is paused, or whose spec cannot be used.
    pub fn unchanged(survey: &Survey) -> Self {
        Self {
            part: PlanPart::default(),
            access: survey.status.access.clone(),
            tls_only: survey.status.tls_only,
            roster: Roster::observed(survey),
        }
    }
}

/// `earlier_steps` are those that the plan takes before these.
pub(super) fn converge(
    survey: &Survey,
    blueprint: &Blueprint,
    roles: &Roles,
    earlier_steps: &[&Step],
    memory: &mut Memory,
) -> Objects {
    let seen = survey.seen;
    let secrets = access::keep_secrets(survey, blueprint);
    let tls_only = access::is_tls_only(survey, blueprint);
    let tls_on_port = if tls_only { "yes" } else { "optional" };
    let (append_only, switching) = settings::append_only_at_next_start(survey, blueprint);
    let config_map = settings::is_known(survey, blueprint).then(|| {
        ensure(seen, &seen.config_map, |old| {
            config_map::build(blueprint, append_only, tls_on_port, old)
        })
    });
    let can_mount = secrets.are_usable && config_map.as_ref().is_some_and(Result::is_ok);
    let removal = removal::carry_out(survey, &roles.kept_volumes, memory);

    let mut part = secrets.part + switching + config_map;
    part += ensure(seen, &seen.service, |old| service::primary(blueprint, old));
    part += ensure(seen, &seen.read_service, |old| service::read(blueprint, old));
    part += can_mount.then(|| settings::configure(survey, blueprint, tls_on_port));
    part += removal.part;
    for instance in survey.staying() {
        part += instance::converge(survey, instance, blueprint, can_mount, memory);
    }

    // These come last, so that one which the API server refuses holds up nothing else.
    part += instance::update_metadata(
        survey,
        blueprint,
        earlier_steps.iter().copied().chain(&part.steps),
    );
    part += access::keep_policy(seen, blueprint);
    if blueprint.instances > 1 || seen.ours(&seen.budget).is_some() {
        part += ensure(seen, &seen.budget, |old| budget::build(blueprint, old));
    }
    part += volume::resize(survey, blueprint);
    part += kept::annotate_claims(
        survey,
        &roles.kept_volumes,
        earlier_steps.iter().copied().chain(&part.steps),
    );

    let remaining = Roster::observed(survey).without(&removal.removed);
    let (roster, revision) =
        roster::revise(survey, blueprint, remaining, roles.changes_ledger, memory);
    let part = all_names_or_none(seen, part + revision) + spec_mistakes(blueprint);
    Objects { part, access: secrets.access, tls_only, roster }
}

/// A new store that cannot have all of its names creates nothing, so that it leaves nothing behind.
fn all_names_or_none(seen: &Observation, mut part: PlanPart) -> PlanPart {
    let lacks_a_name = part.findings.iter().any(|finding| finding.reason == StoreReason::NameTaken);
    if lacks_a_name && !seen.store.has_had_a_primary() {
        part.steps
            .retain(|step| !matches!(step, Step::Write(ApiWrite { verb: Verb::Create(_), .. })));
    }
    part
}

/// The mistakes that leave the rest of the spec usable.
fn spec_mistakes(blueprint: &Blueprint) -> Vec<Finding> {
    let in_config = blueprint.settings.mistakes.iter();
    let in_metadata =
        blueprint.pod_extras.mistakes.iter().chain(&blueprint.service_extras.mistakes);
    in_config
        .map(|mistake| Finding::stalled(StoreReason::InvalidConfig, mistake))
        .chain(in_metadata.map(|mistake| Finding::stalled(StoreReason::InvalidSpec, mistake)))
        .collect()
}
